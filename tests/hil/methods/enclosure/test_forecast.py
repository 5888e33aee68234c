"""The forecast behind refinement, where a state wraps or stops."""

import hil
from hil.methods.enclosure.forecast import Forecast
from tests.support.failing import CAR, ROTOR, Rig, car, rotor


def forecast(tables, changes, plant, folder):
    campaign = hil.load_campaign(tables, changes | {"method.samples": [6, 4]})
    run = hil.sample(campaign, folder, rig=Rig(plant))
    return run.problem, Forecast(run.problem, run.samples())


def test_a_step_over_the_seam_is_a_possible_end(tmp_path):
    problem, found = forecast(ROTOR, {"state.x0.periodic": True}, rotor, tmp_path)
    boxes, inside = found.possible_ends()
    grid = problem.grid
    true = grid.cell_of(rotor(grid.centres(), problem.inputs[[1]])) // grid.shape[1]
    first, last = boxes[1, :, :, 0].T.astype(int)
    assert inside[1].all() and (last - first <= 1).all()
    assert ((true - first) % grid.shape[0] <= last - first).all()


def test_nothing_is_in_doubt_past_an_edge_that_stops_the_state(tmp_path):
    problem, found = forecast(CAR, {"state.x0.saturates": "low"}, car, tmp_path)
    assert (found.guess - found.below)[:, 0].min() >= -1e-4
    at_rest = car(problem.grid.centres(), problem.inputs[[0]])[:, 0] == 0
    assert at_rest.any() and found.possible_ends()[1][0, at_rest].all()
