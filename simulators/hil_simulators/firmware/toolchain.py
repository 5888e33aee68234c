"""Builds the emulated bench, and the Arduino sketch for it, with Debian's tools."""

import functools
import os
import shutil
import subprocess
from pathlib import Path
from typing import Literal

from hil_adapters.interface.errors import BadInput
from hil_simulators.firmware.sources import LIBRARY, ROOT, SKETCH

Board = Literal["uno", "mega"]

PACKAGES = "gcc libc6-dev arduino-builder arduino-core-avr libsimavr-dev libelf-dev"

_HARDWARE = Path("/usr/share/arduino/hardware")
_BOARDS = {"uno": "arduino:avr:uno", "mega": "arduino:avr:mega:cpu=atmega2560"}


@functools.cache
def missing_tools() -> tuple[str, ...]:
    """Return the tools that the emulated bench needs and this computer lacks."""
    missing = [tool for tool in ("cc", "avr-gcc", "arduino-builder") if not shutil.which(tool)]
    if not (_HARDWARE / "arduino" / "avr").is_dir():
        missing.append("the Arduino AVR core")
    probe = ["cc", "-E", "-include", "simavr/sim_elf.h", "-include", "libelf.h", "-xc", os.devnull]
    if "cc" not in missing and subprocess.run(probe, capture_output=True).returncode:
        missing.append("the simavr library")
    return tuple(missing)


def require_tools() -> None:
    if missing := missing_tools():
        raise BadInput(
            f"The emulated bench needs {', '.join(missing)}. On Debian or Ubuntu (on Windows, "
            f"under WSL), run: sudo apt install {PACKAGES}"
        )


def run_tool(*command: str | Path) -> str:
    """Run a compiler, and return its warnings."""
    done = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace")
    if done.returncode:
        raise BadInput(f"{command[0]} failed. Mend what it names:\n{done.stderr or done.stdout}")
    return done.stderr


def sketch_command(sources: Path, out: Path, board: Board, sketch: Path = SKETCH) -> list[str]:
    """Return the command that builds a sketch in `out`, with the library that is in `sources`.

    `sketch` is the sketch's folder. Unless that is an absolute path, it lies within `sources`.
    """
    sources = sources.resolve()
    return [
        "arduino-builder",
        "-compile",
        "-warnings=all",
        f"-hardware={_HARDWARE}",
        "-hardware=/usr/share/arduino-builder",
        "-tools=/usr/bin",
        # Debian's core does not compile without the first of these.
        "-prefs=compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__ -DEMULATED_BENCH",
        f"-fqbn={_BOARDS[board]}",
        f"-libraries={sources / LIBRARY.parent}",
        f"-build-path={out.resolve()}",
        str(sources / sketch / f"{sketch.name}.ino"),
    ]


def build_sketch(sources: Path, out: Path, board: Board = "uno", sketch: Path = SKETCH) -> Path:
    """Build the sketch in the folder `out`, and return its ELF file."""
    out.mkdir(parents=True, exist_ok=True)
    run_tool(*sketch_command(sources, out, board, sketch))
    return out / f"{sketch.name}.ino.elf"


def build_boot_loader(out: Path) -> Path:
    """Build an Uno's boot loader, Optiboot, in the folder `out`, and return its binary file."""
    source = _HARDWARE / "arduino" / "avr" / "bootloaders" / "optiboot" / "optiboot.c"
    elf, binary = out / "optiboot.elf", out / "optiboot.bin"
    run_tool(
        "avr-gcc",
        *("-mmcu=atmega328p", "-DF_CPU=16000000L", "-DBAUD_RATE=115200"),
        # With the LED's flashes it outgrows its 512 bytes, as Debian's ready-made file does.
        "-DLED_START_FLASHES=0",
        *("-Os", "-fno-inline-small-functions", "-fno-split-wide-types"),
        *("-nostartfiles", "-nostdlib", "-Wl,--relax,--gc-sections,--section-start=.text=0x7e00"),
        *(source, "-o", elf),
    )
    run_tool("avr-objcopy", "-j", ".text", "-O", "binary", elf, binary)
    return binary


def build_emulator(out: Path) -> Path:
    """Build the program of firmware/bench in the folder `out`."""
    program, host = out / "bench", ROOT / "host"
    sources = [*sorted((ROOT / "bench").glob("*.c")), host / "terminal.c"]
    run_tool("cc", "-O2", f"-I{host}", *sources, "-lsimavr", "-lm", "-o", program)
    return program
