"""Solves the game as it would probably stand after a change to the campaign."""

from dataclasses import dataclass, replace

import numpy as np

from hil.methods.enclosure.bounds import Slopes
from hil.methods.enclosure.build import allowances
from hil.methods.enclosure.forecast import Forecast, Places, Sides
from hil.problem import Problem, Spec
from hil.problem.grid import Grid
from hil.problem.samples import Samples
from hil.synthesis.box_game import BoxGame
from hil.synthesis.solve import measured_regions, solve
from hil_adapters.interface.arrays import Flags, Floats, Ints

_MOST_PAIRS = 4_000_000  # on a finer grid, so that a diagnosis takes seconds


@dataclass(frozen=True)
class Change:
    """What is imagined to be different.

    doubt:  the share left of the doubt between experiments; 0 is one experiment in every cell
    fitted: the prior is as tight as the slopes that the data show
    quiet:  there is no noise and no disturbance
    finer:  this many times the cells, along each state
    period: this many times the period
    point:  each cell steps to one cell, as if cells had no width
    spec:   another spec
    """

    doubt: float = 1.0
    fitted: bool = False
    quiet: bool = False
    finer: int = 1
    period: float = 1.0
    point: bool = False
    spec: Spec | None = None


def useful_share(spec: Spec, grid: Grid, boxes: Ints, margin: Floats) -> float:
    """The share of X that is won, or 0 if nothing outside the target is."""
    safe, target = measured_regions(spec, grid, margin)
    winning = solve(spec, BoxGame(boxes, grid.shape), safe, target).winning
    return float(winning.mean()) if (winning & _beyond(safe, target)).any() else 0.0


def _beyond(safe: Flags, target: Flags | None) -> Flags:
    return safe if target is None or np.array_equal(safe, target) else safe & ~target


class WhatIf:
    """Every input must have at least one experiment."""

    def __init__(self, problem: Problem, samples: Samples) -> None:
        self._problem, self._samples = problem, samples
        self._outlooks = {1: Forecast(problem, samples)}
        self._shares: dict[Change, float] = {}

    def share(self, change: Change) -> float:
        """The `useful_share` after `change`."""
        if change.spec is not None:
            return self._solve(change)
        if change not in self._shares:
            self._shares[change] = self._solve(change)
        return self._shares[change]

    def finer_grids(self) -> list[int]:
        """The factors on the cells per state that are small enough to try."""
        grid, inputs = self._problem.grid, len(self._problem.inputs)
        return [
            factor
            for factor in (2, 4, 8, 16, 32)
            if grid.size * inputs * factor ** len(grid.shape) <= _MOST_PAIRS
            and max(grid.shape) * factor < 2**16
        ]

    def other_periods(self) -> list[float]:
        """Factors on the period to try: a longer one only while a step stays nearly straight."""
        sides, one = self._problem.grid.box.sides, np.eye(len(self._problem.scale))
        bend = max(
            float(np.abs((_jacobian(slopes) - one) * sides / sides[:, None]).max())
            for slopes in self._outlooks[1].fitted
        )
        return [1 / 2, 1 / 4, 1 / 16, *(4.0**i for i in range(1, 6) if 4**i * bend <= 0.5)]

    def widths(self) -> dict[str, float]:
        """How many cells each cause adds to a side of a typical box."""
        forecast, grid, noise = self._outlooks[1], self._problem.grid, self._problem.noise
        doubt = float(np.median(forecast.doubt[:, :: 1 + grid.size // 1000]))
        sizes = [
            [
                fitted.growth(grid.widths / 2) + grid.widths / 2,
                fitted.growth(2 * noise) + 2 * noise + 2 * self._problem.disturbance,
                stated.growth(grid.widths / 2) - fitted.growth(grid.widths / 2),
            ]
            for stated, fitted in zip(forecast.slopes, forecast.fitted, strict=True)
        ]
        cells, noisy, loose = (np.mean(sizes, axis=0) / grid.widths).max(axis=1)
        return {"samples": doubt, "prior": doubt + loose, "noise": noisy, "grid": cells}

    def _solve(self, change: Change) -> float:
        problem, samples = self._problem, self._samples
        shape = tuple(count * change.finer for count in problem.grid.shape)
        problem = replace(problem, grid=Grid(problem.grid.box, shape))
        if change.finer not in self._outlooks:
            self._outlooks[change.finer] = Forecast(problem, samples)
        forecast = self._outlooks[change.finer]
        if change.quiet:
            problem = replace(problem, noise=np.zeros_like(problem.noise), disturbance=0.0)
        margin, _, radius, pad = allowances(problem, samples)
        # A campaign with one experiment per cell would have one in each of the finer cells too.
        doubt = 0.0 if samples.lattice == self._problem.grid.shape else change.doubt

        def sides(k: int) -> Sides:
            stated, fitted = forecast.slopes[k], forecast.fitted[k]
            slopes, guess = fitted if change.fitted else stated, forecast.guess[k]
            extent = problem.grid.box.sides
            left = doubt * slopes.doubt(extent) / np.maximum(stated.doubt(extent), 1e-300)
            growth = slopes.growth(radius)
            if change.period != 1:
                guess = _stretched(guess, shape, change.period)
                one = np.eye(len(shape))
                longer = Slopes(one + change.period * (_jacobian(fitted) - one), None, fitted.scale)
                growth = growth - fitted.growth(radius) + longer.growth(radius)
            if change.point:
                return guess, guess, pad
            below, above = (left[:, None] * side[k] for side in (forecast.below, forecast.above))
            return guess - below, guess + above, growth + pad

        spec = change.spec or problem.spec
        return useful_share(spec, problem.grid, forecast.covered(sides), margin)


def _jacobian(fitted: Slopes) -> Floats:
    assert fitted.jacobian is not None
    return fitted.jacobian


def _stretched(ends: Places, shape: tuple[int, ...], factor: float) -> Places:
    centres = np.indices(shape).reshape(len(shape), -1) + 0.5
    return np.asarray(centres + factor * (ends - centres))
