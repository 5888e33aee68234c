"""The built-in plants, by name."""

from hil_adapters.interface.errors import BadInput
from hil_adapters.plants.simulator import Plant
from hil_simulators.bench_motor import BENCH_MOTOR
from hil_simulators.paper import DC_MOTOR, JET_ENGINE
from hil_simulators.pendulum import PENDULUM
from hil_simulators.scots import AIRCRAFT, DCDC, VEHICLE
from hil_simulators.servo import SERVO

PLANTS = {
    plant.name: plant
    for plant in (DC_MOTOR, JET_ENGINE, BENCH_MOTOR, SERVO, DCDC, VEHICLE, AIRCRAFT, PENDULUM)
}


def find_plant(name: str) -> Plant:
    if name not in PLANTS:
        raise BadInput(f"There is no built-in plant '{name}'. Use one of: {', '.join(PLANTS)}.")
    return PLANTS[name]
