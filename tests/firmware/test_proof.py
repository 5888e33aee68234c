"""A servo that pushes its shaft to tell a cut encoder from friction, judged by its true angle."""

import numpy as np
import pytest

from hil_adapters.link import SerialAdapter
from hil_simulators.firmware.emulated_bench import emulate
from hil_simulators.firmware.parts import Driver, Motor, fit_sketch
from hil_simulators.firmware.settings import change_settings
from hil_simulators.firmware.sources import SKETCH, write_sources
from hil_simulators.firmware.toolchain import build_sketch
from tests.support.bench import PERIOD, let_pass, read_log
from tests.support.harsh import Desk, control, draw_mix, sample

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def proving(emulator, tmp_path_factory):
    folder = tmp_path_factory.mktemp("proving")
    write_sources(folder)
    fit_sketch(folder, Motor.SERVO, Driver.PWM_DIR)
    change_settings(folder / SKETCH, {"PROOF_TIME": 0.02})
    return build_sketch(folder, folder / "build")


def hold(rig, bench, log, volts, seconds):
    """Apply a steady drive, as the safe input of a session, and return the log of it."""
    rig.device.open_session(PERIOD, np.array([volts]))
    return let_pass(bench, log, seconds)


@pytest.mark.parametrize("proves", [True, False])
def test_only_the_proof_keeps_a_blind_servo_from_its_stop(
    emulator, proving, sketches, tmp_path, proves
):
    elf, log = proving if proves else sketches / "servo-pwm-dir.elf", tmp_path / "log"
    board = emulate(emulator, elf, motor="servo", cut_encoder=0, log=log)
    with board as bench, SerialAdapter(bench.port) as rig:
        hold(rig, bench, log, 1.5, 0.5)  # That is below BREAKAWAY, so it is no stall.
    assert read_log(log).angle.max() < 1 if proves else read_log(log).angle.max() > 3.14


def test_it_passes_a_mix_of_faults_with_a_cut_encoder(emulator, boot_loader, proving, tmp_path):
    mix, desk = draw_mix(20), Desk(emulator, boot_loader, {"servo": proving}, tmp_path)
    assert (mix.motor, mix.fault) == ("servo", "cut")
    assert sample(desk, mix) == []
    assert control(desk, mix) == []


def test_a_sound_servo_that_friction_holds_is_only_nudged(emulator, proving, tmp_path):
    log = tmp_path / "log"
    board = emulate(emulator, proving, motor="servo", log=log)
    with board as bench, SerialAdapter(bench.port) as rig:
        # Move it on until it rests well inside the count at which both lines are high.
        for _ in range(80):
            hold(rig, bench, log, 0.9, 0.02)
            resting = hold(rig, bench, log, 0.0, 0.1)[-1]
            if not resting.speed and 2.1 < resting.angle * 2048 / (2 * np.pi) % 4 < 2.9:
                break
        held = hold(rig, bench, log, 0.5, 0.3)
        assert not rig.device.status().cause
    pushes = np.count_nonzero(np.diff((held.drive > 0.8).astype(int)) == 1)
    assert pushes > 0  # It may come to rest with both lines high again.
    # At most, it gains 1.6 rad/s over that count, and then coasts against 48 rad/s² of friction.
    assert 0 < (held.angle[-1] - resting.angle) / pushes < 0.003 + 1.6**2 / (2 * 48)
