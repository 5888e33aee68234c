"""Commands that take data out of a run: `estimate` and `export`."""

import codecs
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.common import (
    CampaignArgument,
    ClusterOption,
    FolderArgument,
    JsonOption,
    OutOption,
    RigOption,
    WorkersOption,
    YesOption,
    print_json,
    with_bars,
)


def register(app: typer.Typer) -> None:
    app.command()(estimate)
    app.command()(export)


def estimate(
    campaign: CampaignArgument,
    out: OutOption = None,
    per_input: Annotated[
        bool, typer.Option("--per-input", help="Give each input its own values.")
    ] = False,
    rig: RigOption = None,
    yes: YesOption = False,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    json: JsonOption = False,
) -> None:
    """Suggest a [prior] table (bounds on the plant's Jacobian) from data.

    If other keys must change too, the whole campaign is printed. Given a run folder, this uses its
    stored samples. Given a campaign, which needs no prior, it makes the experiments first.
    """
    from hil import estimation

    found = with_bars(
        estimation.estimate,
        campaign,
        out,
        per_input=per_input,
        rig=rig,
        yes=yes,
        workers=workers,
        cluster=cluster,
    )
    if json:
        print_json(asdict(found))
    else:
        print(_for_any_stream(str(found)))


def _for_any_stream(toml: str) -> str:
    """Return TOML with escapes for all but ASCII, unless standard output is UTF-8.

    The output may be redirected to a campaign file, which is read as UTF-8.
    """
    if codecs.lookup(sys.stdout.encoding or "ascii").name == "utf-8":
        return toml
    return "".join(c if c.isascii() else f"\\U{ord(c):08X}" for c in toml)


def export(
    folder: FolderArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write.")],
    format: Annotated[
        str | None,
        typer.Option(
            "--format",
            metavar="FORMAT",
            help="Source code: c, py. Samples: csv, npz, mat. Static controller: scs, dtcontrol. "
            "Image for hil's firmware: h. Default: FILE's extension.",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace FILE if it exists.")] = False,
    shield: Annotated[
        bool, typer.Option("--shield", help="With c or py, write the run's shield (safety filter).")
    ] = False,
) -> None:
    """Write the controller as C or Python, or the samples for other tools."""
    from hil import exports

    print(exports.export(folder, file, format=format, force=force, shield=shield))
