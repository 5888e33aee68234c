"""The built-in plants, by name."""

from hil_adapters.interface.errors import BadInput
from hil_adapters.plants.simulator import Plant
from hil_simulators.ball_and_beam import Ball, BallAndBeam
from hil_simulators.bench_motor import BENCH_MOTOR
from hil_simulators.four_tanks import CrossedTanks, FourTanks
from hil_simulators.lab_rig import LabRig
from hil_simulators.paper import DC_MOTOR, JET_ENGINE
from hil_simulators.pendulum import PENDULUM
from hil_simulators.rotary_pendulum import RotaryPendulum
from hil_simulators.scots import AIRCRAFT, DCDC, VEHICLE
from hil_simulators.servo import SERVO

PLANTS = {
    plant.name: plant
    for plant in (DC_MOTOR, JET_ENGINE, BENCH_MOTOR, SERVO, DCDC, VEHICLE, AIRCRAFT, PENDULUM)
}
"""Plants whose whole state is measured, and can be set."""

LAB_RIGS: dict[str, type[LabRig]] = {
    rig.name: rig for rig in (RotaryPendulum, BallAndBeam, Ball, FourTanks, CrossedTanks)
}
"""Rigs with hidden states, which can only be driven on from where they are."""


def find_mechanism(name: str, period: float | None = None) -> Plant | LabRig:
    """Return what a virtual rig drives: a plant, or a lab rig that a hand can bring back."""
    for rig in (RotaryPendulum, BallAndBeam, Ball):
        if rig.name == name:
            return rig(period=period or rig.period)
    return find_plant(name)


def find_plant(name: str) -> Plant:
    if name in LAB_RIGS:
        raise BadInput(f"The built-in plant '{name}' has hidden states. Use it as sim:{name}.")
    if name not in PLANTS:
        names = ", ".join([*PLANTS, *LAB_RIGS])
        raise BadInput(f"There is no built-in plant '{name}'. Use one of: {names}.")
    return PLANTS[name]
