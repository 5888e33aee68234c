"""Episodes on a device that a person holds up, on the virtual rig."""

import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest

from hil.experiments import by_hand
from hil.problem.grid import Box
from hil_adapters.interface.errors import RigFault
from hil_adapters.interface.trace import Outcome
from hil_adapters.link import SerialAdapter
from hil_adapters.link.messages import RUN_HEAD, Ending, Mode, Request
from hil_simulators.rotary_pendulum import RotaryPendulum
from hil_simulators.virtual_rig import VirtualRig, serve_rig
from tests.support.pendulum import NEAR, pendulum_image, release

pytestmark = pytest.mark.slow


@contextmanager
def bench():
    device = VirtualRig(RotaryPendulum(), watchdog_ms=500)
    with serve_rig(device) as url, SerialAdapter(url) as rig:
        yield device, rig


def until(happened):
    deadline = time.monotonic() + 10
    while not happened():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_it_asks_waits_runs_and_hands_every_tick_to_this_thread(caplog):
    seen = []
    with bench() as (device, rig):
        assert rig.device.identity.released_by_hand
        trace = release(rig, 300, lambda new: seen.append((threading.current_thread(), new.ticks)))
    assert caplog.messages == [
        "Hold the rig still, with arm from -0.3 to 0.3 and pendulum from -0.08 to 0.08. Let go "
        "when it starts.",
        "Let go.",
    ]
    assert {thread for thread, _ in seen} == {threading.current_thread()}
    assert np.concatenate([ticks for _, ticks in seen]).tolist() == list(range(300))
    assert (trace.outcomes == Outcome.OK).all()
    assert device.mechanism.releases == 1


def test_a_fall_ends_the_episode_with_the_safe_input():
    with bench() as (device, rig):
        trace = release(rig, 300, image=pendulum_image(balances=False))
        assert device.status().input == [0]
    assert trace.outcomes[-1] == Outcome.FAULT
    assert abs(trace.states[-2, 1]) <= 0.35 < abs(trace.states[-1, 1])


def test_it_begins_only_from_near():
    near = Box(NEAR.low / 8, NEAR.high / 8)
    with bench() as (device, rig):
        assert not near.contains(device.mechanism.state)
        assert near.contains(release(rig, 1, near=near).states[0])


@pytest.mark.parametrize(
    ("look", "hint"),
    [
        (lambda: [0, np.pi], "Not near enough: pendulum is 3.14"),
        (lambda: [0, np.nan], "no reading of pendulum.*hang"),
        (lambda: [0, 0.05 * np.sin(20 * time.monotonic())], "Keep it still"),
    ],
    ids=["hanging", "unknown", "shaking"],
)
def test_nothing_moves_unless_it_is_held_still(monkeypatch, look, hint):
    monkeypatch.setattr(by_hand, "PATIENCE", 0.8)
    with bench() as (device, rig):
        device.mechanism.look = lambda: np.array(look())
        with pytest.raises(RigFault, match=f"Nobody held.*{hint}"):
            release(rig, 100)
    assert device.status().ticks == 0


def test_a_slow_disk_does_not_silence_the_host():
    pauses = [0.7]
    with bench() as (_, rig):
        trace = release(rig, 100, lambda _: time.sleep(pauses.pop() if pauses else 0))
    assert len(trace.ticks) == 100


@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
def test_an_interruption_stops_the_rig_at_once(error):
    def watch(_):
        raise error

    with bench() as (device, rig):
        with pytest.raises(error):
            release(rig, 10**6, watch, leave_running=True)
        assert (device.status().mode, device.status().ending) == (Mode.IDLE, Ending.STOPPED)


def test_an_episode_ends_when_its_host_is_gone():
    with bench() as (device, rig):
        rig.deploy(pendulum_image(), start=None, ticks=0)
        rig.device.open_session(0.01, np.zeros(1))
        rig.device.order(Request.RUN, RUN_HEAD.pack(10**6, 0) + bytes(8))
        until(lambda: device.status().ending == Ending.HOST_SILENT)
        assert device.status().input == [0]


def test_under_autostart_each_fall_is_followed_by_another_release():
    with bench() as (device, rig):
        release(rig, 1, image=pendulum_image(balances=False), leave_running=True, autostart=True)
        until(lambda: device.mechanism.releases == 2)
        rig.stop()
        until(lambda: device.status().mode == Mode.IDLE and not device.status().autostart)
