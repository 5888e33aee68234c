"""The time and the memory that `feedback` takes to fit and design, by the states and the rows.

python -m benchmarks.feedback_sizes [RIG ROWS]

Each case runs in a fresh process. Its memory is the peak of the whole process, imports included.
"""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.feedback_logs import OWNERS, is_calm, recorded
from benchmarks.lab_setups import SETUPS
from hil.methods.feedback.claim import Ticks, calibrated_claim

CASES = [
    *(("pendulum", rows) for rows in (3000, 30_000)),
    *(("four-tanks", rows) for rows in (3000, 30_000)),
    ("chain", 3000),
    ("chain-all-read", 3000),
]


def measure(name: str, rows: int) -> str:
    setup = SETUPS[name]
    rig, set_point = setup.rig(), np.array(setup.set_point)
    if setup.falls:
        log = recorded(setup, OWNERS[name], "steps and dither", 0, rows)
    else:
        log = setup.at_random(rig, rows)
    assert len(log.u) == rows
    began = time.process_time()
    regulator = setup.designed([log])
    designing = time.process_time() - began
    loop = setup.loop(rig, regulator.law(set_point, setup.ranges.held_outputs), 2000)
    assert is_calm(loop.y, setup.ranges)
    began = time.process_time()
    claim = calibrated_claim(regulator, [Ticks(loop.y[:-1], loop.u, set_point, 300)], set_point)
    claiming = time.process_time() - began
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    held = setup.held[0]
    return (
        f"{name:15} {rows:6,} rows, {len(regulator.plant.state_space.A):2} states: "
        f"{designing:4.1f} s to design, {claiming:.1f} s to claim, {int(peak) / 1024:.0f} MiB; "
        f"claimed ± {claim.band[held]:.2g}, "
        f"measured ± {np.abs(loop.y[1000:, held] - set_point[0]).max():.2g}"
    )


def main() -> None:
    if len(sys.argv) > 1:
        print(measure(sys.argv[1], int(sys.argv[2])))
        return
    for name, rows in CASES:
        subprocess.run([sys.executable, "-m", __spec__.name, name, str(rows)], check=False)


if __name__ == "__main__":
    main()
