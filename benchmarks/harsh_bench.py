"""Seeded mixes of the emulated bench's faults, under a table, a shield and `feedback`.

python -m benchmarks.harsh_bench [--keep DIR] [--proof S] [SEED]...

tests/support/harsh.py says what a mix is, and what must hold. The tests run a few seeds of it.
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

from hil_simulators.firmware.parts import Driver, Motor, fit_sketch
from hil_simulators.firmware.settings import change_settings
from hil_simulators.firmware.sources import SKETCH, write_sources
from hil_simulators.firmware.toolchain import build_boot_loader, build_emulator, build_sketch
from tests.support.harsh import Desk, control, draw_mix, sample


def build(folder: Path, proof_time: float) -> Desk:
    sketches = {}
    for motor in (Motor.DEFAULT, Motor.SERVO):
        write_sources(folder / motor)
        fit_sketch(folder / motor, motor, Driver.PWM_DIR)
        if motor == Motor.SERVO:
            change_settings(folder / motor / SKETCH, {"PROOF_TIME": proof_time})
        sketches[motor] = build_sketch(folder / motor, folder / motor / "build")
    return Desk(build_emulator(folder), build_boot_loader(folder), sketches, folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, metavar="SEED", default=range(72))
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder for the runs")
    parser.add_argument("--proof", type=float, default=0.0, metavar="S", help="PROOF_TIME")
    options = parser.parse_args()
    failed = 0
    with TemporaryDirectory() as scratch:
        desk = build((options.keep or Path(scratch)).resolve(), options.proof)
        for mix in map(draw_mix, options.seeds):
            wrong = [f"sampling: {each}" for each in sample(desk, mix)]
            wrong += [f"control: {each}" for each in control(desk, mix)]
            failed += bool(wrong)
            print(f"{'MISS' if wrong else 'met '} {mix}", *wrong, sep="\n       ", flush=True)
    print(f"{len(options.seeds) - failed} of {len(options.seeds)} mixes met every condition.")


if __name__ == "__main__":
    main()
