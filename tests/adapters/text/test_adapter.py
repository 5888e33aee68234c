"""A board that prints lines: its forms of row, its pace, and what goes wrong on its link."""

import numpy as np
import pytest

import hil
from hil_adapters.text import plausible
from hil_adapters.text.command import Command
from tests.support.text import opened

STEADY = 12 * (100 - 12)  # rpm under a pwm of 100
BY_NAME = {"log.columns": {}}


def drive(rig, steps, pwm=100.0):
    """Hold one input, and return the readings."""
    readings = []
    for _ in range(steps):
        rig.hold(np.array([pwm]))
        readings.append(rig.measure()[0])
    return np.array(readings)


@pytest.mark.parametrize(
    ("row", "habits", "changes"),
    [
        ("{ms},{pwm},{rpm:.1f}", {}, BY_NAME),
        ("{ms};{pwm};{rpm:.0f},5;", {"greeting": ""}, {}),
        ("{ms}\t{pwm}\t{rpm:9.2f}", {"greeting": "Motor test 2\r\nms\tpwm\trpm (1/min)"}, BY_NAME),
        ('"{ms}","{pwm}","{rpm:.3e}"', {}, {}),
        ("12:00:01.000 -> {ms} {pwm} {rpm:.1f}", {"greeting": ""}, {}),
        ("pwm:{pwm},rpm:{rpm:.1f}", {"reply": "OK"}, BY_NAME),
        ("Duty = {pwm}%  Motor Speed = {rpm:.1f} rpm", {}, {"log.columns": {"rpm": "Motor_Speed"}}),
        ("Speed: {rpm:.1f} \xb0/s", {"reply": "PWM set to {pwm}"}, BY_NAME),
        ("RPM: {rpm:.1f}\r\nPWM: {pwm}", {}, BY_NAME),
        ("{ms},rpm,{rpm:.1f}\r\n{ms},pwm,{pwm}", {"greeting": "time,topic,value"}, BY_NAME),
        ("{ms},{pwm},\r\n{ms},,{rpm:.1f}", {}, {}),
        ('{{"pwm":{pwm}, "rpm":{rpm:.1f}}}', {}, BY_NAME),
        ("<{ms},{pwm},{rpm:.1f}>", {"greeting": "time,pwm,rpm\r\nms,-,1/min"}, BY_NAME),
        (">rpm:{rpm:.1f}\r\n>pwm:{pwm}", {}, BY_NAME),
        ("{rpm:.0f}", {"reply": "{pwm}"}, BY_NAME),
        ("{rpm:.1f}", {"interval": 0, "greeting": "ready"}, BY_NAME),
    ],
)
def test_every_form_of_row_gives_the_true_speed(row, habits, changes):
    with opened(changes, row=row, noise=0, **habits) as (board, rig):
        readings = drive(rig, 70)
    assert readings[-10:] == pytest.approx(STEADY, abs=1.5)
    assert np.diff(readings).min() >= 0
    assert board.pwm == 0


@pytest.mark.parametrize(
    ("habits", "period"),
    [
        ({"clock": 1.01}, 0.02),
        ({"interval": 0.004}, 0.02),
        ({}, 0.05),
        ({"jitter": 0.02}, 0.02),
        ({"jitter": 0.02, "row": "0,{pwm},{rpm:.1f}"}, 0.04),
        ({"reads": "parseInt"}, 0.04),
        ({"reads": "parseInt", "delays": True}, 0.04),
    ],
)
def test_the_period_is_kept_with_fresh_rows(habits, period):
    with opened({"rig.period": period}, **habits) as (board, rig):
        drive(rig, 30)
        began, mistimed = board.now, rig.mistimed
        readings = drive(rig, 100)
        assert (board.now - began) / 100 == pytest.approx(period, rel=0.03)
        assert rig.mistimed - mistimed <= 3
    assert np.count_nonzero(np.diff(readings) == 0) < 5


def test_parse_int_never_gets_to_take_its_zero_in_a_long_period():
    with opened({"rig.period": 1.5}, reads="parseInt", interval=0.05) as (board, rig):
        drive(rig, 1)
        first = len(board.history)
        drive(rig, 2)
        assert {pwm for _, pwm, _ in board.history[first:]} == {100}


def test_a_sketch_that_reads_one_line_for_each_row_never_falls_behind():
    with opened(reads="line", delays=True, garbled=0.1, seed=1) as (board, rig):
        drive(rig, 150)
        drive(rig, 2, pwm=200.0)
        assert board.pwm == 200


def test_the_delay_of_the_link_is_measured():
    with opened(latency=0.03) as (_, rig):
        for step in range(40):
            drive(rig, 1, pwm=100.0 + step)
        assert "took 20.0 ms" in rig.timing()
        assert "after 80 ms" in rig.timing()  # Both ways, and the wait for the next row.


def test_a_board_that_prints_too_slowly_is_refused_before_anything_is_sent():
    with pytest.raises(hil.BadInput, match=r"every 0\.1 s. Set it to 0\.1"), opened(interval=0.1):
        pytest.fail("It was opened.")


