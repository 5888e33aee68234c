"""The three ports, built as a user builds them, against the protocol and a compiled table."""

import numpy as np
import pytest

from hil_adapters.conformance import check_device
from hil_adapters.image import c_header
from hil_adapters.interface.errors import BadInput
from hil_adapters.link import SerialAdapter
from hil_adapters.link.messages import Mode
from hil_simulators.firmware.emulated_bench import emulate
from hil_simulators.firmware.sources import SKETCH, write_sources
from hil_simulators.firmware.toolchain import run_tool, sketch_command
from tests.support.firmware import CORE, STRICT, need, qemu, serving, thermostat

BAND = thermostat(40, 110)


def make(folder, port, table=None):
    """Build a port, with no warnings."""
    need("make", *(["cc"] if port == "host" else ["arm-none-eabi-gcc", "qemu-system-arm"]))
    write_sources(folder)
    if table is not None:
        (folder / port / "hil_table.h").write_text(c_header(table), encoding="utf-8")
    assert run_tool("make", "-s", "-C", folder / port) == ""
    return folder / port / ("hil-device" if port == "host" else "hil-device.elf")


def check_conforms(url, skipped=()):
    findings = check_device(url)
    assert [finding for finding in findings if not (finding.passed or finding.skipped)] == []
    assert [finding.rule for finding in findings if finding.skipped] == list(skipped)


def check_holds_the_band(rig, image=BAND):
    trace = rig.deploy(image, start=np.array([50.0]), ticks=40)
    assert trace.ticks[-1] == 39
    assert 60 < trace.states[-1, 0] < 90


def test_the_host_port_conforms(tmp_path):
    with serving(make(tmp_path, "host"), tmp_path / "storage") as url:
        check_conforms(url)


def test_the_cortex_m_port_conforms(tmp_path):
    with qemu(make(tmp_path, "cortex-m")) as url:
        check_conforms(url, skipped=["autostart"])


def test_the_arduino_port_conforms(emulator, uno):
    with emulate(emulator, uno) as bench:
        check_conforms(bench.port)


def test_the_sketch_builds_for_a_mega_with_no_warnings_and_drives_its_pins(emulator, tmp_path):
    write_sources(tmp_path)
    (out := tmp_path / "build").mkdir()
    # As the Arduino IDE builds it, which knows nothing of the bench.
    command = [
        word.replace("-DEMULATED_BENCH", "") for word in sketch_command(tmp_path, out, "mega")
    ]
    warnings = run_tool(*command).splitlines()
    assert [line for line in warnings if "warning" in line and "/usr/share/" not in line] == []
    elf = out / f"{SKETCH.name}.ino.elf"
    with (
        emulate(emulator, elf, board="mega") as bench,
        SerialAdapter(bench.port, period=0.01) as rig,
    ):
        assert (rig.info().model, rig.device.identity.capacity) == ("arduino-motor", 4090)
        check_holds_the_band(rig)


def test_the_core_is_strict_c99_for_an_avr(tmp_path):
    need("avr-gcc")
    run_tool(
        "avr-gcc",
        "-mmcu=atmega328p",
        *STRICT,
        "-Os",
        "-nostdlib",
        "-r",
        *CORE,
        "-o",
        tmp_path / "core.o",
    )
    assert (tmp_path / "core.o").stat().st_size


@pytest.mark.parametrize(("port", "start"), [("host", serving), ("cortex-m", qemu)])
def test_a_compiled_table_runs_and_no_other(tmp_path, port, start):
    with start(make(tmp_path, port, BAND)) as url, SerialAdapter(url) as rig:
        check_holds_the_band(rig)
        with pytest.raises(BadInput, match="C header"):
            check_holds_the_band(rig, thermostat(40, 111))


def test_the_host_port_keeps_its_controller_in_the_storage_file(tmp_path):
    command = make(tmp_path, "host"), tmp_path / "storage"
    with serving(*command) as url, SerialAdapter(url) as rig:
        rig.deploy(thermostat(), start=None, ticks=1, leave_running=True, autostart=True)
    with serving(*command) as url, SerialAdapter(url) as rig:
        assert rig.device.status().mode == Mode.RUNNING
