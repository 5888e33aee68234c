"""Run folders as release 0.2.0 wrote them. They must open for ever: never make them again.

`decisions.json` holds what that release's controllers and predictions gave.
"""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import hil
from tests.support.released import OF_THE_CALL, assert_keeps

RELEASED = Path(__file__).parent / "released" / "4"
FOLDERS = sorted(file.parent.name for file in RELEASED.glob("*/result.json"))
DECISIONS = json.loads((RELEASED / "decisions.json").read_bytes())
Motor = runpy.run_path(str(RELEASED / "plant.py"))["Motor"]


@pytest.fixture
def copy(tmp_path, monkeypatch):
    """A function that copies one folder into the working directory, and returns its name."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(RELEASED / "motor.csv", tmp_path)
    return lambda name: shutil.copytree(RELEASED / name, name)


def released_result(name):
    return json.loads((RELEASED / name / "result.json").read_bytes())


def settled_speed(controller, set_point):
    motor = Motor()
    controller.set(speed=set_point)
    for _ in range(200):
        motor.hold(controller.step(motor.measure()))
    return motor.speed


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
    controller = run.controller()
    assert [controller.step([speed])[0] for speed in then["speeds"]] == then["drives"]
    assert np.ravel(run.predict([[70.0]], [[3.0]])) == pytest.approx(then["predicted"], abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(FOLDERS) - {"logged"}))
def test_synthesis_gives_the_same_result_again_with_its_trials_or_its_refutation(copy, name):
    again = hil.synthesize(copy(name))
    assert_keeps(again, released_result(name), but=OF_THE_CALL | {"fit"})
    assert hil.report(name).stat().st_size


@pytest.mark.slow
def test_a_run_reuses_its_samples_and_can_be_validated(copy):
    stages = []
    result = hil.run(copy("feedback"), rig=Motor(), progress=lambda s, *_: stages.append(s))
    assert result.image_sha256 == released_result("feedback")["image_sha256"]
    assert not {"sample", "trials"} & set(stages)
    found = hil.validate("feedback", rig=Motor(), experiments=50, loops=1)
    assert (found.number, found.passed) == (2, True)


@pytest.mark.slow
def test_a_run_that_was_cut_short_in_closed_loop_goes_on(copy):
    assert hil.load(copy("unfinished")).stored == 698
    result = hil.run("unfinished", rig=Motor())
    assert (result.verdict, result.tried) == ("calibrated", True)
    assert result.experiments <= 1100
    assert settled_speed(hil.load("unfinished").controller(), 100) == pytest.approx(100, abs=1)


@pytest.mark.slow
def test_a_log_is_read_again_and_gives_a_controller_that_holds(copy):
    result, then = hil.run(copy("logged")), released_result("logged")
    assert (result.verdict, result.experiments) == (then["verdict"], then["experiments"])
    assert settled_speed(hil.load("logged").controller(), 100) == pytest.approx(100, abs=1)


@pytest.mark.slow
def test_a_script_decides_as_it_did(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(RELEASED / "script.py"))
    then = (RELEASED / "script.json").read_bytes()
    assert json.loads(capsys.readouterr().out) == json.loads(then)
