"""Fits a static, piecewise-linear map in front of each input of a linear model.

It stands for a dead band, or for a gain that changes with the input.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hil.identification.armax import whitened_columns
from hil.identification.recording import Recording, lagged
from hil.identification.selection import Fit
from hil_adapters.interface.arrays import Floats

PIECES = 8
ALTERNATIONS = 6
LEAST_SLOPE = 0.05  # times the mean slope, so that the map can be inverted
USUAL_BEND = 0.5  # of the mean slope. This draws a piece with few samples to its neighbours.


@dataclass(frozen=True)
class StaticMap:
    """For each of p inputs, the `effects` (p, knots) that it has at the `inputs` (p, knots).

    Both rise. Beyond the knots, the first and the last piece go on.
    """

    inputs: Floats
    effects: Floats

    @classmethod
    def identity(cls, low: Floats, high: Floats, pieces: int = 1) -> Self:
        knots = np.linspace(low, high, pieces + 1).T
        return cls(knots, knots)

    @property
    def is_linear(self) -> bool:
        return len(self.inputs[0]) == 2

    def __call__(self, u: Floats) -> Floats:
        """Return the effects of the inputs `u` (..., p)."""
        slopes = np.diff(self.effects) / np.diff(self.inputs)
        return np.asarray(self.effects[:, 0] + (self.covered(u) * slopes).sum(axis=-1))

    def inverse(self) -> "StaticMap":
        return StaticMap(self.effects, self.inputs)

    def covered(self, u: Floats) -> Floats:
        """Return how far `u` (..., p) reaches into each piece, as (..., p, pieces)."""
        least, most = np.zeros_like(self.inputs[:, 1:]), np.diff(self.inputs)
        least[:, 0], most[:, -1] = -np.inf, np.inf
        return np.asarray(np.clip(u[..., None] - self.inputs[:, :-1], least, most))

    def applied_to(self, recording: Recording) -> Recording:
        return replace(recording, u=self(recording.u))


def fit_input_map(fit: Fit, recording: Recording) -> tuple[StaticMap, float]:
    """Return the map that suits a model of this fit's structure best, and its held-out error.

    The map and the model are fitted in turn. `recording` is that of the fit, before any map.
    """
    mapping = StaticMap.identity(recording.u.min(axis=0), recording.u.max(axis=0), PIECES)
    for _ in range(ALTERNATIONS):
        mapping = _best_map(fit, recording, mapping)
        fit = fit.repeated_on(mapping.applied_to(recording))
    return mapping, fit.error


def _best_map(fit: Fit, recording: Recording, knots: StaticMap) -> StaticMap:
    """Return the map that leaves the least errors while the model's b and c are kept."""
    model, rows, (p, pieces) = fit.model, fit.rows, np.diff(knots.inputs).shape
    covered = knots.covered(recording.u)[rows[:, None] - model.delay - np.arange(len(model.b))]
    # Each of these is (rows, n, columns): how a coefficient enters each output's equation.
    by_slope = np.einsum("lnp,klps->knps", model.b, covered).reshape(len(rows), -1, p * pieces)
    outputs = lagged(recording.y - recording.y.mean(axis=0), rows, range(len(model.a)))
    others = np.column_stack([outputs, np.ones(len(rows)), recording.time[rows] - 0.5])
    n = by_slope.shape[1]
    by_other = np.einsum("ij,kc->kijc", np.eye(n), others).reshape(len(rows), n, -1)
    target = recording.y_next[rows] - recording.y.mean(axis=0)
    table = np.concatenate([by_slope, by_other, target[:, :, None]], axis=2)

    whitened = whitened_columns(model.c, table)
    fitted = (whitened / fit.errors[:, None])[~recording.held_out[rows]].reshape(-1, table.shape[2])
    bends = np.kron(np.eye(p), np.diff(np.eye(pieces), axis=0)) / USUAL_BEND
    fitted = np.vstack([fitted, np.pad(bends, ((0, 0), (0, table.shape[2] - p * pieces)))])
    sizes = np.linalg.norm(fitted[:, :-1], axis=0) + 1e-300
    weights = np.linalg.lstsq(fitted[:, :-1] / sizes, fitted[:, -1], rcond=None)[0] / sizes

    slopes = weights[: p * pieces].reshape(p, pieces)
    slopes = np.maximum(slopes, LEAST_SLOPE * np.abs(slopes).mean(axis=1, keepdims=True) + 1e-300)
    rises = np.diff(knots.inputs) * slopes / slopes.mean(axis=1, keepdims=True)
    effects = knots.inputs[:, :1] + np.pad(rises.cumsum(axis=1), ((0, 0), (1, 0)))
    return StaticMap(knots.inputs, effects)
