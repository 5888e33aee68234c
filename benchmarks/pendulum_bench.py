"""From `hil init --rig` to a pendulum balanced on the emulated Uno, judged by the true state.

python -m benchmarks.pendulum_bench [--keep DIR] [--driver NAME] [SEED]...

Each seed is another hand. The commands are a user's, no key is changed, and the bench runs in real
time. After the run, the pendulum is watched for a minute with the port closed, and then moved by
`hil set`. Last, the same controller starts by itself after a power cut, in a sketch whose sync pin
stays high for all of a period's work.
"""

import argparse
import json
import subprocess
import sys
import time
from contextlib import AbstractContextManager, closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from hil.store import SampleStore
from hil.store.episodes import load_episodes
from hil_adapters.interface.arrays import Floats
from hil_adapters.link import SerialAdapter
from hil_simulators.firmware.emulated_bench import Bench, emulate
from hil_simulators.firmware.parts import Driver, Motor, fit_sketch, sketch_for
from hil_simulators.firmware.sources import write_sources
from hil_simulators.firmware.toolchain import build_emulator, build_sketch

MOST_RELEASES, MOST_MINUTES, MOST_TICK_MS = 20, 5, 0.8
BALANCED, MOVING, MOVED = 60.0, 10.0, 10.0  # s
SET_POINT = 0.5  # rad
FALLEN = 0.35  # rad
CYCLES_PER_MS = 16_000


class Truth(NamedTuple):
    """Columns of the bench's log."""

    time: Floats
    sync: Floats
    arm: Floats
    pendulum: Floats
    held: Floats

    @property
    def stayed_up(self) -> bool:
        return bool(np.abs(self.pendulum).max() < FALLEN and not self.held.any())


class Desk:
    """One seed's folder, with the sketch and the emulator built in it."""

    def __init__(self, folder: Path, driver: Driver) -> None:
        self.folder, self.log, self._driver = folder, folder / "truth.csv", driver
        sources, sketch = folder / "sources", sketch_for(Motor.PENDULUM)
        write_sources(sources)
        fit_sketch(sources, Motor.PENDULUM, driver)
        self._emulator = build_emulator(folder)
        built = build_sketch(sources, folder / "build", sketch=sketch)
        self.stock = built.rename(folder / "stock.elf")
        main = sources / sketch / f"{sketch.name}.ino"
        text = main.read_bytes().replace(b"    hilSync(LOW);\n", b"")
        main.write_bytes(text.replace(b"hil_poll();", b"hil_poll();\n    hilSync(LOW);"))
        self.whole_period = build_sketch(sources, folder / "build", sketch=sketch)

    def power_up(self, firmware: Path, seed: int) -> AbstractContextManager[Bench]:
        return emulate(
            self._emulator,
            firmware,
            log=self.log,
            eeprom=self.folder / "eeprom",
            motor=Motor.PENDULUM,
            driver=self._driver,
            seed=seed,
        )

    def hil(self, *words: str) -> int:
        with (self.folder / "output.txt").open("ab") as output:
            command = [sys.executable, "-m", "hil", *words]
            return subprocess.call(command, cwd=self.folder, stdout=output, stderr=output)

    def clock(self) -> float:
        with self.log.open("rb") as file:
            file.seek(max(0, self.log.stat().st_size - 200))
            rows = file.read().split(b"\n")[1:-1]
        return float(rows[-1].split(b",")[0]) if rows else 0.0

    def truth(self, since: float = 0.0) -> Truth:
        rows = np.loadtxt(self.log.read_text("ascii").split("\n")[1:-1], delimiter=",")
        return Truth(*rows[rows[:, 0] >= since][:, [0, 3, 4, 5, 6]].T)

    def watch(self, seconds: float) -> Truth:
        began = self.clock()
        while self.clock() < began + seconds:
            time.sleep(0.1)
        return self.truth(began)


def measure(seed: int, folder: Path, driver: Driver) -> str:
    desk, failed = Desk(folder, driver), f"MISS a command failed: see {folder / 'output.txt'}"
    with desk.power_up(desk.stock, seed) as bench:
        began = time.monotonic()
        if desk.hil("init", "--rig", bench.port) or desk.hil(
            "run", "campaign.toml", "--yes", "--out", "run"
        ):
            return failed
        minutes = (time.monotonic() - began) / 60
        releases = np.count_nonzero(np.diff(desk.truth().held) < 0)
        alone = desk.watch(BALANCED)
        if desk.hil("set", bench.port, f"arm={SET_POINT}"):
            return failed
        moving, moved = desk.watch(MOVING), desk.watch(MOVED)
        tick = desk.truth().sync.max() / CYCLES_PER_MS
        image = (folder / "run" / "controller.bin").read_bytes()
        with SerialAdapter(bench.port) as rig:
            rig.deploy(image, start=None, ticks=0, leave_running=True, autostart=True)
        ram = bench.switch_off()
    desk.log = folder / "autostart.csv"
    with desk.power_up(desk.whole_period, seed):
        desk.watch(MOVING)
        again = desk.watch(MOVED)

    result = json.loads((folder / "run" / "result.json").read_text(encoding="utf-8"))
    half, trials = np.abs(result["band"]["arm"]).max(), result["trials"]
    with closing(SampleStore(folder / "run" / "samples.sqlite")) as store:
        gaps = sum(np.count_nonzero(steps.before[1:] < 0) for _, steps in load_episodes(store))
    error = np.abs(moved.arm - SET_POINT).max()
    followed = moving.stayed_up and moved.stayed_up and error <= half
    met = releases <= MOST_RELEASES and minutes <= MOST_MINUTES and tick < MOST_TICK_MS
    return (
        f"{'met ' if met and alone.stayed_up and followed else 'MISS'} {releases} releases, "
        f"{len(result['episodes'])} of them to learn; {minutes:.1f} min; "
        f"{trials['failures']} of {trials['episodes']} trials failed; band ± {half:.2f}\n"
        f"  alone: {_fate(alone, 0)}\n  moved: {_fate(moved, SET_POINT)}\n"
        f"  after a power cut: {_fate(again, 0)}\n"
        f"  tick {tick:.2f} ms, whole period {again.sync.max() / CYCLES_PER_MS:.2f} ms; "
        f"image {len(image)} B, RAM {ram} B; {gaps} gaps in the stored ticks"
    )


def _fate(truth: Truth, set_point: float) -> str:
    if not truth.stayed_up:
        return "IT FELL"
    errors = truth.arm - set_point
    return (
        f"arm within ± {np.abs(errors).max():.3f} (offset {errors.mean():+.3f}), "
        f"pendulum within ± {np.abs(truth.pendulum).max():.3f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, default=[0, 1, 2], metavar="SEED")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder for the runs")
    parser.add_argument("--driver", type=Driver, default=Driver.PWM_DIR, metavar="NAME")
    options = parser.parse_args()
    with TemporaryDirectory() as scratch:
        for seed in options.seeds:
            folder = (options.keep or Path(scratch)).resolve() / f"seed-{seed}"
            print(f"seed {seed}: {measure(seed, folder, options.driver)}", flush=True)


if __name__ == "__main__":
    main()
