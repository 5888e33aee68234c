"""The Uno sketch against a motor that sees only its pins, judged by the motor's true speed."""

import json
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import serial

from hil.campaign import load_campaign
from hil_adapters.link import SerialAdapter
from hil_adapters.link.frames import Frame
from hil_adapters.link.messages import RUN_HEAD, Cause, Mode, Request, pack_floats
from hil_simulators.firmware.emulated_bench import emulate
from tests.support.bench import let_pass, read_log, steps_of, ticks_of
from tests.support.firmware import need, thermostat
from tests.support.scripted_uno import SCRIPT_LENGTH, Trouble

pytestmark = pytest.mark.slow

HIL = [sys.executable, "-m", "hil"]
CAMPAIGN = load_campaign("emulated-motor")
PERIOD, (SPEED,), (DRIVE,) = CAMPAIGN.rig.period, CAMPAIGN.state, CAMPAIGN.input
LOW, HIGH = SPEED.range


def test_hil_run_holds_the_band_for_a_minute_with_the_host_gone(tmp_path):
    need(bench=True)
    path, out = tmp_path / "truth.csv", tmp_path / "run"
    command = [*HIL, "emulated-bench", "--fast", "--log", path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as process:
        try:
            port = process.stdout.readline().strip()
            assert port.startswith("/dev/")
            run = [*HIL, "run", "emulated-motor", "--rig", port, "--yes", "--out", out]
            subprocess.run(run, check=True)
            log = let_pass(SimpleNamespace(process=process), path, 60)
        finally:
            process.terminate()
    assert process.returncode == 0
    assert json.loads((out / "result.json").read_text(encoding="utf-8"))["verdict"] == "certified"
    assert LOW <= log.speed.min() < log.speed.max() <= HIGH
    assert len(ticks_of(log)) >= 60 / PERIOD - 1


@pytest.mark.parametrize("drive", DRIVE.values)
def test_no_constant_input_holds_the_band(desk, tmp_path, drive):
    image = thermostat(-200, 200, inputs=np.full((2, 1), drive), period=PERIOD)
    with desk() as (_, rig):
        rig.deploy(image, start=np.array([(LOW + HIGH) / 2]), ticks=15)
    speeds = ticks_of(read_log(tmp_path / "log")).speed
    assert LOW < speeds[0] < HIGH
    assert not LOW <= speeds[-1] <= HIGH


def test_the_noise_bound_and_the_prior_hold_for_the_samples(desk, tmp_path):
    starts = np.random.default_rng(0).permutation(np.linspace(LOW, HIGH, 24)).repeat(2)
    drives = np.tile(DRIVE.values, 24)
    with desk() as (_, rig):
        steps = rig.step(starts[:, None], drives[:, None])
    begun, ended = steps_of(read_log(tmp_path / "log"))
    assert steps.reached.all()
    assert np.abs(ended.time - begun.time - PERIOD).max() < 100e-6
    errors = np.r_[steps.start[:, 0] - begun.speed, steps.end[:, 0] - ended.speed]
    assert np.abs(errors).max() <= SPEED.noise
    # A start is steady, so the error of an end is mostly lag.
    assert np.abs(errors[: len(starts)]).max() < 0.8 < 1.5 < np.abs(errors).max()
    for drive in DRIVE.values:
        x, y = begun.speed[drives == drive], ended.speed[drives == drive]
        slope, offset = np.polyfit(x, y, 1)
        assert CAMPAIGN.prior.jacobian_min[0][0] < slope < CAMPAIGN.prior.jacobian_max[0][0]
        # Speed alone is the state, to well within the slack of the noise bound.
        assert np.abs(slope * x + offset - y).max() < SPEED.noise - np.abs(errors).max()


@pytest.mark.parametrize("switch_at", [LOW + 18, HIGH - 8])
def test_the_noise_bound_holds_in_closed_loop(desk, tmp_path, switch_at):
    image = thermostat(switch_at - 100, switch_at + 100, drive=max(DRIVE.values), period=PERIOD)
    with desk() as (_, rig):
        trace = rig.deploy(image, start=np.array([switch_at]), ticks=100)
    true = ticks_of(read_log(tmp_path / "log")).speed
    errors = np.abs(trace.states[:, 0] - true[trace.ticks])
    assert 1 < errors.max() <= SPEED.noise


def test_the_encoder_is_counted_both_ways_from_a_crawl_to_full_speed(desk, tmp_path):
    starts = np.array([[3.0], [-3], [-60], [-180], [180]])
    with desk() as (_, rig):
        steps = rig.step(starts, 0 * starts)
    assert steps.reached.all()
    assert np.abs(steps.start[:, 0] - steps_of(read_log(tmp_path / "log"))[0].speed).max() < 2


def test_the_longest_replies_at_full_speed_delay_no_tick(emulator, uno, tmp_path):
    image = thermostat(-50, 250, inputs=np.full((2, 1), 10.0), period=PERIOD)
    with emulate(emulator, uno, log=tmp_path / "log") as bench, SerialAdapter(bench.port) as rig:
        rig.deploy(image, start=np.array([150.0]), ticks=1, leave_running=True)
        while rig.device.telemetry(0).ticks < 100:
            assert rig.device.status().mode == Mode.RUNNING
    ticks = ticks_of(read_log(tmp_path / "log"))[1:]
    assert len(ticks) >= 98
    assert np.ptp(np.diff(ticks.time - ticks.sync / 16e6)) < 100e-6


def test_a_start_beyond_a_weak_supply_is_reported(desk):
    with desk(supply=5) as (_, rig):
        steps = rig.step(np.array([[150.0], [-30.0]]), np.zeros((2, 1)))
    assert steps.reached.tolist() == [False, True]
    assert abs(steps.start[1, 0] + 30) < 5


# After 0.1 s of control, the watchdog takes 0.128 s. The core sees a masked clock much sooner.
@pytest.mark.parametrize(
    ("trouble", "seconds"), [(Trouble.HANG, 0.228), (Trouble.STOP_THE_CLOCK, 0.104)]
)
def test_a_stuck_sketch_lets_go_of_the_motor(scripted_uno, tmp_path, trouble, seconds):
    image, states = thermostat(period=0.005), np.full((SCRIPT_LENGTH, 1), -50.0)
    board = scripted_uno(tmp_path, image, states, trouble=trouble)
    with board as bench, SerialAdapter(bench.port, period=0.005) as rig:
        rig.device.open_session(0.005, np.zeros(1))
        rig.device.order(Request.RUN, RUN_HEAD.pack(0, 0) + pack_floats([0]))
        let_pass(bench, tmp_path / "log.csv", 0.5)
        status = rig.device.status()
    log = read_log(tmp_path / "log.csv")
    assert np.ptp(log.time[log.drive != 0]) == pytest.approx(seconds, abs=0.003)
    assert (status.mode, status.ticks) == (Mode.IDLE, 0)
    assert (status.cause == Cause.HUNG) or trouble != Trouble.HANG


def test_the_bridge_is_off_within_the_stated_time_of_the_hosts_death(emulator, uno, tmp_path):
    path = tmp_path / "log"
    with emulate(emulator, uno, log=path, fast=True) as bench:
        let_pass(bench, path, 0.05)  # The sketch hears nothing until it has booted.
        with serial.Serial(bench.port, timeout=60) as link:
            link.write(Frame(Request.OPEN, 0, pack_floats([1.0, 0.0])).encode())
            assert len(link.read(12)) == 12
            link.write(Frame(Request.STEP, 1, pack_floats([50, 8])).encode())
            let_pass(bench, path, 0.1)
        let_pass(bench, path, 1)
    log = read_log(path)
    assert np.ptp(log.time[log.drive != 0]) == pytest.approx(0.5, abs=0.003)


@pytest.mark.parametrize("autostart", [False, True])
def test_the_motor_turns_after_a_power_cut_only_if_asked(emulator, uno, tmp_path, autostart):
    image, files = thermostat(-20, 140, period=PERIOD), {"eeprom": tmp_path / "eeprom"}
    with emulate(emulator, uno, **files) as bench, SerialAdapter(bench.port) as rig:
        rig.deploy(image, start=None, ticks=1, leave_running=True, autostart=autostart)
    with emulate(emulator, uno, log=tmp_path / "log", fast=True, **files) as bench:
        assert (let_pass(bench, tmp_path / "log", 0.5).speed[-1] > 30) == autostart
        with SerialAdapter(bench.port) as rig:
            status = rig.device.status()
    assert status.holds(image)
    assert status.mode == (Mode.RUNNING if autostart else Mode.IDLE)
