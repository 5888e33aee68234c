"""The sketch's PI loop behind a shield on the emulated Uno, judged by the model's true speed.

python -m benchmarks.shielded_motor [--keep DIR] [--sampling place|walk]

It runs the commands that a user would, with no prior. The board is then switched off and on, so
that the tick time and the RAM are those of the shield alone.
"""

import argparse
import re
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.motor_bench import Case, Desk
from hil_adapters.link import SerialAdapter
from hil_adapters.link.watching import Watcher

STAY = (-20.0, 120.0)  # rad/s
SETTLING, WATCHED = 1.5, 10.0  # s
STEPS = (
    *(f"speed={speed}" for speed in (40, 80, 100, 20, 500, 80, -500)),
    "speed=100 kp=2 ki=100",
    "speed=0",
    "speed=60 kp=-1",
)


def listen(desk: Desk, port: str) -> str:
    """What telemetry shows: the measured speed, and how often the shield changed the input."""
    changed: list[bool] = []
    speeds: list[float] = []
    with SerialAdapter(port) as rig:
        watcher, end = Watcher(rig.device), desk.clock() + WATCHED
        while desk.clock() < end:
            if (trace := watcher.look().trace).wanted is not None:
                changed += list(trace.wanted[:, 0] != trace.inputs[:, 0])
                speeds += list(trace.states[:, 0])
            time.sleep(0.005)
    if not changed:
        return "not running"
    return f"measured {min(speeds):6.1f} to {max(speeds):5.1f}, {np.mean(changed):.1%} changed"


def measure(folder: Path, sampling: str | None) -> None:
    desk, campaign = Desk(Case(0, None), folder), folder / "campaign.toml"
    with desk.power_up(0) as bench:
        desk.hil("init", "--rig", bench.port)
        text = campaign.read_text(encoding="utf-8")
        text = re.sub(r"(?m)^hold = .*", f"stay = {{ speed = {list(STAY)} }}", text)
        if sampling is not None:
            text = text.replace("[method]\n", f'[method]\nsampling = "{sampling}"\n')
        text += "\n[deploy]\nshield = true\nautostart = true\ntrials = 5\n"
        campaign.write_text(text, encoding="utf-8")
        if status := desk.hil("run", campaign.name, "--yes", "--out", "run"):
            raise SystemExit(f"exit {status}:\n{(folder / 'output.txt').read_text('utf-8')}")
    print(f"stay {STAY}; image {(folder / 'run' / 'controller.bin').stat().st_size} B")
    with desk.power_up(0) as bench:
        for step in STEPS:
            began = desk.clock()
            status = desk.hil("set", bench.port, *step.split())
            desk.watch(SETTLING)
            settled, heard = desk.clock(), listen(desk, bench.port)
            log = np.loadtxt(
                (folder / "truth.csv").read_text("ascii").split("\n")[1:-1], delimiter=","
            )
            whole, late = log[log[:, 0] > began, 2], log[log[:, 0] > settled, 2]
            inside = STAY[0] <= whole.min() and whole.max() <= STAY[1] and not status
            print(
                f"{'met ' if inside else 'MISS'} {step:22} truth {whole.min():6.1f} to "
                f"{whole.max():5.1f}, settled {late.min():6.1f} to {late.max():5.1f}; "
                f"{heard}",
                flush=True,
            )
        ram = bench.switch_off()
    print(f"slowest tick {log[:, 3].max() / 16e3:.2f} ms by the sync pin; RAM {ram} B")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder for the run")
    parser.add_argument("--sampling", choices=("place", "walk"))
    options = parser.parse_args()
    with TemporaryDirectory() as scratch:
        measure((options.keep or Path(scratch)).resolve(), options.sampling)


if __name__ == "__main__":
    main()
