"""The command that runs a campaign over a grid of its keys."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.common import (
    CampaignArgument,
    ClusterOption,
    JsonOption,
    RigOption,
    WorkersOption,
    YesOption,
    print_json,
    with_bars,
)
from hil_adapters.interface.errors import BadInput, NoGuarantee


def register(app: typer.Typer) -> None:
    app.command()(sweep)


def sweep(
    campaign: CampaignArgument,
    vary: Annotated[
        list[str],
        typer.Option(metavar="KEY=A,B,...", help="A campaign key and its values. Repeat it."),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The sweep's folder. Default: runs/NAME-sweep."),
    ] = None,
    rig: RigOption = None,
    yes: YesOption = False,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    json: JsonOption = False,
) -> None:
    """Vary campaign keys over a grid, sharing samples."""
    from hil import sweeping
    from hil.sweeping.grid import parse_variation

    grid = dict(map(parse_variation, vary))
    if len(grid) < len(vary):
        raise BadInput("--vary names a key twice. Give all its values at once, as KEY=A,B,C.")
    done = with_bars(
        sweeping.sweep, campaign, grid, out, rig=rig, yes=yes, workers=workers, cluster=cluster
    )
    if json:
        summary = {"joint_confidence": done.joint_confidence, "experiments": done.experiments}
        print_json(summary | {"table": str(done.table), "rows": done.rows})
    else:
        print(done)
    if not any(result and result.has_controller for result in done.results):
        raise typer.Exit(NoGuarantee.exit_status)
