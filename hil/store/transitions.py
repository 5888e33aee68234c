"""Stores transitions under inputs of any value: random draws, trajectories and logs.

Such a series requests no points. Each row of its batches' `starts` holds the measured start, the
input, how many rows back the previous transition lies (0 for none), and the stride.
"""

from typing import NamedTuple

import numpy as np

from hil.problem.transitions import Transitions
from hil.store.database import SampleStore
from hil.store.series import Series, SeriesSlice
from hil.store.versions import WITH_TRANSITIONS
from hil_adapters.interface.adapter import Steps
from hil_adapters.interface.arrays import Flags

# How the names of the series that a rig has made begin. They are stored, so they must not change.
TRANSITIONS = "pairs "
DRAWN, WALKED = f"{TRANSITIONS}drawn ", f"{TRANSITIONS}walked"
RELEASED = f"{TRANSITIONS}released"  # the episodes that a model is fitted to


class StoredTransitions(NamedTuple):
    """Transitions as stored. Ignore a row where `reached` is False: the rig missed that start."""

    transitions: Transitions
    reached: Flags


def append_transitions(
    store: SampleStore, name: str, transitions: Transitions, reached: Flags | None = None
) -> None:
    """Add to a series permanently. `transitions.before` counts from the start of the series."""
    store.need_version(WITH_TRANSITIONS)
    store.request(Series(name, transitions.start[:0]))
    first = store.counts()[name]
    back = np.where(
        transitions.before >= 0, first + np.arange(len(transitions)) - transitions.before, 0
    )
    rows = np.column_stack(
        [transitions.start, transitions.input, back, np.full(len(transitions), transitions.stride)]
    )
    store.append(name, first, transitions.start, Steps(rows, transitions.end, reached))


def holds_transitions(store: SampleStore, name: str) -> bool:
    """Return whether the series `name` is stored in this module's form."""
    return store.axes(name) is None and next(store.points(name), None) is None


def read_transitions(store: SampleStore, piece: SeriesSlice) -> StoredTransitions:
    """Return as much of `piece` as is stored."""
    setup = store.fact("setup")
    n, p = len(setup["state.range"]), len(setup["input.values"])
    rows, ends, flags = [np.empty((0, n + p + 2))], [np.empty((0, n))], [np.empty(0, dtype=bool)]
    for first, reached, starts, ended in store.batches(piece.series):
        if first >= piece.experiments:
            break
        assert starts is not None
        rows.append(starts)
        ends.append(ended)
        flags.append(np.ones(len(ended), dtype=bool) if reached is None else reached)
    table, end = (np.concatenate(each)[: piece.experiments] for each in (rows, ends))
    back = table[:, -2].astype(np.int64)
    before = np.where(back > 0, np.arange(len(back)) - back, -1)
    stride = int(table[:, -1].max(initial=1))
    return StoredTransitions(
        Transitions(table[:, :n], table[:, n:-2], end, before, stride),
        np.concatenate(flags)[: len(end)],
    )


def made_transitions(store: SampleStore, piece: SeriesSlice) -> Transitions:
    """Return the stored part of `piece`, less the rows whose start the rig did not reach."""
    stored, reached = read_transitions(store, piece)
    before = np.where(stored.before >= 0, np.cumsum(reached)[stored.before] - 1, -1)
    start, applied, end = (each[reached] for each in (stored.start, stored.input, stored.end))
    return Transitions(start, applied, end, before[reached], stored.stride)


def stride_in_use(store: SampleStore) -> int:
    """Return how many of a log's rows make one period in the run's samples, or 1 for no log."""
    piece = store.slices()[0]
    if not holds_transitions(store, piece.series):
        return 1
    return read_transitions(store, piece).transitions.stride
