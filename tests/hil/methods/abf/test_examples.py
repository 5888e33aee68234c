"""The ABF examples at their full size, against the true equations, and the paper's own claims."""

import copy

import numpy as np
import pytest

import hil
from hil.problem.grid import product
from hil_adapters.image import Executor, Image
from hil_adapters.interface.trace import Outcome
from tests.support.truth import closed_loops, worst_breach

A = np.array([[0.0, -0.01], [0.01, 0.1]])


def motor(x, u):
    return x @ A.T + 0.007 * u


def jet(x, u):
    flow, pressure = x.T
    rates = [-pressure - 1.5 * flow**2 - 0.5 * flow**3, flow - u[:, 0]]
    return x + 0.01 * np.column_stack(rates)


def bench(x, u):
    decay = np.exp(-0.01 * 0.042**2 / (8.4 * 2.09e-5))
    return decay * x + (1 - decay) * u / 0.042


@pytest.fixture
def out(tmp_path):
    yield tmp_path
    (tmp_path / "samples.sqlite").unlink()  # The paper's take 600 MB each.


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "f", "epsilon", "per_side"),
    [
        ("dc-motor", motor, 0.15, 30),
        ("dc-motor-paper", motor, 0.20, 30),
        ("dc-motor-covering", motor, 0.10, 46),
        ("bench-motor", bench, 10.0, 4001),
    ],
)
def test_the_certificate_and_the_controller_are_true(out, name, f, epsilon, per_side):
    result = hil.run(name, out)
    assert result.certified
    assert result.epsilon <= epsilon
    assert result.closed_loop["steps"] == 200
    assert result.samples >= 163_652 or name != "dc-motor-paper"
    assert result.experiments <= 40_000 or name != "dc-motor-covering"
    run = hil.load(out)
    problem, successor = run.problem, run.successor()
    centres = problem.grid.centres()
    for u, cells in zip(problem.inputs, successor, strict=True):
        gap = np.abs(f(centres, u) - centres[cells])[cells >= 0]
        assert (gap <= problem.grid.widths * 0.5001).all()
    assert worst_breach(problem, successor, result.abf, f, per_side) <= 0
    assert problem.spec.stay.contains(states_of_loops(run, f, loops=1000, steps=1000)).all()


def states_of_loops(run, f, loops, steps):
    """Every state of these closed loops. Nothing in them is random after the start, so a loop is
    dropped once plant and controller are both just where one has been, as early or earlier."""
    first, x = Executor(Image.from_bytes(run.image())), closed_loops(run, f, loops, 0)[0]
    executors, seen, states = [copy.copy(first) for _ in x], set(), [x]
    while executors and len(states) <= steps:
        ticks = [each.tick(row) for each, row in zip(executors, x, strict=True)]
        assert all(tick.outcome == Outcome.OK for tick in ticks)
        states.append(x := f(x, np.array([tick.input for tick in ticks])))
        places = zip(x.tolist(), (each._table for each in executors), strict=True)
        now = {(*row, *each._tracked, each._previous): i for i, (row, each) in enumerate(places)}
        new = [i for place, i in now.items() if place not in seen]
        x, executors = x[new], [executors[i] for i in new]
        seen.update(now)
    return np.concatenate(states)


@pytest.mark.parametrize("volts", [0.0, 6.0])
def test_no_constant_input_holds_the_bench_motors_band(volts):
    stay = hil.load_campaign("bench-motor").problem().spec.stay
    x = np.linspace(stay.low, stay.high, 50)
    for _ in range(30):
        x = bench(x, volts)
    assert not stay.contains(x).any()


@pytest.mark.slow
def test_the_jet_engine_has_no_useful_abf(out, monkeypatch):
    # The advice is tested elsewhere.
    monkeypatch.setattr("hil.advising.adviser._options_of", lambda *_: None)
    result = hil.run("jet-engine-paper", out)
    assert result.verdict == "not-certified"
    assert result.samples >= 1_197_941
    assert all(words in result.reason for words in ("self-loop", "incrementally", "enclosure"))
    few = {"method": {"kind": "scenario", "samples": 20_000, "gammas": [0.1, 0.2, 0.3]}}
    precise = hil.synthesize(hil.load_campaign("jet-engine-paper", few), out)
    assert precise.verdict == "no-controller"
    assert precise.epsilon == pytest.approx(np.sqrt(2), rel=0.1)


def test_its_abstraction_allows_an_input_that_leaves_x():
    problem = hil.load_campaign("jet-engine-paper").problem()
    centres = problem.grid.centres()
    for u in problem.inputs:
        assert problem.grid.cell_of(jet(centres, u[None])).tolist() == list(range(841))
    x, steps = np.array([[0.1, -0.1]]), 0
    while problem.grid.box.contains(x).all():
        x, steps = jet(x, np.array([[0.5]])), steps + 1
    assert steps < 200


@pytest.mark.parametrize(
    ("f", "weights", "power", "rho_tilde", "rho"),
    [(motor, [0.2, 0.01], 4, 0.015, 0.021), (jet, [0.0004, 0.0016], 2, 0.01, 0.012)],
)
def test_the_printed_functions_fail_the_papers_own_condition(f, weights, power, rho_tilde, rho):
    grid = hil.load_campaign("dc-motor").problem().grid
    centres = grid.centres()
    ends = f(centres, np.zeros((841, 2)))
    after = (ends - centres[grid.cell_of(ends)]) ** power @ weights + 0.2
    assert (after - 0.3 * 0.2 - rho_tilde).min() >= 0.125 - 1e-12
    assert after.min() > rho  # So the printed relation {V ≤ ρ} is empty.


@pytest.mark.slow
@pytest.mark.parametrize(("rho_tilde", "accepted"), [(0.015, False), (0.04, True), (None, True)])
def test_the_printed_mu_is_out_of_reach_for_the_motor(out, rho_tilde, accepted):
    method = {"kind": "scenario", "objective": "margin", "basis": "quartic", "samples": 300_000}
    method |= {"gammas": [0.1, 0.2, 0.3], "rho_tilde": rho_tilde}
    changes = {"method": method, "input.step": 0.3}
    result = hil.run(hil.load_campaign("dc-motor", changes), out)
    if accepted:
        assert result.abf["mu"] <= -0.013
    else:
        mu = (
            float(result.reason.split("μ* = ")[1].split()[0])
            if result.abf is None
            else result.abf["mu"]
        )
        assert -0.015 / (2 - 0.3) - 1e-5 <= mu < 0


def test_the_papers_motor_is_safe_under_any_input():
    problem = hil.load_campaign("dc-motor").problem()
    corners = product([np.array([-0.5, 0.5])] * 2)
    assert np.linalg.norm(A, 2) == pytest.approx(0.101, abs=1e-3)
    assert all(problem.grid.box.contains(motor(corners, u)).all() for u in problem.inputs)
