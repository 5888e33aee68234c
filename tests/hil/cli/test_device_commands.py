"""ports, doctor, conformance, monitor, stop and virtual-rig, as a user types them."""

import csv
import io
import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console
from typer.testing import CliRunner

from hil.cli import build_app
from hil.cli.monitor import loop_state
from hil.cli.screen import Screen
from hil.deployment.device_setup import Names
from hil_adapters import conformance
from hil_adapters.interface.errors import BadInput, RigFault
from hil_adapters.link import SerialAdapter, ports
from hil_adapters.link.doctor import check_rig, plan_trials
from hil_adapters.link.messages import Mode
from hil_adapters.link.panel import Panel
from hil_adapters.link.ports import PortEntry
from hil_adapters.link.watching import Watcher
from hil_simulators.bench_motor import BENCH_MOTOR
from hil_simulators.virtual_rig import VirtualRig, motion, serve, serve_rig
from tests.support.link import Cable, needs_pty, thermostat, wait_for

HIL = [sys.executable, "-m", "hil"]
START = np.array([50.0])


def hil(*words):
    return CliRunner().invoke(build_app(), list(map(str, words)), catch_exceptions=False).stdout


@pytest.fixture
def running():
    with serve(BENCH_MOTOR) as url:
        with SerialAdapter(url) as rig:
            rig.deploy(thermostat(), start=START, ticks=1, leave_running=True, autostart=True)
        yield url


def test_ports_shows_usb_identity(monkeypatch):
    uno, plain = PortEntry("COM7", "Uno", 0x2341, 0x43, "A1"), PortEntry("COM1", "")
    monkeypatch.setattr(ports, "list_ports", lambda: [uno, plain])
    rows = [line.split() for line in hil("ports").splitlines()[1:]]
    assert rows == [["COM7", "2341:0043", "A1", "Uno"], ["COM1", "-", "-"]]
    assert json.loads(hil("ports", "--json"))[0]["vendor_id"] == 0x2341
    monkeypatch.setattr(ports, "list_ports", list)
    assert "No serial ports" in hil("ports")


@pytest.mark.parametrize("command", ["doctor", "conformance"])
def test_nothing_moves_or_stops_without_consent(command, running):
    with pytest.raises(BadInput, match=r"(?s)stops .*controller.*Nothing has moved.*--yes"):
        hil(command, running)
    assert (running.rig.status().mode, running.rig.mechanism.motions) == (Mode.RUNNING, 0)


def test_doctor_checks_the_link_alone_without_disturbing(running):
    text = hil("doctor", running, "--link-only")
    assert "running its controller" in text
    assert "0 replies damaged" in text
    assert running.rig.status().mode == Mode.RUNNING


def test_doctor_keeps_to_a_campaigns_ranges():
    starts = []
    rig = VirtualRig(BENCH_MOTOR, reachable=lambda x: starts.extend(x[:, 0]) or x[:, 0] < 80)
    with serve_rig(rig) as url:
        text = hil("doctor", url, "--campaign", "bench-motor", "--yes")
        with pytest.raises(BadInput, match="campaign has 2 state"):
            hil("doctor", url, "--campaign", "jet-engine", "--yes")
    assert 50 <= min(starts) < max(starts) <= 90
    assert "48 of 60 starts reached" in text
    assert "\nspeed " in text


def test_doctor_says_when_the_rig_cannot_be_placed():
    rig = VirtualRig(BENCH_MOTOR, reachable=lambda x: np.zeros(len(x), bool))
    with serve_rig(rig) as url, pytest.raises(RigFault, match=r"first 5 starts.*No motion"):
        hil("doctor", url, "--yes")


def examine(measure, **more):
    trials = plan_trials(np.array([0.0]), np.array([140.0]), np.array([[0.0], [6.0]]), 5)
    with serve(replace(BENCH_MOTOR, measure=measure)) as url, SerialAdapter(url) as rig:
        return check_rig(rig, *trials, **more)


@pytest.mark.parametrize("seed", range(10))
def test_the_suggested_noise_covers_the_true_bound_without_waste(seed):
    rng = np.random.default_rng(seed)
    health = examine(lambda x: x + rng.uniform(-0.5, 0.5, x.shape))
    assert 0.5 <= health.noise[0] <= 2.0
    assert 0.4 < health.placement_error[0] <= 0.5001
    assert health.resolution[0] == 0


@pytest.mark.parametrize("step", [0.05, 0.307, 3.0])
def test_a_coarse_sensor_is_not_taken_for_a_perfect_one(step):
    health = examine(lambda x: step * np.floor(x / step))
    assert health.resolution[0] == pytest.approx(step, rel=1e-3)
    assert health.noise[0] >= 0.999 * step


def test_an_angles_wrapping_is_not_taken_for_noise():
    def wrapped(x):
        return (x + 70) % 140 - 70  # The middle site lies across this seam.

    health = examine(wrapped, turns=np.array([140.0]))
    assert (health.noise[0], health.placement_error[0]) == pytest.approx((0, 0), abs=1e-4)
    unaware = examine(wrapped)
    assert unaware.noise[0] > 0.1 and unaware.placement_error[0] > 100


def test_a_perfect_rig_has_no_noise():
    assert examine(lambda x: x).noise == [0]


