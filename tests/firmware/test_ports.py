"""The ports, built as a user builds them, against the protocol and a compiled table."""

import re
import subprocess

import numpy as np
import pytest

from hil_adapters.conformance import check_device
from hil_adapters.image import c_header
from hil_adapters.interface.errors import BadInput
from hil_adapters.link import SerialAdapter
from hil_adapters.link.messages import Mode
from hil_simulators.firmware.emulated_bench import emulate
from hil_simulators.firmware.parts import Driver, Motor, fit_sketch
from hil_simulators.firmware.sources import LIBRARY, SKETCH, write_sources
from hil_simulators.firmware.toolchain import run_tool, sketch_command
from tests.support.firmware import (
    CORE,
    STRICT,
    TEST_C,
    check_runs_as_python,
    need,
    patrol,
    pico,
    qemu,
    sawtooth,
    serving,
    thermostat,
)

pytestmark = pytest.mark.slow

BAND = thermostat(40, 110)


def make(folder, port, table=None):
    """Build a port, with no warnings."""
    emulator = "rp2040js" if port == "rp2040" else "qemu-system-arm"
    need("make", *(["cc"] if port == "host" else ["arm-none-eabi-gcc", emulator]))
    write_sources(folder)
    if table is not None:
        (folder / port / "hil_table.h").write_text(c_header(table), encoding="utf-8")
    assert run_tool("make", "-s", "-C", folder / port) == ""
    return folder / port / ("hil-device" if port == "host" else "hil-device.elf")


@pytest.fixture(scope="session")
def host_port(once):
    return once("host", lambda folder: make(folder, "host")) / "host" / "hil-device"


OF_SHIELDS = ["shield", "settings"]


def check_conforms(url, skipped=()):
    findings = check_device(url)
    assert [finding for finding in findings if not (finding.passed or finding.skipped)] == []
    assert [finding.rule for finding in findings if finding.skipped] == list(skipped)


def check_holds_the_band(rig, image=BAND):
    trace = rig.deploy(image, start=np.array([50.0]), ticks=40)
    assert trace.ticks[-1] == 39
    assert 60 < trace.states[-1, 0] < 90


def check_patrols_and_wraps(url):
    with SerialAdapter(url) as rig:
        assert check_runs_as_python(rig, patrol(), 30) > 2
        assert check_runs_as_python(rig, sawtooth(), 20) > 1


def test_the_host_port_conforms(host_port, tmp_path):
    with serving(host_port, tmp_path / "storage") as url:
        check_conforms(url, skipped=OF_SHIELDS)
        check_patrols_and_wraps(url)


def test_the_cortex_m_port_conforms(tmp_path):
    with qemu(make(tmp_path, "cortex-m")) as url:
        check_conforms(url, skipped=["autostart", *OF_SHIELDS])
        check_patrols_and_wraps(url)


def test_the_rp2040_port_conforms_and_runs_a_downloaded_controller(tmp_path):
    with pico(make(tmp_path, "rp2040")) as url:
        check_conforms(url, skipped=["autostart", *OF_SHIELDS])
        check_patrols_and_wraps(url)
        with SerialAdapter(url) as rig:
            check_holds_the_band(rig)


def test_the_rp2040_ports_watchdog_ends_a_hang(tmp_path):
    need("make", "arm-none-eabi-gcc", "rp2040js")
    write_sources(tmp_path)
    main = tmp_path / "cortex-m" / "main.c"
    main.write_bytes(main.read_bytes().replace(b"hil_poll();", b"for (;;) {}"))
    command = ["make", "-s", "-C", tmp_path / "rp2040", "CFLAGS=-Og", "emulate"]
    done = subprocess.run(command, capture_output=True, timeout=120)
    assert b"The watchdog has reset the chip." in done.stdout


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


