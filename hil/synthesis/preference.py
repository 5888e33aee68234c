"""Which of a cell's allowed inputs goes into the table."""

import numpy as np

from hil.problem import Problem
from hil.synthesis.strategy import Game
from hil_adapters.image import LOSING
from hil_adapters.interface.arrays import Flags, Ints

_DOUBLINGS = 8  # an input that can be held for 2**8 steps is as good as any


def preferred(problem: Problem, game: Game, allowed: Flags) -> Ints:
    """One input per cell out of `allowed` (m, cells), or LOSING where there is none."""
    choice = np.full(allowed.shape[1], LOSING, dtype=np.int32)
    if problem.spec.prefer == "least-effort":
        for k in by_effort(problem)[::-1]:
            np.copyto(choice, np.int32(k), where=allowed[k])
        return choice
    longest = np.zeros(len(choice), dtype=np.int16)
    for k in by_effort(problem):
        held = _steps_held(game.likely_successor(k), allowed[k])
        choice[held > longest] = k
        np.maximum(longest, held, out=longest)
    return choice


def by_effort(problem: Problem) -> Ints:
    """The inputs in order of their distance from the safe input, ties by index."""
    effort = np.linalg.norm(problem.inputs - problem.safe_input, axis=1)
    # 0.1 and 0.3 are equally far from 0.2, though not in binary.
    return np.argsort(np.round(effort / (effort.max() or 1.0), 12), kind="stable")


def _steps_held(successor: Ints, allowed: Flags) -> Ints:
    """For how many steps an input stays allowed along its likely path from each cell."""
    held = allowed.astype(np.int16)
    ahead = np.where(allowed, successor, np.arange(len(allowed)))
    for _ in range(_DOUBLINGS):
        held += held[ahead]
        ahead = ahead[ahead]
    return held
