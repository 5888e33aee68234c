"""Runs a built sketch on an emulated board, with a model of a plant on its pins."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from hil_adapters.interface.errors import BadInput
from hil_simulators.firmware.parts import Driver, Motor

_LOG_START = b"time_s,drive_v,"
_UNO_EEPROM = 1024


@dataclass(frozen=True)
class Bench:
    port: str
    process: "subprocess.Popen[str]"

    def press_reset(self) -> None:
        """Press the board's reset button."""
        if sys.platform != "win32":
            self.process.send_signal(signal.SIGUSR1)

    def switch_off(self) -> int:
        """End the emulation. Returns the most bytes of RAM that were used, stack included."""
        self.process.terminate()
        return int(self.process.communicate()[0])


def check_files(log: Path | None, eeprom: Path | None) -> None:
    """Refuse, before the build, a place that can't be written and a file that holds other data."""
    for path in (log, eeprom):
        if path is not None and (path.is_dir() or not os.access(path.parent, os.W_OK)):
            raise BadInput(f"Can't write {path}. Name a file in a folder that you can write to.")
    if log is not None and log.is_file():
        with log.open("rb") as file:
            if file.read(len(_LOG_START)) not in (b"", _LOG_START):
                raise BadInput(f"{log} is not a log of the bench. Name a new file.")
    if eeprom is not None and eeprom.exists() and eeprom.stat().st_size != _UNO_EEPROM:
        raise BadInput(f"{eeprom} is not the {_UNO_EEPROM} bytes of an EEPROM. Name a new file.")


@contextmanager
def emulate(
    emulator: Path,
    firmware: Path | None,
    *,
    board: Literal["uno", "mega"] = "uno",
    log: Path | None = None,
    eeprom: Path | None = None,
    fast: bool = False,
    hurry: bool = False,
    motor: Motor = Motor.DEFAULT,
    driver: Driver = Driver.PWM_DIR,
    supply: float = 12.0,
    sag: float = 0.0,
    load: float = 0.0,
    steady: bool = False,
    cut_encoder: float | None = None,
    checks_baud: bool = False,
    boot_loader: Path | None = None,
    reset_at: Sequence[float] = (),
    from_drive: bool = False,
    brown_out: float | None = None,
    spikes: float = 0.0,
    spike_us: float = 3.0,
    seed: int = 0,
) -> Iterator[Bench]:
    """Power the board up, and down again on leaving.

    firmware:    the sketch's ELF file, or None for a board with only its boot loader
    log:         a CSV file for the model's true state
    eeprom:      a file that keeps the EEPROM from one power-up to the next
    fast:        run ahead of real time while no program has the port open
    hurry:       do so while one talks to it as well
    supply:      of the H-bridge, in V
    sag:         the volts that it loses at the stall current, and again over ten minutes
    load:        an intermittent braking torque, in N·m
    steady:      apply that load at all times
    cut_encoder: the time at which the sensor's cable is cut, in seconds
    checks_baud: garble the bytes unless the port is opened at the sketch's baud rate
    boot_loader: Optiboot's binary file; opening the port then resets the board
    reset_at:    the times at which the reset button is pressed, in seconds
    from_drive:  count those times and the cut's from the first drive, not from power-up
    brown_out:   the current above which the board loses its power, in A
    spikes:      the chance that an edge of the PWM puts a spike on each line of an encoder
    spike_us:    how long the longest spikes last, in µs; the shortest last a third of that
    seed:        of the spikes, the analog sensor's noise, and the hand that lifts the pendulum
    """
    switches = {
        "-m": board == "mega",
        "-f": fast,
        "-F": hurry,
        "-T": steady,
        "-B": checks_baud,
        "-D": from_drive,
    }
    options = {
        "-k": motor,
        "-d": "mosfet" if motor == Motor.HEATER else driver,
        "-s": supply,
        "-g": sag,
        "-t": load,
        "-c": cut_encoder,
        "-b": boot_loader,
        "-a": brown_out,
        "-n": spikes,
        "-w": spike_us,
        "-S": seed,
        "-l": log,
        "-e": eeprom,
    }
    command = [str(emulator), *(flag for flag, is_on in switches.items() if is_on)]
    for flag, value in [*options.items(), *(("-r", time) for time in reset_at)]:
        if value is not None:
            command += [flag, str(value)]
    if firmware is not None:
        command.append(str(firmware))
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as process:
        try:
            assert process.stdout is not None
            port = process.stdout.readline().strip()
            if not port:
                raise BadInput("The emulator did not start. Mend what it names above.")
            yield Bench(port, process)
        finally:
            process.terminate()