def test_conformance_reports_each_rule_and_fails_on_any(monkeypatch):
    rules = {name: conformance.RULES[name] for name in ("status", "stop-latches")}
    monkeypatch.setattr(conformance, "RULES", rules)
    assert "2 rules kept" in hil("conformance", "virtual:bench-motor")
    findings = json.loads(hil("conformance", "virtual:bench-motor", "--json"))
    assert [(f["rule"], f["passed"]) for f in findings] == [(name, True) for name in rules]
    with serve(BENCH_MOTOR) as url, pytest.raises(RigFault, match="fails stop-latches"):
        url.rig._stop = lambda: None
        hil("conformance", url, "--yes")


def test_stop_ends_a_controller_for_good(running):
    assert "Stopped bench-motor" in hil("stop", running)
    running.rig.reset()
    assert running.rig.status().mode == Mode.IDLE


def test_monitor_records_the_true_loop_and_leaves_it_running(running, tmp_path):
    path = tmp_path / "ticks.csv"
    text = hil("monitor", running, "--seconds", 0.3, "--csv", path, "--campaign", "bench-motor")
    rows = list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
    ticks = [int(row["tick"]) for row in rows]
    assert ticks == list(range(ticks[0], ticks[0] + len(rows)))
    truth = running.rig.mechanism.trajectory[ticks, 0]
    np.testing.assert_array_equal(np.float32([row["speed"] for row in rows]), np.float32(truth))
    assert [float(row["drive"]) for row in rows] == [6.0 if x < 70 else 0.0 for x in truth]
    assert f"Recorded {len(rows)} ticks" in text
    assert running.rig.status().mode == Mode.RUNNING
    before = path.read_bytes()
    with pytest.raises(BadInput, match="never overwrites"):
        hil("monitor", running, "--seconds", 0.1, "--csv", path)
    assert path.read_bytes() == before


def test_a_devices_own_names_head_the_recording_and_are_no_formulas(running, tmp_path):
    running.rig.identity = replace(running.rig.identity, signals=(("=1+1", ""), ("drive", "V")))
    hil("monitor", running, "--seconds", 0.05, "--csv", tmp_path / "ticks.csv")
    assert "time,'=1+1,drive,V" in (tmp_path / "ticks.csv").read_text(encoding="utf-8")


@pytest.mark.slow
@needs_pty
def test_a_key_stops_the_device_while_the_monitor_holds_its_port(tmp_path):
    import pty

    ours, theirs = pty.openpty()
    # As in a shell, the terminal is the monitor's own.
    code = "import os; os.login_tty(os.dup(0)); from hil.cli import main; main()"
    with serve(BENCH_MOTOR, pty=True) as url:
        with SerialAdapter(url) as rig:
            rig.deploy(thermostat(), start=START, ticks=1, leave_running=True, autostart=True)
        command = [sys.executable, "-c", code, "monitor", url]
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
        with subprocess.Popen(command, env=os.environ | {"TERM": "xterm"}, **streams) as monitor:
            os.close(theirs)
            try:
                shown = b""
                while b"[s] stop the device" not in shown:
                    shown += os.read(ours, 4096)
                with pytest.raises(RigFault, match="`hil monitor`, pressing s"):
                    hil("stop", url)
                os.write(ours, b"s")
                wait_for(lambda: os.read(ours, 4096) and url.rig.status().mode == Mode.IDLE)
                assert not url.rig.status().autostart
                os.write(ours, b"q")
                while b"idle, stopped." not in shown:
                    shown += os.read(ours, 4096)
                assert monitor.wait(30) == 0
            finally:
                monitor.kill()
                os.close(ours)


def test_the_watcher_counts_what_it_missed_and_tells_runs_apart(monkeypatch):
    monkeypatch.setattr(motion, "_KEPT_BOUNDED", 10)
    with serve(BENCH_MOTOR) as url, SerialAdapter(url) as rig:
        watcher = Watcher(rig.device)
        rig.deploy(thermostat(), start=START, ticks=45)
        first = watcher.look()
        rig.deploy(thermostat(), start=START, ticks=3)
        second = watcher.look()
    assert (first.run, first.trace.ticks.tolist(), watcher.missed) == (1, [*range(30, 45)], 30)
    assert (second.run, second.trace.ticks.tolist()) == (2, [0, 1, 2])


@pytest.mark.parametrize("width", [30, 80])
def test_the_screen_shows_a_fault_and_leaves_names_as_they_are(width):
    with serve(BENCH_MOTOR) as url, SerialAdapter(url) as rig:
        watcher = Watcher(rig.device)
        screen, panel = Screen("rig", Names(("[b]w",), ("u",))), Panel(rig.device, ["w"])
        rig.deploy(thermostat((1, -1)), start=START, ticks=50)
        seen = watcher.look()
        screen.add(seen.trace, loop_state(seen, panel, 0))
    console = Console(file=io.StringIO(), width=width)
    console.print(screen.render(console, None, []))
    text = console.file.getvalue()
    assert "FAULT" in text
    assert width < 80 or ("[b]w" in text and "ticks 4" in text and "█" in text)


def test_virtual_rig_prints_its_port_first():
    command = [*HIL, "virtual-rig", "jet-engine"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as server:
        try:
            with SerialAdapter(server.stdout.readline().strip()) as rig:
                assert rig.info().model == "jet-engine"
        finally:
            server.kill()


@pytest.mark.slow
def test_a_silent_device_gives_exit_4_and_a_cause():
    with Cable(None, lambda data: b"") as cable:
        done = subprocess.run(
            [*HIL, "doctor", cable.url], capture_output=True, encoding="utf-8", timeout=60
        )
    assert done.returncode == 4
    assert done.stderr.startswith(f"hil: The device on {cable.url} has been silent for 4 s.")
