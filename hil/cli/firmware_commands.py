"""`hil firmware` and `hil emulated-bench`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hil_adapters.interface.errors import BadInput, RigFault
from hil_simulators.firmware.parts import Driver, Motor, settings_for, sketch_for


def firmware(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the sources.")],
) -> None:
    """Write out the firmware's sources, ready to build."""
    from hil_simulators.firmware.sources import LIBRARY, SKETCH, write_sources

    write_sources(folder)
    print("Arduino:   `hil flash` needs none of this. For the Arduino IDE,")
    print(f"           copy {folder / LIBRARY} into your sketchbook's libraries folder,")
    print(f"           then open File > Examples > {LIBRARY.name} > {SKETCH.name}")
    print("           and describe your rig in its settings.h")
    print(f"STM32F405: make -C {folder / 'cortex-m'}")
    print(f"RP2040:    make -C {folder / 'rp2040'}")
    print(f"Host:      make -C {folder / 'host'}")
    print(f"Your own:  start from {folder / 'core' / 'hil.h'}")


def emulated_bench(
    sources: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Build your edited copy, from `hil firmware DIR`."),
    ] = None,
    sketch: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Run this .ino file, which may be any sketch."),
    ] = None,
    blank: Annotated[
        bool, typer.Option("--blank", help="Start with only the boot loader, for `hil flash`.")
    ] = False,
    log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the plant's true state as CSV.")
    ] = None,
    eeprom: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep the EEPROM between power-ups.")
    ] = None,
    fast: Annotated[
        bool, typer.Option("--fast", help="Run faster than real time while the port is closed.")
    ] = False,
    hurry: Annotated[
        bool, typer.Option("--hurry", help="Run faster than real time at all times.")
    ] = False,
    motor: Annotated[
        Motor, typer.Option(help="The plant. A servo has angle and speed as states.")
    ] = Motor.DEFAULT,
    driver: Annotated[Driver, typer.Option(help="The motor driver.")] = Driver.PWM_DIR,
    supply: Annotated[
        float, typer.Option(metavar="V", help="The driver's supply. Below 0 swaps the leads.")
    ] = 12.0,
    sag: Annotated[
        float,
        typer.Option(metavar="V", help="The supply drops this much at stall, and again in 10 min."),
    ] = 0.0,
    load: Annotated[
        float, typer.Option(metavar="MNM", help="An intermittent braking torque, in mN·m.")
    ] = 0.0,
    cut_encoder: Annotated[
        float | None, typer.Option(metavar="S", help="Cut the sensor's cable after this long.")
    ] = None,
    boot_loader: Annotated[
        bool,
        typer.Option("--boot-loader", help="Have Optiboot, and a reset when the port is opened."),
    ] = False,
    reset_at: Annotated[
        list[float] | None,
        typer.Option(metavar="S", help="Press the reset button after this long. May be repeated."),
    ] = None,
    brown_out: Annotated[
        float | None,
        typer.Option(metavar="A", help="Reset the board when the driver draws more than this."),
    ] = None,
    spikes: Annotated[
        float,
        typer.Option(metavar="SHARE", help="This share of PWM edges spikes the encoder's lines."),
    ] = 0.0,
    seed: Annotated[
        int, typer.Option(metavar="N", help="Seed the spikes, the noise and the pendulum's hand.")
    ] = 0,
) -> None:
    """Run the Uno sketch and a plant in an emulator.

    The first line of output is the serial port. Ctrl-C switches the bench off.
    """
    import signal
    from contextlib import suppress
    from tempfile import TemporaryDirectory

    from hil_simulators.firmware.emulated_bench import check_files, emulate
    from hil_simulators.firmware.toolchain import build_boot_loader, build_emulator, require_tools

    if blank and (sketch or sources):
        raise BadInput("A --blank board has no sketch. Leave it out, or upload with `hil flash`.")
    if sources is not None and not (sources / sketch_for(motor)).is_dir():
        raise BadInput(
            f"{sources} has no {sketch_for(motor)}. Name a folder that `hil firmware` wrote."
        )
    for option, value, least, most in (
        ("supply", supply, -48, 48),
        ("sag", sag, 0, abs(supply)),
        ("load", load, 0, 1000),
        ("cut-encoder", cut_encoder or 0, 0, 1e6),
        *(("reset-at", time, 0, 1e6) for time in reset_at or ()),
        ("brown-out", brown_out or 0, 0, 100),
        ("spikes", spikes, 0, 1),
        ("seed", seed, 0, 1e9),
    ):
        if not least <= value <= most:
            raise BadInput(f"--{option} must be from {least:g} to {most:g}, not {value:g}.")
    check_files(log, eeprom)
    require_tools()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), TemporaryDirectory(prefix="hil-bench-") as name:
        scratch = Path(name)
        built = None if blank else _build(scratch, sources, sketch, motor, driver)
        with emulate(
            build_emulator(scratch),
            built,
            log=log,
            eeprom=eeprom,
            fast=fast,
            hurry=hurry,
            motor=motor,
            driver=driver,
            supply=supply,
            sag=sag,
            load=load / 1000,
            cut_encoder=cut_encoder,
            checks_baud=blank or sketch is not None,
            boot_loader=build_boot_loader(scratch) if boot_loader or blank else None,
            reset_at=reset_at or (),
            brown_out=brown_out,
            spikes=spikes,
            seed=seed,
        ) as bench:
            print(bench.port, flush=True)
            if sketch is None:
                print(f"Try: {_next_command(bench.port, blank, motor, driver)}", file=sys.stderr)
            print("Ctrl-C switches the bench off.", file=sys.stderr)
            if bench.process.wait():
                raise RigFault("The emulated chip crashed. Check your changes to the sketch.")


def _build(
    scratch: Path, sources: Path | None, sketch: Path | None, motor: Motor, driver: Driver
) -> Path:
    """Build the user's sketch, or else the one for these parts. Returns its ELF file."""
    from hil_simulators.firmware.parts import fit_sketch
    from hil_simulators.firmware.sources import copy_sketch, write_sources
    from hil_simulators.firmware.toolchain import build_sketch

    folder = sketch_for(motor) if sketch is None else copy_sketch(sketch, scratch / "own")
    if sources is None:
        write_sources(sources := scratch / "sources")
        if sketch is None:
            fit_sketch(sources, motor, driver)
    return build_sketch(sources, scratch / "build", sketch=folder)


def _next_command(port: str, blank: bool, motor: Motor, driver: Driver) -> str:
    if blank:
        sketch = {Motor.PENDULUM: " --sketch pendulum", Motor.HEATER: " --sketch analog"}
        settings = (f" --set {name}={value}" for name, value in settings_for(motor, driver).items())
        return f"hil flash {port} --board uno{sketch.get(motor, '')}{''.join(settings)}"
    if (motor, driver) == (Motor.DEFAULT, Driver.PWM_DIR):
        return f"hil run emulated-motor --rig {port}"
    return f"hil init --rig {port}"


def register(app: typer.Typer) -> None:
    app.command()(firmware)
    app.command()(emulated_bench)
