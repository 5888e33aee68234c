"""Samples transitions under inputs of any value.

They are independent draws if the rig can be reset to a chosen state, or else one trajectory.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from hil.campaign import Campaign
from hil.experiments.exits import ExitWatch
from hil.experiments.route import Route, drive_batch, input_drawer
from hil.experiments.sampling import BATCH_SECONDS, Pace
from hil.experiments.walkers import Walker, check_walkable, walking
from hil.problem.transitions import Transitions
from hil.store import SampleStore, SeriesSlice
from hil.store.transitions import append_transitions, read_transitions
from hil_adapters.interface.adapter import Adapter
from hil_adapters.interface.arrays import Floats, as_applied

RELEARNT = 300  # stored steps from which a resumed trajectory learns its model again
RESET_AFTER = 2  # steps outside the state domain without getting nearer, if the rig can be reset


class _Row(NamedTuple):
    """One transition. `reached` is False if the rig could not be reset to its start."""

    start: Floats
    input: Floats
    end: Floats
    before: int
    reached: bool


@dataclass
class TransitionSampler:
    """Brings a series up to `piece.experiments`, and stores each batch before it makes the next.

    key:    makes its random numbers independent of those of every other series
    stored: is called with the size of each new batch
    """

    campaign: Campaign
    rig: Adapter
    store: SampleStore
    piece: SeriesSlice
    key: tuple[int, ...]
    stored: Callable[[int], None]
    _rows: list[_Row] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._problem = self.campaign.problem()
        self._done = self.store.counts().get(self.piece.series, 0)
        self._due = 0.0

    def collect(self, *, walks: bool, depth: int) -> None:
        """Make the experiments that are missing, along one trajectory if `walks`.

        depth: how many steps of an independent draw come before the one that counts
        """
        if self._done >= self.piece.experiments:
            return
        if walks or depth:
            check_walkable(self.rig, "Sampling along a trajectory" if walks else "method.memory")
        if walks:
            self._walk()
        else:
            self._draw(depth)

    def _draw(self, depth: int) -> None:
        """Sample independent starts and inputs. Each draw goes on for `depth` further steps."""
        box, n, p = self._problem.grid.box, len(self.campaign.state), len(self.campaign.input)
        draws, first = self.piece.experiments // (depth + 1), self._done // (depth + 1)
        # One row for each draw, so that a longer series begins with the shorter one.
        unit = self._random().uniform(size=(draws, n + p * (depth + 1)))[first:]
        x = box.low + unit[:, :n] * box.sides
        u = as_applied(input_drawer(self.campaign)(unit[:, n:].reshape(-1, p)))
        if depth:
            self._draw_with_past(x, u.reshape(len(x), depth + 1, p))
            return
        pace, done = Pace(self.rig), 0
        while done < len(x):
            rows = slice(done, done + pace.batch)
            start, end, reached = pace.ask(x[rows], u[rows])
            transitions = Transitions(start, u[rows], end, np.full(len(end), -1))
            append_transitions(self.store, self.piece.series, transitions, reached)
            done += len(end)
            self.stored(len(end))

    def _walk(self) -> None:
        """Sample one step after another, from wherever the rig is.

        Outside the state domain only the safe input is applied.
        """
        grid, random = self._problem.grid, self._random(self._done)
        route, linked = self._resumed_route(random), False
        harmless = self.rig.info().can_place and not self.rig.moves_hardware
        watch = ExitWatch(self.campaign, limit_exits=not harmless)
        try:
            with walking(self.rig, self._problem) as walker, walker.timer.noted_in(self.store):
                while (left := self.piece.experiments - self._done - len(self._rows)) > 0:
                    x = grid.wrapped(walker.now())
                    if watch.stranded > RESET_AFTER and not grid.box.contains(x):
                        inner = grid.box.low + random.uniform(0.2, 0.8) * grid.box.sides
                        if walker.place(inner):
                            x, linked = grid.wrapped(walker.now()), False
                            route.restart()
                    watch.check(x)
                    keep = partial(self._add_batch, walker, linked=linked)
                    watch.passed(drive_batch(walker, route, x, left, keep))
                    linked = walker.seamless and walker.on_time
                    self._flush_if_due()
        finally:
            self._flush()

    def _resumed_route(self, random: np.random.Generator) -> Route:
        """Return a route that has learnt from the steps that are stored already."""
        route = Route(self.campaign, random)
        if self._done:
            earlier = read_transitions(self.store, self.piece).transitions
            for row in range(len(earlier))[-RELEARNT:]:
                if earlier.before[row] < 0:
                    route.restart()
                route.learn(earlier.start[row], earlier.input[row], earlier.end[row])
            route.restart()
        return route

    def _draw_with_past(self, x: Floats, u: Floats) -> None:
        """Reset the rig to each row of `x`, and apply that draw's inputs `u` (draws, steps, p)."""
        try:
            with walking(self.rig, self._problem) as walker:
                for start, inputs in zip(x, u, strict=True):
                    states = self._burst(walker, inputs) if walker.place(start) else []
                    whole = len(states) > len(inputs)
                    for step, applied in enumerate(inputs):
                        if whole:
                            self._add(states[step], applied, states[step + 1], linked=step > 0)
                        else:
                            self._add(start, applied, start, linked=step > 0, reached=False)
                    self._flush_if_due()
        finally:
            self._flush()

    def _burst(self, walker: Walker, inputs: Floats) -> list[Floats]:
        """Return the states around the steps that were made before one left the state domain."""
        if not walker.seamless:
            return list(walker.walk(inputs))
        states = [walker.now()]
        for u in inputs:
            if self._problem.grid.contains(states[-1]):
                states.append(walker.walk(u[None])[-1])
        return states

    def _add_batch(self, walker: Walker, u: Floats, states: Floats, *, linked: bool) -> None:
        if not walker.on_time:
            return
        for step, applied in enumerate(u):
            self._add(states[step], applied, states[step + 1], linked=linked or step > 0)

    def _add(self, x: Floats, u: Floats, y: Floats, *, linked: bool, reached: bool = True) -> None:
        """Queue a transition. `linked` says that it starts where the last one ended."""
        before = self._done + len(self._rows) - 1 if linked else -1
        self._rows.append(_Row(x, as_applied(u), y, before, reached))

    def _flush_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self._flush()

    def _flush(self) -> None:
        rows, self._rows = self._rows, []
        if rows:
            start, applied, end, before, reached = map(np.array, zip(*rows, strict=True))
            append_transitions(
                self.store, self.piece.series, Transitions(start, applied, end, before), reached
            )
            self._done += len(rows)
            self.stored(len(rows))
        self._due = time.monotonic() + BATCH_SECONDS

    def _random(self, *more: int) -> np.random.Generator:
        seed = np.random.SeedSequence(self.campaign.seed, spawn_key=(*self.key, *more))
        return np.random.default_rng(seed)
