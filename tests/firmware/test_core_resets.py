"""The core under a clock that steps back, and under resets."""

import ctypes

import pytest

from hil_adapters.link.messages import (
    Cause,
    Code,
    Ending,
    Mode,
    Request,
    RunFlag,
    pack_floats,
)
from tests.support.firmware import refused, thermostat

pytestmark = pytest.mark.slow

STEP = pack_floats([50, 6])


def set_clock(device, by):
    clock = device.variable("clock_us")
    clock.value = (clock.value + by) % 2**32


def switch_on(device, name):
    device.variable(name, ctypes.c_bool).value = True


@pytest.fixture
def starting(device):
    """A device whose controller drives at 6, and starts after each reset."""
    device.state[:] = -50
    device.download(thermostat()).run(flags=RunFlag.AUTOSTART)
    return device


@pytest.fixture
def servo(make_device):
    device = make_device()
    switch_on(device, "relative_origin")
    device.power_up()
    return device.open()


@pytest.mark.parametrize("back", [1000, 10**6, 2**31 - 1000])
def test_a_step_back_of_the_clock_costs_a_run_no_tick(starting, back):
    before = starting.status()
    set_clock(starting, -back)
    starting.wait(200 - 2 * starting.ANSWER_MS)
    after = starting.status()
    assert (after.mode, after.ticks - before.ticks) == (Mode.RUNNING, 20)
    assert after.uptime_ms - before.uptime_ms == pytest.approx(200, abs=1)


def test_a_step_back_is_no_silence_of_the_hosts_and_no_end_of_a_placement(device):
    device.variable("steer_turns").value = 20
    device.order(Request.STEP, STEP)
    set_clock(device, -10_000)
    (reply,) = device.wait(40)
    assert reply.payload[0] == 1  # reached


def test_a_clock_that_goes_round_in_circles_ends_the_run(starting):
    for _ in range(4):
        set_clock(starting, -1000)
        starting.wait(1)
    assert (starting.input[0], starting.status().cause) == (0, Cause.LATE)


def test_autostart_gives_up_after_three_quick_resets_until_the_power_is_cycled(starting):
    inputs = []
    for _ in range(5):
        starting.reset()
        starting.wait(1000)
        inputs.append(starting.input[0])
    assert inputs == [6, 6, 6, 0.5, 0.5]
    status = starting.status()
    assert (status.ending, status.cause, status.autostart) == (Ending.FAILED, Cause.RESETS, True)
    starting.power_up()
    assert starting.input[0] == 6


def test_resets_that_are_far_apart_never_end_autostart(starting):
    for _ in range(5):
        starting.reset()
        starting.wait(5100)
    assert starting.input[0] == 6


def test_a_hang_is_counted_like_any_reset_and_named(starting):
    switch_on(starting, "hung")
    for _ in range(4):
        starting.reset()
    assert (starting.input[0], starting.status().cause) == (0.5, Cause.HUNG)


def test_a_relative_origin_is_declared_and_allows_no_autostart(servo):
    assert servo.identity().relative_origin
    with refused(Code.UNSUPPORTED):
        servo.download(thermostat()).run(flags=RunFlag.AUTOSTART)


def test_a_wish_for_autostart_from_older_firmware_is_not_granted_to_a_relative_origin(starting):
    switch_on(starting, "relative_origin")
    starting.power_up()
    assert (starting.input[0], starting.status().autostart) == (0.5, False)


def test_a_reset_before_any_motion_loses_no_origin(servo):
    servo.reset()
    servo.open().order(Request.STEP, STEP)
    assert servo.input[0] == 6


def test_a_lost_origin_stays_lost_until_a_host_has_heard_and_it_is_reset_again(servo):
    servo.order(Request.STEP, STEP)
    for _ in range(3):
        servo.reset()
    assert servo.status().cause == Cause.ORIGIN
    for _ in range(2):
        with refused(Code.FAILED) as caught:
            servo.open().order(Request.STEP, STEP)
        assert (caught.value.b, servo.input[0]) == (Cause.ORIGIN, 0)
    servo.reset()
    servo.open().order(Request.STEP, STEP)
    assert servo.input[0] == 6
