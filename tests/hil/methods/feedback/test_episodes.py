"""Rigs that fall over, from the campaign to the verdict, judged by their true state."""

import shutil
import threading
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import hil
from hil.experiments import recorder
from hil.methods.feedback import tube_words
from hil.methods.feedback.claim import Ticks, TooWide, calibrated_claim
from hil.methods.feedback.falls import not_learned
from hil.methods.feedback.learning import Learning, once_let_go
from hil.methods.feedback.ranges import Ranges
from hil.methods.feedback.ranges_kept import keeps_ranges, widest_claim
from hil.methods.interface import Unfit
from hil.problem.grid import Box
from hil.problem.transitions import Transitions
from hil.store import SampleStore
from hil.store.episodes import Episode
from hil_adapters.interface.trace import Trace
from tests.support.episodes import Broom, campaign

pytestmark = pytest.mark.slow

WHOLE = Box(np.array([-1.0]), np.array([1.0]))
RANGES = Ranges(WHOLE, WHOLE, np.zeros(1), 0.05)


class NoRestart(Broom):
    restart = hil.StreamAdapter.restart


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    folder, rig = tmp_path_factory.mktemp("broom"), Broom()
    return hil.run(campaign(), folder, rig=rig), rig


@pytest.fixture
def folder(learned, tmp_path):
    return shutil.copytree(learned[0].folder, tmp_path / "copy")


def test_a_rig_with_restart_is_learned_and_tried_in_releases(learned):
    result, rig = learned
    phases = [each["phase"] for each in result.episodes]
    assert (result.verdict, result.tried) == ("calibrated", True)
    assert phases[0] == "random" and "learning" in phases and phases[-1] == "calibration"
    assert result.episodes[0]["fell"] and not result.episodes[-1]["fell"]
    assert sum(each["steps"] for each in result.episodes) == result.experiments <= 1500
    assert rig.restarts == len(phases) + 3 + 1  # the trials, and the last closed loop
    low, high = result.trials["errors"]["lean"]
    assert result.band["lean"][0] < low < 0 < high < result.band["lean"][1]
    assert "they kept lean within ±" in " ".join(str(result).split())


def test_outside_its_range_the_rig_gets_only_the_safe_input(learned):
    lean, push = np.array(learned[1].history).T
    outside = np.abs(lean) > 1.01
    assert outside.any() and not push[outside].any()


def test_the_claim_holds_from_the_edge_of_its_starts_at_its_rate(learned):
    result, rig = learned[0], Broom()
    controller, ends = hil.load(result.folder).controller(), result.set_points["lean"]
    goal, rig.lean = ends["reachable"][0], result.starts["lean"][1]
    controller.set(lean=goal)
    for _ in range(result.steps + 100):
        rig.hold(controller.step(rig.measure()))
    lean = np.array(rig.history)[:, 0]
    assert np.abs(lean).max() < 1
    assert np.abs(lean[result.steps :] - goal).max() < result.band["lean"][1]
    assert np.abs(np.diff(lean)).max() < 1.5 * 0.05 * ends["rate"]


def test_synthesize_gives_the_same_image_with_no_rig(learned, folder):
    assert hil.synthesize(folder).image_sha256 == learned[0].image_sha256


def test_it_resumes_and_loses_no_step(tmp_path, step=700):
    rig = Broom(dies_at=step)
    with pytest.raises(KeyboardInterrupt):
        hil.sample(campaign(), tmp_path, rig=rig)
    assert rig.history[-1][1] == 0
    before = hil.load(tmp_path)._transitions()
    assert len(before) >= step - 2 * rig.restarts  # Each release ends with two that are not kept.
    with pytest.raises(hil.BadInput, match="hil sample"):
        hil.synthesize(tmp_path)
    assert hil.run(campaign({"deploy.steps": 0}), tmp_path, rig=rig).has_controller
    after = hil.load(tmp_path)._transitions()
    assert np.array_equal(after.end[: len(before)], before.end) and len(after) <= 1500


def test_the_consent_says_that_it_will_fall_and_nothing_moves_before(tmp_path):
    rig = Broom()
    rig.moves_hardware = True
    with pytest.raises(hil.BadInput, match="WILL FALL at first"):
        hil.run(campaign(), tmp_path, rig=rig)
    assert not rig.history and not rig.restarts


def test_a_narrower_stay_is_kept_or_gets_advice_that_works(learned, folder):
    tight = campaign({"spec.stay": {"lean": [-0.001, 0.001]}})
    refused = hil.synthesize(tight, folder, rig=Broom())
    assert (refused.verdict, refused.cause) == ("no-controller", "spec")
    result = hil.synthesize(hil.load_campaign(tight, refused.advice), folder, rig=Broom())
    low, high = refused.advice["spec.stay"]["lean"]
    assert low < result.starts["lean"][0] < 0 < result.starts["lean"][1] < high < 0.2
    assert result.experiments == learned[0].experiments


def test_a_start_that_is_not_accepted_is_refused_by_name(folder):
    rig = Broom()
    rig.middle, rig.reach = 0.999, 0.0
    with pytest.raises(hil.RigFault, match=r"lean is .*, outside"):
        hil.deploy(folder, rig=rig)
    assert not any(push for _, push in rig.history) and hil.load(folder).result.tried


