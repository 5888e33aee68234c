"""`hil set`, and what the monitor shows of a shield, on a virtual rig."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from hil.cli.live_view import key_step
from hil.store.folder import RunFolder
from hil_adapters.interface.errors import BadInput
from hil_adapters.link import SerialAdapter
from hil_adapters.link.messages import U32, Request
from hil_adapters.link.telemetry import Telemetry, to_trace
from hil_simulators.catalog import find_plant
from hil_simulators.virtual_rig import VirtualRig, serve_rig
from tests.support.command import call
from tests.support.firmware import speed_limiter, thermostat
from tests.support.keys import press


@pytest.fixture
def url():
    with serve_rig(VirtualRig(find_plant("bench-motor"))) as found:
        yield found


def start(url, image):
    with SerialAdapter(url, period=0.01) as rig:
        return rig.deploy(image, start=np.zeros(1), ticks=3, leave_running=True)


def test_a_set_point_lasts_for_one_run_and_the_monitor_records_what_was_wanted(
    url, capsys, tmp_path
):
    start(url, speed_limiter())
    ran = call(capsys, "set", url, "speed=900", "kp=1", "--campaign", "emulated-motor")
    assert (ran.status, ran.out.startswith("speed = 900, kp = 1, ki = ")) == (0, True)
    assert call(capsys, "set", url, "x1=901").out.startswith("speed = 901,")
    ran = call(capsys, "monitor", url, "--seconds", "0.2", "--csv", tmp_path / "ticks.csv")
    assert "wanted_drive=" in ran.out
    *_, last = csv.DictReader((tmp_path / "ticks.csv").read_text(encoding="utf-8").splitlines())
    assert float(last["drive"]) <= 10 < 700 < float(last["wanted_drive"])
    with SerialAdapter(url) as rig:
        device = rig.device
        reply = Telemetry.unpack(device.ask(Request.TELEMETRY, U32.pack(0)), device.identity)
    assert (reply.shielded, to_trace([reply], device.identity).values.any()) == (False, False)
    start(url, speed_limiter())
    assert call(capsys, "set", url).out.startswith("speed = not set, kp = 1,")


def test_the_keys_move_it_from_where_the_rig_is(url):
    start(url, speed_limiter())
    with SerialAdapter(url) as rig:
        now = press(rig.device, "+++-x")
        step = key_step(now.set_points[0])
    assert now.describe().startswith(f"speed = {2 * step:g},")


@pytest.mark.parametrize(
    ("image", "words", "said"),
    [
        (None, "x1=80", "runs no controller"),
        (thermostat, "x1=80", "plain table"),
        (thermostat, "x1=80", "deploy.shield = true"),
        (speed_limiter, "x1=80 sped=3", "It has speed, kp, ki"),
        (speed_limiter, "x1=1 x1=2", "twice"),
        *((None, word, "finite number") for word in ("x1", "=3", "x1=nan", "x1=1e39", "x1=8,5")),
    ],
)
def test_a_refusal_names_the_cure_and_changes_nothing(url, capsys, image, words, said):
    if image:
        start(url, image())
    ran = call(capsys, "set", url, *words.split())
    assert (ran.status, said in ran.err) == (2, True)
    assert "speed = not set" in call(capsys, "set", url).out


def test_a_shield_beyond_the_limits_is_refused(url):
    with pytest.raises(BadInput, match="outside the limits"):
        start(url, speed_limiter((-10, 0, 99)))


def test_a_trace_is_stored_with_wanted_inputs_only_if_it_has_them(url, tmp_path):
    trace, folder = start(url, speed_limiter()), RunFolder(tmp_path)
    folder.save_trace(trace)
    assert folder.trace().wanted.tolist() == [[0]] * 3
    folder.save_trace(replace(trace, wanted=None))
    with np.load(tmp_path / "trace.npz") as file:
        assert ("wanted" in file, folder.trace().wanted) == (False, None)
