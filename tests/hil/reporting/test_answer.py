"""What the report opens with, the same figures by name, and their display in a notebook."""

import re
from dataclasses import asdict, replace

import numpy as np
import pytest

import hil
from hil.reporting import render_report
from hil.reporting.catalogue import PANELS
from hil.reporting.charts import Line
from hil.reporting.page import panel_section
from hil.runs.response import part_of
from hil.store import RunFolder
from hil.store.episodes import Episode
from tests.support import lag
from tests.support.command import call
from tests.support.released import released_run


def headings(run):
    found = re.findall(r"<h[12][^>]*>(.*?)</h[12]>", render_report(run))
    return [re.sub("<.*?>", "", each) for each in found[1:]]


def panel(run, name="response"):
    return PANELS[name](run._snapshot())


def tiles(run, name="response"):
    return {tile.label: tile.value for tile in panel(run, name).tiles}


def test_the_step_comes_first_then_the_model_and_diagnostics_last(tmp_path):
    run = released_run("4/feedback", tmp_path)
    step, model, margins, claim, *rest = headings(run)
    assert (step, claim) == ("Response to a step measured", "What is claimed")
    assert "held-out" in model and "margins" in margins
    assert rest.index("Diagnostics") < rest.index("Residuals over time")
    assert tiles(run)["Settling time"] == f"{run.result.response['settling_time']:g} s"
    assert list(tiles(run)) == ["Settling time", "Overshoot", "RMS error", "Input activity"]


def test_the_transient_and_the_band_each_fill_a_good_part_of_a_chart(tmp_path):
    run = released_run("4/feedback", tmp_path)
    (transient, _), (magnified, _) = panel(run).rows[0].stacks
    assert 0.3 < transient.across.share(run.result.response["settling_time"]) < 0.7
    assert np.ptp(transient.up.share(run.result.response["step"]["speed"])) > 0.7
    assert np.ptp(magnified.up.share(run.result.band["speed"])) > 0.5
    drawn = run.figure("response").axes[2].lines[1].get_ydata()
    assert np.array_equal(drawn, run.trace().states[:, 0])


def test_a_loop_with_no_step_is_followed_by_a_simulated_one(tmp_path):
    run = released_run("4/feedback", tmp_path)
    settled = part_of(run.trace(), slice(100, None))
    RunFolder(run.folder).save_trace(replace(settled, ticks=settled.ticks - 100))
    assert headings(run)[:2] == ["Holding the set-point measured", "Response to a step simulated"]


@pytest.mark.slow
def test_a_simulation_is_called_one_everywhere_and_is_not_in_the_result(tmp_path):
    run = released_run("4/logged", tmp_path)
    assert headings(run)[0] == "Response to a step simulated"
    assert "(simulated)" in run.figure().get_suptitle() and "(simulated)" in run._repr_html_()
    assert run.result.response is None and "Measured" not in render_report(run)


@pytest.mark.parametrize("name", ["4/feedback", "4/logged"])
def test_the_margins_are_those_of_the_controller_that_is_handed_out(tmp_path, name):
    run = released_run(name, tmp_path)
    model, margins = run.model(), run._certificate().analysis().loop.margins(0)

    def swing(gain):
        """Return how the true controller's late error compares with its early one."""
        controller, z, errors = run.controller(), np.zeros(len(model.A)), []
        for step in range(300):
            y = model.state_origin + model.C @ z
            z = model.A @ z + model.B @ (gain * (controller.step(y) - model.input_origin))
            z[0] += 0.05 * (step == 0)
            errors.append(abs(z[0]))
        return max(errors[-50:]) / max(errors[:50])

    assert swing(0.97 * margins.most_gain) < 0.8 < 1.2 < swing(1.03 * margins.most_gain)
    peak = tiles(run, "margins")["Peak sensitivity"]
    assert peak == f"{run.result.model['peak_sensitivity']:.2f}"


def test_the_fit_is_of_held_out_steps_and_falls_with_a_wrong_model(tmp_path):
    certificate = released_run("4/logged", tmp_path)._certificate()
    fit, regulator = certificate.analysis().fit, certificate.regulator
    assert 0.25 < len(fit.measured) / len(certificate.own_transitions()) < 0.35
    assert fit.fits()[0] > 0.95 and fit.horizon >= 5
    wrong = replace(regulator.plant.model, b=0.7 * regulator.plant.model.b)
    certificate.regulator = replace(regulator, plant=replace(regulator.plant, model=wrong))
    assert certificate.analysis().fit.fits()[0] < 0.8


