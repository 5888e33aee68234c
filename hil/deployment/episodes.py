"""Runs a controller for some ticks on any rig: on its device, or on this computer."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hil.experiments.driving import (
    NotBegun,
    Row,
    decide,
    lead_in,
    on_device,
    on_this_computer,
    trace_of,
)
from hil.experiments.recorder import Recorder
from hil.experiments.releases import Release, run_release
from hil.experiments.rigs import info_of
from hil.experiments.route import Route, drive_batch
from hil.experiments.walkers import ReplayedPlant, Walker, walking
from hil.methods.policy import Move, Policy
from hil.runs.run import Run
from hil.store import SampleStore, SeriesSlice
from hil_adapters.interface.adapter import Adapter
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.trace import Outcome, Trace
from hil_adapters.link import SerialAdapter
from hil_adapters.link.refusals import NotPlaced

WANDER = 30  # steps under random inputs between two loops, on a rig that can't be reset
MOST_RELEASES = 5  # for the fresh steps of a validation
MOST_WAITED = 100  # steps under the safe input, for a state that the controller accepts


class Episode(NamedTuple):
    """A closed loop to run: its start (n,), and the set-points that it is given on the way."""

    start: Floats
    moves: Sequence[Move] = ()

    @classmethod
    def drawn(cls, policy: Policy, random: np.random.Generator) -> "Episode":
        """Return a random one among those that the claim is about."""
        start = policy.draw_start(random)
        return cls(start, policy.draw_moves(start, random))

    def length(self, steps: int) -> int:
        """Return how many ticks it takes to run for `steps` after its last move."""
        return steps + max((move.tick for move in self.moves), default=0)


def is_released(run: Run, rig: Adapter) -> bool:
    """Return whether each closed loop of this run begins with a restart of `rig`."""
    info = info_of(rig)
    # Firmware need not say that it is released by hand, if the campaign does.
    by_hand = isinstance(rig, SerialAdapter) and run.campaign.method.sampling == "episodes"
    return (info.restarts or by_hand) and not info.can_place and run._policy().near is not None


def release_of(run: Run, episode: Episode, steps: int) -> Release:
    """Return `episode` as a release of the run's controller, which lasts so many `steps`."""
    policy = run._policy()
    assert policy.near is not None
    start, moves = episode
    return Release(run.image(), policy.law, steps, start, policy.near, moves, policy.accepts)


class Episodes:
    """Closed loops from given starts.

    A rig that can't be reset is released, or else driven somewhere at random.
    """

    def __init__(self, run: Run, rig: Adapter, random: np.random.Generator) -> None:
        self._run, self._rig, self._blob = run, rig, run.image()
        self._policy, self.placed = run._policy(), info_of(rig).can_place
        self.at_once = self.placed and not isinstance(rig, SerialAdapter)
        self._route = Route(run.campaign, random)
        self.replayed = ReplayedPlant(rig, faithful=not run.problem.noise.any())

    def __call__(self, episodes: Sequence[Episode], steps: int) -> list[Trace | None]:
        """Return a trace for each episode, or None where the rig did not get to its start."""
        if self.at_once:
            length = max(episode.length(steps) for episode in episodes)
            return [*self._side_by_side(episodes, length)]
        return [self._one(episode, episode.length(steps)) for episode in episodes]

    def _one(self, episode: Episode, steps: int) -> Trace | None:
        start, moves = episode
        if is_released(self._run, self._rig):
            release = release_of(self._run, episode, steps)
            return run_release(self._rig, self._run.problem, release)
        if not self.placed:
            with walking(self._rig, self._run.problem) as walker:
                if not moves:  # The first set-point takes the rig to its start.
                    self._wander(walker)
                if not isinstance(self._rig, SerialAdapter):
                    return host_loop(walker, self._policy, steps, moves=moves)
                await_start(walker, self._policy)
        assert isinstance(self._rig, SerialAdapter)
        try:
            return on_device(self._rig, self._blob, start if self.placed else None, steps, moves)
        except NotPlaced:
            return None

    def _wander(self, walker: Walker) -> None:
        made, route = 0, self._route
        route.restart()
        while made < WANDER and walker.problem.grid.contains(x := walker.now()):
            made += drive_batch(walker, route, x, WANDER)

    def _side_by_side(self, episodes: Sequence[Episode], steps: int) -> list[Trace]:
        """Run the episodes on a simulator, which steps them all in one call."""
        starts = np.array([episode.start for episode in episodes])
        laws = [self._policy.law() for _ in starts]
        rows: list[list[Row]] = [[] for _ in starts]
        plant, going, true = self.replayed.plant(self._run.problem), np.arange(len(starts)), starts
        for step in range(steps):
            measured = plant.measure(true)
            for i, x in zip(going.tolist(), measured, strict=True):
                rows[i].append(decide(laws[i], step, x, episodes[i].moves))
            ticks = [rows[i][-1] for i in going]
            on = np.array([tick.outcome < Outcome.REACHED for tick in ticks])
            if step + 1 == steps or not on.any():
                break
            inputs, going = np.array([tick.input for tick in ticks])[on], going[on]
            true = plant.advance(true[on], inputs, self._run.problem.period)
        return [trace_of(each) for each in rows]


def sample_released(
    run: Run,
    rig: Adapter,
    store: SampleStore,
    piece: SeriesSlice,
    random: np.random.Generator,
    stored: Callable[[int], None],
) -> None:
    """Bring a series up to `piece.experiments`, under the run's controller with dither.

    It ends early if the rig keeps falling. `stored` is called with the size of each new batch.
    """
    policy = run._policy()
    for _ in range(MOST_RELEASES):
        if (left := piece.experiments - store.counts().get(piece.series, 0)) <= 0:
            return
        image, law = policy.excited(int(random.integers(1 << 31)))
        release = release_of(run, Episode(policy.draw_start(random)), left + 1)
        recorder = Recorder(store, piece.series, stored)
        try:
            excited = release._replace(image=image, law=law)
            run_release(rig, run.problem, excited, recorder.watch)
        finally:
            recorder.flush()


def await_start(walker: Walker, policy: Policy) -> None:
    """Lead the rig in, or else hold the safe input, until the controller accepts the state.

    A controller with a memory assumes that the rig has rested, so it waits at least that long.

    Raises:
        NotBegun: If the state is refused, and the controller would yet run from it.
    """
    depth, safe = policy.law().depth, walker.problem.safe_input[None]
    inputs = policy.lead_in()
    if len(inputs) and not policy.accepts(walker.now()):
        lead_in(walker, inputs)
    for waited in range(0 if len(inputs) else MOST_WAITED):
        if waited >= depth and policy.accepts(walker.now()):
            return
        walker.walk(safe)
    if refusal := policy.refusal(walker.now()):
        raise NotBegun(
            f"In open loop the rig does not come to a start that is accepted: {refusal}. The "
            "result is still valid. Bring the rig there, and use `hil deploy`."
        )


def host_loop(
    walker: Walker,
    policy: Policy,
    steps: int,
    progress: Callable[[int, int], None] | None = None,
    cut_short: Callable[[Trace], None] | None = None,
    moves: Sequence[Move] = (),
) -> Trace:
    """Run the control loop on this computer. `cut_short` gets the trace if it is interrupted."""
    await_start(walker, policy)
    rows: list[Row] = []
    try:
        for row in on_this_computer(walker, policy.law(), steps, moves):
            rows.append(row)
            if progress is not None:
                progress(len(rows), steps)
    except BaseException:
        if cut_short is not None and rows:
            cut_short(trace_of(rows))
        raise
    return trace_of(rows)
