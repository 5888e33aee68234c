"""A law for the rotary pendulum from its true equations, for tests of what runs a law."""

from types import SimpleNamespace

import numpy as np
from scipy.linalg import solve_discrete_are

from hil.experiments.by_hand import Hand
from hil.problem.grid import Box
from hil_adapters.image import Law
from hil_simulators.rotary_pendulum import RotaryPendulum
from tests.support.laws import image_of

NEAR = Box(np.array([-0.3, -0.08]), np.array([0.3, 0.08]))
PROBLEM = SimpleNamespace(
    state_names=("arm", "pendulum"),
    grid=SimpleNamespace(box=Box(*np.transpose(RotaryPendulum.state_ranges))),
    noise=np.zeros(2),
)


def _linearised():
    rig, columns = RotaryPendulum(dead_band=0, friction=0), []
    for nudge in 1e-6 * np.eye(5):
        rig.put(nudge[:4].tolist())
        rig.advance([nudge[4]])
        columns.append(np.array(rig.state) / 1e-6)
    return np.hsplit(np.transpose(columns), [4])


def _gain(A, B, Q, R):
    cost = solve_discrete_are(A, B, Q, R)
    return np.linalg.solve(R + B.T @ cost @ B, B.T @ cost @ A)


def pendulum_image(balances=True, **changes):
    """With `balances` false it only dithers, as the first episodes do."""
    (A, B), C = _linearised(), np.eye(2, 4)
    K = _gain(A, B, np.diag([5.0, 10, 0, 0]), np.eye(1)) * balances
    L = _gain(A.T, C.T, np.diag([0, 0, 1.0, 1]), 1e-3 * np.eye(2)).T
    fields = {
        "load_gain": np.zeros((1, 2)),
        "K_residual": np.zeros((1, 2)),
        "K_delay": np.zeros((0, 1, 1)),
        "Nz": np.eye(4, 1),
        "Nu": np.zeros((1, 1)),
        "rest": np.eye(4, 2),
        "state_origin": np.zeros(2),
        "input_origin": np.zeros(1),
        "set_points": np.zeros(1),
        "set_point_ranges": np.array([[-1.0, 1]]),
        "smoothing": np.array([0.1]),
        "rate": np.array([0.005]),
        "state_ranges": np.array(RotaryPendulum.state_ranges),
        "input_ranges": np.array(RotaryPendulum.input_limits),
        "dither": np.array([0.5 if balances else 1.0]),
        "fault_ticks": 1,
    }
    return image_of(Law(A=A, B=B, C=C, K=K, L=L, held=(0,), **fields | changes))


def release(rig, ticks, watch=None, near=NEAR, image=None, **options):
    def run(ready, watch):
        blob = image or pendulum_image()
        return rig.deploy(blob, start=None, ticks=ticks, ready=ready, watch=watch, **options)

    return Hand(rig, PROBLEM, near).release(run, watch)
