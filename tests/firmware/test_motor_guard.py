"""The sketch cuts the drive under any controller, and the host names the cause."""

import numpy as np
import pytest

from hil_adapters.interface.errors import RigFault
from hil_adapters.link.messages import Cause, Ending
from tests.support.bench import PERIOD, bench_time, let_pass, read_log
from tests.support.command import call
from tests.support.firmware import thermostat

pytestmark = pytest.mark.slow


def steady(drive):
    return thermostat(-999, 999, inputs=np.full((2, 1), float(drive)), period=PERIOD)


@pytest.mark.parametrize(
    ("options", "drive", "words"),
    [
        ({"cut_encoder": 0}, 8, "a stall or a dead encoder"),
        ({"cut_encoder": 0}, -2, "a stall or a dead encoder"),
        ({"cut_encoder": 0, "motor": "gearmotor", "driver": "l298n"}, 8, "a stall or a dead"),
        ({"supply": 0.5}, 8, "a stall or a dead encoder"),
        ({"supply": 24}, 10, "overspeed"),
        ({"motor": "gearmotor", "driver": "drv8871"}, -12, "overspeed"),
        ({"supply": -12}, 6, "motion against the drive. Swap"),
        ({"driver": "miswired"}, 6, "motion against the drive"),
    ],
    ids=str,
)
def test_a_controller_from_rest_is_cut_within_half_a_second(desk, tmp_path, options, drive, words):
    with desk(**options) as (bench, rig):
        with pytest.raises(RigFault, match=f"cut its drive: {words}"):
            rig.deploy(steady(drive), start=None, ticks=200)
        assert not let_pass(bench, tmp_path / "log", 0.1).drive[10:].any()
    log = read_log(tmp_path / "log")
    assert np.ptp(log.time[log.drive != 0]) < 0.5
    assert np.abs(log.speed).max() < (530 if "motor" in options else 275)


def test_an_encoder_that_is_cut_at_speed_is_named_with_the_host_gone(desk, tmp_path, capsys):
    cut, path = 6, tmp_path / "log"
    with desk(cut_encoder=cut) as (bench, rig):
        # At a measured 0 this controller faults, which must not hide the cause.
        image = thermostat(40, 110, drive=8.0, period=PERIOD, inputs=np.array([[5.0], [4.0]]))
        rig.deploy(image, start=np.array([75.0]), ticks=1, leave_running=True)
        rig.close()
        let_pass(bench, path, cut + 0.1 - bench_time(path))
        assert "FAULT: a dead encoder" in call(capsys, "stop", bench.port).out
    log = read_log(path)
    assert cut < log.time[log.drive != 0][-1] + 0.002 < cut + 0.05


def test_a_safe_input_that_is_not_zero_is_cut_too(desk, tmp_path):
    with desk(cut_encoder=0) as (bench, rig):
        rig.device.open_session(PERIOD, np.array([5.0]))
        let_pass(bench, tmp_path / "log", 0.5)
        now = rig.device.status()
    assert (now.ending, now.cause, now.input) == (Ending.FAILED, Cause.STALL, [0])


@pytest.mark.parametrize("parts", [("default", "pwm-dir"), ("gearmotor", "l298n")], ids=str)
def test_violent_inputs_on_a_sound_rig_cut_nothing(desk, parts):
    rng = np.random.default_rng(0)
    with desk(*parts) as (_, rig):
        (limit,), ((_, most),) = np.array(rig.info().state_limits), rig.info().input_limits
        for _ in range(8):
            u = rng.choice([-most, 0, most], (13, 1)).repeat(2, axis=0)[:25]
            rig.walk(u, limit[:1], limit[1:])
        assert rig.device.status().ending == Ending.DONE


def test_the_doctor_gives_up_on_a_miswired_driver_and_leaves_it_off(desk, tmp_path, capsys):
    with desk(driver="miswired") as (bench, rig):
        rig.close()
        ran = call(capsys, "doctor", bench.port, "--yes")
        assert call(capsys, "stop", bench.port).status == 0
        assert not let_pass(bench, tmp_path / "log", 0.1).drive.any()
    assert (ran.status, "your driver's wiring" in ran.err) == (4, True)
    assert np.count_nonzero(read_log(tmp_path / "log").drive) < 500  # ms


@pytest.mark.parametrize("supply", [12, -12])
def test_a_servo_shows_swapped_leads_after_gentle_pulses_of_both_signs(desk, tmp_path, supply):
    drives, far = np.array([[1.1], *[[-1.6]] * 6]), np.full(2, 1e9)
    with desk("servo", supply=supply) as (_, rig):
        if supply > 0:
            assert rig.walk(drives, -far, far)[-1, 1] < -5
        else:
            with pytest.raises(RigFault, match=r"motion against the drive\. Swap"):
                rig.walk(drives, -far, far)
