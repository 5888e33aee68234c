"""The experiments that a method asks for: on a lattice, at random, or in time order."""

import math
from dataclasses import dataclass

from hil.campaign import Campaign, limits
from hil.campaign.traits import Feature
from hil.methods.spread import Spread, spread
from hil.problem import Problem
from hil.store import SeriesSlice
from hil.store.transitions import DRAWN, RELEASED, WALKED
from hil_adapters.interface.adapter import RigInfo
from hil_adapters.interface.errors import BadInput

RANDOM, LATTICE = "random", "lattice "  # the names of series, or how they begin


@dataclass(frozen=True)
class Sizing:
    """How many random starts a scenario program takes.

    Attributes:
        samples: The number of starts, N.
        variables: The program's free variables, r.
        radius: The distance from a start that N starts are likely to cover, h.
        paper_samples: The N that the paper's formula gives for the same h.
    """

    samples: int
    variables: int
    radius: float
    paper_samples: int


@dataclass(frozen=True, kw_only=True)
class Design:
    """The experiments that come before any refinement.

    Attributes:
        inputs: The number of input levels.
        confidence: That which the claim will have, or None if it will have none.
        lattice: The shape of a lattice, at whose centres every level is tried.
        sizing: Random starts, at each of which every level is tried, beside the lattice.
        spread: Starts in place of a lattice that the budget can't pay for.
        transitions: Transitions under any input, in place of all the above.
        closed_loop: The most steps that follow those, under the controller that they give.
    """

    inputs: int
    confidence: float | None
    lattice: tuple[int, ...] = ()
    sizing: Sizing | None = None
    spread: Spread | None = None
    transitions: SeriesSlice | None = None
    closed_loop: int = 0

    @property
    def by_episodes(self) -> bool:
        """Whether all its steps are made in episodes, so that their number is not known before."""
        return self.transitions is not None and self.transitions.series == RELEASED

    @property
    def samples(self) -> int:
        """The number of starts for each input."""
        if self.transitions:
            return self.transitions.experiments
        if self.spread:
            return math.ceil(self.spread.experiments / self.inputs)
        if self.sizing:
            return self.sizing.samples
        return math.prod(self.lattice)

    @property
    def slices(self) -> list[SeriesSlice]:
        """The series that a folder holds these experiments in."""
        if self.transitions:
            return [self.transitions]
        if self.spread:
            return [SeriesSlice(self.spread.name, self.spread.experiments)]
        name = LATTICE + " x ".join(map(str, self.lattice))
        slices = [SeriesSlice(name, math.prod(self.lattice) * self.inputs)]
        if self.sizing:
            slices.append(SeriesSlice(RANDOM, self.samples * self.inputs))
        return slices

    @property
    def experiments(self) -> int:
        return sum(piece.experiments for piece in self.slices)


def chosen_starts(campaign: Campaign, problem: Problem, *, by_cell: bool) -> Design:
    """Design a lattice of starts, or spread the budget if that can't pay for a start in each cell.

    Nothing is left to chance, so the confidence is 1. `by_cell` is as for `spread`.
    """
    method, inputs = campaign.method, len(problem.inputs)
    if method.samples is None and method.budget and method.budget < problem.grid.size * inputs:
        starts = spread(campaign, problem, method.budget, by_cell=by_cell)
        return Design(inputs=inputs, confidence=1.0, spread=starts)
    lattice = _lattice(method.samples, problem.grid.shape)
    return Design(inputs=inputs, confidence=1.0, lattice=lattice)


def walks(campaign: Campaign, rig: RigInfo) -> bool:
    """Return whether to sample along one trajectory, and not reset the rig for each experiment."""
    sampling = campaign.method.sampling
    if sampling == "place" and not rig.can_place:
        raise BadInput(
            'method.sampling: this rig can\'t be reset to a chosen state. Use "walk", or leave '
            "it out."
        )
    if sampling is not None:
        return sampling == "walk"
    # A shield meets abrupt inputs, and a step from a settled start hides a sensor's lag.
    return not rig.can_place or (campaign.deploy.shield and rig.longest_walk > 0)


def by_episodes(campaign: Campaign, rig: RigInfo) -> bool:
    """Return whether to sample in short episodes, each from near the set-point."""
    if campaign.from_log or Feature.EPISODES not in campaign.traits.supports:
        return False
    sampling = campaign.method.sampling
    return rig.restarts if sampling is None else sampling == "episodes"


def transitions(campaign: Campaign, default_count: int, *, walked: bool) -> SeriesSlice:
    """Return the series of transitions to make: `method.budget` of them, or else the default.

    A random start is followed by as many steps as the controller's memory takes, and
    `default_count` then counts starts.
    """
    name, size = WALKED, 1
    if not walked:
        # Draws from another seed, or over other inputs, are no continuation of these.
        kinds = "".join("r" if channel.continuous else "v" for channel in campaign.input)
        size = campaign.method.depth + 1
        name = f"{DRAWN}{campaign.seed} {kinds} {size}"
    budget = campaign.method.budget
    wanted = budget or default_count * size
    cure = "Lower `method.budget`." if budget else "Raise `method.miss`."
    limits.check_limit(wanted, limits.EXPERIMENTS // 20, "experiments", cure)
    return SeriesSlice(name, max(wanted // size, 1) * size)


def _lattice(samples: int | list[int] | None, cells: tuple[int, ...]) -> tuple[int, ...]:
    """Return the lattice that `samples` asks for. For a count, it is as even as fits in that."""
    if not isinstance(samples, int):
        return tuple(samples or cells)
    shape = [int(samples ** (1 / len(cells)) + 1e-9)] * len(cells)
    for state in range(len(cells)):
        if math.prod(shape) // shape[state] * (shape[state] + 1) <= samples:
            shape[state] += 1
    return tuple(shape)