def test_the_learning_shows_each_release_at_its_length(tmp_path):
    run = released_run("4/unfinished", tmp_path)
    series, steps = run._slices[0].series, run._slices[0].experiments
    with RunFolder(run.folder).claim() as store:
        firsts = ((0, "random"), (30, "learning"))
        store.note(episodes=[asdict(Episode(series, first, phase)) for first, phase in firsts])
    lasted, speed = panel(run, "learning").rows[0].stacks[0]
    assert [bar.up[1] for bar in lasted.marks] == pytest.approx([0.6, 0.02 * (steps - 30)])
    assert np.array_equal(speed.marks[-2].y[:30], run.columns()["speed"][:30])
    assert "The learning, release by release measured" in headings(run)


def test_a_shield_is_shown_stepping_in_even_if_no_loop_made_it(tmp_path):
    run = released_run("3/shield", tmp_path)
    assert np.array_equal(run.trace().wanted, run.trace().inputs)
    assert headings(run)[0] == "The shield stepping in simulated"
    (state, *_), stay = panel(run).rows[0].stacks[0], run.problem.spec.stay
    path = next(mark.y for mark in state.marks if isinstance(mark, Line))
    assert "the shield steps in" in state.legend and stay.contains(path[:, None]).all()
    assert headings(released_run("2/shield", tmp_path))[0] == "The shield stepping in measured"


@pytest.mark.slow
def test_with_no_controller_it_opens_with_why_and_what_to_change(tmp_path):
    run = lag.run(tmp_path, changes={"spec.stay": {"level": [0.2, 0.3]}})
    assert headings(run)[:2] == ["Why there is no controller", "What to change"]
    assert all(f"{key} = " in render_report(run).partition("<pre>")[2] for key in run.result.advice)
    with pytest.raises(hil.NoGuarantee):
        run.figure("response")
    assert "NO CONTROLLER" in run._repr_html_() and "<img" not in run._repr_html_()


@pytest.mark.slow
def test_every_figure_of_a_run_is_drawn_and_the_others_are_refused(tmp_path, capsys):
    drawn = set()
    for name in ("4/feedback", "3/task"):
        run = released_run(name, tmp_path)
        for figure in PANELS.keys() - drawn:
            if panel(run, figure):
                assert all(axes.has_data() for axes in run.figure(figure).axes)
                drawn.add(figure)
    assert PANELS.keys() - drawn == {"learning", "simulated-step"}
    with pytest.raises(hil.BadInput, match="It has: response, winning-set"):
        run.figure("margins")
    with pytest.raises(hil.BadInput, match="Use one of: response"):
        run.figure("step")
    file = tmp_path / "step.svg"
    assert "--from" in call(capsys, "figure", "response", "--out", file).err
    assert "Measured" in call(capsys, "figure", "response", "--from", run.folder, "--out", file).out
    assert file.read_bytes().startswith(b"<?xml")


@pytest.mark.slow
def test_a_result_shows_no_picture_of_another_run(tmp_path):
    result = lag.run(tmp_path, changes={"name": "<b>tank"}).result
    assert "<img" in result._repr_html_() and "<b>" not in result._repr_html_()
    lag.run(tmp_path, changes={"spec.stay": {"level": [0.0, 1.0]}})
    assert "<img" not in result._repr_html_() and result.assumptions[1] in result._repr_html_()
    RunFolder(tmp_path).remove()
    assert "<img" not in result._repr_html_() and "UNFINISHED" in hil.load(tmp_path)._repr_html_()


@pytest.mark.parametrize("name", ["4/feedback", "4/table"])
def test_odd_loops_are_drawn_and_a_shorter_one_is_not_taken_for_the_results(tmp_path, name):
    run = released_run(name, tmp_path)
    whole = run.trace()
    glitch = np.where(whole.ticks[:, None] == 30, np.nan, whole.states)
    odd = [
        part_of(whole, rows) for rows in (slice(1), slice(4), slice(40, None), slice(0, None, 7))
    ]
    for trace in (*odd, replace(whole, states=glitch)):
        RunFolder(run.folder).save_trace(trace)
        shown = panel(run)
        assert ("Measured in" in shown.words) == (trace.ticks[-1] == whole.ticks[-1])
        assert not re.search(r"\b(nan|inf)\b", panel_section(shown))
