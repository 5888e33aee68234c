"""Samples that the first release took at a level as written (0.3), and not as a device applies it
(0.30000001). What the difference does to an end counts as rounding."""

import numpy as np

from hil.store.database import APPLIED, SampleStore
from hil_adapters.interface.arrays import Floats, as_applied

EFFECT = "input effect"  # The fact that holds it, by state, once it has been measured.
STEEPER = 4  # The plant may answer an input this much more steeply at a level than between two.


def has_decimal_inputs(store: SampleStore) -> bool:
    return any(_shares(store))


def effect_unknown(store: SampleStore) -> bool:
    """Whether it has not been measured, and a channel has no second level to judge it by."""
    return np.inf in _shares(store) and store.fact(EFFECT) is None


def input_effect(store: SampleStore, ends: Floats) -> Floats | float:
    """How far `ends` (inputs or 1, N, n) may lie from those under the applied inputs."""
    if not any(shares := _shares(store)) or not ends.size:
        return 0.0
    spread = np.ptp(ends, axis=0 if len(ends) > 1 else 1).max(axis=0)
    judged = STEEPER * spread * sum(share for share in shares if share < np.inf)
    return np.asarray(np.maximum(judged, store.fact(EFFECT) or 0.0))


def _shares(store: SampleStore) -> list[float]:
    """For each channel, the most that float32 moves a level, over the least gap between two."""
    setup = store.fact("setup")
    # The wire has always carried float32, and a log's inputs were never ours to round.
    if store.fact(APPLIED) or setup is None or setup["rig.url"].split(":")[0] in ("device", "log"):
        return []
    shares = []
    for levels in map(np.sort, setup["input.values"]):
        if moved := np.abs(as_applied(levels) - levels).max():
            shares.append(float(moved / np.diff(levels).min()) if len(levels) > 1 else np.inf)
    return shares
