"""The run folders that releases wrote: copies of them, and a comparison of their results."""

import shutil
from pathlib import Path

import pytest

import hil

RELEASED = Path(__file__).parents[1] / "hil" / "store" / "released"
PROSE = {"guarantee", "assumptions", "reason", "warnings", "notes", "summary", "picked"}
OF_THE_CALL = {"hil", "seconds", "closed_loop"}


def assert_keeps(now, then, *, but=()):
    """Every key of `then` is in `now`, with the same value unless it is prose or in `but`."""
    for key, value in then.items():
        assert key in now
        if key in PROSE or key in but:
            continue
        if isinstance(value, dict):
            assert_keeps(now[key], value, but=but)
        elif isinstance(value, float):
            assert now[key] == pytest.approx(value, rel=1e-6), key
        else:
            assert now[key] == value, key


def released_run(name, folder):
    """Open a copy of one, such as "4/feedback"."""
    return hil.load(shutil.copytree(RELEASED / name, folder / name.replace("/", "-")))
