"""The format version of a run folder's files."""

from pathlib import Path

from hil_adapters.interface.errors import BadInput

VERSION = 1


def check_version(found: int, path: Path) -> None:
    if found > VERSION:
        raise BadInput(
            f"{path} has format version {found}, and this hil reads up to version {VERSION}. "
            "Upgrade hil to open it."
        )


def damaged(path: Path, why: object, cure: str) -> BadInput:
    return BadInput(f"{path} is damaged ({why}). {cure}")
