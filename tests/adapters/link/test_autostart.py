from dataclasses import replace

from hil_adapters.interface.trace import Outcome
from hil_adapters.link.autostart import autostart_warning
from hil_simulators.bench_motor import BENCH_MOTOR
from hil_simulators.virtual_rig import VirtualRig
from tests.support.link import bench, thermostat


def test_the_warning_comes_just_when_autostart_would_fault():
    for image, faults in ((thermostat(), False), (thermostat(low=[40.0]), True)):
        with bench() as (_, _, adapter):
            assert ("at rest (0)" in autostart_warning(image, adapter)) == faults
            trace = adapter.deploy(image, start=None, ticks=1)
        assert (trace.outcomes[0] == Outcome.FAULT) == faults


def test_a_rig_that_cannot_be_at_zero_is_judged_where_it_is():
    with bench(VirtualRig(replace(BENCH_MOTOR, state_limits=((20, 300),)))) as (_, _, adapter):
        assert autostart_warning(thermostat(low=[10.0]), adapter) == ""
        assert "at rest (20)" in autostart_warning(thermostat(low=[40.0]), adapter)
