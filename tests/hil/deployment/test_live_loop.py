"""A controller that runs on this computer until it is stopped."""

import shutil
import time
from contextlib import contextmanager, nullcontext

import numpy as np
import pytest

import hil
from benchmarks.mock_sketches import MockBoard, Sketch, in_virtual_time, on_pty
from hil.deployment import live_loop
from hil.deployment.judging import judge
from hil.experiments.driving import Row, trace_of
from tests.support.command import call, start
from tests.support.released import released_run
from tests.support.text import campaign

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("live")
    with in_virtual_time(MockBoard(Sketch())):
        assert hil.run(campaign({"method.budget": 800}), folder, yes=True).has_controller
    return folder


@pytest.fixture
def folder(made, tmp_path):
    return shutil.copytree(made, tmp_path / "run")


def run_live(folder, viewer, rig=None):
    """Run until `viewer`, which is given the number of each tick, returns None."""

    @contextmanager
    def view(run):
        yield lambda tick: viewer(int(tick.trace.ticks[0]))

    return live_loop.run_live(folder, rig, True, view, lambda folder: nullcontext())


def test_it_follows_a_new_set_point_and_keeps_only_the_first_ticks(folder, monkeypatch):
    monkeypatch.setattr(live_loop, "KEPT_TICKS", 150)
    board = MockBoard(Sketch(garbled=0.01), seed=3)

    def viewer(tick):
        if tick == 500:
            assert board.speed == pytest.approx(1800, abs=15)
            raise KeyboardInterrupt
        return {"rpm": 1800.0} if tick == 200 else {}

    with in_virtual_time(board):
        result = run_live(folder, viewer)
    assert result.tried and result["closed_loop"]["steps"] == 501
    assert len(hil.load(folder).trace().ticks) == 150
    assert board.pwm == 0


def test_a_loop_that_leaves_its_band_is_stopped_and_refutes_the_result(folder):
    board = MockBoard(Sketch())
    board.at(4, lambda: setattr(board, "load", 200))
    with in_virtual_time(board):
        result = run_live(folder, lambda tick: {} if tick < 2000 else None)
    assert not result.has_controller and "outside the band" in result.reason
    assert board.now < 10 and board.pwm == 0


def test_steps_at_a_set_point_that_was_not_measured_do_not_count(folder):
    board = MockBoard(Sketch())
    board.at(2, lambda: setattr(board, "load", 30))
    top = hil.load(folder).result["set_points"]["rpm"]["reachable"][1]
    with in_virtual_time(board):
        result = run_live(folder, lambda tick: {"rpm": top} if tick < 400 else None)
    assert max(speed for _, _, speed in board.history[-100:]) < top - 100
    assert result.has_controller


def test_judging_by_stretches_counts_what_judging_the_whole_loop_does(made):
    run, random = hil.load(made), np.random.default_rng(0)
    set_points = np.repeat([1500.0, 1400.0, 1450.0, 1600.0], [130, 20, 200, 111])
    half_band = run.result.band["rpm"][1] - 1500
    rows = [
        Row(np.array([each + random.normal(0, half_band)]), np.zeros(1), 0.0, 0, np.array([each]))
        for each in set_points
    ]
    tallies = live_loop.Tallies(run)
    for row in rows:
        tallies.add(row)
        if tallies.is_due:
            tallies.judge()
    tallies.judge()
    assert tallies.judgement.tally == judge(run, trace_of(rows)).tally
    assert tallies.judgement.tally.outside > 50
    assert len(tallies.latest().ticks) < 200


def test_a_table_runs_live_on_a_simulator(tmp_path):
    folder = released_run("1/enclosure", tmp_path).folder
    result = run_live(folder, lambda tick: {} if tick < 30 else None, "sim:bench-motor")
    assert result.certified and result["closed_loop"]["steps"] == 31


def test_live_is_refused_for_a_device(folder, capsys):
    done = call(capsys, "deploy", folder, "--live", "--rig", "virtual:bench-motor")
    assert done.status == 2 and "hil monitor" in done.err


def test_sigterm_ends_it_with_the_safe_input(folder):
    board = MockBoard(Sketch())
    with on_pty(board) as port:
        words = "deploy", folder, "--live", "--yes", "--rig", f"text:{port}"
        with start(*words) as process:
            while board.speed < 1000 and process.poll() is None:
                time.sleep(0.02)
            process.terminate()
            out, err = process.communicate(timeout=120)
    assert process.returncode == 0, err
    assert "steps on this computer" in " ".join(out.split())
    assert board.pwm == 0 and board.received.endswith(b"\n0\n")
