"""The commands that write a first campaign, list the examples, and show a run's progress."""

import os
import sys
import textwrap
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import hil
from hil.cli.common import FolderArgument, JsonOption, ask, parse_values, print_json
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.text import printable

if TYPE_CHECKING:
    from hil.experiments.draft_from_text import Dialogue


def register(app: typer.Typer) -> None:
    for command in (init, examples, status):
        app.command()(command)


def init(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write it.")] = Path(
        "campaign.toml"
    ),
    example: Annotated[
        str | None, typer.Option(metavar="NAME", help="Copy this bundled example instead.")
    ] = None,
    rig: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Write it for this rig, text:PORT or log:FILE."),
    ] = None,
    hold: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="With --rig: the set-point, as in speed=80."),
    ] = None,
    inputs: Annotated[
        list[str] | None,
        typer.Option("--input", metavar="COLUMN", help="An input's column, by name or number."),
    ] = None,
    states: Annotated[
        list[str] | None,
        typer.Option("--state", metavar="COLUMN", help="A state's column. The first is held."),
    ] = None,
    send: Annotated[
        str | None,
        typer.Option(metavar="LINE", help="For text: the line to send, as in 'M {pwm:.0f}'."),
    ] = None,
    ranges: Annotated[
        list[str] | None,
        typer.Option("--range", metavar="NAME=LOW:HIGH", help="With --rig: a signal's range."),
    ] = None,
    baud: Annotated[
        int | None, typer.Option(min=50, max=10**8, help="For text: the rate. Default: detect it.")
    ] = None,
    yes: Annotated[
        bool, typer.Option("--yes", "-y", help="For text: make a step test without asking.")
    ] = False,
) -> None:
    """Write a commented campaign file. Nothing moves unless you agree to it."""
    from hil.campaign.loading import TEMPLATE, example_file

    file = file / "campaign.toml" if file.is_dir() else file
    exists = BadInput(f"{file} exists already, and is kept. Name another file.")
    is_text = (rig or "").startswith("text:")
    if (inputs or states) and not is_text and not (rig or "").startswith("log:"):
        raise BadInput(
            "--input and --state choose a recording's columns, or a board's. Add --rig log:FILE or "
            "--rig text:PORT."
        )
    if (send is not None or baud) and not is_text:
        raise BadInput(
            "--send and --baud are for a board with your own sketch. Add --rig text:PORT."
        )
    if (hold or ranges) and rig is None:
        flag = "--hold names a set-point" if hold else "--range names a signal"
        raise BadInput(f"{flag} of one rig. Add --rig with its port or URL.")
    values, limits = parse_values(hold or ()), _parse_ranges(ranges or ())
    guesses, is_ready = [], bool(hold)
    if rig is None:
        text = (TEMPLATE if example is None else example_file(example)).read_text(encoding="utf-8")
    elif example is not None:
        raise BadInput("--rig and --example each write a whole campaign. Give only one.")
    elif os.path.lexists(file):
        raise exists  # Before the port is opened, which may reset the board.
    elif is_text:
        from hil.experiments.draft_from_text import Wishes, draft_from_text

        wishes = Wishes(values, states or (), inputs or (), limits, send, baud)
        draft = draft_from_text(rig.removeprefix("text:"), wishes, _dialogue(yes))
        draft.campaign(file.parent)
        text, guesses, is_ready = draft.text(), draft.guesses, draft.movable
    else:
        from hil.experiments.draft_from_rig import draft_for

        draft = draft_for(rig, file.parent, inputs or (), states or (), values, limits)
        text, guesses = draft.text(), draft.guesses
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("x", encoding="utf-8") as target:
            target.write(text)
    except FileExistsError:
        raise exists from None
    except OSError as error:
        raise BadInput(f"{file} can't be written ({error.strerror}). Name another file.") from None
    for guess in guesses:
        print(textwrap.fill(printable(guess), 96, initial_indent="- ", subsequent_indent="  "))
    if is_ready:
        print(f"Wrote {file}. Check that its ranges are safe, then use `hil run {file}`.")
    else:
        print(f"Wrote {file}. Edit it, then use `hil plan {file}` and `hil run {file}`.")


def _parse_ranges(words: Sequence[str]) -> dict[str, tuple[float, float]]:
    """Return the ranges, by name, of words such as pwm=0:255."""
    from hil.experiments.draft import parse_range

    ranges = {}
    for word in words:
        name, equals, ends = word.partition("=")
        if not name.strip() or not equals:
            raise BadInput(f"--range {word!r} has no name. Write it as in --range pwm=0:255.")
        ranges[name.strip()] = parse_range(ends)
    return ranges


def _dialogue(yes: bool) -> "Dialogue":
    """Return how to talk to the user. Questions are put only at a terminal, and without --yes."""
    from hil.experiments.draft_from_text import Dialogue

    def tell(text: str) -> None:
        print(printable(text), file=sys.stderr, flush=True)

    def question(text: str, default: str) -> str:
        return str(typer.prompt(printable(text), default or None, err=True))

    def agrees(what: str) -> bool:
        return yes or (is_attended and ask(what))

    is_attended = sys.stdin is not None and sys.stdin.isatty() and not yes
    return Dialogue(tell, question if is_attended else None, agrees)


def examples() -> None:
    """List the bundled examples."""
    from hil.campaign.loading import example_file, example_names

    width = max(map(len, example_names()))
    for name in example_names():
        lines = example_file(name).read_text(encoding="utf-8").splitlines()
        opening = takewhile(lambda line: line.startswith("#"), lines)
        comment = " ".join(line.lstrip("# ") for line in opening)
        first_sentence = comment.partition(". ")[0].rstrip(".")
        print(f"{name:<{width}}  {first_sentence}")


def status(folder: FolderArgument, json: JsonOption = False) -> None:
    """Show how many experiments a run has made, and its result if it has finished."""
    from hil.store import RunFolder

    run, busy = hil.load(folder), RunFolder(folder).busy
    if busy:
        state = "running"
    elif run.finished:
        state = "finished"
    else:
        state = "stopped"
    if json:
        verdict = run.result.verdict if run.finished else None
        counts = {"experiments": run.stored, "planned": run.planned}
        print_json({"name": run.campaign.name, "state": state, **counts, "verdict": verdict})
        return
    made = f"{run.stored:,} of {run.planned:,} experiments ({run.stored * 100 // run.planned}%)"
    print(f"{run.campaign.name} is {state}, with {made}.")
    if run.finished:
        print(run.result)
    elif not busy:
        print(f"`hil run {folder}` goes on from there.")
