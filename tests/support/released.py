"""Copies of the run folders that releases wrote, for tests that need a finished run quickly."""

import shutil
from pathlib import Path

import hil

RELEASED = Path(__file__).parents[1] / "hil" / "store" / "released"


def released_run(name, folder):
    """Open a copy of one, such as "4/feedback"."""
    return hil.load(shutil.copytree(RELEASED / name, folder / name.replace("/", "-")))
