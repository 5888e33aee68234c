"""The band against the worst residuals, and the steps after which it is due."""

import numpy as np
import pytest

from benchmarks.feedback import closed_loop
from benchmarks.single_loops import LOOPS
from hil.methods.feedback import band as bands
from hil.methods.feedback.gains import error_system
from hil.methods.feedback.moves import nearest_reachable, reachable, settling_steps
from hil.problem.grid import Box
from tests.support.regulators import controller_of, designed, trajectory, usual_design

pytestmark = pytest.mark.slow


def worst_error(regulator, bound, steps=600):
    """Return how far the float32 law's output ends from its set-point under the worst residuals.

    No plant is involved: each measurement is the law's own prediction, plus or minus the bound.
    """
    pulse = np.eye(steps, 1)
    response = error_system(regulator.plant.state_space, regulator.gains).response(pulse)
    control, (A, B, C, _) = controller_of(regulator), regulator.law_system
    state, limits = np.zeros(len(A)), regulator.ranges.inputs
    control(regulator.origin[0])
    for residual in bound * np.sign(np.where(np.abs(response) < 1e-9, 0, response))[::-1, 0]:
        y = residual - C[1] @ state
        u = control(regulator.origin[0] + y)
        assert limits.low[0] < u < limits.high[0]
        state = A @ state + B @ [y, 0, u - regulator.input_origin[0]]
    return abs(y)


@pytest.mark.parametrize("name", ["motor-5", "position", "underdamped", "inverse"])
def test_the_worst_residuals_reach_the_band_and_go_no_further(name):
    regulator = usual_design(name)[2]
    bound = regulator.plant.noise
    half_band = bands.band(regulator, bound)[0]
    assert 0.97 * half_band < worst_error(regulator, bound[0]) <= half_band


def test_a_sum_that_is_cut_short_needs_the_bound_on_its_tail(monkeypatch):
    regulator = usual_design("underdamped")[2]
    bound = regulator.plant.noise
    worst, whole = worst_error(regulator, bound[0]), bands.absolute_sum
    monkeypatch.setattr(bands, "LEFT_TO_THE_TAIL", 0.5)
    assert worst <= bands.band(regulator, bound)[0]
    monkeypatch.setattr(bands, "absolute_sum", lambda *system: whole(*system)._replace(tail=0))
    assert worst > bands.band(regulator, bound)[0]


def test_the_sum_of_a_slow_rotation_lies_between_its_bounds():
    A = 0.999 * np.array([[np.cos(0.3), np.sin(0.3)], [-np.sin(0.3), np.cos(0.3)]])
    exact = np.abs(0.999 ** np.arange(60_000) * np.cos(0.3 * np.arange(60_000))).sum()
    found = bands.absolute_sum(A, np.eye(2, 1), np.eye(1, 2))
    assert found.head < exact <= found.total < 1.01 * exact


def test_with_no_residual_only_rounding_is_left_and_the_floor_covers_it():
    loop, _, regulator = usual_design("far-from-0")
    set_point = loop.set_point + 0.3
    measured = closed_loop(loop.varied(noise=0.0), controller_of(regulator, set_point), 0, 600)[0]
    assert 0 < np.abs(measured[400:] - set_point).max() <= bands.band(regulator, np.zeros(1))[0]


@pytest.mark.parametrize("name", ["motor-5", "4-to-1-low", "backlash"])
def test_the_residuals_of_a_loop_explain_its_error_on_any_plant(name):
    loop, _, regulator = usual_design(name)
    measured, u, _ = closed_loop(loop, controller_of(regulator), 1, 600)
    residuals = bands.loop_residuals(regulator, measured[:, None], u[:, None])
    explained = error_system(regulator.plant.state_space, regulator.gains).response(residuals)
    assert explained[300:, 0] == pytest.approx(measured[300:] - loop.set_point, abs=1e-3)


def test_a_reading_that_rests_on_one_count_still_gets_a_bound_of_one_count():
    regulator = usual_design("position")[2]
    assert bands.residual_bound(regulator, np.zeros((500, 1))) == pytest.approx(2 * np.pi / 4000)


def test_the_ends_of_the_reach_are_held_in_time_though_the_input_saturates():
    loop, _, regulator = usual_design("negative")
    reach = reachable(regulator)
    # The plant reaches 100 at the end of its input's range.
    assert 85 < reach.high[0] < 95
    assert nearest_reachable(regulator, np.array([105.0])) == reach.high
    half_band = bands.band_from_samples(regulator)
    rest = Box(np.zeros(1), np.zeros(1))
    due = settling_steps(regulator, half_band, rest, reach)
    for set_point in reach.low[0], reach.high[0]:
        measured, u, _ = closed_loop(loop, controller_of(regulator, set_point), 1, due + 100)
        assert np.abs(measured[due:] - set_point).max() <= half_band[0]
    assert u.min() == loop.input_range[0]
    assert np.abs(measured[due // 3 :] - set_point).max() > half_band[0]


def test_a_one_way_drive_reaches_no_negative_speed():
    loop = LOOPS["motor"].varied(input_range=(0.0, 10.0))
    assert 0 < reachable(designed(loop, trajectory(loop))).low[0] < 10
