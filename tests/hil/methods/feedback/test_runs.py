"""Whole runs of `feedback`, as a user makes them."""

import warnings

import numpy as np
import pytest

import hil
from benchmarks.single_loops import LOOPS, Rig, record_closed_loop, record_open_loop, write_log
from hil.runs.run import Run
from tests.support.command import call
from tests.support.feedback import TACHO, Changing, campaign

pytestmark = pytest.mark.slow


class Real(Rig):
    moves_hardware = True

    def info(self):
        return hil.RigInfo("real", can_place=False)


@pytest.fixture(autouse=True)
def faster_than_real_time():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Each step of this rig took")
        yield


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    rig, folder = Rig(TACHO), tmp_path_factory.mktemp("tacho")
    changes = {"state.y.unit": "rad/s", "input.u.unit": "V"}
    return hil.run(campaign(changes=changes), folder, rig=rig), rig


def settled_errors(controller, rig, set_point, wait, steps=300):
    controller.set(y=set_point)
    errors = []
    for _ in range(wait + steps):
        errors.append(rig.measure()[0] - set_point)
        rig.hold(controller.step(rig.measure()))
    return np.array(errors[wait:])


def test_the_band_holds_at_the_set_points_that_the_result_states(finished):
    result, _ = finished
    assert (result.verdict, result.tried, result.confidence) == ("calibrated", True, None)
    low, high = result.set_points["y"]["measured"]
    assert low < 40 and high > 130
    controller, rig = hil.load(result.folder).controller(), Rig(TACHO, seed=5)
    for set_point in (80.0, high, low, 55.0):
        errors = settled_errors(controller, rig, set_point, result.steps)
        assert np.abs(errors).max() <= result.band["y"][1] - 80 <= 3 * np.abs(errors).max()
    with pytest.raises(hil.BadInput, match="y"):
        controller.set(y=result.set_points["y"]["reachable"][1] + 1)


def test_the_verdict_gives_the_model_and_the_pid_in_the_units_of_the_rig(finished):
    result, _ = finished
    assert result.model["static_gain"] == pytest.approx(20, rel=0.05)
    assert result.model["time_constants"][0] == pytest.approx(0.15, rel=0.05)
    assert result.model["delay"] == 0 and result.pid["kp"] > 0 < result.pid["ki"]
    text = " ".join(str(result).split())
    for words in ("rad/s per V", "no delay", "V per rad/s", "during a move", "no confidence"):
        assert words in text


def test_trials_step_between_set_points(finished):
    result, rig = finished
    trials = np.array(rig.history)[1000:, 2]
    assert result.trials["failures"] == 0 and np.ptp(trials) > 50
    assert rig.history[-1][1] == 0


def test_the_folder_serves_with_no_rig(finished, tmp_path, capsys):
    result, _ = finished
    again = hil.synthesize(result.folder)
    for key in ("image_sha256", "band", "steps", "set_points", "model", "experiments", "tried"):
        assert again[key] == result[key]
    hil.export(result.folder, tmp_path / "all.npz")
    assert len(np.load(tmp_path / "all.npz")["x"]) == result.experiments
    assert "bytes" in hil.export(result.folder, tmp_path / "hil_table.h")
    with pytest.raises(hil.NoGuarantee, match="C header"):
        hil.export(result.folder, tmp_path / "table.scs")
    assert call(capsys, "status", result.folder).status == 0
    page = (result.folder / "report.html").read_text(encoding="utf-8")
    assert "Calibration in closed loop" in page and "Residuals over time" in page
    (low,), (high,) = hil.load(result.folder).predict([[40.0]], [[4.0]])
    assert low < 0.875 * 40 + 2.5 * 4 < high < low + 5


@pytest.mark.parametrize("name", ["tacho", "motor-10", "tank"])
def test_sampling_takes_a_thousand_steps_at_most(tmp_path, name):
    loop, rig = LOOPS[name], Rig(LOOPS[name])
    result = hil.run(campaign(loop, changes={"deploy.steps": 0}), tmp_path, rig=rig)
    assert result.has_controller and result.tried is None
    assert result.experiments <= len(rig.history) <= hil.plan(campaign(loop)).experiments == 1000


