"""A pendulum on a device, from `hil init` to `hil set`, judged by the simulation's true state."""

import time

import pytest

import hil
from hil_adapters.link.messages import Mode
from hil_simulators.rotary_pendulum import RotaryPendulum
from hil_simulators.virtual_rig import VirtualRig, serve_rig
from tests.support.command import call

pytestmark = pytest.mark.slow


def test_it_is_learned_with_no_edit_and_left_balancing(tmp_path, capsys, caplog):
    device, campaign = VirtualRig(RotaryPendulum(), watchdog_ms=2000), tmp_path / "campaign.toml"
    with serve_rig(device) as url:
        assert not call(capsys, "init", campaign, "--rig", url).status
        assert not call(capsys, "run", campaign, "--yes", "--out", tmp_path / "run").status
        assert not call(capsys, "set", url, "arm=0.5").status
        settled = device.status().ticks + 400
        while (status := device.status()).ticks < settled:
            assert status.mode == Mode.RUNNING
            time.sleep(0.1)
        arm, pendulum, *_ = device.mechanism.rig.state
    assert abs(arm - 0.5) < 0.1 and abs(pendulum) < 0.05
    assert hil.load(tmp_path / "run").result.tried
    assert caplog.messages.count("Let go.") == device.mechanism.releases <= 20
