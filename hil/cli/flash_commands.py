"""`hil flash`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil_adapters.interface.errors import BadInput
from hil_simulators.firmware.boards import BOARDS
from hil_simulators.firmware.parts import WIRINGS

if TYPE_CHECKING:
    from hil_adapters.link.identity import Identity

Settings = dict[str, str | float]

_NUMBERS = {
    "COUNTS_PER_TURN": "--counts",
    "SUPPLY": "--supply",
    "MOST_DRIVE": "--max-drive",
    "MOST_SPEED": "--max-speed",
    "MOST_ANGLE": "--max-angle",
}

BLIND_SERVO = (
    "Warning: if this servo's encoder comes off, a gentle drive can take it into its stop "
    "unnoticed. Fit limit switches, or add `--set PROOF_TIME=0.02`, with which the board pushes a "
    "still shaft to test its encoder. A `certified` guarantee does not cover those pushes."
)


def flash(
    port: Annotated[str, typer.Argument(metavar="PORT", help="The board's serial port.")],
    board: Annotated[
        str,
        typer.Option(metavar="NAME", help=f"{', '.join(BOARDS)}, or arduino-cli's full name."),
    ],
    sketch: Annotated[
        str, typer.Option(metavar="NAME", help="motor, pendulum, analog, or your own .ino file.")
    ] = "motor",
    driver: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"The motor driver: {', '.join(WIRINGS)}.")
    ] = None,
    counts: Annotated[
        float | None,
        typer.Option(metavar="N", help="The encoder's counts a turn: 4 for each line."),
    ] = None,
    supply: Annotated[float | None, typer.Option(metavar="V", help="The driver's supply.")] = None,
    max_drive: Annotated[
        float | None, typer.Option(metavar="V", help="The most of the supply that hil may use.")
    ] = None,
    max_speed: Annotated[
        float | None, typer.Option(metavar="RAD/S", help="The highest speed that hil may ask for.")
    ] = None,
    max_angle: Annotated[
        float | None,
        typer.Option(metavar="RAD", help="The furthest angle. It makes a motor's angle a state."),
    ] = None,
    others: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Any other constant in settings.h."),
    ] = None,
    yes: Annotated[
        bool, typer.Option("--yes", "-y", help="Overwrite the board without asking.")
    ] = False,
) -> None:
    """Build a sketch for your rig, upload it, and check that the board answers."""
    from tempfile import TemporaryDirectory

    from hil_adapters.link.ports import PortFinder
    from hil_simulators.firmware import flashing
    from hil_simulators.firmware.boards import find_board
    from hil_simulators.firmware.uploaders import choose_uploader

    settings = _numbers(counts, supply, max_drive, max_speed, max_angle)
    if driver is not None:
        settings["DRIVER"] = _wiring(driver)
    _add_others(settings, others or [])
    kind = find_board(board)
    flashing.check_port(port)
    with TemporaryDirectory(prefix="hil-flash-") as name:
        sources = Path(name) / "sources"
        folder = flashing.prepare_sketch(sources, sketch, settings, kind, port)
        tools = choose_uploader(kind)(kind, sources, folder, Path(name) / "build")
        print(f"Building {folder.name} for {kind.fqbn}, with {tools.name}.", file=sys.stderr)
        try:
            tools.build()
        except BadInput as error:
            raise BadInput(_with_options(str(error))) from None
        if flashing.can_run_blind(folder):
            print(BLIND_SERVO, file=sys.stderr)
        finder = PortFinder(port)
        holds, is_ours = flashing.look_at_board(port)
        _confirm(holds, yes)
        if is_ours:
            flashing.stop_board(port)
        print("Uploading.", file=sys.stderr)
        tools.upload(port)
        if flashing.speaks_our_protocol(folder):
            _show(*flashing.check_board(port, finder, folder, tools.program))
        else:
            print(f"Uploaded {folder.name}. It does not use HilRig, so no answer was asked for.")


def _numbers(*values: float | None) -> Settings:
    """Return the settings for those of the options in `_NUMBERS` that were given."""
    settings: Settings = {}
    for (name, option), value in zip(_NUMBERS.items(), values, strict=True):
        if value is None:
            continue
        if not 0 < value < 1e9:
            raise BadInput(f"{option} must be a number above 0, not {value:g}.")
        settings[name] = value
    return settings


def _wiring(driver: str) -> str:
    if driver.lower() not in WIRINGS:
        raise BadInput(
            f"There is no driver {driver!r}. Choose the one that is wired as yours is: pwm-dir "
            "(PWM and a direction pin), tb6612 or l298n (PWM and two), or drv8871 or bts7960 (two "
            "PWM pins)."
        )
    return WIRINGS[driver.lower()]


def _add_others(settings: Settings, words: list[str]) -> None:
    for word in words:
        name, equals, value = word.partition("=")
        if not equals:
            raise BadInput(f"--set {word} has no value. Write it as in --set BREAKAWAY=3.")
        if name.strip() in settings:
            raise BadInput(f"{name} is given twice. Give it once.")
        settings[name.strip()] = value


def _with_options(message: str) -> str:
    """Add the option for each setting that a sketch's refusal names."""
    options = [f"{name} is {option}." for name, option in _NUMBERS.items() if name in message]
    return "\n".join([message, *options])


def _confirm(holds: str, yes: bool) -> None:
    if yes:
        print(holds, file=sys.stderr)
    elif not sys.stdin.isatty():
        raise BadInput(f"{holds}\nNothing was uploaded. To overwrite its sketch, pass --yes.")
    elif not typer.confirm(f"{holds}\nOverwrite its sketch?", err=True):
        raise BadInput("Nothing was uploaded.")


def _show(port: str, rig: "Identity") -> None:
    print(f"{port} now answers as {rig.label}.")
    limits = (*rig.state_limits, *rig.input_limits)
    for (name, unit), (low, high) in zip(rig.signals, limits, strict=False):
        print(f"  {name}: {low:g} to {high:g} {unit}")
    print(f"Next: hil doctor {port}")


def register(app: typer.Typer) -> None:
    app.command()(flash)
