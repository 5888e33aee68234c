"""The format version of a run folder's files."""

from pathlib import Path

from hil_adapters.interface.errors import BadInput

VERSION = 1
# A store is marked so once it holds what the first release can't read: a newer key, or pairs.
NEWEST = 2


def check_version(found: int, path: Path) -> None:
    if found > NEWEST:
        raise BadInput(
            f"{path} has format version {found}, and this hil reads up to version {NEWEST}. "
            "Upgrade hil to open it."
        )


def damaged(path: Path, why: object, cure: str) -> BadInput:
    return BadInput(f"{path} is damaged ({why}). {cure}")
