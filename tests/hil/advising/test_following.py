"""Advice is tested by following it."""

import re

import numpy as np
import pytest

import hil
from hil.advising import trials
from hil.methods.advice import percent
from tests.support.advice import advice_of, first_advice, first_sentence, follow
from tests.support.failing import CASES, Rig, lag_log, tables

SAYS = {
    "car at rest": "an edge that the plant does not",
    "emulated motor": "18 for noise",
    "noisy contraction": "% noise",
    "noisy motor": "65% noise, 31% gaps between samples and 3% rounding",
    "one sample": "no advice could be tried",
    "reach is all of X": "Every start meets",
    "reach is all of X, scenario": "Every start meets",
    "small stops": "reach region 1 of `spec.visit`",
    "two heaters": "moves too little",
    "unstable": "not incrementally stable",
}


def share_of(result):
    return result.winning_cells / np.prod(result.cells)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.key])
def test_the_first_advice_wins_what_it_says(tmp_path, name):
    case = CASES[name]
    campaign, result, options = case.run(tmp_path)
    text = advice_of(result)
    assert result.cause == case.cause
    assert any(key.endswith(case.key) for key in first_advice(text))
    assert SAYS.get(name, "") in text
    assert ("incrementally" in text) == (name == "unstable")
    if campaign.rig.url.startswith("log:"):
        assert "budget" not in text and "method.samples" not in text

    advised = follow(campaign, result, **options)
    assert advised.has_controller and share_of(advised) > 2 * share_of(result)
    if said := re.search(r"(about )?([\d.]+)% of X", first_sentence(text)):
        if said[1]:
            assert share_of(advised) == pytest.approx(float(said[2]) / 100, rel=0.25)
        else:
            assert percent(share_of(advised)) == f"{said[2]}%"
            assert advised.experiments == result.experiments or "log.stride" in text


def test_a_band_a_little_narrower_than_the_nearest_does_not_hold(tmp_path):
    campaign, result, options = CASES["emulated motor"].run(tmp_path)
    low, high = first_advice(result.reason)["spec.stay"]["speed"]
    for band in ([low + 4, high], [low, high - 4]):
        narrower = hil.load_campaign(campaign, {"spec.stay.speed": band})
        assert not hil.run(narrower, result.folder, **options).has_controller


def test_where_nothing_helps_it_names_what_was_tried_and_no_setting(tmp_path):
    result = CASES["runaway"].run(tmp_path)[1]
    assert result.cause == "inputs" and not first_advice(result.reason)
    assert "Nothing that was tried helps: more cells, more experiments" in result.reason


def test_a_plant_with_a_step_of_its_own_is_not_told_to_change_the_period(tmp_path):
    def run(gain, folder):
        made = tables([(-1, 1)], 20, [-1, 1], {"lipschitz": [1.0, 1.0]})
        return hil.run(made, tmp_path / folder, rig=Rig(lambda x, u: x + gain * u))

    result = run(6, "whole")
    assert result.cause == "period" and not first_advice(result.reason)
    factor = float(re.search(r"a step of ([\d.]+) times the length", result.reason)[1])
    assert run(6 * factor, "part").certified


def test_a_log_that_covers_too_little_is_told_what_to_record(tmp_path):
    made = lag_log(0.9, 0.0, rows=30, hold=1)(tmp_path)
    changes = {
        "input.values": [-1.5, 0, 1.5],
        "spec.stay": {"x0": [-0.06, 0.06]},
        "state.noise": 1e-6,
    }
    result = hil.run(hil.load_campaign(made, changes), tmp_path / "run")
    assert "no experiment under 1 of the 3 inputs, such as [0.0]" in result.reason
    assert "a recording of" in result.reason and "method.samples" not in result.reason


def test_a_search_shows_progress_and_says_when_it_is_cut_short(tmp_path, monkeypatch):
    monkeypatch.setattr(trials, "_LEAST_WORK", 50_000)
    case, shown = CASES["weak inputs"], []
    campaign = hil.load_campaign(case.source, case.changes)
    result = hil.run(campaign, tmp_path, progress=lambda *told: shown.append(told))
    done = [done for stage, done, _ in shown if stage == "diagnose"]
    assert done == sorted(done) and len(set(done)) > 2 and done[-1] == 100
    assert "limit of work" in result.reason and "inputs" not in result.reason


def test_a_run_that_wins_a_fair_share_tries_nothing(tmp_path):
    stages = set()
    campaign = hil.load_campaign("jet-engine", {"state.cells": 150, "deploy.steps": 0})
    result = hil.run(campaign, tmp_path, progress=lambda stage, *_: stages.add(stage))
    assert result.certified and not result.warnings and "diagnose" not in stages


def test_advice_whose_image_the_device_has_no_room_for_says_so(tmp_path):
    def reason(room):
        class Small(Rig):
            def info(self):
                return hil.RigInfo("small", capacity=room)

        made = tables([(-1, 1)], 4, [-0.3, 0.3], 0.5, spec={"stay": {"x0": [-0.4, 0.4]}})
        return hil.run(made, tmp_path / str(room), rig=Small(lambda x, u: x / 2 + u)).reason

    assert "room for 20," in reason(20) and "room for 9" not in reason(9_000)


def test_a_setting_is_printed_on_one_line(tmp_path):
    result = CASES["emulated motor"].run(tmp_path)[1]
    assert all(line.count("`") % 2 == 0 for line in str(result).splitlines())
    assert first_advice(str(result)) == first_advice(result.reason)
