"""A rig that is released by hand, on the C core: who may start a run, and what ends it."""

import ctypes

import numpy as np
import pytest

from hil.cli.device_views import activity
from hil_adapters.link.messages import Ending, Mode, Request, RunFlag
from tests.support.laws import image_of, motor_law

pytestmark = pytest.mark.slow

# Its range is ± 250, so it starts from -2.5 to 122.5, and is still within ± 10.
IMAGE = image_of(motor_law(fault_ticks=1))
FALLEN = 1000


@pytest.fixture
def held(device):
    device.variable("by_hand", ctypes.c_bool).value = True
    return device.download(IMAGE)


@pytest.fixture
def armed(held):
    held.run(flags=RunFlag.AUTOSTART)
    held.state[0] = FALLEN
    held.power_up()
    return held


def mode_after(device, states, ms):
    for device.state[0] in states:
        device.wait(ms)
    return device.status().mode


def test_only_such_a_rig_says_that_it_is(device):
    assert not device.identity().released_by_hand
    device.variable("by_hand", ctypes.c_bool).value = True
    assert device.identity().released_by_hand


def test_a_silent_host_ends_a_run_of_limited_length(held):
    held.run(ticks=10_000)
    held.wait(400)
    assert held.status().mode == Mode.RUNNING
    held.wait(510)
    assert held.input[0] == 0
    assert held.status().ending == Ending.HOST_SILENT


def test_a_run_that_is_left_running_needs_no_host(held):
    held.run()
    assert mode_after(held, [80], 2000) == Mode.RUNNING


def test_on_any_other_rig_no_run_needs_the_host(device):
    device.download(IMAGE).run(ticks=10_000)
    assert mode_after(device, [80], 2000) == Mode.RUNNING


@pytest.mark.parametrize(
    "states",
    [[FALLEN], [np.nan], [130], [-10], [60, 90], [80, 80, 80, 80, FALLEN]],
    ids=["fallen", "unknown", "above", "below", "shaking", "brief"],
)
def test_autostart_waits_for_a_rig_that_is_not_held_still_and_near(armed, states):
    assert mode_after(armed, states * 20, 100) == Mode.IDLE
    assert armed.status().ticks == 0
    assert activity(armed.status(), by_hand=True) == "waiting to be held up"


def test_autostart_begins_when_it_is_held_and_again_after_each_fall(armed):
    for _ in range(2):
        assert mode_after(armed, [100, 104] * 2, 100) == Mode.IDLE
        assert mode_after(armed, [100, 104], 100) == Mode.RUNNING
        assert mode_after(armed, [FALLEN], 20) == Mode.IDLE


@pytest.mark.parametrize("ending", ["stop", "stall"])
def test_no_hand_restarts_a_run_that_was_stopped_or_cut(armed, ending):
    assert mode_after(armed, [80], 600) == Mode.RUNNING
    if ending == "stop":
        armed.ask(Request.STOP)
    else:
        armed.c.hil_fail(2)
    assert mode_after(armed, [80], 2000) == Mode.IDLE
