"""Runs a controller on this computer until it is stopped, and judges it on the way."""

import math
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hil.campaign import load_campaign
from hil.deployment.closed_loop import Deployment
from hil.deployment.episodes import Episode, await_start, is_released, release_of
from hil.deployment.judging import Judgement, judge
from hil.deployment.rigs import can_deploy, other_rig
from hil.experiments.consent import Consent, confirm
from hil.experiments.driving import Row, on_this_computer, trace_of
from hil.experiments.releases import bring_back
from hil.experiments.rigs import check_fit, info_of, open_rig
from hil.experiments.walkers import Walker, walking
from hil.problem.progress import Progress, quiet
from hil.runs.loops import Tally
from hil.runs.request import Request, Rig
from hil.runs.result import Result
from hil.runs.rounds import keeping_breaches
from hil.runs.run import Run
from hil.store import RunFolder, SampleStore
from hil_adapters.interface.adapter import Adapter
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.trace import Outcome, Trace
from hil_adapters.link import SerialAdapter
from hil_adapters.link.status import SetPoint
from hil_adapters.text.adapter import TextAdapter

KEPT_TICKS = 5000  # from the start, for the run's trace
JUDGED_EVERY = 25  # ticks


class Tick(NamedTuple):
    """The latest tick as a `trace` of one row, and how the loop stands."""

    trace: Trace
    set_points: list[SetPoint]
    recoveries: int
    notes: list[str]


# It is shown each tick, and returns new set-points by name, or None to end the loop.
Viewer = Callable[[Tick], dict[str, float] | None]
View = Callable[[Run], AbstractContextManager[Viewer]]


def run_live(
    out: Path,
    rig: Rig,
    yes: Consent,
    view: View,
    reported: Callable[[RunFolder], AbstractContextManager[None]],
) -> Result:
    """Run the controller in `out` until Ctrl-C or its viewer ends it, and return the result.

    `view` opens the viewer once the user has agreed. `reported` writes the report afterwards.
    """
    Run(out).image()
    with RunFolder(out).claim() as store:
        run, request = Run(out), Request(out, out, rig)
        run.campaign = load_campaign(request.campaign)
        sampled = run.result.rig if rig is None else None
        with open_rig(run.campaign, request.adapter, sampled=sampled) as adapter:
            _check_can_run_here(run, adapter)
            check_fit(run.campaign, run.problem, adapter.info())
            what = (
                f"A {run.result.verdict} controller on this computer will drive the rig on "
                f"{run.campaign.rig.url} until you stop it."
            )
            confirm(yes, adapter, what + other_rig(run, adapter))
            with reported(request.folder):
                return _LiveLoop(run._snapshot(), store, adapter, view).conclude(quiet)


def _check_can_run_here(run: Run, rig: Adapter) -> None:
    if isinstance(rig, SerialAdapter):
        raise BadInput(
            "A device with hil's firmware runs the controller itself. Leave out --live, and watch "
            f"it with `hil monitor {run.campaign.rig.url}`."
        )
    if not can_deploy(run, rig):
        raise BadInput(
            f"{type(rig).__name__} resets the rig before each step, so it can't close a loop. "
            "Write the rig as a hil.StreamAdapter."
        )


