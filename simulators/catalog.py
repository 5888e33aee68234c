"""The built-in plants, by name."""

from adapters.errors import BadInput
from adapters.simulator import Plant
from simulators.bench_motor import BENCH_MOTOR
from simulators.paper import DC_MOTOR, JET_ENGINE

PLANTS = {plant.name: plant for plant in (DC_MOTOR, JET_ENGINE, BENCH_MOTOR)}


def find_plant(name: str) -> Plant:
    if name not in PLANTS:
        raise BadInput(f"There is no built-in plant '{name}'. Use one of: {', '.join(PLANTS)}.")
    return PLANTS[name]
