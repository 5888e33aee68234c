"""Resets of firmware that can't say that its origin is relative, and what autostart undoes."""

from dataclasses import replace

import pytest

from hil_adapters.interface.errors import BadInput, RigFault
from hil_adapters.link import SerialAdapter
from hil_adapters.link.messages import Request
from hil_adapters.link.panel import Panel
from hil_adapters.link.resets import origin_note
from hil_simulators.bench_motor import BENCH_MOTOR
from hil_simulators.virtual_rig import VirtualRig, serve
from tests.support.laws import image_of, motor_law
from tests.support.link import OnFrame, U, X, bench, thermostat


@pytest.fixture
def old_servo():
    with bench(VirtualRig(replace(BENCH_MOTOR, name="arduino-servo"), window=63)) as parts:
        yield parts


def test_sampling_stops_at_a_reset(old_servo):
    rig, cable, adapter = old_servo
    cable.to_device = OnFrame(Request.STEP, 2, rig.reset)
    with pytest.raises(RigFault, match=r"was reset.*lost its zero"):
        adapter.step(X, U)
    assert rig.mechanism.motions == 4  # the first batch


def test_a_reset_between_two_sessions_is_noticed(old_servo):
    rig, _, adapter = old_servo
    for _ in range(2):
        adapter.step(X[:1], U[:1])
        adapter.stop()
    rig.reset()
    with pytest.raises(RigFault, match="was reset since it last moved"):
        adapter.step(X, U)
    assert rig.mechanism.motions == 2


def test_it_gets_no_autostart_and_its_user_is_told_where_its_zero_is(old_servo):
    _, _, adapter = old_servo
    with pytest.raises(BadInput, match=r"deploy.autostart = false"):
        adapter.deploy(thermostat(), start=None, ticks=1, leave_running=True, autostart=True)
    assert "wherever it stood" in origin_note(adapter.device.identity)


@pytest.mark.parametrize("autostart", [False, True])
def test_a_reset_undoes_a_moved_set_point_and_the_user_is_warned(autostart):
    with serve(BENCH_MOTOR) as url, SerialAdapter(url) as adapter:
        image = image_of(motor_law(), adapter.period)
        adapter.deploy(image, start=None, ticks=1, leave_running=True, autostart=autostart)
        panel = Panel(adapter.device, ["speed"])
        own = panel.set_points[0].value
        panel.change({"speed": own - 10})
        assert ("campaign's own set-point" in panel.reset_note()) == autostart
        url.rig.reset()
        assert adapter.device.set_points()[0].value == own
