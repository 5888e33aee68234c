"""Times a real rig that this computer steps, since only the user's `hold` keeps its period."""

import statistics
import warnings
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from hil.campaign import Campaign
from hil.methods import definition_of
from hil.problem.basis import Basis
from hil.store import SampleStore

MEASURED_PERIOD = "measured period"  # the store's fact, if sampling did not keep the period
TOLERANCE = 0.1  # of the period
LEAST_STEPS = 8  # The median of fewer says too little.
MOST_STEPS = 10_000  # that are kept, since a loop may run for ever


class StepTimer:
    """Measures the time from each input to the next, and warns once if that is not the period."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._intervals: deque[float] = deque(maxlen=MOST_STEPS)
        self._latest: float | None = None
        self._warned = False

    def input_applied(self) -> None:
        now = perf_counter()
        if self._latest is not None:
            self._intervals.append(now - self._latest)
            if len(self._intervals) == LEAST_STEPS:
                self._warn()
        self._latest = now

    def pause(self) -> None:
        """Note that the rig is at rest, so that the time until the next input is not a step."""
        self._latest = None
        self._warn()

    def wrong_period(self) -> float | None:
        """Return the median time of a step in seconds if it is not the period, and else None."""
        if len(self._intervals) < LEAST_STEPS:
            return None
        median = statistics.median(self._intervals)
        if abs(median - self._period) <= TOLERANCE * self._period:
            return None
        return float(f"{median:.2g}")

    @contextmanager
    def noted_in(self, store: SampleStore) -> Iterator[None]:
        """Record a wrong period beside the samples, however sampling ends."""
        try:
            yield
        finally:
            if (measured := self.wrong_period()) is not None:
                store.note(**{MEASURED_PERIOD: measured})

    def _warn(self) -> None:
        if not self._warned and (measured := self.wrong_period()) is not None:
            self._warned = True
            warnings.warn(describe_mismatch(measured, self._period), RuntimeWarning, stacklevel=1)


def state_measured_period(
    values: dict[str, Any], campaign: Campaign, store: SampleStore, basis: Basis | None
) -> None:
    """If sampling did not keep the period, put the true one in a result's assumptions, and warn."""
    if (measured := store.fact(MEASURED_PERIOD)) is None:
        return
    rig = campaign.rig.model_copy(update={"period": measured})
    as_timed = campaign.model_copy(update={"rig": rig})
    values["assumptions"] = definition_of(campaign.method.kind).assumptions(as_timed, basis)
    values["warnings"] = [describe_mismatch(measured, campaign.rig.period), *values["warnings"]]


def describe_mismatch(measured: float, period: float) -> str:
    """Say that a rig's steps do not last the campaign's period, and what to change."""
    if measured < period:
        cure = "Make `hold` wait for the rest of the period"
    else:
        cure = "Make `hold` allow for the time that measuring and computing take"
    return (
        f"Each step of this rig took {measured:g} s, and rig.period is {period:g} s. A controller "
        "suits only the timing at which the rig was sampled, and times in seconds are computed "
        f"from rig.period. {cure}, or set rig.period = {measured:g}. Then sample into a new folder."
    )
