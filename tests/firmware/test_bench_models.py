"""The bench itself, under a sketch that knows nothing of hil: its plants and its faults."""

import re
from contextlib import contextmanager

import numpy as np
import pytest
import serial

from hil_adapters.link.terminals import hold_dtr
from hil_simulators.firmware.emulated_bench import emulate
from hil_simulators.rotary_pendulum import RotaryPendulum
from tests.support.bench import let_pass, read_log

pytestmark = pytest.mark.slow

RPM = 60 / (2 * np.pi)


@pytest.fixture
def board(emulator, tacho, tmp_path):
    """Power up the plain sketch. Gives the bench, and a function that lets seconds pass."""

    @contextmanager
    def power_up(**options):
        with emulate(emulator, tacho, log=tmp_path / "log", fast=True, **options) as bench:
            yield bench, lambda seconds: let_pass(bench, tmp_path / "log", seconds)

    return power_up


def drive(bench, wait, duty):
    """Send a duty, and return the rpm that the sketch prints once the motor has settled."""
    with serial.Serial(bench.port, 9600, timeout=30) as link:
        link.readline()
        link.write(b"%d\n" % duty)
        wait(0.9)
        # millis() skips now and then, so one line alone may be 2% off.
        return np.mean([float(line.split(b",")[2]) for line in link.read_all().splitlines()[-6:-1]])


def test_analog_write_drives_the_motor_and_the_sketch_measures_it(board):
    with board() as (bench, wait):
        rpm, log = drive(bench, wait, 102), wait(0.1)
    assert log.drive.mean() == pytest.approx(12 * 102 / 255, rel=0.01)
    assert rpm == pytest.approx(log.speed.mean() * RPM, rel=0.01)
    assert rpm > 800


@pytest.mark.parametrize(("baud", "is_legible"), [(9600, True), (115200, False)])
def test_only_the_right_baud_rate_can_be_read(board, baud, is_legible):
    with board(checks_baud=True) as (bench, _), serial.Serial(bench.port, baud, timeout=30) as link:
        assert bool(re.search(rb"\d+,0,0.00\r\n", link.read(60))) == is_legible


def test_spikes_look_like_motion_to_a_plain_count_of_edges(board):
    with board(spikes=1.0, load=1.0, steady=True) as (bench, wait):
        rpm, log = drive(bench, wait, 51), wait(0.1)
    assert not log.speed.any()
    assert rpm == pytest.approx(490 * 60 / 512, rel=0.05)  # One edge for each pulse.


def test_a_reset_lets_go_of_the_motor_and_the_encoder_works_after_it(board):
    with board() as (bench, wait):
        drive(bench, wait, 102)
        bench.press_reset()
        assert wait(0.8).drive[-1] == 0
        assert drive(bench, wait, 102) == pytest.approx(wait(0.1).speed.mean() * RPM, rel=0.01)


def test_resets_come_at_the_chosen_times(board, tmp_path):
    with board(reset_at=[0.4, 0.2]) as (_, wait):
        wait(0.5)
    log = read_log(tmp_path / "log")
    assert log.time[1:][np.diff(log.resets) > 0] == pytest.approx([0.2, 0.4], abs=0.003)


@pytest.mark.parametrize(("limit", "resets"), [(1.2, 1), (1.5, 0)])
def test_the_board_browns_out_only_above_the_limit(board, limit, resets):
    # At a standstill, full drive draws (12 - 0.65) V / 8.4 ohm = 1.35 A.
    with board(brown_out=limit) as (bench, wait):
        drive(bench, wait, 255)
        assert wait(0.01).resets[-1] == resets


def test_opening_the_port_resets_the_board_unless_dtr_was_held(board, boot_loader):
    with board(boot_loader=boot_loader) as (bench, wait):
        for holds in (False, True):
            wait(0.1)
            with serial.Serial(bench.port, 9600, timeout=30) as link:
                assert link.read_until(b"rpm").endswith(b"time,pwm,rpm")
                if holds:
                    hold_dtr(link.fileno())
        before = wait(0.1).resets[-1]
        with serial.Serial(bench.port, 9600):
            # Each time there were two: DTR's, and that of Optiboot's watchdog a second later.
            assert wait(0.1).resets[-1] == before == 4


@pytest.fixture(scope="module")
def release(emulator, tacho, tmp_path_factory):
    """The log of a pendulum whose motor pulls once, with 4.8 V for half a second."""
    path = tmp_path_factory.mktemp("release") / "log"
    with emulate(emulator, tacho, motor="pendulum", log=path, fast=True) as bench:
        let_pass(bench, path, 3.6)
        with serial.Serial(bench.port, 9600) as link:
            for line, seconds in ((b"102\n", 0.5), (b"0\n", 0.05)):
                link.write(line)
                let_pass(bench, path, seconds)
        let_pass(bench, path, 2.6)
    return read_log(path)


def test_the_hand_lifts_the_pendulum_lets_go_at_a_pull_and_lifts_it_again(release):
    lifted, let_go, lifted_again = release[1:][np.diff(release.held) != 0]
    pulled = release.time[release.drive != 0]
    hanging = release[release.time < lifted.time]
    held = release[(release.time > 3.6) & (release.time < pulled[0])]
    assert np.abs(hanging.pendulum).min() == pytest.approx(np.pi, abs=1e-3)
    assert np.abs(held.angle).max() <= 0.2
    assert np.abs(held.pendulum).max() <= 0.06
    assert 0.1 < let_go.time - pulled[0] < 0.23
    assert lifted_again.time > pulled[-1] + 0.95
    assert abs(release.pendulum[-1]) <= 0.06


def test_the_pendulum_falls_as_the_one_in_python_does(release):
    free = release[(release.time > 3.6) & (release.held == 0)][:200]
    since = free.time - free.time[10]
    # The PWM's ripple is smoothed out of the speeds at the start.
    fits = [np.polyfit(since[:21], free[name][:21], 2) for name in ("angle", "pendulum")]
    twin = RotaryPendulum(delay=0)
    twin.put([fits[0][2], fits[1][2], fits[0][1], fits[1][1]])
    for _ in range(15):
        twin.hold(np.array([4.8]))
    ends = [np.interp(0.15, since, free[name]) for name in ("angle", "pendulum")]
    assert ends == pytest.approx(twin.state[:2], rel=0.02)
    assert ends[1] > 1
