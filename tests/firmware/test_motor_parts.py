"""The sketch on each driver, on a coarse encoder and as a servo, judged by the model's truth."""

from dataclasses import replace

import numpy as np
import pytest

from hil_adapters.conformance import check
from hil_adapters.image import build_image
from hil_adapters.interface.errors import RigFault
from hil_adapters.link.messages import Ending
from tests.support.bench import PERIOD, let_pass, read_log, steps_of, ticks_of

pytestmark = pytest.mark.slow

FAR = np.array([1e9])


@pytest.mark.parametrize("driver", ["tb6612", "l298n", "drv8871", "bts7960"])
def test_the_gearmotor_is_placed_with_no_gains_and_let_go_with_every_pin_low(
    desk, tmp_path, driver
):
    starts = np.array([[40.0], [-350], [-90], [0], [200], [350]])
    with desk("gearmotor", driver) as (bench, rig):
        steps = rig.step(starts, np.full_like(starts, 8))
        let_pass(bench, tmp_path / "log", 0.1)
    log = read_log(tmp_path / "log")
    begun, ended = steps_of(log)
    assert steps.reached.all()
    assert np.abs(starts[:, 0] - begun.speed).max() < 25
    assert np.abs(steps.start[:, 0] - begun.speed).max() < 20  # a count is 15.5
    # With every pin low, only a BTS7960 brakes. The others leave the motor to its friction.
    after = np.interp(ended.time[-1] + np.array([0.005, 0.025]), log.time, log.speed)
    assert (2000 < -np.diff(after)[0] / 0.02 < 2400) == (driver != "bts7960")


def test_an_l298n_coasts_between_pulses_and_a_tb6612_does_not(desk):
    speeds = {}
    for driver in ("tb6612", "l298n"):
        with desk("gearmotor", driver) as (_, rig):
            speeds[driver] = [rig.walk(np.full((20, 1), u), -FAR, FAR)[-1, 0] for u in (4, 7, 10)]
    assert np.diff(speeds["tb6612"]) == pytest.approx([160, 160], abs=15)
    assert speeds["l298n"][0] == 0
    # The ratio is about 0.6, and one reading of so coarse an encoder moves it by several percent.
    assert 0.5 < speeds["l298n"][1] / speeds["tb6612"][1] < 0.7


def test_a_walk_on_the_uno_is_as_long_as_stated_with_no_gap(desk, tmp_path):
    with desk() as (_, rig):
        u = np.random.default_rng(0).uniform(2, 6, (rig.info().longest_walk, 1))
        states = rig.walk(u, -FAR, FAR)
    ticks = ticks_of(read_log(tmp_path / "log"))
    assert len(states) == len(ticks) == len(u) + 1 > 12
    assert np.abs(np.diff(ticks.time) - PERIOD).max() < 100e-6
    assert np.abs(states[:, 0] - ticks.speed).max() < 2.5


def test_the_servo_passes_each_angle_at_its_speed(desk, tmp_path):
    starts = np.array([[1.5, 10], [-1.5, 10], [0.3, 0], [-1, -0.5], [1, -6], [0, 2]])
    with desk("servo") as (bench, rig):
        info, signals = rig.info(), rig.device.identity.signals
        steps = rig.step(starts, np.zeros((len(starts), 1)))
        rig.close()
        ram = bench.switch_off()
    begun, _ = steps_of(read_log(tmp_path / "log"))
    assert [signal.name for signal in signals] == ["angle", "speed", "drive"]
    assert (info.model, info.longest_walk, info.memory) == ("emulated-servo", 12, (1, 1))
    assert steps.reached.all()
    assert (np.abs(steps.start - starts) < [0.1, 1.5]).all()
    assert (np.abs(steps.start - np.c_[begun.angle, begun.speed]) < [0.01, 1.5]).all()
    assert ram <= 1750


def test_the_servo_is_not_driven_past_an_end_stop_and_finds_its_way_back(desk, tmp_path):
    push = build_image(
        low=[-9, -99],
        high=[9, 99],
        shape=[1, 1],
        inputs=np.array([[1.5]]),
        safe_input=np.zeros(1),
        period=PERIOD,
        model="",
        choice=np.array([0]),
    )
    with desk("servo") as (bench, rig):
        with pytest.raises(RigFault, match="cut its drive: an end stop"):
            rig.deploy(push, start=None, ticks=100)
        let_pass(bench, tmp_path / "log", 0.1)  # The log is written a little behind.
        log = read_log(tmp_path / "log")
        assert rig.step(np.zeros((1, 2)), np.zeros((1, 1))).reached.all()
        assert rig.device.status().ending == Ending.DONE
    # The log has a row each millisecond, and the cut falls between two of them.
    last = np.flatnonzero(log.drive > 0)[-1]
    assert log.angle[last] < 2.45 and log.angle[last + 1] > 2.4


def test_a_load_comes_and_goes_and_a_supply_sags(desk, tmp_path):
    def speeds(**options):
        with desk(**options) as (bench, rig):
            rig.device.open_session(PERIOD, np.array([6.0]))
            rig.device.close()  # With nobody on its port, the bench runs ahead of real time.
            return let_pass(bench, tmp_path / "log", 2.5).speed[700:]

    steady, loaded, sagging = speeds(), speeds(load=0.004), speeds(sag=4)
    assert np.ptp(steady) < 0.5
    # 4 mN·m take 0.8 V of the motor's 0.042 V s/rad.
    assert (loaded.max(), np.ptp(loaded)) == pytest.approx((steady.max(), 18.6), abs=1)
    assert 1 < steady.mean() - sagging.mean() < 5


def test_conformance_excuses_an_end_stop_and_no_other_failure(desk):
    with desk("servo") as (_, rig):
        rig.device.identity = replace(rig.device.identity, safe_input=(1.5,))
        (at_stop,) = check(rig.device, ["endless-run"])
    with desk(cut_encoder=0) as (_, rig):
        rig.device.identity = replace(rig.device.identity, safe_input=(4.0,))
        (stalled,) = check(rig.device, ["endless-run"])
    assert (at_stop.skipped, "end stop" in at_stop.detail) == (True, True)
    assert (stalled.passed, "a stall" in stalled.detail) == (False, True)
