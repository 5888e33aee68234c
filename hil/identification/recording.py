"""Transitions put back in time order, as the time series that system identification needs."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hil.problem.transitions import Transitions
from hil_adapters.interface.arrays import Flags, Floats, Ints

BLOCKS = 30  # Enough that the fitted and the held-out rows both see all of a recording.
FEEDBACK_LAGS = 4


@dataclass(frozen=True)
class Recording:
    """Stretches of a time series, one after another.

    In row k the outputs `y[k]` were measured, then `u[k]` was held for one step, and then
    `y_next[k]` was measured.

    age:  how many rows of its own stretch come before each row
    time: when each row was measured, from 0 to 1
    exact_starts: whether a fit allows for the unknown errors before each stretch
    """

    y: Floats  # (k, n)
    u: Floats  # (k, p)
    y_next: Floats  # (k, n)
    age: Ints  # (k,)
    time: Floats  # (k,)
    exact_starts: bool = False

    def __len__(self) -> int:
        return len(self.age)

    @classmethod
    def at_period(cls, transitions: Transitions) -> Self:
        """Return a row for each transition. Transitions that overlap go to separate stretches."""
        order, age = _chains(transitions.before)
        start, applied, end = transitions.start, transitions.input, transitions.end
        return cls(start[order], applied[order], end[order], age, order / max(len(order), 1))

    @classmethod
    def at_row_rate(cls, transitions: Transitions) -> Self | None:
        """Return the rows of the log that the transitions were cut from, `stride` to a period.

        Return None if they can't be recovered, as when the rows were unevenly spaced.
        """
        stride = transitions.stride
        if stride == 1:
            return cls.at_period(transitions)
        parts = []
        for run in _unbroken_runs(transitions):
            y = np.vstack([transitions.start[run], transitions.end[run[-stride:]]])
            means = transitions.input[run]
            u = np.column_stack([_undo_moving_mean(each, stride, y[:-1]) for each in means.T])
            age = np.arange(len(u))
            parts.append((y[:-1], u, y[1:], age, (run[0] + age) / (len(transitions) + stride)))
        if 2 * sum(len(part[0]) for part in parts) < len(transitions):
            return None
        y, u, y_next, age, time = map(np.concatenate, zip(*parts, strict=True))
        return cls(y, u, y_next, age, time)

    @property
    def held_out(self) -> Flags:
        """Which rows are kept from a fit, to judge it: every third block of time."""
        return np.asarray((self.time * BLOCKS).astype(int) % 3 == 1)

    def shortened(self, most_rows: int) -> "Recording":
        """Return at most so many rows: the pieces in which the inputs vary most."""
        if len(self) <= most_rows:
            return self
        length = most_rows // BLOCKS
        pieces = np.arange(len(self) // length * length).reshape(-1, length)
        variance = (self.u[pieces].var(axis=1) / (self.u.var(axis=0) + 1e-300)).sum(axis=1)
        rows = pieces[np.sort(np.argsort(-variance, kind="stable")[:BLOCKS])].ravel()
        # Time is counted over the rows that are left, so that a third of them is held out.
        time = np.argsort(np.argsort(self.time[rows])) / len(rows)
        y, u, y_next = self.y[rows], self.u[rows], self.y_next[rows]
        return Recording(y, u, y_next, ages(self.follows(rows)), time, self.exact_starts)

    def follows(self, rows: Ints) -> Flags:
        """Return which of `rows` come just after the one before them, in the same stretch."""
        return np.asarray((np.diff(rows, prepend=-2) == 1) & (self.age[rows] > 0))

    def with_noise(self, deviations: Floats) -> "Recording":
        """Return the recording as sensors with so much more noise (n,) would have read it."""
        first, later = np.random.default_rng(0).normal(0, deviations, (2, *self.y.shape))
        earlier = np.where(self.age[:, None] > 0, np.roll(later, 1, axis=0), first)
        return replace(self, y=self.y + earlier, y_next=self.y_next + later)


def lagged(values: Floats, rows: Ints, lags: range) -> Floats:
    """Return `values[row - lag]` side by side for each lag, as (rows, lags * channels)."""
    picked = values[rows[:, None] - np.array(lags, dtype=int)]
    return np.asarray(picked.reshape(len(rows), len(lags) * values.shape[1]))


def ages(follows: Flags) -> Ints:
    """Return each row's position in its stretch, given which rows follow on from the one before."""
    index = np.arange(len(follows))
    return np.asarray(index - np.maximum.accumulate(np.where(follows, 0, index)))


