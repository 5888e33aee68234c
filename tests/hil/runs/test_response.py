"""The result's `response`, against python-control and against loops whose figures are known."""

import json
from dataclasses import replace

import control
import numpy as np
import pytest

import hil
from hil.runs.response import Response, response_of
from hil.store import RunFolder
from hil_adapters.interface.trace import Outcome, Trace
from tests.support import lag
from tests.support.released import released_run

MOTOR = hil.load_campaign("motor-speed")  # It holds 80, with a period of 0.02 s.
BAND = {"speed": [79.5, 80.5]}


def loop(speeds, drive=None, set_points=None):
    ticks, speeds = np.arange(len(speeds)), np.array(speeds, dtype=float)[:, None]
    drive = 0 * speeds if drive is None else np.array(drive, dtype=float)[:, None]
    aims = None if set_points is None else np.array(set_points, dtype=float)[:, None]
    return Trace(ticks, speeds, drive, 0.0 * ticks, 0 * ticks, set_points=aims)


@pytest.mark.parametrize("start", [30.0, 140.0])
@pytest.mark.parametrize("damping", [0.2, 0.7, 1.5])
def test_it_agrees_with_python_control(start, damping):
    plant, time = control.tf(100, [1, 20 * damping, 100]), 0.02 * np.arange(500)
    info, step = control.step_info(plant, time), control.step_response(plant, time).outputs
    found = response_of(MOTOR, BAND, loop(start + (80 - start) * step))
    assert found.settling_time == pytest.approx(info["SettlingTime"])
    assert found.overshoot["speed"] == pytest.approx(info["Overshoot"] / 100, abs=1e-4)
    assert found.step == {"speed": [start, 80]}


def test_noise_wider_than_two_percent_does_not_put_off_settling():
    speeds = np.r_[76, 78, np.resize([80.2, 79.8], 98)]
    found = response_of(MOTOR, BAND, loop(speeds, np.r_[9, 9, np.resize([1, 4], 98)]))
    assert (found.settling_time, found.settled_within["speed"]) == pytest.approx((0.04, 0.3))
    assert (found.rms_error["speed"], found.input_activity["drive"]) == pytest.approx((0.2, 3))
    assert found.overshoot == {"speed": 0}
    no_step = response_of(MOTOR, BAND, loop(speeds[2:]))
    assert (no_step.settling_time, no_step.overshoot, no_step.step) == (None, None, None)


def test_an_oscillation_or_an_offset_is_not_taken_for_noise():
    ringing = 80 - 50 * np.cos(np.linspace(0, 10.5 * np.pi, 200))
    assert ringing[-1] == pytest.approx(80)
    for speeds in (ringing, np.r_[30, np.full(99, 77)]):
        assert response_of(MOTOR, BAND, loop(speeds)).settling_time is None
    faulted = replace(loop([30, 80, 80, 80, 80]), outcomes=np.array([0, 0, 0, 0, Outcome.FAULT]))
    assert response_of(MOTOR, BAND, faulted) == Response()


def test_it_counts_from_the_last_move_and_by_ticks_not_rows():
    trace = loop([80, 80, 80, 110, *[100] * 8], [0] * 10 + [1, 9], [80, 80, *[100] * 10])
    found = response_of(MOTOR, BAND, replace(trace, ticks=np.r_[0:4, 7:14, 20]))
    assert (found.step, found.settling_time) == ({"speed": [80, 100]}, 0.1)
    assert (found.overshoot, found.input_activity["drive"]) == (
        {"speed": 0.5},
        pytest.approx(1 / 3),
    )


def test_a_step_whose_beginning_was_lost_has_no_settling_time():
    trace = loop([60, 70, *[79.9, 80.1] * 10])
    found = response_of(MOTOR, BAND, replace(trace, ticks=trace.ticks + 500))
    assert (found.settling_time, found.step) == (None, None)
    assert found.rms_error["speed"] == pytest.approx(0.1)


def test_a_run_stores_the_time_to_its_target(tmp_path):
    run = lag.run(tmp_path, changes={"spec.reach": {"level": [0.3, 1.1]}, "deploy.start": [-0.6]})
    stored = json.loads((tmp_path / "result.json").read_text(encoding="utf-8"))["response"]
    assert stored == run.result.response and stored["overshoot"] is None
    assert stored["settling_time"] == pytest.approx(run.trace().columns()["time"][-1])
    assert stored["settling_time"] > 0


def test_an_old_folder_has_one_only_from_its_own_closed_loop(tmp_path):
    run = released_run("4/feedback", tmp_path)
    assert 0 < run.result.response["settling_time"] <= run.result.steps * run.campaign.rig.period
    RunFolder(run.folder).save_trace(loop([30] * 7))
    assert run.result.response is None
    for name in ("4/logged", "4/refuted", "4/too-wide"):
        assert released_run(name, tmp_path).result.response is None
