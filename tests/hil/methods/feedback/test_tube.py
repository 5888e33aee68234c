"""The tube against the worst residuals, through the executor that works in float32."""

import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import Bounds, milp
from scipy.sparse import diags_array

from benchmarks.lab_setups import executor_of
from hil.methods.feedback import band as bands
from hil.methods.feedback.bounds import running_mean
from hil.methods.feedback.claim import Claim, TooWide
from hil.methods.feedback.rate import tube_response
from hil.methods.feedback.regulator import Regulator
from hil.methods.feedback.tube import Tube
from hil.problem.grid import Box
from tests.support.lab_designs import lab_claim, lab_design, ticks_of

pytestmark = pytest.mark.slow

RIGS = ["pendulum", "four-tanks"]
STEPS = 300


def driven(claim, start, residuals, set_points):
    """Return the outputs and inputs of a loop in which each measurement is the law's own
    prediction plus a residual. No plant is involved, so this stands for any.

    Lasting residuals pass for a load that grows for ever. So the inputs have no limits here, and
    are returned as effects, without what they spend on that load.
    """
    law = claim.law()
    law = replace(law, input_ranges=law.input_ranges + np.array([-100, 100]), input_maps=())
    executor, loads = (
        executor_of(law, claim.regulator.ranges),
        residuals.cumsum(0) @ law.load_gain.T,
    )
    y, made = start, []
    for residual, set_point in zip(residuals, set_points, strict=True):
        executor.set(set_point.tolist())
        if made:
            y = y - [executor._law._residual(*each) for each in enumerate(y)] + residual
        made.append([*y, *executor.tick(y.astype(np.float32).tolist()).input])
    return np.array(made) + np.pad(loads, ((0, 0), (len(start), 0)))


def worst_signs(claim, signal, steps):
    """Return the signs (steps, n + 2p) of the errors and moves that raise a signal at the end."""
    response = tube_response(claim.regulator.plant.state_space, claim.regulator.gains)[:, signal]
    return np.sign(np.pad(response, ((0, steps), (0, 0)))[steps - 1 :: -1])


def at_corners(bounds, signs):
    """Return residuals that go as far in the ways of `signs` as both bounds let them."""
    mean, found, memory = 0 * bounds.mean, [], bounds.memory
    for sign in signs[1:, : len(mean)]:
        wanted = memory * sign * bounds.mean - (memory - 1) * mean
        found.append(np.clip(wanted, -bounds.residual, bounds.residual))
        mean = mean + (found[-1] - mean) / memory
    residuals = np.vstack([0 * mean, found])
    assert (np.abs(running_mean(residuals, memory)) <= bounds.mean * (1 + 1e-9)).all()
    return residuals


def edge_of_starts(claim, held, way):
    """Return the last accepted start on the `way` (n,) from the equilibrium of `held`."""
    way = way * claim.limits.sides * claim.regulator.plant.state_space.not_held
    starts = claim.regulator.resting(held) + np.outer(np.linspace(0, 1, 201), way)
    accepted = claim.accepts(starts)
    assert accepted[1]
    assert not accepted[-1]
    return starts[accepted.argmin() - 1]


def with_bounds(claim, residual, mean=None):
    """Return the claim for other bounds. With no `mean`, the running mean is as good as free."""
    none = np.zeros(len(claim.rate))
    errors, means = np.r_[residual, none], np.r_[residual if mean is None else mean, none]
    bounds = replace(claim.bounds, errors=errors, means=means)
    return Claim.of(claim.regulator, bounds, claim.set_point, claim.limits)


def worst_error(claim, state=0):
    """Return how far the worst residuals take an output from its settled set-point."""
    bounds, start = claim.bounds, claim.regulator.resting(claim.set_point)
    response = tube_response(claim.regulator.plant.state_space, claim.regulator.gains)[:, state]
    weights = np.pad(response, ((0, STEPS), (0, 0)))[STEPS - 2 :: -1]
    # A linear program finds the running means, and the residuals follow from those.
    of_means = diags_array(
        [bounds.memory, 1.0 - bounds.memory], offsets=[0, -1], shape=(STEPS - 1,) * 2
    )
    residuals = np.zeros((STEPS, len(start)))
    for channel, (most, mean) in enumerate(zip(bounds.residual, bounds.mean, strict=True)):
        within = Bounds(-mean / most, mean / most)
        best = milp(-weights[:, channel] @ of_means, bounds=within, constraints=(of_means, -1, 1))
        residuals[1:, channel] = most * (of_means @ best.x)
    made = driven(claim, start, residuals, np.tile(claim.set_point, (STEPS, 1)))
    return made[-1, state] - start[state]


def tube_of(claim):
    return Tube(claim.regulator, claim.bounds).by_errors[-1]


@pytest.mark.parametrize("name", RIGS)
def test_no_loop_leaves_its_limits_from_the_edge_of_the_accepted_starts(name):
    claim = lab_claim(name)
    assert claim.rules_out_saturation
    inputs = claim.regulator.plant.effect_range(claim.regulator.ranges)
    n, ends = len(claim.band), claim.set_points
    low, high = np.r_[claim.limits.low, inputs.low], np.r_[claim.limits.high, inputs.high]
    random, nearest = np.random.default_rng(0), []
    for signal, way, steps in product(range(len(low)), (-1, 1), (8, 100)):
        signs = way * worst_signs(claim, signal, steps)
        held = np.where(random.random(len(claim.rate)) < 0.5, ends.low, ends.high)
        start = edge_of_starts(claim, held, random.choice([-1, 1], n))
        set_points = np.where(signs[:, -len(held) :] > 0, ends.high, ends.low)
        made = driven(claim, start, at_corners(claim.bounds, signs), set_points)
        nearest.append((np.minimum(made - low, high - made) / (high - low)).min())
    assert 0 < min(nearest) < 0.2


