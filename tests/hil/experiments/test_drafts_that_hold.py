"""`hil init --rig URL --hold NAME=VALUE`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import hil
from hil.campaign.traits import Feature
from hil.experiments.draft_from_rig import draft_for
from hil.experiments.rigs import check_fit, open_rig
from hil_adapters.link.identity import Identity
from tests.support.command import call

TANK = "def step(x, u):\n    return x + 0.1 * ({sign} * u / 40 - x.clip(0) ** 0.5)\n"


@pytest.fixture
def init(tmp_path, monkeypatch, capsys):
    """Return the campaign that is written, or the error if none is."""
    monkeypatch.chdir(tmp_path)

    def init(url, hold, *more):
        done = call(capsys, "init", "c.toml", "--rig", url, "--hold", hold, *more)
        if done.status:
            assert done.status == 2 and not Path("c.toml").exists()
            return done.err
        return hil.load_campaign("c.toml")

    return init


def moves(campaign):
    return Feature.SET_POINTS in campaign.traits.supports


def write_oven(header="time,heater,room,oven temp"):
    """Write a step test between two levels. The oven also follows the room."""
    random = np.random.default_rng(0)
    heater = np.repeat(np.tile([0.0, 60.0], 15), random.integers(10, 50, 30))
    room = 20 + lfilter([0.1], [1, -0.9], random.normal(0, 1, len(heater)))
    oven = 20 + lfilter([0, 0.1], [1, -0.9], heater + room - 20)
    oven += random.normal(0, 0.05, len(heater))
    rows = np.column_stack([2.0 * np.arange(len(heater)), heater, room, oven])
    np.savetxt("oven.csv", rows, "%.6g", ",", header=header, comments="")


@pytest.mark.parametrize(
    ("value", "ends"),
    [(80, (-24, 240)), (-80, (-240, 24)), (0, (-240, 240)), (2, (-20, 240)), (280, (-24, 300))],
)
def test_the_range_has_rest_and_the_set_point_inside_and_keeps_to_the_limits(init, value, ends):
    campaign = init("virtual:bench-motor", f"speed={value}")
    assert moves(campaign) and campaign.spec.hold == {"speed": value}
    low, high = campaign.state[0].range
    assert low < min(value, 0) and max(value, 0) < high
    assert (low, high) == pytest.approx(ends, abs=10)
    with open_rig(campaign) as rig:
        check_fit(campaign, campaign.problem(), rig.info())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("url", "hold"),
    [
        ("sim:bench-motor", "speed=-30"),
        ("log:oven.csv", "oven_temp=50"),
        ("python:tank.py:step", "x=4"),
        ("tclab:model", "T1=50"),
    ],
)
def test_it_runs_with_no_edit(init, url, hold):
    if url.startswith("tclab"):
        pytest.importorskip("tclab")
    write_oven()
    Path("tank.py").write_text(TANK.format(sign=-1), encoding="utf-8")
    campaign = init(url, hold)
    assert moves(campaign) and hil.run(campaign, "run").verdict == "calibrated"


@pytest.mark.parametrize("sign", [1, -1])
def test_a_function_gets_an_input_range_that_can_hold_the_set_point(init, sign):
    Path("tank.py").write_text(TANK.format(sign=sign), encoding="utf-8")
    low, high = init("python:tank.py:step", "x=4").input[0].range
    assert low < sign * 80 < high and high - low <= 400


def test_the_name_chooses_a_logs_column_and_its_levels_become_a_range(init):
    write_oven()
    campaign = init("log:oven.csv", "oven_temp=50")
    assert (campaign.state_names, campaign.input_names) == (("oven_temp",), ("heater",))
    assert moves(campaign) and tuple(campaign.input[0].range) == (0, 60)


def test_a_state_that_has_no_name_takes_the_one_that_is_given(init):
    Path("tank.py").write_text(TANK.format(sign=1), encoding="utf-8")
    assert init("python:tank.py:step", "level=4").state_names == ("level",)
    Path("c.toml").unlink()
    write_oven(header="")
    campaign = init("log:oven.csv", "level=50", "--state", "4", "--input", "2")
    assert (campaign.state_names, campaign.log.columns["level"]) == (("level",), 4)


def test_a_tclabs_second_sensor_gets_the_second_heater(init):
    assert init("tclab:COM7", "T2=40").input_names == ("Q2",)


def test_a_rig_with_two_states_gets_a_set_point_that_moves(init):
    campaign = init("virtual:servo-position", "angle=0.5")
    assert moves(campaign) and campaign.spec.hold == {"angle": 0.5}


@pytest.mark.parametrize("url", ["virtual:rotary-pendulum", "sim:rotary-pendulum"])
@pytest.mark.parametrize(
    ("words", "arm"),
    [([], 0), (["pendulum=0"], 0), (["arm=0.2"], 0.2), (["arm=0.2", "pendulum=0"], 0.2)],
)
def test_a_pendulum_gets_its_own_limits_and_a_set_point_for_its_arm(
    tmp_path, capsys, url, words, arm
):
    holds = [word for each in words for word in ("--hold", each)]
    assert not call(capsys, "init", tmp_path / "c.toml", "--rig", url, *holds).status
    campaign = hil.load_campaign(tmp_path / "c.toml")
    assert moves(campaign) and campaign.spec.hold == {"arm": arm}
    assert campaign.method.sampling == "episodes"
    assert [state.range for state in campaign.state] == [[-1.57, 1.57], [-0.35, 0.35]]


def test_a_pendulum_takes_no_second_set_point(init):
    assert "Name arm;" in init("virtual:rotary-pendulum", "arm=0", "--hold", "pendulum=0.1")


def test_more_set_points_than_inputs_give_a_table_and_that_is_said(init):
    campaign = init("virtual:servo-position", "angle=0.5", "--hold", "speed=0")
    assert not moves(campaign) and campaign.spec.hold == {"angle": 0.5, "speed": 0}
    assert "controller is a table" in Path("c.toml").read_text("utf-8").replace("\n#  ", "")


@pytest.mark.parametrize(
    ("url", "hold", "said"),
    [
        ("virtual:bench-motor", "sped=80", "Name speed, as in --hold speed=80"),
        ("virtual:bench-motor", "drive=3", "that is an input"),
        ("virtual:bench-motor", "speed=300", "-300 to 300 rad/s"),
        ("virtual:bench-motor", "speed=fast", "finite number"),
        ("virtual:bench-motor", "80", "as in speed=80"),
        ("tclab:model", "T1=120", "15 to 85 °C"),
        ("log:oven.csv", "oven_temp=200", "record the rig around this one"),
        ("log:oven.csv", "heater=30", "looks like an input"),
        ("log:oven.csv", "temp=50", "heater, room, oven_temp"),
    ],
)
def test_a_refusal_names_the_cause_and_the_cure(init, url, hold, said):
    write_oven()
    assert said in init(url, hold)


def test_old_firmware_is_refused_before_anything_is_written(init, monkeypatch):
    unpack = Identity.unpack
    monkeypatch.setattr(Identity, "unpack", lambda data: replace(unpack(data), law_signals=0))
    said = init("virtual:bench-motor", "speed=80")
    assert "newer firmware" in said and "--hold" in said


def test_it_needs_a_rig(capsys, tmp_path):
    done = call(capsys, "init", tmp_path / "c.toml", "--hold", "speed=80")
    assert (done.status, "Add --rig" in done.err) == (2, True)


def log_of_two_lags(file, *, both_driven):
    """Write a log of two coupled lags. If one input drives them, it is a controller's."""
    random, x, rows = np.random.default_rng(0), np.zeros(2), []
    for step in range(1500):
        u = random.uniform(-1, 1, 2)
        if not both_driven:
            _, first, second, _ = rows[-1] if rows else np.zeros(4)
            u = np.array([0.0, 0.1 * u[1] - 0.5 * first - 0.8 * second])
        rows.append([0.1 * step, *x, *(u if both_driven else u[1:])])
        x = np.array([[0.8, 0.3], [0.0, 0.9]]) @ x + 0.2 * u + random.normal(0, [0.002, 0.03])
    header = "time,level1,level2," + ("pump1,pump2" if both_driven else "pump2")
    np.savetxt(file, rows, "%.5f", ",", header=header, comments="")


@pytest.mark.parametrize("hold", [{"level1": 0.0}, {"level1": 0.0, "level2": 0.0}])
def test_a_log_of_several_signals_gets_their_states_and_an_input_for_each_set_point(tmp_path, hold):
    log_of_two_lags(tmp_path / "log.csv", both_driven=len(hold) > 1)
    campaign = draft_for(f"log:{tmp_path / 'log.csv'}", tmp_path, hold=hold).campaign(tmp_path)
    assert (campaign.method.kind, campaign.state_names) == ("feedback", ("level1", "level2"))
    assert len(campaign.input) == len(hold)