def test_a_wrong_baud_rate_is_named():
    with pytest.raises(hil.RigFault, match=r"Set rig\.baud = 9600"), opened(baud=9600):
        pass


def test_a_column_that_is_not_there_is_refused_with_a_row():
    with (
        pytest.raises(hil.BadInput, match=r"no column 'rpm'.*'\d+,0,0.0'"),
        opened(BY_NAME, greeting=""),
    ):
        pass


def test_the_inputs_own_column_is_not_taken_for_the_state():
    with opened({"log.columns": {"rpm": 2}}) as (_, rig), pytest.raises(hil.BadInput, match="only"):
        for step in range(60):
            drive(rig, 1, pwm=100.0 + step)


def test_a_line_that_the_board_does_not_take_is_noticed():
    with opened(takes=r"M (\d+)") as (_, rig), pytest.raises(hil.BadInput, match=r"rig\.send"):
        for step in range(60):
            drive(rig, 1, pwm=100.0 + step)


def worst_reading(seed):
    """Return the largest error of a reading that is handed on, when one row in 20 is garbled."""
    with opened(seed=seed) as (board, rig):
        drive(rig, 80)
        object.__setattr__(board.sketch, "garbled", 0.05)
        return np.abs(drive(rig, 400) - STEADY).max()


def test_a_row_that_is_garbled_into_a_number_is_not_believed(monkeypatch):
    assert worst_reading(1) < 40  # The noise is 4.
    monkeypatch.setattr(plausible, "DEVIATIONS", 1e9)
    assert worst_reading(1) > 500


def test_two_rows_that_are_cut_off_alike_do_not_bear_each_other_out():
    with opened() as (board, rig):
        drive(rig, 80)
        cuts = [-4, -3]
        board.spoil = lambda row: row[: cuts.pop()] if cuts else row
        assert drive(rig, 3) == pytest.approx(STEADY, abs=20)


def test_a_true_jump_is_believed_one_row_later():
    with opened() as (board, rig):
        drive(rig, 80)
        board.speed, began = 900.0, board.now
        assert drive(rig, 1)[0] < 960
        assert board.now - began < 0.045
        assert not rig.on_time


@pytest.mark.parametrize("row", ["{ms},{pwm},{rpm:.1f}", "0,{pwm},{rpm:.1f}"])
def test_a_reset_is_a_fault_and_the_board_gets_the_safe_input_once_it_is_up(row):
    safe = {"input.safe": 20.0}
    with pytest.raises(hil.RigFault, match="has reset"), opened(safe, row=row) as (board, rig):
        board.at(0.5, board.reset)
        drive(rig, 100)
    assert board.pwm == 20


def test_a_clock_that_wraps_is_no_reset():
    with opened() as (board, rig):
        board.spoil = lambda row: f"{int(row.partition(',')[0]) % 2**16},{row.partition(',')[2]}"
        board._started -= 64
        drive(rig, 30)
        mistimed = rig.mistimed
        drive(rig, 60)
        assert board.now - board._started > 65.6
        assert rig.mistimed - mistimed <= 2


@pytest.mark.parametrize(
    ("printed", "words"), [("", "been silent"), ("ERR 7 stall", "but 'ERR 7 stall'")]
)
def test_silence_and_garbage_end_in_the_safe_input_within_seconds(printed, words):
    with pytest.raises(hil.RigFault, match=words), opened() as (board, rig):
        drive(rig, 10)
        board.spoil, began = lambda row: printed, board.now
        drive(rig, 100)
    assert next(time for time, pwm, _ in board.history if time > began and not pwm) < began + 1.3


def test_a_cable_that_comes_back_is_used_for_the_safe_input():
    with pytest.raises(hil.RigFault, match="Check the cable"), opened() as (board, rig):
        board.at(0.3, lambda: setattr(board, "is_plugged", False))
        board.at(1.5, lambda: setattr(board, "is_plugged", True))
        drive(rig, 100)
    assert board.pwm == 0


@pytest.mark.parametrize(
    ("template", "u", "text"),
    [
        ("M {pwm:.0f}\n", -0.2, "M 0\n"),
        (r"{pwm:03d}\r\n", 7.6, "008\r\n"),
        ("{pwm}\n", float(np.float32(120.3)), "120.3\n"),
        ('{{"u":{pwm}}}', 1e-5, '{"u":0.00001}'),
    ],
)
def test_an_input_is_written_as_a_sketch_can_read_it(template, u, text):
    assert Command(template, ["pwm"]).text(np.array([u])) == text


@pytest.mark.parametrize(
    ("send", "words"),
    [
        ("{duty}\n", "inputs are pwm"),
        ("{pwm.real}\n", "inputs are pwm"),
        ("{pwm}", "End it with"),
        ("{pwm\n", "brace"),
        ("{pwm:s}\n", "no plain number"),
        ("{pwm:.0e}\n", "too few digits"),
    ],
)
def test_a_line_that_cant_be_sent_is_refused(send, words):
    with pytest.raises(hil.BadInput, match=words), opened({"rig.send": send}):
        pass
