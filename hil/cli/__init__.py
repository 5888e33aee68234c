"""The command line. Each module of commands has a `register(app)`."""

import atexit
import gc
import importlib
import io
import os
import signal
import sys
import warnings
from contextlib import suppress
from typing import Annotated

import typer

from hil_adapters.interface.errors import BadInput, HilError

# In the order that `hil --help` lists them.
GROUPS = ("campaign", "stage", "validate", "report", "data", "sweep", "device", "flash", "firmware")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"hil {version('hil')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def _interrupt(number: int, frame: object) -> None:
    """Unwind as Ctrl-C does, so that the rig is stopped however the process is told to end."""
    with suppress(OSError):  # The terminal may be gone.
        os.write(sys.stderr.fileno(), b"\nhil: stopping. What is stored is kept.\n")
    raise KeyboardInterrupt


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Run experiments on a black-box rig, synthesize a controller, and download it.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for group in GROUPS:
        importlib.import_module(f"{__name__}.{group}_commands").register(app)
    return app


def main() -> None:
    # Importing numba makes many long-lived objects, and scanning them for garbage wastes time.
    gc.set_threshold(250_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        # A Windows pipe can't encode ε̃, and a verdict must never be lost to that.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        # A signal that is being ignored, as under nohup, stays ignored.
        if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _interrupt)
    warnings.formatwarning = lambda message, *_, **__: f"hil: warning: {message}\n"
    try:
        build_app()(prog_name="hil")
    except HilError as error:
        from hil_adapters.interface.text import printable

        print("hil:", "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        sys.exit(error.exit_status)
    except MemoryError:
        cure = "Lower `method.samples` or `state.cells`. What is stored is kept."
        print(f"hil: This machine has too little memory for the job. {cure}", file=sys.stderr)
        sys.exit(BadInput.exit_status)
