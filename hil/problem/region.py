"""A part of the state space that a spec names: a box, cut by linear inequalities."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hil.problem.grid import Box, Sides
from hil_adapters.interface.arrays import Flags, Floats

_HAIR = 2.0**-48  # of the sizes in a sum; wider than its rounding


@dataclass(frozen=True)
class Region(Box):
    """The points of the box with `rows`·x ≤ `limits`, and all those a whole turn from them.

    rows:  (k, n), with `limits` (k,)
    turns: (n,), 0 for a state that is not periodic
    """

    rows: Floats
    limits: Floats
    turns: Floats

    def contains(self, x: Floats) -> Flags:
        along = list(np.moveaxis(np.asarray(x), -1, 0))
        return self.meets([(values, values) for values in along])

    def holds(self, sides: Sides) -> Flags:
        (sides,) = self._turned(sides, (0,))
        sides = self._closed(sides)
        inside = super().holds(sides)
        for row, limit in zip(self.rows, self.limits, strict=True):
            inside = inside & (-_least(-row, sides) <= limit)
        return inside

    def meets(self, sides: Sides) -> Flags:
        met = np.zeros((), dtype=np.bool_)
        for each in self._turned(sides, (0, 1)):
            touches, ends = super().meets(each), zip(each, self.low, self.high, strict=True)
            shared = [(np.maximum(a, low), np.minimum(b, high)) for (a, b), low, high in ends]
            for row, limit in self._implied:
                touches = touches & (_least(row, shared) <= limit)
            met = met | touches
        return met

    def states(self, whole: Box) -> set[int]:
        straight = {state for state in super().states(whole) if not self.turns[state]}
        others = self.rows.any(axis=0) | ((self.turns > 0) & ~self._round)
        return straight | set(np.flatnonzero(others).tolist())

    def shrunk(self, by: Floats) -> "Region":
        by = np.where(self._round, 0.0, by)
        limits = self.limits - np.abs(self.rows) @ by
        return Region(self.low + by, self.high - by, self.rows, limits, self.turns)

    @cached_property
    def _round(self) -> Flags:
        """The states in which it goes all the way round."""
        return (self.turns > 0) & (self.sides >= self.turns) & ~self.rows.any(axis=0)

    def _closed(self, sides: Sides) -> Sides:
        """Where the box is a whole turn, an interval over the end has points at both ends."""
        closed = list(sides)
        for state in np.flatnonzero((self.turns > 0) & (self.sides >= self.turns)).tolist():
            (low, high), start, end = sides[state], self.low[state], self.high[state]
            over = (low < start) | (high > end)
            closed[state] = np.where(over, start, low), np.where(over, end, high)
        return closed

    def _turned(self, sides: Sides, back: tuple[int, ...]) -> list[Sides]:
        """`sides` moved by whole turns to begin in the box's first turn, or that many `back`."""
        options = []
        for (low, high), start, turn in zip(sides, self.low, self.turns, strict=True):
            if not turn:
                options.append([(low, high)])
                continue
            shifts = [(np.floor((low - start) / turn) + more) * turn for more in back]
            # Round outward, unless nothing is moved.
            hairs = [_HAIR * (np.abs(shift) + (shift != 0) * np.abs(high)) for shift in shifts]
            options.append(
                [(low - s - h, high - s + h) for s, h in zip(shifts, hairs, strict=True)]
            )
        return [list(each) for each in itertools.product(*options)]

    @cached_property
    def _implied(self) -> list[tuple[Floats, float]]:
        """The inequalities, and each sum of two that drops a state. A box past a sharp corner
        meets both inequalities there, and only their sum shows that it misses the region."""
        given = list(zip(self.rows, self.limits.tolist(), strict=True))
        size, sums = np.abs(self.low) + np.abs(self.high), []
        for (one, first), (other, second) in itertools.combinations(given, 2):
            for state in np.flatnonzero(one * other < 0):
                a, b = abs(other[state]), abs(one[state])
                terms = (
                    (a * np.abs(one) + b * np.abs(other)) @ size + abs(a * first) + abs(b * second)
                )
                sums.append((a * one + b * other, a * first + b * second + _HAIR * terms))
        return given + sums


def _least(row: Floats, sides: Sides) -> Floats:
    """A lower bound on `row`·x over each box."""
    terms = [
        weight * side[int(weight < 0)] for weight, side in zip(row, sides, strict=True) if weight
    ]
    return np.asarray(sum(term - _HAIR * np.abs(term) for term in terms))
