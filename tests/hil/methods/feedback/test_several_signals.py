"""Rigs with several states and inputs, or with levels, judged by their true state."""

import numpy as np
import pytest

import hil
from hil.identification import Armax, Recording
from hil.methods.feedback.plant import _not_refuted
from hil.methods.feedback.tours import visit_stretches
from hil.problem.transitions import Transitions
from hil.store.looped import Visit

SETTINGS = {"method": {"kind": "feedback", "budget": 1000}, "deploy": {"steps": 50, "trials": 2}}


class Rooms(hil.StreamAdapter):
    """Two heaters warm two rooms, and the hall between them. With no heat, all three go to 0."""

    moves_hardware = False

    def __init__(self):
        self.x, self.load, self.random = np.zeros(3), 0.0, np.random.default_rng(0)

    def measure(self):
        return self.x + self.random.normal(0, 0.01, 3)

    def hold(self, u):
        flow = np.array([[0.7, 0.1, 0.1], [0.05, 0.8, 0.0], [0.05, 0.0, 0.8]])
        self.x = flow @ self.x + [0.0, 1.5 * u[0] - self.load, 1.5 * u[1]]


@pytest.mark.slow
def test_two_set_points_are_held_and_moved_under_a_load(tmp_path):
    tables = SETTINGS | {
        "rig": {"url": "own", "period": 1.0},
        "state": [{"name": name, "range": [-1.0, 10.0]} for name in ("hall", "east", "west")],
        "input": [{"name": name, "range": [0.0, 1.0]} for name in ("one", "two")],
        "spec": {"hold": {"west": 5.0, "east": 4.0}},
    }
    result, rig = hil.run(tables, tmp_path, rig=Rooms()), Rooms()
    assert result.tried and set(result.band) == set(result.set_points) == {"east", "west"}
    assert result.episodes is result.pid is None and result.starts["west"][0] > 0
    # A cold rig is no accepted start, so it is led in first.
    loop = hil.deploy(tmp_path, rig=rig).closed_loop
    assert loop["faults"] == 0 and loop["start"][1:] == pytest.approx([4.0, 5.0], abs=0.3)
    controller, rig.load = hil.load(tmp_path).controller(), 0.1
    controller.set(west=4.5)
    for _ in range(300):
        rig.hold(controller.step(rig.measure()))
    assert rig.x[1:] == pytest.approx([4.0, 4.5], abs=0.03)


@pytest.mark.slow
def test_a_simulator_with_two_levels_is_placed_for_its_episodes(tmp_path):
    applied = set()

    def plant(x, u):
        applied.add(float(u[0]))
        return 1.1 * x + 0.04 * (2 * u - 1)

    tables = SETTINGS | {
        "rig": {"url": "own", "period": 0.1},
        "state": [{"name": "lean", "range": [-1.0, 1.0]}],
        "input": [{"name": "push", "values": [0, 1]}],
        "method": {"kind": "feedback", "budget": 1500, "sampling": "episodes"},
        "spec": {"hold": {"lean": 0.0}},
    }
    result = hil.run(tables, tmp_path, rig=hil.FunctionAdapter(plant))
    assert result.tried and result.trials["rate_bound"] and applied == {0.0, 1.0}
    # From 0.4 on, the plant falls whatever is applied.
    assert -0.4 < result.starts["lean"][0] < 0 < result.starts["lean"][1] < 0.4
    too_far = hil.load_campaign(tables, {"deploy.start": [0.9]})
    with pytest.raises(hil.BadInput, match=r"deploy.start: .* lean is 0.9, outside"):
        hil.run(too_far, tmp_path, rig=hil.FunctionAdapter(plant))


def test_a_visit_is_split_where_ticks_were_lost_and_keeps_its_moves():
    y, before = np.zeros((200, 1)), np.arange(200) - 1
    before[[90, 100]] = -1
    visit = Visit("", "", [0.0], moves=[(150, [1.0])])
    first, last = visit_stretches(visit, Transitions(y, y, y, before))
    assert len(first.y) == 90 and last.set_point.ravel().tolist() == [0.0] * 50 + [1.0] * 50


@pytest.mark.parametrize(("gain", "kept"), [(0.0, 1), (0.5, 2)])
def test_only_open_loop_samples_refute_a_rival_that_would_have_run_away(gain, kept):
    random, y, u = np.random.default_rng(0), np.zeros((1001, 1)), np.zeros((1000, 1))
    for k in range(1000):
        u[k] = 0.1 * random.normal() - gain * y[k]
        y[k + 1] = 0.9 * y[k] + u[k] + 0.1 * random.normal()
    recording = Recording.at_period(Transitions(y[:-1], u, y[1:], np.arange(1000) - 1))
    one, none = np.ones((1, 1, 1)), np.zeros(1)
    model, *rivals = (Armax(a * one, one, 0 * one, 0, none, none) for a in (0.9, 1.001, 1.02))
    assert len(_not_refuted(rivals, model, recording)) == kept


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "cause"), [(0.002, None), (0.25, "band")])
def test_a_band_that_is_wider_than_the_range_is_no_controller(tmp_path, noise, cause):
    random, y, rows = np.random.default_rng(0), 0.5, ["y,u"]
    for u in np.repeat(random.integers(2, size=400), 3):
        rows.append(f"{y + random.normal(0, noise):.4f},{u}")
        y = 0.9 * y + 0.1 * u
    (tmp_path / "log.csv").write_text("\n".join(rows), encoding="utf-8")
    tables = {
        "rig": {"url": f"log:{tmp_path / 'log.csv'}", "period": 1.0},
        "state": [{"name": "y", "range": [-0.5, 1.5]}],
        "input": [{"name": "u", "values": [0, 1]}],
        "method": {"kind": "feedback"},
        "spec": {"hold": {"y": 0.5}},
    }
    result = hil.run(tables, tmp_path / "run")
    assert (result.cause, result.has_controller) == (cause, cause is None)
    assert cause is None or "wider than its whole range" in result.reason
