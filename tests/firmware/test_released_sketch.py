"""Users keep their own copy of a sketch's folder, and update only the library."""

import shutil

import pytest

from hil_adapters.link import SerialAdapter
from hil_simulators.firmware.emulated_bench import emulate
from hil_simulators.firmware.sources import SKETCH, write_sources
from hil_simulators.firmware.toolchain import build_sketch
from tests.support.firmware import TEST_C, check_runs_as_python, patrol

pytestmark = pytest.mark.slow


def test_the_motor_sketch_of_library_1_2_0_runs_on_this_library(emulator, tmp_path):
    write_sources(tmp_path)
    shutil.rmtree(tmp_path / SKETCH)
    released = TEST_C.with_name("released") / "DcMotor-1.2.0.zip"
    shutil.unpack_archive(released, tmp_path / SKETCH.parent)
    elf = build_sketch(tmp_path, tmp_path / "build")
    with emulate(emulator, elf, hurry=True) as bench, SerialAdapter(bench.port) as rig:
        assert check_runs_as_python(rig, patrol(rig.period), 11) >= 2


def test_the_stock_sketch_keeps_its_serial_number_so_that_samples_are_reused(emulator, uno):
    with emulate(emulator, uno, hurry=True) as bench, SerialAdapter(bench.port) as rig:
        assert rig.device.identity.serial == "1-1c86"
