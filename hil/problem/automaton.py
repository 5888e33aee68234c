"""Deterministic Büchi automata, as tables."""

from dataclasses import dataclass

import numpy as np

from hil_adapters.interface.arrays import Flags, Ints

DEAD = -1


@dataclass(frozen=True)
class Automaton:
    """It starts in state 0. On the letter a, state q goes to `following[q, a]`, or to DEAD.

    Bit i of a letter says whether the plant is in region i. A run is accepted if it never dies,
    and takes `accepting` steps for ever. Both tables are (states, letters).
    """

    following: Ints
    accepting: Flags

    @property
    def states(self) -> int:
        return len(self.following)

    @classmethod
    def of_visits(cls, count: int, *, repeat: bool) -> "Automaton":
        """State q waits for region q. The step that finds the last region accepts."""
        waits = np.arange(count)[:, None]
        there = np.arange(1 << count) >> waits & 1 == 1
        onward = (waits + 1) % count if repeat else np.minimum(waits + 1, count - 1)
        return cls(np.where(there, onward, waits), there & (waits == count - 1))

    def minimal(self) -> "Automaton":
        """The same, less the states that it never gets to, and with those that act alike merged."""
        reached = [0]
        for state in reached:
            reached += sorted(set(self.following[state].tolist()) - {DEAD, *reached})
        following, accepting = self.following[reached], self.accepting[reached]
        number = np.full(self.states + 1, DEAD)  # DEAD indexes the last place.
        number[reached], kept = 0, np.zeros(0, dtype=np.int64)
        while True:
            acts = np.column_stack([number[reached], number[following], accepting])
            _, first, which = np.unique(acts, axis=0, return_index=True, return_inverse=True)
            number[reached] = np.argsort(np.argsort(first))[which.ravel()]
            if len(first) == len(kept):
                return Automaton(number[following[kept]], accepting[kept])
            kept = np.sort(first)


def letters_between(surely: int, perhaps: int, regions: int) -> Ints:
    """The letters that have every bit of `surely`, and none that `perhaps` lacks."""
    every = np.arange(1 << regions)
    return np.flatnonzero((surely & ~every == 0) & (every & ~perhaps == 0))
