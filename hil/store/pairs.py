"""Series of pairs under inputs of any value: draws, walks and logs.

Such a series asks for no points. Each row of its batches' `starts` holds the measured start, the
input, how many rows back the pair before it lies (0 for none), and the stride.
"""

from typing import NamedTuple

import numpy as np

from hil.problem.pairs import Pairs
from hil.store.database import SampleStore
from hil.store.series import Series, Use
from hil.store.versions import WITH_PAIRS
from hil_adapters.interface.adapter import Steps
from hil_adapters.interface.arrays import Flags

PAIRS = "pairs "  # begins the name of a series that a rig has made
DRAWN, WALKED = f"{PAIRS}drawn ", f"{PAIRS}walked"


class StoredPairs(NamedTuple):
    """`reached` is False where the rig could not be placed, and that row means nothing."""

    pairs: Pairs
    reached: Flags


def append_pairs(store: SampleStore, name: str, pairs: Pairs, reached: Flags | None = None) -> None:
    """Add to a series for good. `pairs.before` counts from the start of the whole series."""
    store.need_version(WITH_PAIRS)
    store.request(Series(name, pairs.start[:0]))
    first = store.counts()[name]
    back = np.where(pairs.before >= 0, first + np.arange(len(pairs)) - pairs.before, 0)
    rows = np.column_stack([pairs.start, pairs.input, back, np.full(len(pairs), pairs.stride)])
    store.append(name, first, pairs.start, Steps(rows, pairs.end, reached))


def holds_pairs(store: SampleStore, name: str) -> bool:
    return store.axes(name) is None and next(store.points(name), None) is None


def read_pairs(store: SampleStore, use: Use) -> StoredPairs:
    """The stored part of `use`."""
    setup = store.fact("setup")
    n, p = len(setup["state.range"]), len(setup["input.values"])
    rows, ends, flags = [np.empty((0, n + p + 2))], [np.empty((0, n))], [np.empty(0, dtype=bool)]
    for first, reached, starts, ended in store.batches(use.series):
        if first >= use.experiments:
            break
        assert starts is not None
        rows.append(starts)
        ends.append(ended)
        flags.append(np.ones(len(ended), dtype=bool) if reached is None else reached)
    table, end = (np.concatenate(each)[: use.experiments] for each in (rows, ends))
    back = table[:, -2].astype(np.int64)
    before = np.where(back > 0, np.arange(len(back)) - back, -1)
    stride = int(table[:, -1].max(initial=1))
    return StoredPairs(
        Pairs(table[:, :n], table[:, n:-2], end, before, stride), np.concatenate(flags)[: len(end)]
    )
