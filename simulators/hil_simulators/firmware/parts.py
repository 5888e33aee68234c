"""The plants and drivers of the emulated bench, and the sketch's settings for each."""

from enum import StrEnum
from pathlib import Path

from hil_simulators.firmware.settings import change_settings
from hil_simulators.firmware.sources import SKETCH, SKETCHES


class Motor(StrEnum):
    DEFAULT = "default"
    GEARMOTOR = "gearmotor"
    SERVO = "servo"
    PENDULUM = "pendulum"
    HEATER = "heater"


class Driver(StrEnum):
    PWM_DIR = "pwm-dir"
    TB6612 = "tb6612"
    L298N = "l298n"
    DRV8871 = "drv8871"
    BTS7960 = "bts7960"
    MISWIRED = "miswired"


WIRINGS: dict[str, str] = {
    Driver.PWM_DIR: "PWM_AND_DIRECTION",
    Driver.TB6612: "TB6612",
    Driver.L298N: "L298N",
    Driver.DRV8871: "TWO_PWM",
    Driver.BTS7960: "TWO_PWM",
}
_SKETCHES = {Motor.PENDULUM: SKETCHES["pendulum"], Motor.HEATER: SKETCHES["analog"]}
_SETTINGS: dict[Motor, dict[str, str | float]] = {
    Motor.DEFAULT: {},
    Motor.GEARMOTOR: {"MOST_DRIVE": 12, "MOST_SPEED": 400, "COUNTS_PER_TURN": 44},
    Motor.SERVO: {"MOST_DRIVE": 2.5, "MOST_SPEED": 10, "MOST_ANGLE": 1.5, "OVERSPEED": 40},
    Motor.PENDULUM: {},
}


def sketch_for(motor: Motor) -> Path:
    """Return the folder, within the sources, of the sketch that runs this plant."""
    return _SKETCHES.get(motor, SKETCH)


def settings_for(motor: Motor, driver: Driver) -> dict[str, str | float]:
    """Return what the owner of these parts would change in the sketch's settings.h."""
    if motor == Motor.HEATER or (motor, driver) == (Motor.DEFAULT, Driver.PWM_DIR):
        return {}
    settings = {"DRIVER": WIRINGS.get(driver, "PWM_AND_DIRECTION"), **_SETTINGS[motor]}
    settings["UNIT"] = f"{motor.value[0]}{list(Driver).index(driver)}"
    if motor == Motor.GEARMOTOR and driver != Driver.L298N:
        settings["BREAKAWAY"] = 3
    if motor == Motor.SERVO and driver == Driver.L298N:
        settings["MOST_DRIVE"] = 8
    return settings


def fit_sketch(sources: Path, motor: Motor, driver: Driver) -> None:
    change_settings(sources / sketch_for(motor), settings_for(motor, driver))