@pytest.mark.filterwarnings("ignore:Each step of this rig took")
def test_a_trial_that_could_not_begin_is_no_failure(folder):
    rig, more = Broom(), campaign({"deploy.trials": 2})
    rig.moves_hardware, rig.middle = True, 5.0
    with pytest.raises(hil.RigFault, match="none of 5 starts"):
        hil.run(more, folder, rig=rig, yes=True)
    rig.middle = 0.0
    trials = hil.run(more, folder, rig=rig, yes=True).trials
    assert (trials["episodes"], trials["failures"]) == (2, 0)


def test_a_validation_releases_the_rig_and_finds_a_change(folder):
    assert hil.validate(folder, rig=Broom(), experiments=200, loops=2).passed
    assert not hil.validate(folder, rig=Broom(gain=0.06), experiments=200, loops=2).passed


def test_an_unstable_rig_without_episodes_is_told_to_use_them(tmp_path):
    rig = NoRestart(pole=1.3)
    with pytest.raises(hil.RigFault, match='sampling = "episodes"'):
        hil.run(campaign(), tmp_path, rig=rig)
    with pytest.raises(hil.BadInput, match="a method `restart`"):
        hil.run(campaign({"method.sampling": "episodes"}), tmp_path, rig=rig)


def test_a_rig_that_falls_too_fast_gets_a_period_at_which_it_is_learned(tmp_path):
    rig = Broom(pole=2.0)
    result = hil.run(campaign(), tmp_path / "slow", rig=rig)
    assert (result.has_controller, result.cause, rig.restarts) == (False, "period", 12)
    assert "lean left -1 to 1" in result.reason
    faster = result.advice["rig.period"] / 0.05
    followed = campaign(result.advice | {"deploy.steps": 0})
    assert hil.run(followed, tmp_path / "fast", rig=Broom(pole=2.0**faster)).has_controller


@pytest.mark.parametrize(("push", "cause"), [(1.0, "input"), (0.3, "falls")])
def test_controllers_that_keep_failing_are_told_from_an_input_that_is_too_weak(push, cause):
    lean = np.linspace(0, 1.1, 41)[:, None]
    made = Transitions(lean[:-1], np.full((40, 1), push), lean[1:], np.arange(40) - 1)
    learning = Learning([(Episode("", 0, "learning"), made)] * 12, RANGES, 1500, placed=False)
    found = not_learned(campaign(), learning, Unfit("falls", ""))
    assert not learning.steps_left and found.cause == cause
    if found.changes:
        assert replace(learning, budget=found.changes["method.budget"]).steps_left


def test_steps_in_which_a_hand_holds_on_are_not_fitted():
    y = np.array([0.1, 0.1, 0.101, 0.2, 0.1, 0.5, 0.5, 0.6, 0.7])[:, None]
    made = Transitions(y, y, y, np.array([-1, 0, 1, 2, 3, -1, 5, 6, 7]))
    kept = once_let_go(made, RANGES)
    assert kept.start.ravel().tolist() == [0.2, 0.1, 0.6, 0.7]
    assert kept.before.tolist() == [-1, 0, -1, 2]


def test_a_tube_that_passes_the_ranges_gives_a_claim_that_assumes_them(learned):
    run = hil.load(learned[0].folder)
    regulator, made = run._certificate().regulator, run._transitions()
    rows = slice(-learned[0].episodes[-1]["steps"], None)
    jolted = made.start[rows] + np.random.default_rng(0).normal(0, 0.2, made.start[rows].shape)
    loops, hold = [Ticks(jolted, made.input[rows] * 0, np.zeros(1))], np.zeros(1)
    with pytest.raises(TooWide):
        calibrated_claim(regulator, loops, hold)
    claim = widest_claim(regulator, loops, hold, WHOLE, lambda _: True)
    assert not keeps_ranges(claim) and WHOLE.contains(claim.starts.high)
    words = tube_words.claim(run.campaign, claim, keeps_ranges=False)
    assert "no state leaves its range" in words and "stays in lean" not in words
    with pytest.raises(TooWide):
        widest_claim(regulator, loops, hold, WHOLE.shrunk(np.array([0.1])), lambda _: True)


def test_a_disk_that_is_slow_to_sync_does_not_hold_the_loop_up(tmp_path, monkeypatch):
    in_loop, written = threading.current_thread(), []
    monkeypatch.setattr(recorder, "BATCH_SECONDS", 0.0)
    monkeypatch.setattr(
        recorder,
        "append_transitions",
        lambda _, __, made: written.append((threading.current_thread(), len(made))),
    )
    with closing(SampleStore(tmp_path / "samples.sqlite", create=True)) as store:
        kept, one = recorder.Recorder(store, "", lambda _: None), np.zeros((1, 1))
        for tick in range(50):
            kept.watch(Trace(np.array([tick]), one, one, one[0], np.zeros(1, dtype=int)))
        assert in_loop not in [thread for thread, _ in written]
        kept.flush()
    assert sum(steps for _, steps in written) == 49


def test_holding_the_pendulum_gets_the_advice_to_hold_the_arm(tmp_path):
    wrong = hil.load_campaign("rotary-pendulum", {"spec.hold": {"pendulum": 0.0}})
    result = hil.run(wrong, tmp_path)
    assert (result.cause, result.advice) == ("set-point", {"spec.hold": {"arm": 0.0}})
    assert "where pendulum can rest" in result.reason and len(result.episodes) < 15
