"""Tasks with memory: the modes that a controller keeps, and the game on cells and modes.

A cell on a region's edge leaves open which letter the task's automaton truly reads. So a mode is
the set of states that it may be in, with those of them that still owe an accepting step (Miyano
and Hayashi's breakpoints). If those debts are paid again and again, every possible run accepts.
"""

import math

import numpy as np

from hil.campaign import limits
from hil.problem.automaton import DEAD, Automaton, letters_between
from hil.problem.spec import Task
from hil.synthesis.regions import Spans, inside, touching
from hil.synthesis.strategy import UNRANKED, Game
from hil_adapters.interface.arrays import Flags, Ints
from hil_adapters.interface.errors import BadInput

_Mode = tuple[frozenset[int], frozenset[int]]


def modes_on_cells(task: Task, spans: Spans, inputs: int) -> tuple[Ints, Flags]:
    """For each cell and mode, (cells, Q): the next mode or DEAD, and whether that step accepts.

    Raises `BadInput` if the game with this many `inputs` would be too large.
    """
    count = len(task.regions)
    seen = np.zeros(math.prod(len(low) for low, _ in spans), dtype=np.int32)
    for bit, region in enumerate(task.regions.values()):
        surely = inside(spans, region)
        perhaps = surely if task.eager else touching(spans, region)
        seen |= surely.astype(np.int32) << bit | perhaps.astype(np.int32) << bit + count
    kinds, kind_of = np.unique(seen, return_inverse=True)
    letters = [
        letters_between(kind % (1 << count), kind >> count, count) for kind in kinds.tolist()
    ]
    modes = _on_doubtful_letters(task.automaton, letters).minimal()
    if modes.states > limits.MODES:
        raise _too_many()
    cure = "Lower `state.cells`, use fewer inputs, or simplify the task."
    size = len(seen) * inputs * modes.states
    limits.check_limit(size, limits.PAIRS, "triples of cell, input and mode", cure)
    return modes.following.T.astype(np.int16)[kind_of], modes.accepting.T[kind_of]


def _on_doubtful_letters(automaton: Automaton, letters: list[Ints]) -> Automaton:
    """An automaton whose letter i stands for any one of `letters[i]`."""
    onward, unpaid = (
        [[frozenset(row[some][keep[some]].tolist()) for some in letters] for row, keep in rows]
        for rows in (
            zip(automaton.following, np.ones_like(automaton.accepting), strict=True),
            zip(automaton.following, ~automaton.accepting, strict=True),
        )
    )
    modes: list[_Mode] = [(frozenset({0}), frozenset({0}))]
    numbers, following, accepting = {modes[0]: 0}, [], []
    for states, owing in modes:
        for i in range(len(letters)):
            after = frozenset().union(*(onward[state][i] for state in states))
            still = frozenset().union(*(unpaid[state][i] for state in owing))
            mode = after, still or after
            if DEAD not in after and numbers.setdefault(mode, len(modes)) == len(modes):
                modes.append(mode)
            following.append(numbers.get(mode, DEAD))
            accepting.append(DEAD not in after and not still)
        if len(modes) > 16 * limits.MODES:
            raise _too_many()
    shape = len(modes), len(letters)
    return Automaton(np.reshape(following, shape), np.reshape(accepting, shape))


def _too_many() -> BadInput:
    return BadInput(
        f"spec: to follow this automaton through the cells on its regions' edges takes more than "
        f"the limit of {limits.MODES} modes. Use a smaller one, and state what must always hold "
        "in `stay` and `avoid`. `visit` and `repeat` take one mode for each region."
    )


def recurrence(game: Game, safe: Flags, accepting: Flags, within: int) -> tuple[Ints, Flags]:
    """The Büchi game: each cell's worst-case steps to an `accepting` one from which it can go on
    so for ever, and the pairs that keep to that. Both inner fixed points are work lists."""
    while True:
        # This drops a whole front of doomed cells at once, which a round each would do slowly.
        staying = game.invariant(safe)
        safe = np.asarray(staying.any(axis=0))
        rank, allowed = game.attractor(safe & accepting, safe, within)
        if np.array_equal(rank != UNRANKED, safe):
            staying &= accepting
            allowed |= staying
            return rank, allowed
        safe = rank != UNRANKED
