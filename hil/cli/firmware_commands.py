"""`hil firmware` and `hil emulated-bench`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hil_adapters.interface.errors import BadInput, RigFault


def firmware(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the sources.")],
) -> None:
    """Write out the firmware's sources, ready to build."""
    from hil_simulators.firmware.sources import LIBRARY, SKETCH, write_sources

    write_sources(folder)
    print(f"Arduino:   copy {folder / LIBRARY} into your sketchbook's libraries folder,")
    print(f"           then open File > Examples > {LIBRARY.name} > {SKETCH.name}")
    print(f"STM32F405: make -C {folder / 'cortex-m'}")
    print(f"Host:      make -C {folder / 'host'}")
    print(f"Your own:  start from {folder / 'core' / 'hil.h'}")


def emulated_bench(
    sources: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Build your edited copy, from `hil firmware DIR`."),
    ] = None,
    log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the motor's true speed as CSV.")
    ] = None,
    eeprom: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep the EEPROM between power-ups.")
    ] = None,
    fast: Annotated[
        bool, typer.Option("--fast", help="Outrun real time while no program has the port open.")
    ] = False,
) -> None:
    """Run the Uno sketch and a motor in an emulator.

    The first line of output is the serial port. Ctrl-C switches the bench off.
    """
    import signal
    from contextlib import suppress
    from tempfile import TemporaryDirectory

    from hil_simulators.firmware.emulated_bench import check_files, emulate
    from hil_simulators.firmware.sources import SKETCH, write_sources
    from hil_simulators.firmware.toolchain import build_emulator, build_sketch, require_tools

    if sources is not None and not (sources / SKETCH).is_dir():
        raise BadInput(f"{sources} has no {SKETCH}. Name a folder that `hil firmware` wrote.")
    check_files(log, eeprom)
    require_tools()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), TemporaryDirectory(prefix="hil-bench-") as name:
        scratch = Path(name)
        if sources is None:
            write_sources(sources := scratch / "sources")
        built = build_emulator(scratch), build_sketch(sources, scratch / "build")
        with emulate(*built, log=log, eeprom=eeprom, fast=fast) as bench:
            print(bench.port, flush=True)
            print(f"Try: hil run emulated-motor --rig {bench.port}", file=sys.stderr)
            print("Ctrl-C switches the bench off.", file=sys.stderr)
            if bench.process.wait():
                raise RigFault("The emulated chip crashed. Check your changes to the sketch.")


def register(app: typer.Typer) -> None:
    app.command()(firmware)
    app.command()(emulated_bench)
