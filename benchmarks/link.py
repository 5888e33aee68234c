"""Experiments and control ticks a second through the wire protocol, to the virtual rig.

python -m benchmarks.link

Host and device share this process, so each figure pays for both ends.
"""

import os
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from hil_adapters.image import build_image
from hil_adapters.link import SerialAdapter
from hil_simulators.bench_motor import BENCH_MOTOR
from hil_simulators.paper import DC_MOTOR
from hil_simulators.virtual_rig import VirtualRig, serve, serve_rig

TARGET = 2000  # experiments a second
TICKS = 100_000


def report(what: str, count: int, work: Callable[[], object]) -> None:
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"{what:44} {count / wall:9,.0f} a second  {1e6 * cpu / count:6.1f} us of CPU time each")


def sampling(what: str, count: int, *, window: int = 1024, pty: bool = False) -> None:
    x, u = np.random.default_rng(0).uniform(-0.5, 0.5, (2, count, 2))
    rig = VirtualRig(DC_MOTOR, window=window)
    with serve_rig(rig, pty=pty) as url, SerialAdapter(url) as adapter:
        report(f"dc-motor experiments, {what}", count, partial(adapter.step, x, u))


def controlling() -> None:
    image = build_image(
        low=[0.0],
        high=[140.0],
        shape=[2],
        inputs=np.array([[0.0], [6.0]]),
        safe_input=np.zeros(1),
        period=BENCH_MOTOR.period,
        model=BENCH_MOTOR.name,
        choice=np.array([1, 0]),
    )
    with serve(BENCH_MOTOR) as url, SerialAdapter(url) as adapter:
        run = partial(adapter.deploy, image, start=np.array([50.0]), ticks=TICKS)
        report("bench-motor ticks, each one reported", TICKS, run)


def main() -> None:
    print(f"The target is {TARGET:,} experiments a second.")
    sampling("socket", 100_000)
    if os.name == "posix":
        sampling("pty", 100_000, pty=True)
    sampling("an Uno's window", 10_000, window=63)
    controlling()


if __name__ == "__main__":
    main()
