"""From `hil init` to a held speed, on a board that runs its owner's sketch."""

import tomllib

import numpy as np
import pytest

import hil
from benchmarks import own_sketch
from benchmarks.mock_sketches import GAIN, MockBoard, Sketch, in_virtual_time, on_pty
from hil.experiments.draft_from_text import Dialogue, Wishes, draft_from_text
from hil_adapters.link.device import Device, Patience
from tests.support.command import call
from tests.support.text import campaign


@pytest.fixture
def init(capsys, tmp_path, monkeypatch):
    """Run `hil init` on a board. Gives the board, what the command did, and the campaign."""
    monkeypatch.chdir(tmp_path)

    def run(*flags, **habits):
        board, file = MockBoard(Sketch(**habits)), tmp_path / "campaign.toml"
        with in_virtual_time(board):
            done = call(capsys, "init", "--rig", "text:mock", *flags)
        return board, done, tomllib.loads(file.read_text("utf-8")) if file.exists() else None

    return run


def test_nothing_is_sent_without_consent_and_the_header_names_the_columns(init):
    board, done, tables = init("--hold", "rpm=1500")
    assert board.received == b""
    assert tables["log"] == {"columns": {"rpm": 3, "pwm": 2}, "time": 1}
    assert tables["rig"] == {
        "url": "text:mock",
        "period": 0.02,
        "baud": 115200,
        "send": "{pwm:.0f}\n",
    }
    assert tables["method"]["kind"] == "feedback"
    assert "no watchdog" in done.out


def test_a_step_test_finds_unnamed_columns_and_the_baud_rate(init):
    flags = "--hold", "rpm=800", "--send", "M {duty:.0f}", "--range", "duty=0:200", "--yes"
    board, _, tables = init(
        *flags,
        row="{ms},{rpm:.1f},5,{pwm}",
        greeting="",
        takes=r"M (\d+)",
        baud=9600,
        interval=0.05,
    )
    assert tables["log"] == {"columns": {"rpm": 2, "duty": 4}, "time": 1}
    assert (tables["rig"]["baud"], tables["rig"]["period"]) == (9600, 0.05)
    assert max(pwm for _, pwm, _ in board.history) <= 100
    assert max(speed for _, _, speed in board.history) < 900  # It ends at the set-point.
    assert board.pwm == 0


def test_an_existing_campaign_is_refused_before_the_board_is_touched(init, tmp_path):
    (tmp_path / "campaign.toml").write_text("seed = 7")
    board, done, tables = init("--hold", "rpm=800", "--yes")
    assert (done.status, tables, board.now, board.received) == (2, {"seed": 7}, 0, b"")


def test_a_range_may_name_the_state_or_the_input(init):
    *_, tables = init("--range", "rpm=0:900", "--range", "pwm=10:90")
    assert [tables[key][0]["range"] for key in ("state", "input")] == [[0, 900], [10, 90]]
    assert tables["input"][0]["safe"] == 10


@pytest.mark.parametrize("command", ["stop", "monitor"])
def test_a_command_for_our_firmware_says_what_to_use_instead(capsys, command):
    done = call(capsys, command, "text:mock")
    assert done.status == 2 and "--live" in done.err


def test_a_slow_rig_gets_a_long_period(init):
    *_, tables = init("--hold", "rpm=1000", "--yes", time_constant=10, interval=0.1, noise=1)
    assert 0.5 <= tables["rig"]["period"] <= 1


def test_without_a_set_point_it_is_a_calibrated_campaign(init):
    *_, tables = init("--yes", row="Speed: {rpm:.1f} rpm")
    assert tables["method"]["kind"] == "calibrated"
    assert (tables["state"][0]["name"], tables["state"][0]["unit"]) == ("Speed", "rpm")


