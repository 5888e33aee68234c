"""The specs as fixed points, for either kind of abstraction."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hil.problem import Problem, Spec
from hil.problem.automaton import DEAD
from hil.problem.grid import Grid
from hil.synthesis.band import holds_set_point, narrowest_band
from hil.synthesis.box_game import BoxGame
from hil.synthesis.boxes import Enclosure, look_up_error
from hil.synthesis.modes import modes_on_cells, recurrence
from hil.synthesis.point_game import PointGame
from hil.synthesis.preference import aimed, preferred
from hil.synthesis.regions import Spans, clipped, safe_and_target, spans_around
from hil.synthesis.strategy import UNRANKED, Game, Strategy
from hil_adapters.image import TARGET
from hil_adapters.interface.arrays import Flags, Floats, Ints


class Solution(NamedTuple):
    """`allowed` is (m, cells). `rank` holds the steps to the target, and is None without one."""

    winning: Flags
    allowed: Flags
    rank: Ints | None


def synthesize_abf(problem: Problem, successor: Ints, epsilon: float) -> Strategy:
    """Solve the spec on a deterministic abstraction that the plant follows to within ε̃.

    `successor` is (m, cells), with -1 for no transition. A cell meets the spec only if the whole
    box centre ± ε̃·scale does.
    """
    spans = spans_around(problem.grid, epsilon * problem.scale)
    return synthesize(problem, PointGame(successor), spans)


def synthesize_enclosure(problem: Problem, enclosure: Enclosure) -> Strategy:
    """Solve the spec for a static table that is looked up by the measured state."""
    spans = true_spans(problem.grid, enclosure.margin)
    game = BoxGame(enclosure.boxes, problem.grid.shape, problem.grid.periodic)
    return synthesize(problem, game, spans)


def measured_regions(spec: Spec, grid: Grid, margin: Floats) -> tuple[Flags, Flags | None]:
    """The safe and the target cells, when the true state is within `margin` of the cell found.

    The true state is taken to start in X, where the prior holds, and no transition leaves X.
    """
    return safe_and_target(spec, true_spans(grid, margin))


def true_spans(grid: Grid, margin: Floats) -> Spans:
    """Where the true state may be, when it is within `margin` of the cell found."""
    return clipped(spans_around(grid, grid.widths / 2 + margin), grid.box, grid.periodic)


def solve(
    spec: Spec, game: Game, safe: Flags, target: Flags | None, lane: Flags | None = None
) -> Solution:
    if target is None:
        allowed = game.invariant(safe)
        return Solution(np.asarray(allowed.any(axis=0)), allowed, None)
    within = UNRANKED if spec.within is None else min(spec.within, UNRANKED)
    if spec.endless:  # The step out of the target counts too.
        rank, allowed = recurrence(game, safe, target, within - 1)
        return Solution(rank != UNRANKED, allowed, rank)
    holding = game.invariant(target) if spec.settle else None
    if holding is not None:
        target = np.asarray(holding.any(axis=0))
    lane = lane if spec.within is None else None
    rank, allowed = game.attractor(target, safe if lane is None else safe & lane, within)
    if lane is not None:  # The other cells make for those, so just as many are won.
        inside = rank != UNRANKED
        further, more = game.attractor(inside, safe, within)
        outside = (further != UNRANKED) & ~inside
        rank[outside] = rank[inside].max(initial=0) + further[outside]
        allowed |= more
    if holding is not None:
        allowed |= holding
    return Solution(rank != UNRANKED, allowed, rank)


class Arena(NamedTuple):
    """A game with the spec's sets, each over (cell, mode, memory). `following` is the next mode."""

    game: Game
    safe: Flags
    target: Flags | None
    following: Ints | None = None


def arena(problem: Problem, game: Game, spans: Spans, memories: int = 1) -> Arena:
    """The game has `memories` cells in a row for each of the grid's."""
    safe, target = safe_and_target(problem.spec, spans)
    following = None
    if (task := problem.spec.task) is not None:
        following, accepting = modes_on_cells(task, spans, memories * len(problem.inputs))
        safe = (safe[:, None] & (following != DEAD)).ravel()
        target = safe & accepting.ravel()
        following = np.where(
            following == DEAD, np.indices(following.shape[1:], np.int16), following
        )
        game = game.with_modes(following)
    if memories > 1:
        safe, target = safe.repeat(memories), None if target is None else target.repeat(memories)
    return Arena(game, safe, target, following)


def count_modes(problem: Problem) -> int:
    """Those of an enclosure's task, before any experiment. A task that is too large is refused."""
    assert problem.spec.task is not None
    spans = true_spans(problem.grid, problem.noise + look_up_error(problem.grid))
    return int(modes_on_cells(problem.spec.task, spans, len(problem.inputs))[0].shape[1])


def synthesize(problem: Problem, game: Game, spans: Spans) -> Strategy:
    """Solve the spec."""
    found = arena(problem, game, spans)
    return play(problem, found, spans).in_first_mode(found.following)


def play(problem: Problem, arena: Arena, spans: Spans, lane: Flags | None = None) -> Strategy:
    """The strategy over all of the arena's cells.

    lane: the cells to keep to on the way to a target, wherever that is possible
    """
    spec, band, (game, safe, target, following) = problem.spec, None, arena
    if spec.hold:
        band, spec = narrowest_band(problem, game, spans, safe), replace(spec, settle=True)
        found = band is not None and holds_set_point(problem, band.box)
        target = band.cells if band and found else np.zeros_like(safe)
    winning, allowed, rank = solve(spec, game, safe, target, lane)
    if band is not None and winning.any():
        choice = aimed(problem, game, allowed, band.cells)
    else:
        choice = preferred(problem, game, allowed)
    if target is not None and not (spec.settle or spec.endless):
        choice[target] = TARGET
    by_cell = (1, 1, -1) if following is None else (*following.shape, -1)

    def count(cells: Flags) -> int:
        return int(np.count_nonzero(cells.reshape(by_cell).any(axis=1)))

    steps = None
    if rank is not None:  # A task that ends begins in its first mode. Any mode may begin a round.
        begins = np.s_[:] if spec.endless else np.s_[:, 0]
        steps = int(np.where(winning, rank, 0).reshape(by_cell)[begins].max()) + spec.endless
    return Strategy(
        winning=winning,
        allowed=allowed.T,
        choice=choice,
        steps=steps,
        safe_cells=count(safe),
        target_cells=None if target is None else count(target),
        band=band and band.box,
        holding=winning if rank is None else (rank == 0) & spec.settle,
    )
