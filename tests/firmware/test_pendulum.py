"""The pendulum's sketch on the emulated Uno, judged by the bench's true state."""

from contextlib import contextmanager

import numpy as np
import pytest

from hil_adapters.interface.errors import RigFault
from hil_adapters.interface.trace import Outcome
from hil_adapters.link import SerialAdapter
from hil_adapters.link.messages import Ending
from hil_simulators.firmware.emulated_bench import emulate
from hil_simulators.firmware.parts import Motor, sketch_for
from hil_simulators.firmware.sources import write_sources
from hil_simulators.firmware.toolchain import build_sketch
from tests.support.bench import let_pass, read_log
from tests.support.firmware import decision, decisions
from tests.support.pendulum import pendulum_image, release

pytestmark = pytest.mark.slow

COUNT = 2 * np.pi / 2048


@pytest.fixture
def power_up(emulator, once, tmp_path):
    def build(folder):
        write_sources(folder)
        build_sketch(folder, folder / "build", sketch=sketch_for(Motor.PENDULUM))

    elf = once("pendulum", build) / "build" / "Pendulum.ino.elf"

    @contextmanager
    def power_up(**options):
        options |= {"motor": Motor.PENDULUM, "log": tmp_path / "log", "fast": True}
        with emulate(emulator, elf, **options) as bench, SerialAdapter(bench.port) as rig:
            yield bench, rig

    return power_up


def test_a_fall_is_no_fault_and_the_next_release_balances_as_python_would(power_up, tmp_path):
    image = pendulum_image()
    with power_up() as (bench, rig):
        fall = release(rig, 300, image=pendulum_image(balances=False))
        assert (fall.outcomes[-1], rig.device.status().ending) == (Outcome.FAULT, Ending.FAULT)
        trace = release(rig, 150, image=image)
        let_pass(bench, tmp_path / "log", 0.1)
        rig.close()
        ram = bench.switch_off()
    assert trace.ticks.tolist() == list(range(150))
    made = list(map(decision, trace.outcomes, trace.values, trace.inputs))
    assert made == decisions(image, trace.states)
    assert (trace.outcomes == Outcome.OK).all()

    log = read_log(tmp_path / "log")
    ticks = log[log.sync > 0][-150:]
    assert np.abs(np.diff(ticks.time) - 0.01).max() < 200e-6
    assert np.abs(trace.states - np.c_[ticks.angle, ticks.pendulum]).max() < 1.5 * COUNT
    assert ticks.held[0] and not ticks.held[50:].any()
    assert ticks.sync.max() < 0.8 * 16_000
    assert ram <= 1920


def test_a_dead_encoder_on_the_pendulum_cuts_the_drive_before_the_arm_hits_its_stop(
    power_up, tmp_path
):
    with power_up(cut_encoder=0.5, from_drive=True) as (bench, rig):
        with pytest.raises(RigFault, match="dead encoder"):
            release(rig, 1000)
        rig.close()
        let_pass(bench, tmp_path / "log", 0.5)
    assert np.abs(read_log(tmp_path / "log").angle).max() < 2