@pytest.mark.parametrize(
    ("flags", "habits", "status", "words"),
    [
        (["--hold", "speed=80"], {}, 2, "column 3 (rpm)"),
        (["--hold", "rpm=80", "--range", "pwm=5"], {}, 2, "as in 0:255"),
        (["--hold", "rpm=80", "--range", "rpm=0:50"], {}, 2, "--range"),
        (["--hold", "rpm=80", "--send", "M"], {}, 2, "braces"),
        (
            ["--hold", "rpm=80", "--yes"],
            {"takes": r"M (\d+)", "interval": 0.2},
            4,
            "did not respond",
        ),
        (["--hold", "rpm=80"], {"interval": 0, "greeting": ""}, 4, "pass --yes"),
        (["--baud", "57600"], {"baud": 9600}, 4, "At 9600 it prints"),
        (["--yes"], {"row": "hello"}, 4, "'hello'"),
    ],
)
def test_what_gives_no_campaign_is_explained(init, flags, habits, status, words):
    board, done, tables = init(*flags, **habits)
    assert (done.status, tables, board.pwm) == (status, None, 0)
    assert words in done.err


def test_a_person_is_asked_until_the_answers_will_do():
    answers, told = iter(["lots", "0 200", "M {duty}", "M {pwm:.0f}", "900"]), []
    dialogue = Dialogue(told.append, lambda question, default: next(answers), lambda what: False)
    board = MockBoard(Sketch())
    with in_virtual_time(board) as port:
        draft = draft_from_text(port, Wishes(), dialogue)
    assert (draft.rig["send"], draft.inputs[0].range) == ("M {pwm:.0f}\n", (0, 200))
    assert draft.hold == {"rpm": 900} and draft.movable
    assert board.received == b""


def test_the_prompt_says_that_there_is_no_watchdog_and_a_refusal_sends_nothing(tmp_path):
    board, asked = MockBoard(Sketch()), []
    with in_virtual_time(board), pytest.raises(hil.BadInput, match="Nothing has moved"):
        hil.run(campaign(), tmp_path, yes=lambda what: bool(asked.append(what)))
    assert "no watchdog" in asked[0]
    assert board.received == b""


@pytest.mark.slow
def test_it_holds_the_speed_through_jitter_and_garbled_rows_and_beats_a_pi(tmp_path):
    sketch = Sketch(jitter=0.02, garbled=0.01)
    with in_virtual_time(MockBoard(sketch)) as port:
        run = own_sketch.first_run(port, tmp_path, 1500.0, {"deploy.trials": 2})
    assert run.result.tried
    assert run.result.band["rpm"][1] < 1550
    assert run.result.model["static_gain"] == pytest.approx(GAIN, rel=0.1)
    pi = own_sketch.simc(GAIN, sketch.time_constant, run.campaign.rig.period, 0.014)
    ours, theirs = (
        own_sketch.rms(own_sketch.over_link(run, sketch, law, 1))
        for law in (own_sketch.law_of(run), lambda rpm: pi(1500.0, rpm))
    )
    assert ours < theirs


@pytest.mark.slow
def test_a_pulled_cable_loses_no_sample_and_stores_no_spoiled_one(tmp_path):
    board = MockBoard(Sketch(garbled=0.03, noise=0.0))
    board.at(5, lambda: setattr(board, "is_plugged", False))
    with in_virtual_time(board), pytest.raises(hil.RigFault, match="Cut the rig's power"):
        hil.run(campaign(), tmp_path, yes=True)
    made = hil.load(tmp_path).columns()
    assert len(made["rpm"]) > 180
    speeds = np.array([speed for _, _, speed in board.history])
    starts, ends = (np.abs(speeds - made[key][:, None]) for key in ("rpm", "rpm_next"))
    assert np.maximum(starts[:, :-1], ends[:, 1:]).min(axis=1).max() < 30
    board.is_plugged = True
    with in_virtual_time(board):
        assert hil.run(campaign(), tmp_path, yes=True).has_controller
    assert np.array_equal(hil.load(tmp_path).columns()["rpm"][:180], made["rpm"][:180])


def test_our_greeting_shows_what_a_sketch_prints_and_gives_it_no_number():
    board = MockBoard(Sketch(boot=0, interval=0.01))
    with on_pty(board) as port, pytest.raises(hil.RigFault) as raised:
        Device(port, Patience(silence=0.5))
    assert all(words in str(raised.value) for words in (",0,0.0'", f"text:{port}", "log:FILE"))
    assert board.received and not any(32 <= byte < 127 for byte in board.received)
