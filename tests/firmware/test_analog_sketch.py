"""The analog sketch on the bench's heater, judged by the true temperature."""

from contextlib import contextmanager

import numpy as np
import pytest

from hil_adapters.interface.errors import RigFault
from hil_adapters.link import SerialAdapter
from hil_simulators.firmware.emulated_bench import emulate
from hil_simulators.firmware.sources import SKETCHES, write_sources
from hil_simulators.firmware.toolchain import build_sketch
from tests.support.bench import read_log
from tests.support.firmware import need, thermostat

pytestmark = pytest.mark.slow

FULL_HEAT = thermostat(-100, 500, inputs=np.full((2, 1), 100.0), period=0.1)


@pytest.fixture
def heater(emulator, once, tmp_path):
    need(bench=True)

    def build(folder):
        write_sources(folder)
        build_sketch(folder, folder / "build", sketch=SKETCHES["analog"])

    elf = once("analog", build) / "build" / "AnalogLoop.ino.elf"

    @contextmanager
    def power_up(**faults):
        board = emulate(emulator, elf, motor="heater", log=tmp_path / "log", hurry=True, **faults)
        with board as bench, SerialAdapter(bench.port) as rig:
            yield rig

    return power_up


def heated(tmp_path):
    """The rows of the log in which the heater was on."""
    log = read_log(tmp_path / "log")
    assert log.drive[-1] == 0
    return log[log.drive > 0]


def test_the_readings_follow_the_true_temperature(heater, tmp_path):
    with heater() as rig:
        trace = rig.deploy(FULL_HEAT, start=None, ticks=20)
    log = read_log(tmp_path / "log")
    # The smoothing lags by a fifth of the period.
    times = log.time[log.drive > 0][0] + 0.1 * trace.ticks - 0.02
    errors = trace.states[:, 0] - np.interp(times, log.time, log.temperature)
    assert trace.states[-1, 0] > 60
    assert np.abs(errors).max() < 0.49  # One count, which is also the deviation of the noise.


def test_a_loose_wire_cuts_the_heater_though_it_gives_a_likely_reading(heater, tmp_path):
    with heater(cut_encoder=2.0, supply=10) as rig:
        with pytest.raises(RigFault, match="a loose sensor wire"):
            rig.deploy(FULL_HEAT, start=None, ticks=50)
        with pytest.raises(RigFault, match="a loose sensor wire"):
            rig.deploy(FULL_HEAT, start=None, ticks=50)
    log = heated(tmp_path)
    assert np.count_nonzero(log.time > 2) * 0.001 < 0.04


def test_a_sensor_that_does_not_feel_the_heater_cuts_it(heater, tmp_path):
    with heater(load=0.07, steady=True) as rig, pytest.raises(RigFault, match="no response"):
        rig.deploy(FULL_HEAT, start=None, ticks=50)
    assert np.ptp(heated(tmp_path).time) == pytest.approx(2, rel=0.1)


def test_the_heater_is_cut_above_its_range(heater, tmp_path):
    with heater(supply=17) as rig, pytest.raises(RigFault, match="beyond its safe range"):
        rig.deploy(FULL_HEAT, start=None, ticks=50)
    assert heated(tmp_path).temperature[-1] == pytest.approx(90, abs=3)
