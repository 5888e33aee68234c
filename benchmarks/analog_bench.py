"""From `hil flash` to a held temperature on the emulated heater, beside a PI, by the true state.

python -m benchmarks.analog_bench [--keep DIR] [--run DIR]

It runs the commands that a user would on a blank board, and edits nothing. The controller and a PI
then each start from rest on a fresh board, once in still air and once in a draught. The PI has the
SIMC rule's gains for the true plant, and reads the sensor as the sketch does.
"""

import argparse
import math
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import hil
from hil_adapters.interface.arrays import Floats
from hil_adapters.link import SerialAdapter
from hil_simulators.firmware.emulated_bench import emulate
from hil_simulators.firmware.parts import Motor
from hil_simulators.firmware.sources import SKETCHES, write_sources
from hil_simulators.firmware.toolchain import build_boot_loader, build_emulator, build_sketch

SET_POINT, PERIOD, DRAUGHT = 50.0, 0.1, 0.01
STEP_ENDS, SETTLED, ENDS = 10.0, 15.0, 45.0  # s

# In periods: a lag of 15, and a dead time of the delay, the hold and the second lag.
_POLE, _DEAD_TIME = math.exp(-1 / 15), 1 + 0.5 + 3
_KP = 1 / (0.7 * (1 - _POLE) * 2 * _DEAD_TIME)

PI_SKETCH = f"""
#include <HilAnalog.h>

HilAnalog<A0> sensor;

void setup()
{{
    sensor.begin({PERIOD / 5});
}}

void loop()
{{
    static unsigned long due;
    static float integral;
    sensor.poll();
    if (millis() < due)
        return;
    due += {round(1000 * PERIOD)};
    float error = {SET_POINT} - (100 * sensor.volts() - 50), gained = {_KP * (1 - _POLE)} * error;
    float wanted = {_KP} * error + integral + gained, duty = constrain(wanted, 0, 100);
    if (duty == wanted)
        integral += gained;
    analogWrite(9, int(duty * 2.55 + 0.5));
}}
"""


def read_log(log: Path) -> Floats:
    return np.loadtxt(
        log.read_text("ascii").split("\n")[1:-1] or ["0,0,0,0"], delimiter=",", ndmin=2
    )


def make_controller(folder: Path, emulator: Path) -> None:
    log, loader = folder / "made.csv", build_boot_loader(folder)
    with emulate(
        emulator, None, boot_loader=loader, motor=Motor.HEATER, log=log, hurry=True
    ) as bench:
        for command in (
            f"flash {bench.port} --board uno --sketch analog --yes",
            f"init --rig {bench.port} --hold temperature={SET_POINT}",
            "run campaign.toml --yes --out run",
        ):
            subprocess.run([sys.executable, "-m", "hil", *command.split()], cwd=folder, check=True)
    print(f"{read_log(log)[-1, 0] / 60:.1f} min of the rig's time")


def truth(emulator: Path, elf: Path, image: bytes | None, load: float) -> Floats:
    """Return the log of a start from rest."""
    log = elf.with_suffix(".csv")
    with emulate(emulator, elf, motor=Motor.HEATER, log=log, hurry=True, load=load) as bench:
        if image is not None:
            with SerialAdapter(bench.port) as rig:
                rig.deploy(image, start=None, ticks=1, leave_running=True)
        while read_log(log)[-1, 0] < ENDS:
            time.sleep(2)
    return read_log(log)


def figures(emulator: Path, elf: Path, image: bytes | None) -> str:
    still, draughty = (truth(emulator, elf, image, load) for load in (0.0, DRAUGHT))
    began = still[still[:, 1] > 0][0, 0]
    step = still[(still[:, 0] >= began) & (still[:, 0] < began + STEP_ENDS), 2] - SET_POINT
    steady, loaded = (
        log[(log[:, 0] > SETTLED) & (log[:, 0] < ENDS), 2] - SET_POINT for log in (still, draughty)
    )
    return (
        f"step IAE {np.abs(step).mean() * STEP_ENDS:.1f} °C·s, overshoot {step.max():.2f} °C; "
        f"steady RMS {np.sqrt(np.mean(steady**2)):.3f}, worst {np.abs(steady).max():.3f}, "
        f"offset {steady.mean():+.3f} °C; mean error in the draught {np.abs(loaded).mean():.2f} °C"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder for the run")
    parser.add_argument("--run", type=Path, metavar="DIR", help="judge this run, made earlier")
    options = parser.parse_args()
    with TemporaryDirectory() as scratch:
        folder = (options.keep or Path(scratch)).resolve()
        write_sources(folder)
        emulator = build_emulator(folder)
        if options.run is None:
            make_controller(folder, emulator)
        (folder / "Pi").mkdir()
        (folder / "Pi" / "Pi.ino").write_text(PI_SKETCH, encoding="utf-8")
        for name, sketch, image in (
            ("feedback", SKETCHES["analog"], hil.load(options.run or folder / "run").image()),
            ("PI", folder / "Pi", None),
        ):
            elf = build_sketch(folder, folder / f"{name}-build", sketch=sketch)
            print(f"{name:9}{figures(emulator, elf, image)}", flush=True)


if __name__ == "__main__":
    main()
