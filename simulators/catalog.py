"""The built-in plants, by name."""

from adapters.errors import BadInput
from adapters.simulator import Plant
from simulators.bench_motor import BENCH_MOTOR
from simulators.paper import DC_MOTOR, JET_ENGINE
from simulators.scots import DCDC, VEHICLE
from simulators.servo import SERVO

PLANTS = {plant.name: plant for plant in (DC_MOTOR, JET_ENGINE, BENCH_MOTOR, SERVO, DCDC, VEHICLE)}


def find_plant(name: str) -> Plant:
    if name not in PLANTS:
        raise BadInput(f"There is no built-in plant '{name}'. Use one of: {', '.join(PLANTS)}.")
    return PLANTS[name]
