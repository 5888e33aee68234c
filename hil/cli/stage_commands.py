"""The whole job, and each of its stages, as commands."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

import hil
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
from hil_adapters.interface.errors import BadInput, NoGuarantee

if TYPE_CHECKING:
    from hil.runs.result import Result


def register(app: typer.Typer) -> None:
    for command in (run, plan, sample, abstract, certify, synthesize, deploy):
        app.command()(command)


def run(
    campaign: CampaignArgument,
    out: OutOption = None,
    rig: RigOption = None,
    yes: YesOption = False,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    json: JsonOption = False,
) -> None:
    """Do the whole job, resuming where DIR left off."""
    result = with_bars(hil.run, campaign, out, rig=rig, yes=yes, workers=workers, cluster=cluster)
    _finish(result, json)


def plan(campaign: CampaignArgument, rig: RigOption = None, json: JsonOption = False) -> None:
    """Count samples, experiments, disk and rig time."""
    cost = hil.plan(campaign, rig=rig)
    _say(asdict(cost), str(cost), json)


def sample(
    campaign: CampaignArgument,
    out: OutOption = None,
    rig: RigOption = None,
    yes: YesOption = False,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    json: JsonOption = False,
) -> None:
    """Make the experiments that DIR still lacks."""
    done = with_bars(hil.sample, campaign, out, rig=rig, yes=yes, workers=workers, cluster=cluster)
    _say({"experiments": done.stored}, f"{done.stored:,} experiments are in {done.folder}.", json)


def abstract(
    campaign: CampaignArgument,
    out: OutOption = None,
    rig: RigOption = None,
    json: JsonOption = False,
) -> None:
    """Build the abstraction from stored samples."""
    exists = with_bars(hil.abstract, campaign, out, rig=rig).exists
    inputs, cells = exists.shape
    counts = {"cells": cells, "inputs": inputs, "pairs_with_transition": int(exists.sum())}
    text = (
        f"{exists.sum():,} of the {cells:,} x {inputs:,} pairs of cell and input have a transition."
    )
    _say(counts, text, json)


def certify(
    campaign: CampaignArgument,
    out: OutOption = None,
    rig: RigOption = None,
    json: JsonOption = False,
) -> None:
    """Check the prior and find the ABF."""
    from hil.problem.digits import rounded_up
    from hil.runs.request import Request

    abf = with_bars(hil.certify, campaign, out, rig=rig)
    text = "The samples agree with the prior, and this method needs no ABF."
    if not Request(campaign, out, rig).campaign.traits.needs_prior:
        text = "The model is calibrated. This method has no prior and no ABF."
    if abf is not None:
        text = (
            f"The samples agree with the prior, and give an ABF with ε̃ = {rounded_up(abf.epsilon)}."
        )
    values = {
        "radius": abf and abf.radius,
        "epsilon": abf and abf.epsilon,
        "abf": abf and abf.as_result(),
    }
    _say(values, f"{text}\n`hil synthesize` tells whether there is a controller.", json)


def synthesize(
    campaign: CampaignArgument,
    out: OutOption = None,
    rig: RigOption = None,
    json: JsonOption = False,
) -> None:
    """Make the controller from stored samples."""
    result = with_bars(hil.synthesize, campaign, out, rig=rig)
    _finish(result, json)


def deploy(
    folder: FolderArgument,
    rig: RigOption = None,
    steps: Annotated[
        int | None,
        typer.Option(min=0, help="Ticks to watch. Default: the campaign's deploy.steps."),
    ] = None,
    live: Annotated[
        bool, typer.Option("--live", help="Run it on this computer until Ctrl-C, with a live view.")
    ] = False,
    yes: YesOption = False,
    json: JsonOption = False,
) -> None:
    """Download a run's controller and start it, or run it on this computer."""
    if not live:
        result = with_bars(hil.deploy, folder, rig=rig, yes=yes, steps=steps)
    elif steps is not None or json:
        raise BadInput("--live has no end and shows its own view. Leave out --steps and --json.")
    else:
        from hil.cli.live import deploy_live

        result = deploy_live(folder, rig, yes)
    _finish(result, json)


def _say(values: object, text: str, json: bool) -> None:
    if json:
        print_json(values)
    else:
        print(text)


def _finish(result: "Result", json: bool) -> None:
    _say(dict(result), f"{result}\n  Report      {result.folder / 'report.html'}", json)
    if not result.has_controller:
        raise typer.Exit(NoGuarantee.exit_status)
