"""The simulated lab rigs against their equations, as a general solver integrates them."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from hil_simulators.ball_and_beam import BallAndBeam
from hil_simulators.four_tanks import CrossedTanks, FourTanks
from hil_simulators.rotary_pendulum import RotaryPendulum


def furuta(_, x, volts):
    _, angle, arm_speed, speed = x
    mp, half, lr, s, c = 0.024, 0.0645, 0.085, np.sin(angle), np.cos(angle)
    mass = [
        [0.095 * lr**2 / 12 + mp * lr**2 + mp * half**2 * s**2, -mp * half * lr * c],
        [-mp * half * lr * c, mp * 0.129**2 / 12 + mp * half**2],
    ]
    torque = 0.042 * (volts - 0.042 * arm_speed) / 8.4
    forces = [
        torque
        - 0.0015 * arm_speed
        - 2 * mp * half**2 * s * c * arm_speed * speed
        - mp * half * lr * s * speed**2,
        -0.0005 * speed + mp * half**2 * s * c * arm_speed**2 + mp * half * 9.81 * s,
    ]
    return [arm_speed, speed, *np.linalg.solve(mass, forces)]


def beam(_, x, volts):
    z, speed, angle, turning = x
    k = 0.0254 / 0.4255
    swing = (0.4255 / 2 - z) * (k * turning * np.cos(angle)) ** 2
    gain = 5 / 7 * (9.81 * k * np.sin(angle) - swing)
    return [speed, gain, turning, (1.5 * volts - turning) / 0.025]


@pytest.mark.parametrize(("kind", "rate"), [(RotaryPendulum, furuta), (BallAndBeam, beam)])
def test_a_rig_with_no_friction_follows_its_equations(kind, rate):
    rig = kind(dead_band=0.0, friction=0.0, delay=0)
    start = list(rig.state)
    for _ in range(20):
        rig.hold([2.0])
    true = solve_ivp(rate, (0, 20 * rig.period), start, args=(2.0,), rtol=1e-9, atol=1e-12)
    assert rig.state == pytest.approx(true.y[:, -1], rel=5e-3, abs=1e-4)


def test_the_arm_sticks_under_a_small_input_and_moves_a_period_after_a_large_one():
    rig = RotaryPendulum()
    rig.put([0.0] * 4)
    for volts in [0.24] * 10 + [2.0]:
        rig.hold([volts])
    assert rig.state == pytest.approx([0.0] * 4, abs=1e-12)
    rig.hold([0.0])
    assert rig.state[2] > 0.1


@pytest.mark.parametrize(("kind", "volts"), [(FourTanks, 3.0), (CrossedTanks, 3.15)])
def test_the_tanks_rest_near_their_published_levels(kind, volts):
    rig = kind()
    for _ in range(300):
        rig.hold([volts, volts])
    assert rig.state == pytest.approx(rig.levels, abs=0.2)
