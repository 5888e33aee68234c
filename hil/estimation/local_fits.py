"""Jacobians from least-squares fits on windows of neighbouring samples.

Wide windows average noise away, and narrow ones follow a bend. The widest size is used that no
narrower one contradicts. Everything here is in units in which X is the unit cube.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.spatial import KDTree

from hil_adapters.interface.arrays import Flags, Floats, Ints

SIGMAS = 3.0  # the half-width of an error bar, in standard errors
OVERLAP = 3  # about how many windows hold each sample
MOST_QUADRATIC_STATES = 6


@dataclass(frozen=True)
class Fits:
    """Jacobians (k, n, n) at k points, with their error bars.

    scatter, worst: (n,), the typical and the largest distance of an end from its fit
    """

    jacobians: Floats
    errors: Floats
    scatter: Floats
    worst: Floats

    @property
    def low(self) -> Floats:
        return np.asarray((self.jacobians - self.errors).min(axis=0))

    @property
    def high(self) -> Floats:
        return np.asarray((self.jacobians + self.errors).max(axis=0))

    def contradicts(self, other: "Fits") -> bool:
        """Whether one of these Jacobians is beyond all of `other`'s, error bars included."""
        above = self.jacobians - self.errors > other.high
        return bool(above.any() or np.any(self.jacobians + self.errors < other.low))


def fit_all_sizes(x: Floats, y: Floats, noise: Floats) -> list[Fits]:
    """From one window that holds every sample down to the smallest. Empty if the samples are too
    few, or lie along a line or in a plane."""
    count, n = x.shape
    tree = KDTree(x, leafsize=1)
    # Samples stop short of the edge of X, where a slope is often at its steepest.
    near = count ** (-1 / n)
    probes = np.where(x < near, 0.0, np.where(x > 1 - near, 1.0, x))
    smallest = 2 * (len(_terms(n, n <= MOST_QUADRATIC_STATES)) + 1)
    sizes = [count] if count > n + 2 else []
    while sizes and sizes[-1] > 1.5 * smallest:
        sizes.append(max(sizes[-1] // 4, smallest))
    fits = []
    for size in sizes:
        windows = np.arange(count)[None]
        if size < count:
            anchors = np.append(tree.indices[:: max(size // OVERLAP, 1)], tree.indices[-1])
            windows = np.asarray(tree.query(x[anchors], size)[1])
        fits.append(_fit(x, y, probes, noise, windows))
    return [fit for fit in fits if fit is not None]


def widest_consistent(fits: list[Fits]) -> Fits:
    return next(
        fit
        for size, fit in enumerate(fits)
        if not any(narrower.contradicts(fit) for narrower in fits[size + 1 :])
    )


def _terms(n: int, quadratic: bool) -> list[tuple[int, int]]:
    """Each term is the product of two of (1, z_1, ..., z_n)."""
    pairs = combinations_with_replacement(range(n + 1), 2)
    return [(a, b) for a, b in pairs if quadratic or a == 0]


def _fit(x: Floats, y: Floats, probes: Floats, noise: Floats, windows: Ints) -> Fits | None:
    """A quadratic on each window whose samples determine one, and a plane on the others."""
    n, parts = x.shape[1], []
    for quadratic in (True, False) if n <= MOST_QUADRATIC_STATES else (False,):
        terms = _terms(n, quadratic)
        if len(windows) and windows.shape[1] >= (2 * len(terms) if quadratic else n + 3):
            solved, *part = _least_squares(x[windows], y[windows], probes[windows], noise, terms)
            windows = windows[~solved]
            parts += [part] if solved.any() else []
    if not parts:
        return None
    jacobians, errors, misses = (np.concatenate(each) for each in zip(*parts, strict=True))
    return Fits(jacobians, errors, np.median(misses, axis=0), misses.max(axis=0))


def _least_squares(
    x: Floats, y: Floats, probes: Floats, noise: Floats, terms: list[tuple[int, int]]
) -> tuple[Flags, Floats, Floats, Floats]:
    """Which windows (w, size, n) are solvable; then Jacobians, errors and misses, by sample."""
    size, n = x.shape[1:]
    left, right = np.array(terms).T
    centre, width = x.mean(axis=1, keepdims=True), x.std(axis=1, keepdims=True) + 1e-12

    def local(points: Floats) -> Floats:
        return np.concatenate([np.ones((*points.shape[:2], 1)), (points - centre) / width], axis=2)

    z, at = local(x), local(probes)
    design = z[..., left] * z[..., right]
    normal = design.mT @ design
    spectrum = np.linalg.eigvalsh(normal)
    solved = (spectrum[:, 0] > 1e-8 * spectrum[:, -1]) & (width > 1e-9).all(axis=(1, 2))
    design, y, at, width = design[solved], y[solved], at[solved], width[solved]
    y = y - y.mean(axis=1, keepdims=True)
    inverse = np.linalg.inv(normal[solved])
    coefficients = inverse @ (design.mT @ y)
    misses = np.abs(y - design @ coefficients) * np.sqrt(size / (size - len(terms)))
    jacobians, leverage = np.empty((*y.shape, n)), np.empty(y.shape)
    for state in range(n):
        slope = (left == state + 1) * at[..., right] + (right == state + 1) * at[..., left]
        slope /= width[..., state, None]
        jacobians[..., state] = slope @ coefficients
        leverage[..., state] = np.sum(slope @ inverse * slope, axis=2)
    # Noise within a bound has at most that standard deviation, and a start's reaches the end too.
    variance = np.maximum(noise**2 + jacobians**2 @ noise**2, (misses**2).mean(axis=1)[:, None])
    errors = SIGMAS * np.sqrt(variance[..., :, None] * leverage[..., None, :])
    # Noise in the starts flattens a fit, by its share of their variance.
    share = size * noise**2 * np.diagonal(inverse, axis1=1, axis2=2)[:, None, 1 : n + 1] / width**2
    errors += np.abs(jacobians) * share[..., None, :]
    return solved, jacobians.reshape(-1, n, n), errors.reshape(-1, n, n), misses.reshape(-1, n)