def test_the_sketch_with_plain_arduino_calls_places_and_holds_the_gearmotor(emulator, tmp_path):
    parts = {"motor": Motor.GEARMOTOR, "driver": Driver.DRV8871}
    write_sources(tmp_path)
    fit_sketch(tmp_path, **parts)
    # simavr makes no edges in the mode of PWM that Arduino starts timer 1 in.
    sketch = tmp_path / SKETCH / "DcMotor.ino"
    fast_pwm = b"TCCR1B = _BV(WGM12) | _BV(CS10); bridge.begin();"
    sketch.write_bytes(sketch.read_bytes().replace(b"bridge.begin();", fast_pwm))
    (out := tmp_path / "build").mkdir()
    command = sketch_command(tmp_path, out, "mega")
    run_tool(*(word.replace("-DEMULATED_BENCH", "-DHIL_PLAIN_ARDUINO") for word in command))
    image = thermostat(0, 400, inputs=np.array([[6.0], [5.0]]), period=0.02)
    board = emulate(emulator, out / f"{sketch.name}.elf", board="mega", hurry=True, **parts)
    with board as bench, SerialAdapter(bench.port) as rig:
        assert rig.info().capacity == 2042
        assert rig.step(np.array([[-300.0]]), np.zeros((1, 1))).reached.all()
        trace = rig.deploy(image, start=np.array([100.0]), ticks=40)
    assert np.abs(trace.states[-10:] - 200).max() < 30


@pytest.mark.parametrize("motor", [Motor.DEFAULT, Motor.SERVO])
def test_the_library_and_the_sketch_need_only_the_arduino_calls(tmp_path, motor):
    need("arm-none-eabi-g++")
    write_sources(tmp_path)
    fit_sketch(tmp_path, motor, Driver.L298N)
    library, sketch = tmp_path / LIBRARY / "src", tmp_path / SKETCH
    flags = ["-mcpu=cortex-m0plus", "-ffreestanding", "-std=gnu++11", "-Wall", "-Werror"]
    flags += ["-DARDUINO", f"-I{TEST_C / 'plain'}", f"-I{library}", "-fsyntax-only", "-xc++"]
    sources = [library / "HilRig.cpp", *sketch.glob("*.cpp"), *sketch.glob("*.ino")]
    assert run_tool("arm-none-eabi-g++", *flags, *sources) == ""


def test_a_nano_is_refused_until_the_sketch_vouches_for_its_boot_loader(tmp_path):
    need(bench=True)
    write_sources(tmp_path)
    core = "/usr/share/arduino/hardware/arduino/avr"
    command = ["avr-g++", "-E", "-Os", "-mmcu=atmega328p", "-DF_CPU=16000000L"]
    command += ["-DARDUINO_AVR_NANO"]
    command += [f"-I{core}/cores/arduino", f"-I{core}/variants/eightanaloginputs"]
    command += [f"-I{tmp_path / LIBRARY / 'src'}", "-xc++", tmp_path / SKETCH / "DcMotor.ino"]
    with pytest.raises(BadInput, match=r"old boot loader.*#define HIL_NEW_BOOT_LOADER"):
        run_tool(*command)
    assert run_tool(*command, "-DHIL_NEW_BOOT_LOADER") == ""


def test_the_library_has_every_field_that_arduino_asks_for(tmp_path):
    write_sources(tmp_path)
    lines = (tmp_path / LIBRARY / "library.properties").read_text(encoding="utf-8").splitlines()
    fields = dict(line.split("=", 1) for line in lines)
    assert all(fields[key] for key in ("name", "version", "author", "maintainer", "sentence"))
    assert re.fullmatch(r"https://\S+", fields["url"])
    assert fields["architectures"] == "*"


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


def test_the_host_port_keeps_its_controller_in_the_storage_file(host_port, tmp_path):
    command = host_port, tmp_path / "storage"
    with serving(*command) as url, SerialAdapter(url) as rig:
        rig.deploy(thermostat(), start=None, ticks=1, leave_running=True, autostart=True)
    with serving(*command) as url, SerialAdapter(url) as rig:
        assert rig.device.status().mode == Mode.RUNNING