class Tallies:
    """Judges a loop of any length by stretches, and keeps only the ticks that this needs."""

    def __init__(self, run: Run) -> None:
        self._run = run
        # So many earlier ticks show whether a set-point has settled, or a task's round is late.
        self._context = 2 * int(run.result["steps"] or 0) + 1
        self._every = max(JUDGED_EVERY, self._context // 4)
        self._rows: deque[Row] = deque(maxlen=self._context + self._every)
        self._new = self.ticks = 0
        self.judgement = Judgement("", Tally(loops=1), ended_outside=False)

    @property
    def is_due(self) -> bool:
        """Whether enough new ticks have come for a stretch."""
        return self._new >= self._every

    def add(self, row: Row) -> None:
        self._rows.append(row)
        self._new, self.ticks = self._new + 1, self.ticks + 1

    def latest(self) -> Trace:
        """Return the ticks that are kept."""
        return trace_of(self._rows, self.ticks - len(self._rows))

    def judge(self) -> None:
        """Add the new ticks to `judgement`."""
        if not self._new:
            return
        rows, total, trace = list(self._rows), self.judgement.tally, self.latest()
        before = trace_of(rows[: -self._new], self.ticks - len(rows))
        recoveries = int(np.count_nonzero(trace.outcomes[-self._new :] == Outcome.RECOVERED))
        whole, counted = judge(self._run, trace, recoveries), judge(self._run, before).tally
        new, self._new = whole.tally, 0
        total = replace(total, lost=total.lost | new.lost, unsafe=total.unsafe | new.unsafe)
        if not new.lost and not self._is_claimed(trace):
            self.judgement = self.judgement._replace(tally=total)
            return
        if not new.lost:
            settled, outside = new.settled - counted.settled, new.outside - counted.outside
            total += Tally(settled=settled, outside=outside)
        breach = whole.breach if new.lost else self.judgement.breach or whole.breach
        self.judgement = Judgement(breach, total, whole.ended_outside)

    def _is_claimed(self, trace: Trace) -> bool:
        """Return whether the band was measured for all of the set-points in `trace`."""
        if trace.set_points is None:
            return True
        ends = self._run.result["set_points"].values()
        low, high = np.array([each["measured"] for each in ends], dtype=np.float32).T
        wanted = trace.set_points.astype(np.float32)
        return bool(((low <= wanted) & (wanted <= high)).all())


class _LiveLoop(Deployment):
    """A deployment that this computer runs, with no end of its own."""

    def __init__(self, run: Run, store: SampleStore, rig: Adapter, view: View) -> None:
        super().__init__(run, store, rig, after_unsafe=False)
        self._view, self._tallies, self._first = view, Tallies(run), list[Row]()
        self._set_points = _set_points_of(run)

    def watch(self, progress: Progress) -> Trace:
        self.counts = self._is_own_rig()
        with keeping_breaches(self._store) as keep:
            try:
                # The rig is made safe before the view ends, which may wait for the terminal.
                with (
                    suppress(KeyboardInterrupt),
                    self._view(self._run) as viewer,
                    walking(self._rig, self._run.problem) as walker,
                ):
                    self._drive(walker, viewer)
            finally:
                self._judge_so_far()
                self.refused_start = [row.outcome for row in self._first] == [Outcome.FAULT]
                self.counts &= bool(self._first) and not self.refused_start
                if self.counts:
                    self._keep_outcome(keep)
        if not self._first:
            raise KeyboardInterrupt
        self._note_outcome(self._tallies.judgement)
        return self._tallies.latest() if self.failure else trace_of(self._first)

    def as_result(self, trace: Trace) -> dict[str, Any]:
        return self._summary(self._tallies.latest(), self._first[0].state, "this computer")

    def _is_own_rig(self) -> bool:
        # A simulator that is reset to each noisy reading in turn piles its noise up.
        is_replayed = info_of(self._rig).can_place and self._run.problem.noise.any()
        return super()._is_own_rig() and not (is_replayed and self._run.result.certified)

    def _drive(self, walker: Walker, viewer: Viewer) -> None:
        run, law, tallies = self._run, self._run._policy().law(), self._tallies
        if is_released(run, self._rig):
            bring_back(walker, release_of(run, Episode(self.start), 0), self._rig)
        elif not walker.place(self.start):
            await_start(walker, run._policy())
        due = time.monotonic()
        for row in on_this_computer(walker, law, sys.maxsize):
            tallies.add(row)
            self._recoveries += row.outcome == Outcome.RECOVERED
            if len(self._first) < KEPT_TICKS:
                self._first.append(row)
            # A statistical claim is judged on no fewer steps than any other deployment has.
            if (
                tallies.is_due
                and self._judge_so_far() >= run.campaign.deploy.steps
                and self.failure
            ):
                return
            trace = trace_of([row], tallies.ticks - 1)
            if (
                moves := viewer(Tick(trace, self._set_points, self._recoveries, self._lost()))
            ) is None:
                return
            if moves:
                law.set(self._moved(moves))
            if not self._rig.moves_hardware:  # A simulator is slowed down to real time.
                due = max(due + run.problem.period, time.monotonic())
                time.sleep(max(due - time.monotonic(), 0))

    def _judge_so_far(self) -> float:
        """Bring `failure` up to date, and return on how many settled steps it rests."""
        self._tallies.judge()
        judgement = self._tallies.judgement
        self._weigh(judgement, trace_of(self._first[:1]))
        return math.inf if self._run.result.certified else judgement.tally.settled

    def _moved(self, moves: dict[str, float]) -> Floats:
        """Apply these moves to the set-points, and return the values of all."""
        names = self._run.campaign.state_names
        self._set_points = [
            each._replace(value=moves.get(names[each.state], each.value))
            for each in self._set_points
        ]
        return np.array([each.value for each in self._set_points])

    def _lost(self) -> list[str]:
        if isinstance(self._rig, TextAdapter) and self._rig.mistimed:
            return [f"steps that lost a row or ran late {self._rig.mistimed:,}"]
        return []


def _set_points_of(run: Run) -> list[SetPoint]:
    """Return the run's set-points in the order of their states. A table's can't be moved."""
    movable, found = run.result.get("set_points") or {}, []
    for state, name in enumerate(run.campaign.state_names):
        if (value := (run.campaign.spec.hold or {}).get(name)) is not None:
            low, high = movable[name]["reachable"] if movable else (value, value)
            bottom, top = (run.result.band or {})[name]
            found.append(SetPoint(value, state, low, high, max(top - value, value - bottom), 0))
    return found
