"""Run folders as a release wrote them. They must open, whole, for ever: never make them again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import hil

FOLDERS = sorted((Path(__file__).parent / "released").glob("*/*"))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_released_folder_opens_and_can_be_taken_further(tmp_path, folder):
    run = hil.load(shutil.copytree(folder, tmp_path / "run"))
    result, samples, trace = run.result, run.samples(), run.trace()
    assert result.certified
    assert samples.count == result.experiments - result.unreached
    for (volts,), starts, ends in zip(
        run.problem.inputs, samples.starts, samples.ends, strict=True
    ):
        assert ends == pytest.approx(0.904400 * starts + 2.27619 * volts, abs=1e-3)
    assert run.strategy().winning.sum() == result.winning_cells
    controller = run.controller()
    assert np.array_equal([controller.step(x) for x in trace.states], trace.inputs)
    assert hil.synthesize(run.folder).experiments == result.experiments


def test_each_method_has_one():
    assert {hil.load(folder).result.method for folder in FOLDERS} == {
        "scenario",
        "covering",
        "enclosure",
    }