def test_an_interrupted_calibration_goes_on_and_makes_no_step_twice(tmp_path):
    def interrupt(rig):
        raise KeyboardInterrupt

    rig = Changing(700, interrupt)
    with pytest.raises(KeyboardInterrupt):
        hil.sample(campaign(), tmp_path, rig=rig)
    before = Run(tmp_path)._transitions()
    assert rig.history[-1][1] == 0 and len(before) >= 698
    with pytest.raises(hil.BadInput, match="hil sample"):
        hil.synthesize(tmp_path)
    run = hil.sample(campaign(), tmp_path, rig=rig)
    assert np.array_equal(run._transitions().start[: len(before)], before.start)
    made = len(rig.history)
    assert made < 1050 and hil.synthesize(tmp_path).has_controller
    hil.sample(campaign(), tmp_path, rig=rig)
    assert len(rig.history) == made


def test_closed_loop_steps_count_only_for_the_gains_that_made_them(tmp_path):
    rig = Rig(TACHO)
    hil.sample(campaign(), tmp_path, rig=rig)
    moved = hil.synthesize(campaign(changes={"spec.hold.y": 100.0}), tmp_path, rig=rig)
    assert np.mean(moved.band["y"]) == pytest.approx(100) and len(rig.history) <= 1000
    with pytest.raises(hil.BadInput, match="steps in closed loop"):
        hil.synthesize(campaign(changes={"method.budget": 800}), tmp_path, rig=rig)


def test_an_error_that_alternates_and_grows_with_speed_is_no_oscillation(tmp_path):
    class TimedByMillis(Rig):
        """It counts pulses for 20 ms by `millis`, which ticks every 1.024 ms."""

        def measure(self):
            began, ended = np.ceil(20 * (len(self.history) + np.arange(2)) / 1.024)
            return np.multiply(super().measure(), (ended - began) * 1.024 / 20)

    untried = campaign(changes={"deploy.steps": 0})
    result = hil.run(untried, tmp_path, rig=TimedByMillis(TACHO))
    assert result.has_controller, result.reason


def test_a_sensor_whose_error_is_regular_is_no_oscillation(tmp_path):
    class Beating(Rig):
        """Its reading is off by an amount that depends on the shaft's angle."""

        def measure(self):
            angle = 0.4 * sum(row[0] for row in self.history)
            return np.add(super().measure(), 4.5 * np.sin(angle))

    untried = campaign(changes={"deploy.steps": 0})
    result = hil.run(untried, tmp_path, rig=Beating(TACHO))
    assert result.has_controller, result.reason


@pytest.mark.parametrize(("scale", "words"), [(-1.0, "outside its range"), (3.5, "oscillated")])
def test_a_loop_that_goes_wrong_gives_no_controller(tmp_path, scale, words):
    loop = LOOPS["motor-2"].varied(output_range=(-300.0, 300.0)) if scale > 0 else TACHO
    rig = Changing(401, lambda rig: setattr(rig, "scale", scale), loop)
    result = hil.run(campaign(loop), tmp_path, rig=rig)
    assert (result.verdict, result.cause) == ("no-controller", "closed-loop")
    assert words in result.reason and rig.history[-1][1] == 0
    assert hil.synthesize(tmp_path).reason == result.reason


@pytest.mark.parametrize("late_load", [0.0, 2.0])
def test_a_set_point_out_of_reach_names_the_nearest(tmp_path, late_load):
    weak = TACHO.varied(input_range=(-5.0, 5.0), set_point=80.0 if late_load else 120.0)
    rig = Changing(401, lambda rig: setattr(rig, "load", late_load), weak)
    result = hil.run(campaign(weak), tmp_path, rig=rig)
    assert (result.verdict, result.cause) == ("no-controller", "set-point")
    assert 0.8 < result.advice["spec.hold"]["y"] / (20 * (5 - late_load)) < 1
    assert hil.run(campaign(weak, changes=result.advice), tmp_path, rig=rig).tried


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"spec.tolerance": {"y": 0.5}}, "tolerance"), ({"spec.within": 3}, "spec")],
)
def test_a_band_that_is_of_no_use_is_no_controller(tmp_path, changes, cause):
    result = hil.run(campaign(changes=changes), tmp_path, rig=Rig(TACHO))
    assert (result.verdict, result.cause) == ("no-controller", cause)
    assert result.model["static_gain"] == pytest.approx(20, rel=0.05)


