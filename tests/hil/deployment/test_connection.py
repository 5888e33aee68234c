"""A feedback law's set-point, moved by `hil.connect`, `hil set` and the monitor's keys."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import hil
from hil_adapters.link import SerialAdapter
from hil_adapters.link.identity import Identity
from hil_adapters.link.messages import Mode
from hil_adapters.link.watching import Watcher
from hil_simulators.bench_motor import BENCH_MOTOR
from hil_simulators.virtual_rig import VirtualRig, serve_rig
from tests.support.command import call
from tests.support.firmware import thermostat
from tests.support.keys import press
from tests.support.laws import image_of, motor_law
from tests.support.link import wait_for

PERIOD = 0.01


def speed_law():
    limits, band = np.array([[10.123, 150.789]]), np.array([0.25])
    return image_of(motor_law(set_point_ranges=limits, bands=band), PERIOD)


def start(url, image):
    with SerialAdapter(url, period=PERIOD) as rig:
        rig.deploy(image, start=np.array([80.0]), ticks=1, leave_running=True)


def status(url):
    with SerialAdapter(url) as rig:
        return rig.device.status()


@pytest.fixture
def idle():
    with serve_rig(VirtualRig(BENCH_MOTOR)) as url:
        yield url


@pytest.fixture
def url(idle):
    start(idle, speed_law())
    return idle


@pytest.mark.slow
def test_a_script_ramps_the_set_point_and_leaves_it_running(url, capsys):
    with hil.connect(url) as device:
        for tick in device.watch(seconds=0.2):
            device.set(speed=min(80 + 100 * tick.time, 100))
        device.set(speed=np.float32(100))
        *_, last = device.watch(seconds=0.3)
    assert (last.time, last.state[0]) == pytest.approx((0.3, 100), abs=0.05)
    assert status(url).mode == Mode.RUNNING
    listed = "speed = 100 (band ± 0.25; it can be set from 10.2 to 150.7)\n"
    assert call(capsys, "set", url).out == listed


def test_an_error_in_the_script_leaves_it_running_and_stop_ends_the_watch(url):
    with pytest.raises(KeyError), hil.connect(url):
        raise KeyError
    assert status(url).mode == Mode.RUNNING
    with hil.connect(url) as device:
        for _ in device.watch():
            device.stop()
        with pytest.raises(hil.BadInput, match="runs no controller"):
            device.watch()
    assert status(url).input.tolist() == [0]
    with pytest.raises(hil.BadInput, match="`with` block"):
        device.set(speed=50)


def test_a_fault_ends_the_watch_with_its_cause(url):
    with hil.connect(url) as device, pytest.raises(hil.RigFault, match="has faulted"):
        for _ in device.watch():
            url.rig.mechanism.state = np.array([5000.0])


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ({"speed": 151}, "stays at 80. Choose one from 10.2 to 150.7"),
        ({"speed": 90, "kp": 1}, "no setting 'kp'"),
        ({"speed": "90"}, "finite number"),
        ({"speed": float("nan")}, "finite number"),
    ],
)
def test_a_bad_value_changes_nothing(url, capsys, values, said):
    with hil.connect(url) as device, pytest.raises(hil.BadInput, match=said):
        device.set(**values)
    assert call(capsys, "set", url).out.startswith("speed = 80 ")


def test_an_idle_device_a_table_and_old_firmware_are_refused_by_cause(url, capsys, monkeypatch):
    def refusal():
        ran = call(capsys, "set", url, "speed=90")
        assert ran.status == 2
        return ran.err

    call(capsys, "stop", url)
    assert "runs no controller" in refusal()
    start(url, thermostat())
    assert "plain table" in refusal() and "--hold" in refusal()
    unpack, old = Identity.unpack, {"law_signals": 0, "shields": False}
    monkeypatch.setattr(Identity, "unpack", lambda data: replace(unpack(data), **old))
    assert "newer firmware" in refusal()


def test_the_keys_stop_at_the_limit_and_each_tick_has_its_own_set_point(url):
    with SerialAdapter(url) as rig:
        watcher = Watcher(rig.device)
        assert press(rig.device, "+++-").describe().startswith("speed = 82 ")
        (moved,) = rig.device.set_points()
        wait_for(lambda: rig.device.status().ticks > moved.since)
        trace = watcher.look().trace
        assert press(rig.device, "-" * 100).describe().startswith("speed = 10.123 ")
    assert trace.set_points[:, 0].tolist() == np.where(trace.ticks < moved.since, 80, 82).tolist()


def test_the_monitor_shows_the_set_point_and_counts_residuals(url, capsys, tmp_path):
    ran = call(capsys, "monitor", url, "--seconds", "0.1", "--csv", tmp_path / "ticks.csv")
    *_, last = csv.DictReader((tmp_path / "ticks.csv").read_text(encoding="utf-8").splitlines())
    assert "set_speed=80" in ran.out and float(last["set_speed"]) == 80 and "residual" in last
    assert "outside_interval=" in ran.out and "still running" in ran.out
