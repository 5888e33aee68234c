"""How far a loop's outputs and inputs can go at each tick, on any plant that keeps to its bounds.

The signals are the n outputs and then the effects of the p inputs, as deviations from the origin.
Each is the sum of four parts: the equilibrium of the references, what the references' moves add,
what is left of the start, and what the errors add. docs/internals/feedback.md derives each.
"""

from functools import cached_property

import numpy as np

from hil.methods.feedback import band
from hil.methods.feedback.bounds import Bounds, reference_path
from hil.methods.feedback.gains import resting_state, tube_system
from hil.methods.feedback.regulator import Regulator
from hil.problem.grid import Box
from hil_adapters.interface.arrays import Floats

MEDIAN_WIDTHS = (1, 5, 11, 21)  # ticks
LEFT_OF_A_MOVE = 0.02  # of what the errors add, when the band is due
LONGEST_APPROACH = 40  # time constants of the set-point's filter


class Tube:
    """The tube of a regulator whose errors keep to `bounds`, and whose input does not saturate.

    An *offset* is how far the outputs are at the start from the equilibrium of the held ones.

    Attributes:
        slopes: (n + p, p), how each signal's equilibrium moves with the references.
        by_moves: (n + p, p), the most that moves at a rate of 1 can add.
        by_errors: (ticks + 1, n + p), the most that the errors and rounding can have added by
            each tick. The last row holds at any time.
    """

    def __init__(self, regulator: Regulator, bounds: Bounds) -> None:
        self._regulator, self._bounds = regulator, bounds
        self._model = model = regulator.plant.state_space
        (m, p), n = model.B.shape, model.L.shape[1]
        self._system = A, B, C, D = tube_system(model, regulator.gains)
        self._start = np.zeros((len(A), n))
        self._start[:m] = model.still_state * model.not_held
        # An offset is in the state at the first tick, and any other input a tick later.
        sums = band.absolute_sum(A, np.hstack([B, A @ self._start]), C)
        terms = np.concatenate([np.hstack([D, C @ self._start])[None], sums.terms])
        errors, self._moves, self._offsets = np.split(terms, [n + p, n + 2 * p], axis=2)
        tails = np.split(sums.tail, [n + p, n + 2 * p], axis=1)
        errors_tail, self._moves_tail, self._offsets_tail = tails

        Nz, Nu = model.equilibrium_slopes
        self.slopes = np.vstack([model.C @ Nz, Nu])
        self.by_moves = np.abs(self._moves).sum(axis=0) + self._moves_tail
        added = _most_added(errors, bounds)
        added[-1] += errors_tail @ bounds.errors
        self.by_errors = added + self._rounding()

    def equilibria(self, references: Box, rate: Floats) -> Box:
        """Return the range of the first two parts, for references that stay within a box."""
        half, middle = references.sides / 2, (references.low + references.high) / 2
        beyond, held = self.by_moves * rate, list(self._model.held)
        beyond[held] = np.minimum(beyond[held], self._overshoot[held] * half)
        reach = np.abs(self.slopes) @ half + beyond.sum(axis=1)
        return Box(self.slopes @ middle - reach, self.slopes @ middle + reach)

    def from_offsets(self, offsets: Floats) -> tuple[Floats, Floats]:
        """Return the third part (..., ticks + 1, n + p) for `offsets` (..., n), and its doubt.

        The last row stands for all later ticks, and is known only to within that doubt.
        """
        known = np.einsum("kij,...j->...ki", self._offsets, offsets)
        known = np.concatenate([known, np.zeros_like(known[..., :1, :])], axis=-2)
        doubt = np.zeros_like(known)
        doubt[..., -1, :] = np.abs(offsets) @ self._offsets_tail.T
        return known, doubt

    def from_any_offset(self, largest: Floats) -> Floats:
        """Return the most (ticks + 1, n + p) that offsets of up to `largest` (n,) can add."""
        return np.vstack([np.abs(self._offsets) @ largest, self._offsets_tail @ largest])

    def settled(self, span: Floats, rate: Floats, offsets: Floats) -> tuple[Floats, int]:
        """Return the band (n,), and how many ticks after a start or a new set-point it is due.

        span, rate: (p,), the longest move of each reference, and the most that it moves in a tick
        offsets:    (n,), the largest at a start
        """
        n, smoothing, terms = len(offsets), self._regulator.gains.smoothing, len(self._moves)
        ticks = int((span / rate).max() + LONGEST_APPROACH / smoothing) + terms
        gaps = np.vstack(
            [span, reference_path(span, np.zeros((ticks, len(span))), smoothing, rate)]
        )
        # No move is larger than that of the longest way. Before it, any were possible.
        moves = np.vstack([np.tile(rate, (terms, 1)), -np.diff(gaps, axis=0)])
        spectra = [np.fft.rfft(each, len(moves), axis=0) for each in (abs(self._moves), moves)]
        left = np.fft.irfft(np.einsum("kij,kj->ki", *spectra), len(moves), axis=0)[terms:]
        left += gaps[:-1] @ np.abs(self.slopes).T
        left[:terms] += np.abs(self._offsets) @ offsets
        allowed = LEFT_OF_A_MOVE * self.by_errors[-1]
        late = np.flatnonzero((left > allowed)[:, :n].any(axis=1))
        tails = self._moves_tail @ rate + self._offsets_tail @ offsets
        return (self.by_errors[-1] + allowed + tails)[:n], int(late.max(initial=0)) + 1

    @cached_property
    def _overshoot(self) -> Floats:
        """(n + p, p), how far beyond their equilibria any references within ± 1 take the outputs.

        An output's response to a reference itself is the change of its response to a move. The
        equilibrium joins that one tick later.
        """
        response = np.diff(self._moves, axis=0, prepend=0, append=0)
        response[1] += self.slopes
        return np.asarray(np.abs(response).sum(axis=0) + 2 * self._moves_tail - np.abs(self.slopes))

    def _rounding(self) -> Floats:
        """Return how far rounding to float32 can move each signal, (n + p,)."""
        regulator, model, (A, B, C, D) = self._regulator, self._model, self._system
        outputs, sides = regulator.ranges.outputs, regulator.ranges.held_outputs.sides
        p, smoothing = len(sides), regulator.gains.smoothing
        rate = smoothing * sides if regulator.rate is None else regulator.rate
        state = band.absolute_sum(A, B, np.eye(len(A))).total @ np.r_[self._bounds.errors, rate]
        free = band.absolute_sum(A, self._start, np.eye(len(A)))
        state += (np.abs(free.terms).max(axis=0) + free.tail) @ outputs.sides
        state += np.abs(resting_state(model, np.eye(p))) @ rate
        floor = band.rounding_floor(regulator, self._bounds.residual, state, with_inputs=True)
        # A measurement is rounded, and so is each of the three steps from there to its residual.
        readings = np.maximum(np.abs(outputs.low), np.abs(outputs.high)) + 3 * outputs.sides
        by_readings = (np.abs(D) + band.absolute_sum(A, B, C).total)[:, : len(readings)] @ readings
        # Each move is rounded. The outputs that follow a reference add those up, over one way.
        follows = np.abs(self.slopes) * np.r_[model.not_held, np.zeros(p)][:, None]
        ticks = sides / rate + LONGEST_APPROACH / smoothing
        by_moves = (2 * self.by_moves + follows * ticks) @ sides
        return np.asarray(floor + band.ROUNDING * (by_readings + by_moves))


def _most_added(response: Floats, bounds: Bounds) -> Floats:
    """Return the most (ticks + 1, signals) that errors add through `response`, by each tick.

    Any part h of a response can be written as a response to the running mean, with the terms
    N·hₖ − (N − 1)·hₖ₋₁. Those are no larger than h where h is smooth, and the mean's bound is
    far smaller. So a running median of the response goes by the mean, and the peaks that it
    leaves go by the errors' own bound. Every such split gives a true bound.
    """
    from scipy.ndimage import median_filter

    response, memory = np.pad(response, ((0, 1), (0, 0), (0, 0))), bounds.memory
    best = np.abs(response).cumsum(axis=0) * bounds.errors
    for width in MEDIAN_WIDTHS:
        smooth = median_filter(response, (width, 1, 1), mode="constant")
        smooth[-1] = 0
        by_mean = smooth + (memory - 1) * np.diff(smooth, axis=0, prepend=0)
        split = np.abs(response - smooth) * bounds.errors + np.abs(by_mean) * bounds.means
        best = np.minimum(best, split.cumsum(axis=0))
    return np.asarray(best.sum(axis=2))
