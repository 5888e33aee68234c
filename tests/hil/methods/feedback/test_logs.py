"""Designs from logs that the owner's controller made, judged on the true rigs."""

from dataclasses import replace

import numpy as np
import pytest

import hil
from benchmarks import closed_loop_logs
from benchmarks.closed_loop_logs import UNSTABLE, Case
from benchmarks.feedback import closed_loop
from benchmarks.feedback_logs import several_signals, single_loop
from benchmarks.lab_setups import SETUPS
from benchmarks.single_loops import LOOPS, Pid, Rig, record_closed_loop, write_log
from hil.methods.feedback.equilibria import Pinned, check_held
from hil.methods.feedback.limits import check_size
from hil.methods.feedback.loop import radii
from hil.methods.feedback.merits import Judge
from hil.methods.interface import Unfit
from tests.support.command import call
from tests.support.lab_designs import lab_design

pytestmark = pytest.mark.slow


def test_an_unstable_rig_is_held_from_its_own_log_with_the_drafted_campaign(
    tmp_path, monkeypatch, capsys
):
    loop = UNSTABLE["levitator"]
    pd = Pid(-5.0, 0.0, loop.input_range, kd=-16.0, integral=4.0)
    monkeypatch.chdir(tmp_path)
    write_log(tmp_path / "log.csv", record_closed_loop(loop, rows=1500, pid=pd, steps=0.1))
    call(capsys, "init", "--rig", "log:log.csv", "--hold", "y=14")
    result = hil.run("campaign.toml", "run")
    assert hil.load("run").campaign.rig.period == loop.period
    assert result["steps"] < 300
    controller, (low, high) = hil.load("run").controller(), result["band"]["y"]
    for seed in range(20):
        rig = Rig(loop, seed)
        rig.plant.output += 0.03 * (seed - 10)
        controller.reset()
        for _ in range(result["steps"] + 50):
            rig.hold(controller.step(rig.measure()))
        assert all(low <= y <= high for y, *_ in rig.history[-50:])


def test_a_log_with_nothing_but_feedback_in_it_is_refused():
    assert single_loop(Case(UNSTABLE["reactor"], "neither")).refusal == "feedback"
    assert several_signals("pendulum", "neither", 0).refusal == "feedback"


def test_every_model_that_fits_nearly_as_well_is_stabilised():
    _, regulator = lab_design("pendulum")
    rivals = Judge(regulator.plant, regulator.ranges).rivals
    assert len(rivals) >= 10
    assert radii(rivals, regulator.law_system).max() < 1


def test_the_pendulum_is_found_with_its_hidden_speeds_and_its_dead_band():
    plant = lab_design("pendulum")[1].plant
    assert plant.model.a.shape == (2, 2, 2)
    # It falls at 10.6 rad/s, and at 8.9 while friction holds the arm.
    assert 8 < np.log(plant.state_space.system.radius) / 0.01 < 11.5
    assert 0.1 < plant.effect.inputs[0, 2] < 0.3


@pytest.mark.parametrize(
    ("name", "change", "steps"),
    [
        ("pendulum", {"upright_error": 0.02, "load": 0.5}, 2000),
        ("four-tanks", {"leak": 0.014}, 1000),
    ],
)
def test_no_offset_is_left_by_what_is_no_load_at_the_input(name, change, steps):
    setup, regulator = lab_design(name)
    law = regulator.law(np.array(setup.set_point), setup.ranges.held_outputs)
    y = setup.loop(setup.rig(seed=3, **change), law, steps).y[steps // 3 :, setup.held]
    assert len(y) > steps // 2
    assert y.mean(axis=0) == pytest.approx(setup.set_point, abs=0.005)


def test_the_pendulums_angle_takes_no_set_point_and_the_arm_is_named_instead():
    _, regulator = lab_design("pendulum")
    with pytest.raises(Pinned) as refusal:
        check_held(regulator.plant, replace(regulator.ranges, held=(1,)))
    assert refusal.value.free == (0,)


def test_a_few_falls_give_a_controller_that_holds_the_pendulum():
    setup = SETUPS["pendulum"]
    rig = setup.rig(seed=1)
    falls = [setup.at_random(rig, 100) for _ in range(5)]
    assert max(len(fall.u) for fall in falls) < 60
    law = setup.designed(falls, tentative=True).law(np.zeros(1), setup.ranges.held_outputs)
    assert not setup.loop(rig, law, 500).fell


@pytest.mark.parametrize("sizes", [(13, 1, 1), (6, 5, 5), (2, 1, 2), (4, 2, 1)])
def test_sizes_beyond_the_method_are_refused(sizes):
    check_size(12, 4, 4)
    with pytest.raises(Unfit) as refusal:
        check_size(*sizes)
    assert refusal.value.cause == "size"


def test_reversals_in_a_log_do_not_widen_the_band_on_one_side(tmp_path):
    loop = LOOPS["motor"].varied(output_range=(-160.0, 160.0))
    rig = Rig(loop)
    for u in np.repeat(np.random.default_rng(0).uniform(-8, 8, 60), 30):
        rig.hold([u])
    campaign = loop.campaign(write_log(tmp_path / "log.csv", rig), kind="feedback")
    result = hil.run(campaign, tmp_path / "run")
    controller, (lowest, _) = (
        hil.load(tmp_path / "run").controller(),
        result["set_points"]["y"]["measured"],
    )
    assert lowest > 0
    for set_point in lowest, loop.set_point:
        controller.set(y=set_point)
        measured = closed_loop(loop, lambda y: float(controller.step([y])[0]), 1, 1000)[0]
        largest = np.abs(measured[200:] - set_point).max()
        assert largest < np.ptp(result["band"]["y"]) / 2 < 4 * largest


def test_a_design_knows_whether_it_may_keep_an_offset():
    regulator = lab_design("four-tanks")[1]
    plain = replace(regulator.gains, K_residual=0 * regulator.gains.K_residual)
    assert not regulator.may_keep_an_offset
    assert replace(regulator, gains=plain).may_keep_an_offset


def test_a_drift_that_reverses_the_static_gain_is_refused():
    cases = closed_loop_logs.cases(range(8, 9))
    (case,) = (each for each in cases if (each.loop.name, each.recipe) == ("heater", "dither"))
    assert single_loop(case).refusal == "sign"
