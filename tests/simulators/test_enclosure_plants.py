"""The plants against their differential equations, integrated step by step."""

import numpy as np
import pytest

from hil.problem.grid import product
from hil_simulators.bench_motor import INERTIA, MOTOR_CONSTANT, RESISTANCE
from hil_simulators.scots import DCDC, VEHICLE
from hil_simulators.servo import COUNT, SERVO


def converter(x, u):
    xc, xl, rc, rl, ro, vs, s = 70, 3, 0.005, 0.05, 1, 1, 1.005
    first = [-rl / xl * x[0] + vs / xl, -x[1] / (xc * s)]
    second = [
        -(rl + ro * rc / s) / xl * x[0] - ro / (5 * s * xl) * x[1] + vs / xl,
        5 * ro / (xc * s) * x[0] - x[1] / (xc * s),
    ]
    return np.where(u[0] == 1, first, second)


def vehicle(x, u):
    slip = np.arctan(np.tan(u[1]) / 2)
    speed = u[0] / np.cos(slip)
    return np.array([speed * np.cos(slip + x[2]), speed * np.sin(slip + x[2]), u[0] * np.tan(u[1])])


def servo(x, u):
    return np.array([x[1], MOTOR_CONSTANT * (u[0] - MOTOR_CONSTANT * x[1]) / RESISTANCE / INERTIA])


def runge_kutta(rates, x, u, period, steps):
    h = period / steps
    for _ in range(steps):
        a = rates(x, u)
        b = rates(x + h / 2 * a, u)
        c = rates(x + h / 2 * b, u)
        x = x + h / 6 * (a + 2 * b + 2 * c + rates(x + h * c, u))
    return x


@pytest.mark.parametrize(
    ("plant", "rates", "steps", "levels"),
    [
        (DCDC, converter, 5, [[1.0, 2.0]]),
        (VEHICLE, vehicle, 10, [np.linspace(-0.9, 0.9, 7)] * 2),
        (SERVO, servo, 200, [[-2.0, 0.0, 5.0]]),
    ],
)
def test_a_step_is_the_equations_integrated_whatever_the_batch(plant, rates, steps, levels):
    rng = np.random.default_rng(0)
    u = np.resize(product(levels), (301, len(levels)))
    x = rng.uniform(*np.array(plant.state_limits).T, (len(u), len(plant.state_limits)))
    ends = plant.advance(x, u, plant.period)
    wanted = runge_kutta(rates, x.T, u.T, plant.period, steps).T
    np.testing.assert_allclose(ends, wanted, rtol=1e-13, atol=1e-13)
    for rows in (rng.permutation(len(u)), slice(5, 6), slice(3, 200), slice(0, 0), u[:, 0] == 2):
        np.testing.assert_array_equal(plant.advance(x[rows], u[rows], plant.period), ends[rows])


def test_the_encoder_reads_the_nearest_count():
    read = SERVO.measure(np.array([[2.4, 140.0], [-2.6, -260.0]]) * COUNT)
    np.testing.assert_allclose(read / COUNT, [[2, 100], [-3, -300]])
