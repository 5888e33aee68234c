"""Builds, each made once for all of pytest's workers."""

import ctypes
import functools
import os

import pytest

from firmware.sources import write_sources
from firmware.toolchain import build_emulator, build_sketch, run_tool
from tests.support.firmware import CORE, STRICT, TEST_C, ScriptedDevice, need
from tests.support.scripted_uno import build_scripted, power_up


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
def uno(once):
    """The sketch, built for an Uno."""
    need(bench=True)

    def build(folder):
        write_sources(folder)
        build_sketch(folder, folder / "build")

    return once("uno", build) / "build" / "DcMotor.ino.elf"


@pytest.fixture(scope="session")
def scripted_uno(once, emulator):
    """`power_up` of tests/support/scripted_uno.py, from its argument `folder` on."""
    elf = once("scripted", build_scripted) / "build" / "DcMotor.ino.elf"
    return functools.partial(power_up, emulator, elf)
