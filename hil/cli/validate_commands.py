"""The command that puts a finished run to the test."""

from typing import Annotated

import typer

from hil.cli.common import (
    FolderArgument,
    JsonOption,
    RigOption,
    YesOption,
    print_json,
    with_bars,
)
from hil_adapters.interface.errors import NoGuarantee


def register(app: typer.Typer) -> None:
    app.command()(validate)


def validate(
    folder: FolderArgument,
    rig: RigOption = None,
    experiments: Annotated[int, typer.Option(help="Fresh one-step experiments.")] = 1000,
    loops: Annotated[int, typer.Option(help="Closed loops from random starts.")] = 20,
    steps: Annotated[
        int | None,
        typer.Option(help="Ticks in each loop. Default: 200, or twice the steps to the target."),
    ] = None,
    dismiss: Annotated[
        bool,
        typer.Option("--dismiss", help="Only set earlier rounds aside: the rig was faulty then."),
    ] = False,
    yes: YesOption = False,
    json: JsonOption = False,
) -> None:
    """Test a run with fresh experiments, or against a log."""
    from hil import pipeline

    if dismiss:
        count = pipeline.dismiss(folder)
        if json:
            print_json({"dismissed": count})
        else:
            print(f"Dismissed {count} round(s). Use `hil synthesize {folder}`, and validate again.")
        return
    outcome = with_bars(
        pipeline.validate,
        folder,
        rig=rig,
        yes=yes,
        experiments=experiments,
        loops=loops,
        steps=steps,
    )
    if json:
        print_json(outcome.as_dict())
    else:
        print(outcome)
        if outcome.withdrawn:
            print(f"{folder / 'report.html'} says what to change.")
    if not outcome.passed:
        raise typer.Exit(NoGuarantee.exit_status)
