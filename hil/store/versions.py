"""The format version of a run folder's files."""

from pathlib import Path

from hil_adapters.interface.errors import BadInput

VERSION = 1
# A store takes a later version only once it holds what the earlier ones can't read.
WITH_TRANSITIONS = 2  # or a spread, or a key that version 1 lacks
WITH_TASKS = 3  # or inequalities, or a state that wraps or stops
WITH_LOOPS = 4  # or a validation, or `spec.tolerance`
WITH_EPISODES = 5  # or any linear law, trials, a result with a controller, or a text rig
NEWEST = WITH_EPISODES


def check_version(found: int, path: Path) -> None:
    if found > NEWEST:
        raise BadInput(
            f"{path} has format version {found}, and this hil reads up to version {NEWEST}. "
            "Upgrade hil to open it."
        )


def damaged(path: Path, why: object, cure: str) -> BadInput:
    return BadInput(f"{path} is damaged ({why}). {cure}")