def test_a_slow_loop_is_given_the_budget_that_it_needs(tmp_path):
    slow, few = LOOPS["tank"].varied(gain=0.3), {"method.budget": 250}
    result = hil.run(campaign(slow, changes=few), tmp_path, rig=Rig(slow))
    assert (result.verdict, result.cause) == ("no-controller", "budget")
    assert hil.run(campaign(slow, changes=result.advice), tmp_path, rig=Rig(slow)).tried


def test_trials_refute_a_band_that_the_rig_no_longer_keeps(tmp_path):
    rig = Changing(1000, lambda rig: setattr(rig.plant, "loop", TACHO.varied(noise=8.0)))
    result = hil.run(campaign(), tmp_path, rig=rig)
    assert (result.verdict, result.tried, result.set_points) == ("no-controller", False, None)


def test_a_validation_allows_for_a_load_and_not_for_another_gain(tmp_path):
    rig = Changing(0, lambda rig: None)
    hil.run(campaign(), tmp_path, rig=rig)
    rig.load = TACHO.load
    assert hil.validate(tmp_path, rig=rig, experiments=300, loops=3).passed
    rig.scale = 0.5
    assert hil.validate(tmp_path, rig=rig, experiments=300, loops=0).withdrawn


def test_the_prompt_says_all_that_will_move(tmp_path):
    told, rig = [], Real(TACHO)
    with pytest.raises(hil.BadInput, match="Nothing has moved"):
        hil.run(campaign(), tmp_path, rig=rig, yes=told.append)
    assert not rig.history
    for words in ("400 experiments", "600 steps", "steps between random set-points"):
        assert words in told[0]
    assert "the last 600" in str(hil.plan(campaign()))
    with pytest.raises(hil.BadInput, match="a sweep lets no controller drive a real rig"):
        hil.sweep(campaign(), {"seed": [1, 2]}, tmp_path / "sweep", rig=rig, yes=True)


def test_a_sweep_of_a_simulator_calibrates_each_point(tmp_path):
    sweep = hil.sweep(campaign(), {"spec.hold.y": [50.0, 159.0]}, tmp_path, rig=Rig(TACHO))
    assert [row["verdict"] for row in sweep.rows] == ["calibrated", "no-controller"]


@pytest.mark.parametrize("scheme", ["sim", "virtual"])
def test_a_rig_that_can_be_reset_gives_trials_with_a_confidence(tmp_path, scheme):
    loop = TACHO.varied(period=0.01, output_range=(-20.0, 180.0), input_range=(0.0, 10.0))
    result = hil.run(campaign(loop, f"{scheme}:bench-motor"), tmp_path)
    assert result.tried and result.experiments <= 1000
    assert result.trials["failures"] == 0 and result.trials["rate_bound"] < 1
    assert hil.validate(tmp_path, experiments=100, loops=2).passed


def test_a_log_gives_a_controller_that_hardware_then_tries(tmp_path):
    url = write_log(tmp_path / "open.csv", record_open_loop(TACHO))
    result = hil.run(campaign(url=url), tmp_path / "run")
    assert result.tried is None and "not yet tried" in str(result) and not result.warnings
    other = write_log(tmp_path / "other.csv", record_open_loop(TACHO, seed=3))
    assert hil.validate(tmp_path / "run", rig=other).passed
    assert hil.deploy(tmp_path / "run", rig=Real(TACHO), yes=True).tried


def test_a_log_made_in_closed_loop_is_named_and_refused_only_if_it_cannot_tell(tmp_path):
    blind = write_log(tmp_path / "blind.csv", record_closed_loop(TACHO, steps=0))
    assert hil.run(campaign(url=blind), tmp_path / "blind").cause == "feedback"
    url = write_log(tmp_path / "steps.csv", record_closed_loop(TACHO))
    averaged = campaign(url=url, changes={"rig.period": 0.04, "log.stride": 2})
    for each in (campaign(url=url), averaged):
        result = hil.run(each, tmp_path / "run")
        assert result.has_controller and "made in closed loop" in result.warnings[0]
