"""Commands that make something to look at."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import hil
from hil.cli.common import FolderArgument, with_bars

_NAMES = (
    "With --from, a figure of the report, such as response, fit or margins. Or one of the paper's: "
    "dc-motor, jet-engine, samples or winning-set."
)


def register(app: typer.Typer) -> None:
    for command in (report, figure):
        app.command()(command)


def report(folder: FolderArgument) -> None:
    """Write DIR/report.html afresh, even in mid-run."""
    from hil import reporting

    print(f"Wrote {reporting.report(folder)}.")


def figure(
    name: Annotated[str, typer.Argument(metavar="NAME", help=_NAMES)],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .png, .svg or .pdf file. Default: NAME.png."),
    ] = None,
    run: Annotated[
        Path | None,
        typer.Option("--from", metavar="DIR", help="Draw this run, in place of a new one."),
    ] = None,
) -> None:
    """Save a figure of a run's report, or one of the paper's, as a file."""
    from hil.reporting.figures import save_figure

    file = out or Path(f"{name}.png")
    caption = save_figure(name, file, run, partial(with_bars, hil.run))
    print(f"Wrote {file}. {caption}")
