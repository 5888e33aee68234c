"""Compares a result with the one that an earlier release wrote."""

import pytest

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
