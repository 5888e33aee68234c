"""Sets aside the last samples before a sensor failed, since a device notices that only later."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from hil.store.database import SampleStore
from hil.store.episodes import latest_episode
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import SensorFault


@contextmanager
def doubting_on_sensor_fault(store: SampleStore) -> Iterator[None]:
    """If a `SensorFault` ends the sampling within, set aside those of its samples that it may have
    spoiled. The same command then takes them again."""
    before = store.counts()
    try:
        yield
    except SensorFault as fault:
        grown = [name for name, count in store.counts().items() if count > before.get(name, 0)]
        if not grown:
            raise
        count = _set_aside(store, grown[-1], before.get(grown[-1], 0), fault.doubted)
        if not count:
            raise
        raise SensorFault(
            f"{fault} The last {count:,} sample(s) may be spoiled, so they are set aside, and will "
            "be taken again."
        ) from None


def _set_aside(store: SampleStore, series: str, earliest: int, least: float) -> int:
    """Set aside whole batches, from row `earliest` on at most, and return how many samples.

    A dead sensor gives one reading for ever. So every batch that ends like that goes, and the one
    before, in whose last step the sensor may have died, and at least `least` samples.
    """
    if (episode := latest_episode(store)) is not None and episode.series == series:
        earliest = max(earliest, episode.first)
    cut = total = store.counts()[series]
    for first, _, starts, ends in reversed(list(store.batches(series))):
        if first < earliest:
            break
        cut = first
        if total - cut >= least and not _ends_frozen(starts, ends):
            break
    store.set_aside(series, cut)
    return total - cut


def _ends_frozen(starts: Floats | None, ends: Floats) -> bool:
    """Return whether some reading did not change at all in a batch's last step."""
    return starts is not None and bool(np.any(starts[-1, : ends.shape[1]] == ends[-1]))
