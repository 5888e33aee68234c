"""Run folders as the third release wrote them. They must open for ever: never make them again.

`decisions.json` holds what that release's controllers, shields and predictions gave. The tests
compare numbers and keys, so that the wording of a verdict is free to change.
"""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.pipeline import dismiss
from tests.support.released import OF_THE_CALL, assert_keeps

RELEASED = Path(__file__).parent / "released" / "3"
FOLDERS = sorted(file.parent.name for file in RELEASED.glob("*/result.json"))
DECISIONS = json.loads((RELEASED / "decisions.json").read_bytes())
PLANTS = runpy.run_path(str(RELEASED / "plant.py"))


@pytest.fixture
def copy(tmp_path, monkeypatch):
    """A function that copies one folder into the working directory, and returns its name."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(RELEASED / "oven.csv", tmp_path)
    return lambda name: shutil.copytree(RELEASED / name, name)


def released_result(name):
    return json.loads((RELEASED / name / "result.json").read_bytes())


def first_decisions(controller, decide, *arguments):
    """The first decision of a fresh loop for each row of `arguments`, or None if it is refused."""
    decisions = []
    for row in zip(*arguments, strict=True):
        controller.reset()
        try:
            decisions.append(decide(*row).tolist())
        except hil.OutsideDomain:
            decisions.append(None)
    return decisions


def lag():
    return PLANTS["rig"](PLANTS["lag"])


@pytest.mark.parametrize("name", FOLDERS)
def test_a_folder_opens_whole_and_is_not_written_to(copy, name):
    run = hil.load(copy(name))
    assert_keeps(run.result, released_result(name))
    assert run.finished and run.stored == run.result.experiments
    assert str(run.result)
    assert (run.trace() is not None) == (RELEASED / name / "trace.npz").exists()
    for file in (RELEASED / name).iterdir():
        assert (run.folder / file.name).read_bytes() == file.read_bytes()


@pytest.mark.parametrize("name", DECISIONS)
def test_its_controller_and_its_predictions_are_as_they_were(copy, name):
    run, then = hil.load(copy(name)), DECISIONS[name]
    assert run.image() == (RELEASED / name / "controller.bin").read_bytes()
    assert (run.strategy().choice >= 0).any()
    controller = run.controller()
    assert first_decisions(controller, controller.step, then["states"]) == then["inputs"]
    domain = run.problem.grid.box
    predicted = run.predict([(domain.low + domain.high) / 2 + 0.1], [[0.0]])
    assert np.ravel(predicted) == pytest.approx(np.ravel(then["predicted"]), abs=1e-9)


@pytest.mark.parametrize("name", ["task", "periodic", "saturating", "trials", "validated"])
def test_its_closed_loop_is_replayed(copy, name):
    run = hil.load(copy(name))
    controller, trace = run.controller(), run.trace()
    assert np.array_equal([controller.step(x) for x in trace.states], trace.inputs)


@pytest.mark.parametrize("name", [name for name in DECISIONS if "filtered" in DECISIONS[name]])
def test_its_shield_filters_as_it_did(copy, name):
    shield, then = hil.load(copy(name)).shield(), DECISIONS[name]
    filtered = first_decisions(shield, shield.filter, then["states"], then["wanted"])
    assert filtered == then["filtered"]


@pytest.mark.slow
@pytest.mark.parametrize("name", FOLDERS)
def test_synthesis_gives_the_same_result_again_with_its_trials_or_its_withdrawal(copy, name):
    again = hil.synthesize(copy(name))
    assert_keeps(again, released_result(name), but=OF_THE_CALL | {"fit"})
    assert hil.report(name).stat().st_size


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "plant"), [("task", "lag"), ("periodic", "turn"), ("saturating", "approach")]
)
def test_a_run_reuses_its_samples_and_can_be_validated(copy, name, plant):
    rig, stages = PLANTS["rig"](PLANTS[plant]), []
    result = hil.run(copy(name), rig=rig, progress=lambda stage, *_: stages.append(stage))
    assert result.image_sha256 == released_result(name)["image_sha256"]
    assert "sample" not in stages
    assert hil.validate(name, rig=rig, experiments=50, loops=2, steps=20).passed


def test_finished_trials_are_not_run_again(copy):
    stages = []
    result = hil.deploy(copy("validated"), rig=lag(), progress=lambda s, *_: stages.append(s))
    assert "trials" not in stages
    assert_keeps(result.trials, released_result("validated")["trials"])
    # A second attempt would have a smaller share of the risk, and so a larger bound.
    result = hil.deploy(copy("trials"), rig=PLANTS["Bench"]())
    assert_keeps(result.trials, released_result("trials")["trials"])


def test_unfinished_trials_go_on_and_the_interrupted_one_counts_as_failed(copy):
    assert hil.load(copy("unfinished")).result.trials is None
    hil.deploy("unfinished", rig=PLANTS["Oven"]())
    trials = hil.load("unfinished").result.trials
    assert (trials["episodes"], trials["failures"]) == (5, 1)


def test_validations_are_numbered_on(copy):
    found = hil.validate(copy("validated"), rig=lag(), experiments=20, loops=0)
    assert (found.number, found.passed) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cause", "verdict"),
    [("withdrawn", "closed-loop", "certified"), ("miscalibrated", "validation", "calibrated")],
)
def test_a_withdrawal_holds_until_it_is_dismissed(copy, name, cause, verdict):
    with pytest.raises(hil.NoGuarantee):
        hil.load(copy(name)).controller()
    assert hil.synthesize(name).cause == cause
    assert dismiss(name) == 1
    assert hil.synthesize(name).verdict == verdict


def test_the_advice_of_a_run_without_a_controller_can_still_be_followed(copy):
    campaign = hil.load(copy("no-controller")).campaign
    assert "spec.stay = { x = [0.13, 0.8] }" in hil.load("no-controller").result.reason
    advised = hil.load_campaign(campaign, {"spec.stay": {"x": [0.13, 0.8]}})
    result = hil.run(advised, "no-controller", rig=lag())
    assert (result.verdict, result.winning_cells, result.experiments) == ("certified", 12, 80)


@pytest.mark.slow
def test_a_log_is_read_again_to_the_same_transitions(copy):
    result, then = hil.run(copy("logged")), released_result("logged")
    assert (result.verdict, result.experiments) == (then["verdict"], then["experiments"])


@pytest.mark.slow
def test_a_script_decides_as_it_did(tmp_path, monkeypatch, capsys):
    pytest.importorskip("gymnasium")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(RELEASED / "script.py"))
    then = (RELEASED / "script.json").read_bytes()
    assert json.loads(capsys.readouterr().out) == json.loads(then)