@pytest.mark.parametrize("name", RIGS)
def test_the_worst_residuals_reach_the_tube_and_go_no_further(name):
    claim = lab_claim(name)
    free = with_bounds(claim, claim.bounds.residual / 4)
    for state in range(len(claim.band)):
        assert 0.8 * claim.band[state] < worst_error(claim, state) <= tube_of(claim)[state]
        assert 0.9 * tube_of(free)[state] < worst_error(free, state) <= tube_of(free)[state]


def test_the_running_mean_narrows_the_band():
    claim = lab_claim("pendulum")
    assert claim.band[0] < 0.7 * bands.band(claim.regulator, claim.bounds.residual)[0]


def test_a_loop_leaves_a_tube_that_has_no_bound_on_its_tail(monkeypatch):
    claim = lab_claim("four-tanks")
    claim = with_bounds(claim, claim.bounds.residual / 4)
    worst, whole = worst_error(claim), bands.absolute_sum
    monkeypatch.setattr(bands, "LEFT_TO_THE_TAIL", 0.9)
    assert worst <= tube_of(claim)[0]

    def without_tail(*system):
        found = whole(*system)
        return found._replace(tail=0 * found.tail)

    monkeypatch.setattr(bands, "absolute_sum", without_tail)
    assert worst > tube_of(claim)[0]


@pytest.mark.parametrize("name", RIGS)
def test_a_loop_leaves_a_tube_that_has_no_floor_for_rounding(name, monkeypatch):
    claim = lab_claim(name)
    claim = with_bounds(claim, 1e-8 * claim.bounds.residual)
    start, goal = claim.regulator.resting(claim.set_points.high), claim.set_points.high
    residuals = at_corners(claim.bounds, worst_signs(claim, 0, STEPS))
    made = driven(claim, start, residuals, np.tile(goal, (STEPS, 1)))
    worst = np.abs(made[:, : len(start)] - start).max(axis=0)
    assert (worst <= tube_of(claim)[: len(start)]).all()
    monkeypatch.setattr(bands, "ROUNDING", 0.0)
    assert worst[0] > tube_of(claim)[0]


@pytest.mark.parametrize("name", RIGS)
def test_the_band_is_due_in_time_after_the_longest_move_from_the_edge(name):
    claim = lab_claim(name)
    n, ends = len(claim.band), claim.set_points
    start, steps = edge_of_starts(claim, ends.low, np.ones(n)), claim.steps + 1
    residuals = at_corners(claim.bounds, -worst_signs(claim, 0, steps))
    made = driven(claim, start, residuals, np.tile(ends.high, (steps, 1)))
    errors = np.abs(made[:, :n] - claim.regulator.resting(ends.high))
    assert (errors[-1] <= claim.band).all()
    assert (errors[steps // 8] > claim.band).any()


@pytest.mark.parametrize("name", RIGS)
def test_every_corner_of_the_box_of_starts_is_accepted(name):
    claim = lab_claim(name)
    corners = np.array(list(product(*zip(claim.starts.low, claim.starts.high, strict=True))))
    assert (claim.starts.sides > 0).all()
    assert claim.accepts(corners).all()
    assert not claim.accepts(claim.limits.high)


def test_a_narrower_stay_leaves_fewer_set_points_until_none_are_left():
    claim = lab_claim("pendulum")

    def within(half):
        limits = Box(np.array([-half, -0.35]), np.array([half, 0.35]))
        return Claim.of(claim.regulator, claim.bounds, claim.set_point, limits)

    assert 0 < within(0.6).set_points.high[0] < 0.6 - claim.band[0] < claim.set_points.high[0]
    with pytest.raises(TooWide) as refusal:
        within(0.9 * tube_of(claim)[0])
    assert refusal.value.state == 0


def test_fresh_loops_keep_the_assumptions_and_a_changed_rig_breaks_them():
    (setup, _), claim = lab_design("pendulum"), lab_claim("pendulum")
    fresh = setup.loop(setup.rig(seed=2), claim.law(), 800)
    assert not claim.misses(ticks_of(fresh)).any()
    assert (np.abs(fresh.y[claim.steps :] - claim.regulator.origin) <= claim.band).all()
    assert claim.band[0] < 0.4

    # So wrong a zero leaves a small and steady residual, which only the running mean shows.
    tilted = ticks_of(setup.loop(setup.rig(seed=2, upright_error=0.03), claim.law(), 800))
    assert claim.misses(tilted).any()
    at_limit = ticks_of(fresh)._replace(u=np.where(np.arange(800)[:, None] == 799, 10.0, fresh.u))
    assert claim.misses(at_limit).nonzero()[0].tolist() == [799]


def test_a_claim_and_its_design_survive_storage():
    claim = lab_claim("four-tanks")
    design, data = json.loads(json.dumps([claim.regulator.to_data(), claim.to_data()]))
    stored = Claim.from_data(Regulator.from_data(design), data)
    images = (executor_of(each.law(), each.regulator.ranges).image for each in (stored, claim))
    assert len({image.to_bytes() for image in images}) == 1
    assert stored.accepts(claim.starts.high)
