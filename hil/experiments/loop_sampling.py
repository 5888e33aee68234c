"""Samples a rig in closed loop, under the controller that a method has designed for that."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hil.experiments.driving import follow_moves, lead_in, on_this_computer, trace_of
from hil.experiments.releases import Release, run_release
from hil.experiments.sampling import BATCH_SECONDS
from hil.experiments.walkers import Walker, walking
from hil.methods.interface import Leg, LoopRequest
from hil.methods.policy import Law
from hil.problem import Problem
from hil.problem.progress import Progress
from hil.problem.transitions import Transitions
from hil.store import SampleStore
from hil.store.looped import Visit, save_visits
from hil.store.transitions import append_transitions
from hil_adapters.interface.adapter import Adapter
from hil_adapters.interface.arrays import Floats, as_applied
from hil_adapters.interface.errors import RigFault
from hil_adapters.interface.trace import Outcome, Trace
from hil_adapters.link import SerialAdapter

MOST_WAITED = 100  # steps under the safe input, for the state to come back into its range


def sample_in_closed_loop(
    rig: Adapter, problem: Problem, request: LoopRequest, recorders: Sequence["Recorder"]
) -> None:
    """Run each leg of `request` into its recorder, up to any fault.

    However that ends, the steps so far are stored and the safe input is applied.
    """
    with walking(rig, problem) as walker:
        if request.lead_in is not None:
            lead_in(walker, request.lead_in)
        _await_range(walker, request.law().depth)
        for leg, recorder in zip(request.legs, recorders, strict=True):
            try:
                if isinstance(rig, SerialAdapter):
                    _run_on_device(rig, request.image, leg, recorder)
                else:
                    _run_here(walker, request.law(), leg, recorder)
            finally:
                recorder.flush()
            if recorder.faulted:
                return


def sample_episode(
    rig: Adapter, problem: Problem, request: LoopRequest, recorder: "Recorder", progress: Progress
) -> None:
    """Release the rig for the one leg of `request`. However that ends, its steps are stored."""
    assert request.episode is not None
    (leg,), (_, start, near) = request.legs, request.episode
    release = Release(
        request.image,
        request.law,
        leg.steps + 1,  # One tick more measures the end of the last step.
        start,
        near,
        leg.moves,
        accepts=lambda x: bool(problem.grid.contains(x)),
    )
    try:
        run_release(rig, problem, release, progress, recorder.watch)
    finally:
        recorder.flush()


def _run_on_device(rig: SerialAdapter, image: bytes, leg: Leg, recorder: "Recorder") -> None:
    watch = follow_moves(rig, leg.later, recorder.watch)
    # One tick more measures the end of the last step. The device then stops by itself.
    rig.deploy(image, start=None, ticks=leg.steps + 1, set_points=leg.set_point, watch=watch)


def _run_here(walker: Walker, law: Law, leg: Leg, recorder: "Recorder") -> None:
    for tick, row in enumerate(on_this_computer(walker, law, leg.steps, leg.moves)):
        recorder.watch(trace_of([row], first=tick))
    if not recorder.faulted:
        recorder.note(leg.steps, walker.now(), walker.problem.safe_input, Outcome.OK)


class Recorder:
    """Turns the ticks of one closed loop into steps, and stores them in batches as they come.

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
        self._store, self._series, self._stored, self._visit = store, series, stored, visit
        self.faulted = False
        self._last: tuple[int, Floats, Floats] | None = None
        self._set_point: list[float] | None = None
        self._steps: list[tuple[Floats, Floats, Floats, int]] = []
        self._rows, self._before = store.counts().get(series, 0), -1
        self._due, self._saved_visit = time.monotonic() + BATCH_SECONDS, visit

    def watch(self, new: Trace) -> None:
        """Queue the steps that end at these ticks."""
        for row, tick in enumerate(new.ticks.tolist()):
            self.note(tick, new.states[row], new.inputs[row], new.outcomes[row])
            if new.set_points is not None:
                self._note_set_point(new.set_points[row].tolist())
        if time.monotonic() >= self._due:
            self.flush()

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
        # The record comes first, so that no step is ever read under the wrong set-point.
        if self._visit is not None and self._visit != self._saved_visit:
            save_visits(self._store, [self._visit])
            self._saved_visit = self._visit
        steps, self._steps = self._steps, []
        if steps:
            starts, inputs, ends, before = map(np.array, zip(*steps, strict=True))
            append_transitions(self._store, self._series, Transitions(starts, inputs, ends, before))
            self._stored(len(steps))
        self._due = time.monotonic() + BATCH_SECONDS

    def _note_set_point(self, set_point: list[float]) -> None:
        """Record a move at the row that begins with the latest tick."""
        if self._visit is not None and self._set_point not in (None, set_point):
            self._visit = replace(self._visit, moves=[*self._visit.moves, (self._rows, set_point)])
        self._set_point = set_point


def _await_range(walker: Walker, least: int) -> None:
    """Hold the safe input for `least` steps, and then until the state is in its range."""
    problem = walker.problem
    for waited in range(least + MOST_WAITED):
        if waited >= least and problem.grid.contains(walker.now()):
            return
        walker.walk(problem.safe_input[None])
    raise RigFault(
        f"Under the safe input the rig stays at {walker.now().tolist()}, outside its range, so no "
        "closed loop can begin. Move it into the range, and run again. The samples are kept."
    )
