"""Stability margins, against python-control and against the poles of changed loops."""

import math

import control
import numpy as np
import pytest

from hil.identification.linear import System
from hil.identification.margins import LoopShape

Z = control.tf([1, 0], [1], dt=1)
LOOPS = {
    "a lag with a delay, under PI": 0.2 / (Z - 0.8) / Z**3 * (0.6 + 0.12 / (Z - 1)),
    "unstable": 0.1 / (Z - 1.05) / Z * (3 + 0.1 / (Z - 1)),
    "three crossovers": 0.1 / (Z - 1) / Z * (Z**2 - 1.6 * Z + 0.9) / (Z**2 - 1.6 * Z + 0.995),
}


def shape(gain):
    closed = control.ss(-control.feedback(gain, np.eye(gain.ninputs)))
    assert is_stable(gain)
    return LoopShape(System(closed.A, closed.B, closed.C, closed.D))


def is_stable(gain):
    return np.abs(control.feedback(gain, np.eye(gain.ninputs)).poles()).max() < 1


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", LOOPS)
def test_one_input_agrees_with_python_control_and_with_the_poles(name):
    gain = LOOPS[name]
    loop = shape(gain)
    found = loop.margins(0)
    sampled = control.frd(gain, np.geomspace(1e-3, 3.14, 3000))
    gains, phases, distances, *_ = control.stability_margins(sampled, returnall=True)
    assert found.most_gain == pytest.approx(gains[gains > 1].min(), rel=1e-3)
    assert found.least_gain == pytest.approx(gains[gains < 1].max(initial=0), rel=1e-3)
    assert found.phase == pytest.approx(np.abs(phases).min(), rel=1e-3)
    assert loop.sensitivity_gain().max() == pytest.approx(1 / distances.min(), rel=0.01)
    assert is_stable(0.999 * found.most_gain * gain)
    assert not is_stable(1.001 * found.most_gain * gain)
    assert is_stable(gain / Z ** math.floor(found.delay))
    assert not is_stable(gain / Z ** math.ceil(found.delay))


def test_a_limit_at_half_the_sampling_rate_is_found():
    assert shape(0.5 / (Z - 1)).margins(0)[:2] == pytest.approx((0, 4))


def test_coupled_inputs_bear_less_at_once_than_one_at_a_time():
    # A spinning body: each loop alone has wide margins, and small changes in both topple it.
    turn = np.array([[1, 10], [-10, 1]])
    spin = control.ss([[0, 10], [-10, 0]], np.eye(2), turn, 0).sample(0.005)
    loop = shape(spin)
    alone, joint = loop.margins(0), loop.joint_margins()

    def scaled(*factors):
        return control.ss(spin.A, spin.B * factors, spin.C, 0, spin.dt)

    assert is_stable(scaled(0.999 * alone.most_gain, 1))
    assert not is_stable(scaled(1.001 * alone.most_gain, 1))
    ends = joint.least_gain, joint.most_gain
    assert all(is_stable(scaled(first, second)) for first in ends for second in ends)
    assert alone.most_gain > 2 and not is_stable(
        scaled(joint.least_gain**1.5, joint.most_gain**1.5)
    )
    disk = control.disk_margins(shape_of_one := LOOPS["unstable"], np.linspace(1e-3, 3.14, 3000))
    assert shape(shape_of_one).joint_margins().phase == pytest.approx(disk[2], rel=0.01)
