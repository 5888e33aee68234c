"""Spikes, brown-outs and resets on the emulated bench, judged by the model's truth."""

import numpy as np
import pytest

from hil_adapters.interface.errors import BadInput, RigFault
from hil_adapters.link import SerialAdapter
from hil_adapters.link.interference import check_interference, plan_drives
from hil_simulators.firmware.emulated_bench import emulate
from tests.support.bench import PERIOD, let_pass, read_log, ticks_of
from tests.support.command import call
from tests.support.firmware import TEST_C, thermostat

pytestmark = pytest.mark.slow

FAR = np.array([1e9])
RELEASED = TEST_C.with_name("released") / "uno-1.2.0.elf"


@pytest.mark.parametrize(
    ("parts", "drive", "bound"), [((), 8.8, 1.5), (("gearmotor", "tb6612"), 5, 15)]
)
def test_a_short_spike_at_every_edge_of_the_pwm_changes_no_reading(
    desk, tmp_path, parts, drive, bound
):
    with desk(*parts, spikes=1) as (bench, rig):
        read = rig.walk(np.full((20, 1), drive), -FAR, FAR)[:, 0]
        let_pass(bench, tmp_path / "log", 0.05)
    true = ticks_of(read_log(tmp_path / "log")).speed
    assert true[-1] > 170
    assert np.abs(read - true)[10:].max() < bound


def test_spikes_that_are_too_long_to_reject_are_named_as_noise(desk):
    with desk(spikes=0.2, spike_us=24) as (_, rig), pytest.raises(RigFault, match=r"noise.*1 nF"):
        rig.walk(np.full((20, 1), 8.8), -FAR, FAR)


def test_the_doctor_names_noise_that_older_firmware_takes_for_speed(emulator, capsys):
    with emulate(emulator, RELEASED, hurry=True, spikes=0.05) as bench:
        said = call(capsys, "doctor", bench.port, "--yes")
    assert (said.status, "under drive, and" in said.out) == (4, True)
    assert "electrical noise from the driver" in " ".join(said.err.split())


@pytest.mark.parametrize("parts", [(), ("gearmotor", "l298n")])
def test_the_doctor_finds_no_noise_on_clean_wiring(desk, parts):
    with desk(*parts) as (_, rig):
        identity = rig.device.identity
        starts = 0.4 * np.array(identity.state_limits).T
        found = check_interference(rig, plan_drives(identity, np.zeros((1, 1))), starts)
    assert found.driven.all()
    assert found.noisy == []


def test_a_brown_out_under_autostart_gives_up_and_says_why(emulator, uno, tmp_path, capsys):
    eeprom, log = tmp_path / "eeprom", tmp_path / "log"
    with emulate(emulator, uno, eeprom=eeprom, hurry=True) as bench:
        with SerialAdapter(bench.port) as rig:
            image = thermostat(-10, 200, drive=10, period=PERIOD)
            rig.deploy(image, start=None, ticks=1, leave_running=True, autostart=True)
        bench.switch_off()
    with emulate(emulator, uno, eeprom=eeprom, log=log, fast=True, brown_out=0.9) as bench:
        let_pass(bench, log, 0.7)
        said = call(capsys, "stop", bench.port)
    assert read_log(log).resets.max() == 3
    assert (said.status, "brown-out" in said.out) == (0, True)


def test_a_servo_that_is_reset_stays_still_until_it_is_given_its_zero_again(desk, tmp_path):
    start, none, log = np.array([[0.5, 0.0]]), np.zeros((1, 1)), tmp_path / "log"
    with desk("servo") as (bench, rig):
        with pytest.raises(BadInput, match=r"deploy.autostart.*home it"):
            rig.deploy(thermostat(), start=None, ticks=1, leave_running=True, autostart=True)
        assert rig.step(start, none).reached.all()
        bench.press_reset()
        reset_at = let_pass(bench, log, 0.1).time[-1]
        for _ in range(2):
            with pytest.raises(RigFault, match=r"lost its zero.*press the board's reset button"):
                rig.step(start, none)
        assert not read_log(log, reset_at).drive.any()
        rig.close()
        bench.press_reset()
        let_pass(bench, log, 0.1)
        rig.open()
        assert rig.step(start, none).reached.all()
