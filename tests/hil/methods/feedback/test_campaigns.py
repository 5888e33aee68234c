"""What `feedback` refuses when a campaign loads, and when other methods point to it."""

import pytest

import hil
from benchmarks.single_loops import LOOPS, Rig
from tests.support.feedback import TACHO, Changing, campaign

Y, U = {"name": "y", "range": [-40.0, 160.0]}, {"name": "u", "range": [-10.0, 10.0]}
SOMEWHERE = {"y": [0.0, 100.0]}


@pytest.mark.parametrize(
    ("key", "changes"),
    [
        ("spec.hold", {"spec.hold": None}),
        ("spec.reach", {"spec.hold": None, "spec.reach": SOMEWHERE}),
        ("spec.visit", {"spec.hold": None, "spec.visit": [SOMEWHERE]}),
        ("spec.avoid", {"spec.avoid": [{"y": [0.0, 10.0]}]}),
        ("spec.stay.where", {"spec.stay": {"where": ["y <= 100"]}}),
        ("spec.hold", {"state": [Y, Y | {"name": "z"}], "spec.hold": {"y": 80.0, "z": 0.0}}),
        ("spec.hold", {"input": [U, U | {"name": "v"}]}),
        ("state.y.periodic", {"state.y.periodic": True}),
        ("deploy.shield", {"deploy.shield": True}),
        ("method", {"method.sampling": "place"}),
    ],
)
def test_what_it_cannot_keep_is_refused_with_a_method_that_can(key, changes):
    with pytest.raises(hil.BadInput, match=f'{key}: `feedback` .* "calibrated"'):
        campaign(changes=changes)
    campaign(changes=changes, kind="calibrated")


def test_a_stay_that_is_the_whole_range_asks_for_nothing():
    campaign(changes={"spec.stay": {"y": Y["range"]}})


@pytest.mark.parametrize(
    ("changes", "named"), [({}, True), ({"spec.avoid": [{"y": [0.0, 10.0]}]}, False)]
)
def test_it_is_suggested_only_for_a_campaign_that_it_takes(changes, named):
    needs = {"state.y.cells": 20, "prior.input_lipschitz": 1.0}
    with pytest.raises(hil.BadInput) as error:
        campaign(changes=needs | changes, kind="enclosure").require_prior()
    assert '"calibrated"' in str(error.value) and ('"feedback"' in str(error.value)) == named


@pytest.mark.slow
@pytest.mark.parametrize("name", ["motor-2", "motor-10"])
def test_a_table_that_does_badly_offers_it_and_that_works(tmp_path, name):
    table, rig = campaign(LOOPS[name], kind="calibrated"), Rig(LOOPS[name])
    result = hil.run(table, tmp_path, rig=rig)
    assert result.advice == {"method.kind": "feedback"} and result.model is result.pid is None
    assert 'method.kind = "feedback"' in str(result)
    followed = hil.run(hil.load_campaign(table, result.advice), tmp_path, rig=rig)
    assert followed.tried and followed.band["y"][1] - 80 < 4


@pytest.mark.slow
def test_a_table_whose_load_has_changed_offers_it_and_that_works(tmp_path):
    table, rig = campaign(kind="calibrated"), Changing(0, lambda rig: None)
    assert hil.run(table, tmp_path, rig=rig).advice is None
    rig.load = 2 * TACHO.load
    result = hil.deploy(tmp_path, rig=rig)
    assert (result.tried, result.advice) == (False, {"method.kind": "feedback"})
    assert hil.run(hil.load_campaign(table, result.advice), tmp_path, rig=rig).tried
