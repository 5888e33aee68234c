"""Builds the emulated bench, and the Arduino sketch for it, with Debian's tools."""

import functools
import os
import re
import shutil
import subprocess
from pathlib import Path

from hil_adapters.interface.errors import BadInput
from hil_simulators.firmware.boards import find_board
from hil_simulators.firmware.sources import LIBRARY, ROOT, SKETCH

PACKAGES = "gcc libc6-dev arduino-builder arduino-core-avr libsimavr-dev libelf-dev"

_HARDWARE = Path("/usr/share/arduino/hardware")
_REFUSAL = re.compile(r"error: (?:static assertion failed: |#error )(.+)")
_TOO_LARGE = re.compile(r"Sketch too big|Not enough memory|region .* overflowed|not within region")
_MOST_ERRORS = 5


def missing_builder() -> list[str]:
    """Return what this computer lacks of Debian's tools for building a sketch."""
    missing = [tool for tool in ("avr-gcc", "arduino-builder") if not shutil.which(tool)]
    if not (_HARDWARE / "arduino" / "avr").is_dir():
        missing.append("the Arduino AVR core")
    return missing


@functools.cache
def missing_tools() -> tuple[str, ...]:
    """Return the tools that the emulated bench needs and this computer lacks."""
    missing = missing_builder() if shutil.which("cc") else ["cc", *missing_builder()]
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
        raise BadInput(_complaint(str(command[0]), f"{done.stdout}\n{done.stderr}".strip()))
    return done.stderr


def _complaint(tool: str, output: str) -> str:
    """Return what a failed build has to say, without the compiler's trail of templates."""
    if refusals := dict.fromkeys(text.strip().strip('"') for text in _REFUSAL.findall(output)):
        return "\n  ".join(["The sketch refuses to be built like this:", *refusals])
    if _TOO_LARGE.search(output):
        return "The sketch is too large for this board. Leave a feature out, or use a larger board."
    errors = re.findall(r"(?m)[^/\\\n]*:\d+: (?:fatal )?error: .*", output)
    lines = errors[:_MOST_ERRORS] or output.splitlines()
    return "\n  ".join([f"{tool} failed. Mend what it names:", *lines])


def sketch_command(
    sources: Path, out: Path, board: str, sketch: Path = SKETCH, *, emulated: bool = True
) -> list[str]:
    """Return the command that builds a sketch in `out`, with the library that is in `sources`.

    `sketch` is the sketch's folder. Unless that is an absolute path, it lies within `sources`.
    """
    sources = sources.resolve()
    flags = " -DEMULATED_BENCH" if emulated else ""
    return [
        "arduino-builder",
        "-compile",
        "-warnings=all",
        f"-hardware={_HARDWARE}",
        "-hardware=/usr/share/arduino-builder",
        "-tools=/usr/bin",
        # Debian's core does not compile without this macro.
        f"-prefs=compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__{flags}",
        f"-fqbn={find_board(board).fqbn}",
        f"-libraries={sources / LIBRARY.parent}",
        f"-build-path={out.resolve()}",
        str(sources / sketch / f"{sketch.name}.ino"),
    ]


def build_sketch(sources: Path, out: Path, board: str = "uno", sketch: Path = SKETCH) -> Path:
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