def _chains(before: Ints) -> tuple[Ints, Ints]:
    """Return an order in which each transition comes just after its predecessor, and the ages."""
    index = np.arange(len(before))
    # With an uneven clock two transitions may share a predecessor. Only the last one keeps it.
    successor = np.full(len(before), -1)
    np.maximum.at(successor, before[before >= 0], index[before >= 0])
    linked = (before >= 0) & (successor[before] == index)
    first = np.where(linked, before, index)
    while (first[first] != first).any():
        first = first[first]
    order = np.argsort(first, kind="stable")
    return order, ages(linked[order])


def _unbroken_runs(transitions: Transitions) -> list[Ints]:
    """Return the runs of transitions that start on consecutive rows of the log."""
    index, stride = np.arange(len(transitions)), transitions.stride
    regular = (transitions.before >= 0) & (transitions.before == index - stride)
    edges = np.flatnonzero(np.diff(regular, prepend=False, append=False)).reshape(-1, 2)
    return [np.arange(first - stride, last) for first, last in edges if last - first >= 4 * stride]


def _undo_moving_mean(means: Floats, width: int, y: Floats) -> Floats:
    """Return the input in each row of `y`, given its mean over every `width` rows.

    The means leave open a pattern that repeats every `width` rows. An input has no such pattern
    of its own, so it is found as what repeats in the input's changes from row to row.
    """
    rises = np.zeros(-(-len(y) // width) * width)
    rises[width : len(y)] = width * np.diff(means)
    u = rises.reshape(-1, width).cumsum(axis=0).ravel()[: len(y)]
    u -= _repeating_part(np.diff(u), width)
    # Under feedback most of each change follows from the outputs, and would blur the pattern.
    changes = np.diff(u)
    if np.median(np.abs(changes)) > 1e-9 * np.ptp(u):
        padded = np.pad(y, ((FEEDBACK_LAGS, 0), (0, 0)), "edge")
        past = lagged(padded, np.arange(FEEDBACK_LAGS + 1, len(padded)), range(FEEDBACK_LAGS))
        u -= _repeating_part(robust_residuals(past, changes), width)
    return np.asarray(u + means[0] - u[:width].mean())


def _repeating_part(changes: Floats, width: int) -> Floats:
    """Return the pattern, one value longer than `changes`, whose changes repeat in them."""
    phases = [changes[phase::width] for phase in range(width)]
    medians = np.array([np.median(each) for each in phases])
    # A pattern's changes add up to zero. The phases that scatter most make up for any excess, so
    # that an input which only changes once in a period stays level in between.
    scatter = np.array([np.var(each) for each in phases]) + 1e-300
    medians -= medians.sum() * scatter / scatter.sum()
    pattern = np.cumsum(np.r_[0, medians[:-1]])
    return np.resize(pattern, len(changes) + 1)


def robust_residuals(columns: Floats, target: Floats, fitted: Flags | None = None) -> Floats:
    """Return what a regression on `columns` and a constant leaves of `target`, in every row.

    It is fitted to the `fitted` rows, without the 5% of them that fit worst.
    """
    spread = columns.std(axis=0)
    scaled = (columns - columns.mean(axis=0)) / np.where(spread > 0, spread, 1)
    design = np.column_stack([scaled, np.ones(len(target))])
    fitted = np.ones(len(target), dtype=bool) if fitted is None else fitted
    used = fitted
    for _ in range(3):
        gram = design[used].T @ design[used] + 1e-10 * len(design) * np.eye(design.shape[1])
        residuals = target - design @ np.linalg.solve(gram, design[used].T @ target[used])
        used = fitted & (np.abs(residuals) <= np.quantile(np.abs(residuals[fitted]), 0.95))
    return np.asarray(residuals)
