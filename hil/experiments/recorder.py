"""Stores the steps of a closed loop while it runs."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import numpy as np

from hil.experiments.sampling import BATCH_SECONDS
from hil.problem.transitions import Transitions
from hil.store import SampleStore
from hil.store.looped import Visit, save_visits
from hil.store.transitions import append_transitions
from hil_adapters.interface.arrays import Floats, as_applied
from hil_adapters.interface.trace import Outcome, Trace

_Step = tuple[Floats, Floats, Floats, int]  # its start, input and end, and the row before it


class Recorder:
    """Turns the ticks of one closed loop into steps, and stores them in batches as they come.

    A disk can take several periods to sync, and a rig that falls over can't wait for that. So while
    the loop runs, a batch is written by another thread.

    Args:
        series: The series that they are added to.
        stored: Is called with the size of each new batch.
        visit: The record to keep up to date, if the loop is a visit.
    """

    def __init__(
        self,
        store: SampleStore,
        series: str,
        stored: Callable[[int], None],
        visit: Visit | None = None,
    ) -> None:
        self.store, self._series, self._stored, self._visit = store, series, stored, visit
        self.faulted = False
        self._last: tuple[int, Floats, Floats] | None = None
        self._set_point: list[float] | None = None
        self._steps: list[_Step] = []
        self._writing: Future[int] | None = None
        self._rows, self._before = store.counts().get(series, 0), -1
        self._due, self._saved_visit = time.monotonic() + BATCH_SECONDS, visit

    def watch(self, new: Trace) -> None:
        """Queue the steps that end at these ticks."""
        for row, tick in enumerate(new.ticks.tolist()):
            self.note(tick, new.states[row], new.inputs[row], new.outcomes[row])
            if new.set_points is not None:
                self._note_set_point(new.set_points[row].tolist())
        if time.monotonic() >= self._due:
            self._write_meanwhile()

    def note(self, tick: int, x: Floats, u: Floats, outcome: int) -> None:
        """Queue the step that ends at this tick, unless the link lost its start."""
        if self._last is not None and self._last[0] == tick - 1:
            self._steps.append((self._last[1], as_applied(self._last[2]), x, self._before))
            self._before, self._rows = self._rows, self._rows + 1
        else:
            self._before = -1
        self._last = tick, x, u
        if outcome == Outcome.FAULT:
            self.faulted = True
            if self._visit is not None:
                self._visit = replace(self._visit, faulted=True)

    def flush(self) -> None:
        """Store all that is queued, and return when it is on disk."""
        self._finish_writing()
        self._stored(self._write(self.store, *self._take_batch()))

    def _write_meanwhile(self) -> None:
        """Begin to store what is queued, unless the last batch is still being written."""
        if self._writing is not None and not self._writing.done():
            return
        self._finish_writing()
        batch, writer = self._take_batch(), ThreadPoolExecutor(1, thread_name_prefix="store")

        def write() -> int:
            with closing(SampleStore(self.store.path)) as store:
                return self._write(store, *batch)

        self._writing = writer.submit(write)
        writer.shutdown(wait=False)

    def _finish_writing(self) -> None:
        if self._writing is not None:
            written = self._writing.result()
            self._writing = None
            self._stored(written)

    def _take_batch(self) -> tuple[Visit | None, list[_Step]]:
        """Return the visit if it has changed, and the steps that are queued."""
        changed = None if self._visit == self._saved_visit else self._visit
        steps, self._steps, self._saved_visit = self._steps, [], self._visit
        self._due = time.monotonic() + BATCH_SECONDS
        return changed, steps

    def _write(self, store: SampleStore, visit: Visit | None, steps: list[_Step]) -> int:
        # The record comes first, so that no step is ever read under the wrong set-point.
        if visit is not None:
            save_visits(store, [visit])
        if steps:
            starts, inputs, ends, before = map(np.array, zip(*steps, strict=True))
            append_transitions(store, self._series, Transitions(starts, inputs, ends, before))
        return len(steps)

    def _note_set_point(self, set_point: list[float]) -> None:
        """Record a move at the row that begins with the latest tick."""
        if self._visit is not None and self._set_point not in (None, set_point):
            self._visit = replace(self._visit, moves=[*self._visit.moves, (self._rows, set_point)])
        self._set_point = set_point
