"""Builds, each made once for all of pytest's workers."""

import ctypes
import functools
import os
from contextlib import contextmanager

import pytest

from hil_adapters.image import c_header
from hil_adapters.link import SerialAdapter
from hil_simulators.firmware.emulated_bench import emulate
from hil_simulators.firmware.parts import Driver, Motor, fit_sketch
from hil_simulators.firmware.sources import SKETCH, copy_sketch, write_sources
from hil_simulators.firmware.toolchain import (
    build_boot_loader,
    build_emulator,
    build_sketch,
    run_tool,
    sketch_command,
)
from tests.support.firmware import CORE, STRICT, TEST_C, ScriptedDevice, need
from tests.support.scripted_uno import example, flat_out, power_up

PARTS = [
    *((Motor.GEARMOTOR, driver) for driver in (Driver.TB6612, Driver.L298N, Driver.DRV8871)),
    (Motor.SERVO, Driver.PWM_DIR),
]


@pytest.fixture(scope="session")
def once(tmp_path_factory):
    """`once(name, build)` calls `build(folder)` unless a worker has, and returns the folder."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def built(name, build):
        import fcntl

        folder = shared / f"firmware-{name}"
        with (shared / f"firmware-{name}.done").open("ab") as mark:
            fcntl.flock(mark, fcntl.LOCK_EX)
            if not os.fstat(mark.fileno()).st_size:
                folder.mkdir(exist_ok=True)
                build(folder)
                mark.write(b"done")
        return folder

    return built


@pytest.fixture(scope="session")
def core(once):
    need("cc")
    sources = [*CORE, TEST_C / "scripted_port.c"]
    command = ["cc", *STRICT, "-O2", "-shared", "-fPIC", *sources, "-o"]
    return ctypes.CDLL(once("core", lambda out: run_tool(*command, out / "core.so")) / "core.so")


@pytest.fixture
def make_device(core):
    return functools.partial(ScriptedDevice, core)


@pytest.fixture
def device(make_device):
    return make_device().open()


@pytest.fixture(scope="session")
def emulator(once):
    need(bench=True)
    return once("emulator", build_emulator) / "bench"


@pytest.fixture(scope="session")
def sketches(once):
    """The sketches for an Uno. Built in one place, they share the compiling of the libraries."""
    need(bench=True)

    def build(folder):
        write_sources(folder)
        sketch = folder / SKETCH / "DcMotor.ino"
        settings = sketch.with_name("settings.h")
        motor, defaults = sketch.read_bytes(), settings.read_bytes()

        def keep(name, text=motor):
            sketch.write_bytes(text)
            build_sketch(folder, folder / "build").rename(folder / f"{name}.elf")
            settings.write_bytes(defaults)

        keep("motor")
        # With its room for any image, it needs the flash of the boot loader, which the bench lacks.
        sketch.write_bytes((TEST_C / "Scripted.ino").read_bytes())
        *builder, last = sketch_command(folder, folder / "build", "uno")
        run_tool(*builder, "-prefs=upload.maximum_size=32768", last)
        (folder / "build" / f"{sketch.name}.elf").rename(folder / "scripted.elf")
        # Its sync pin stays high until all the work of a tick is done.
        whole = motor.replace(b"    hilSync(LOW);\n", b"")
        keep("whole-tick", whole.replace(b"hil_poll();", b"hil_poll();\n    hilSync(LOW);"))
        for parts in PARTS:
            fit_sketch(folder, *parts)
            keep("-".join(parts))
        table = c_header(flat_out(example("jet-engine")))
        sketch.with_name("hil_table.h").write_text(table, encoding="utf-8")
        keep("jet-engine", motor.replace(b".states = 1 + HAS_ANGLE", b".states = 2"))

    return once("sketches", build)


@pytest.fixture(scope="session")
def uno(sketches):
    return sketches / "motor.elf"


@pytest.fixture(scope="session")
def scripted_uno(emulator, sketches):
    """`power_up` of tests/support/scripted_uno.py, from its argument `folder` on."""
    return functools.partial(power_up, emulator, sketches / "scripted.elf")


@pytest.fixture
def desk(emulator, sketches, tmp_path):
    """Power up a bench with the sketch for its parts. Gives it and an adapter. It logs to log."""

    @contextmanager
    def power_up(motor="default", driver="pwm-dir", **options):
        name = {"default": "motor"}.get(motor, f"{motor}-{driver.replace('bts7960', 'drv8871')}")
        options |= {"motor": motor, "driver": driver, "log": tmp_path / "log", "hurry": True}
        with (
            emulate(emulator, sketches / f"{name}.elf", **options) as bench,
            SerialAdapter(bench.port) as rig,
        ):
            yield bench, rig

    return power_up


@pytest.fixture(scope="session")
def boot_loader(once):
    need(bench=True)
    return once("boot-loader", build_boot_loader) / "optiboot.bin"


@pytest.fixture(scope="session")
def tacho(once):
    """A plain sketch that prints time,pwm,rpm."""
    need(bench=True)

    def build(folder):
        write_sources(folder)
        (folder / "Tacho.ino").write_bytes((TEST_C / "Tacho.ino").read_bytes())
        build_sketch(folder, folder / "build", sketch=copy_sketch(folder / "Tacho.ino", folder))

    return once("tacho", build) / "build" / "Tacho.ino.elf"
