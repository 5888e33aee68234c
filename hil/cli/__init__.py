"""The command line. Each module of commands has a `register(app)`."""

import importlib
import io
import pkgutil
import sys

import typer

from adapters.errors import HilError


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="From a black-box rig to a certified controller running on the device.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(lambda: None)
    for found in pkgutil.iter_modules(__path__):
        if found.name.endswith("_commands"):
            importlib.import_module(f"{__name__}.{found.name}").register(app)
    return app


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A Windows pipe can't encode ε̃, and a verdict must never be lost to that.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        build_app()(prog_name="hil")
    except HilError as error:
        print(f"hil: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
