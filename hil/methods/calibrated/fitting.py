"""Fits a surface to the next state, and another to the size of its error.

An affine part is always there. Splines are added one at a time, each as stiff as cross-validation
likes it, and only if it predicts better for them.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.interpolate import BSpline

from hil.methods.calibrated.angles import Angle
from hil.methods.calibrated.surfaces import Surface, Term
from hil_adapters.interface.arrays import Floats, Ints

FOLDS = 5
STIFFNESS = (30.0, 3.0, 0.3, 0.03, 0.001)
GAIN = 0.97  # A spline must cut the cross-validated squared error to this share.
MOST_COLUMNS = 900
HUBER = 0.95  # Errors beyond this quantile count in proportion, and not squared.

Choice = dict[int, float]
"""The stiffness of each candidate spline that is in use."""


class _Candidate(NamedTuple):
    """`tied` gives each crossing of the knots its place among the `columns`."""

    variables: tuple[int, ...]
    knots: tuple[Floats, ...]
    columns: Ints
    tied: Ints
    penalty: Floats


class Regression:
    """Penalised least squares on the rows of `v` (k, d), each of which lies in one of the folds.

    knots:   how many a spline in one variable gets, and how many each way one in two gets
    crossed: the variables that may share a spline
    angles:  those among the variables, which come `unrolled`
    """

    def __init__(
        self,
        v: Floats,
        folds: Ints,
        knots: tuple[int, int],
        crossed: Sequence[int],
        angles: Sequence[Angle] = (),
    ) -> None:
        self._centre, self._spread = v.mean(axis=0), np.ptp(v, axis=0)
        varies = self._spread > 1e-9 * np.abs(self._centre)
        rings = {angle.state: angle for angle in angles if angle.closed}
        self._spread = np.where(varies, self._spread, np.inf)
        self._spread[list(rings)] = np.inf
        blocks = [
            sparse.csr_array(np.column_stack([np.ones(len(v)), (v - self._centre) / self._spread]))
        ]
        self.variables = v.shape[1]
        self._affine = width = v.shape[1] + 1
        self._candidates: list[_Candidate] = []
        # A spline in a difference would bend across the cells, where no corner shows it.
        straight = {variable for angle in angles for variable in angle.earlier}
        singles = [(i,) for i in range(v.shape[1]) if i not in straight]
        for variables in (*singles, *itertools.combinations(crossed, 2)):
            count, closed = knots[len(variables) - 1], [i in rings for i in variables]
            places = tuple(_knots(v[:, i], count, rings.get(i)) for i in variables)
            shape = [len(each) - ring for each, ring in zip(places, closed, strict=True)]
            size = int(np.prod(shape))
            if varies[list(variables)].all() and 2 < size <= MOST_COLUMNS - width:
                columns, width = np.arange(width, width + size), width + size
                ends = [(0, int(ring)) for ring in closed]
                tied = np.pad(np.arange(size).reshape(shape), ends, mode="wrap")
                penalty = _roughness(shape, closed)
                self._candidates.append(_Candidate(variables, places, columns, tied, penalty))
                hats = _design(v[:, variables], places)
                blocks.append(
                    hats @ sparse.csr_array(np.eye(size)[tied.ravel()]) if any(closed) else hats
                )
        self._design = sparse.hstack(blocks, format="csr")
        self._rows = [rows for f in range(FOLDS) if len(rows := np.flatnonzero(folds == f))]
        self._parts = [self._design[rows] for rows in self._rows]
        self.weigh(np.ones(len(v)))

    def weigh(self, weights: Floats) -> None:
        self._weights = weights
        self._grams = np.array(
            [
                (part.T @ (sparse.diags_array(weights[rows]) @ part)).toarray()
                for part, rows in zip(self._parts, self._rows, strict=True)
            ]
        )

    def choose(self, y: Floats) -> Choice:
        """The splines to use for `y` (k,)."""
        y = y - self.fit(y, {})[1]  # What is left is small, so its squares lose no digits.
        moments, total = self._moments(y), float(self._weights @ y**2)

        def errors(choices: Sequence[Choice]) -> list[float]:
            """The cross-validated squared errors of choices that differ only in stiffness."""
            columns, grams = self._gathered(choices[0])
            own, found = moments[:, columns], []
            for each in choices:
                weights = self._without_each_fold(grams, own, each)
                explained = (2 * own - np.einsum("fij,fj->fi", grams, weights)) * weights
                found.append(max(total - float(explained.sum()), 1e-12 * total))
            return found

        choice: Choice = {}
        (least,) = errors([choice])
        for number in range(len(self._candidates)):
            tried = errors([choice | {number: stiffness} for stiffness in STIFFNESS])
            if min(tried) < least * GAIN:
                least, choice[number] = min(tried), STIFFNESS[int(np.argmin(tried))]
        # An early spline may have stood in for a later one.
        for number in list(choice)[:-1]:
            tried = errors([choice | {number: stiffness} for stiffness in STIFFNESS])
            choice[number] = STIFFNESS[int(np.argmin(tried))]
        return choice

    def fit(self, y: Floats, choice: Choice) -> tuple[Surface, Floats]:
        """The surface, and its value at each row."""
        columns, grams = self._gathered(choice)
        gram = grams.sum(axis=0) + self._penalty(choice)
        weights = np.zeros(self._design.shape[1])
        moment = self._moments(y - y.mean()).sum(axis=0)[columns]
        weights[columns] = linalg.cho_solve(linalg.cho_factor(gram), moment)
        weights[0] += y.mean()
        slopes = weights[1 : self._affine] / self._spread
        terms = tuple(
            Term(each.variables, each.knots, weights[each.columns[each.tied]])
            for each in (self._candidates[number] for number in choice)
        )
        surface = Surface(float(weights[0] - slopes @ self._centre), slopes, terms)
        return surface, self._design @ weights

    def unseen_errors(self, y: Floats, choice: Choice) -> Floats:
        """Each row's error under a fit to the other folds."""
        errors = y - y.mean()
        columns, grams = self._gathered(choice)
        each = self._without_each_fold(grams, self._moments(errors)[:, columns], choice)
        for part, rows, weights in zip(self._parts, self._rows, each, strict=True):
            errors[rows] -= part[:, columns] @ weights
        return np.asarray(errors)

    def _moments(self, y: Floats) -> Floats:
        weighted = self._weights * y
        return np.array([p.T @ weighted[r] for p, r in zip(self._parts, self._rows, strict=True)])

    def _gathered(self, choice: Choice) -> tuple[Ints, Floats]:
        """The columns in use, and each fold's Gram matrix on them."""
        own = (self._candidates[number].columns for number in choice)
        columns = np.concatenate([np.arange(self._affine), *own])
        return columns, self._grams.take(columns, axis=1).take(columns, axis=2)

    def _penalty(self, choice: Choice) -> Floats:
        own = (stiffness * self._candidates[number].penalty for number, stiffness in choice.items())
        penalty = linalg.block_diag(np.zeros((self._affine, self._affine)), *own)
        # Variables may move together, or not at all.
        return np.asarray(penalty + 1e-10 * len(self._weights) * np.eye(len(penalty)))

    def _without_each_fold(self, grams: Floats, moments: Floats, choice: Choice) -> Floats:
        others = grams.sum(axis=0) + self._penalty(choice) - grams
        return np.linalg.solve(others, (moments.sum(axis=0) - moments)[..., None])[..., 0]


def fit_mean(regression: Regression, y: Floats) -> tuple[Surface, Floats]:
    """A fit that outliers can't drag away, and its errors on rows that it has not seen."""
    regression.weigh(np.ones(len(y)))
    for _ in range(2):
        choice = regression.choose(y)
        for _ in range(2):
            errors = np.abs(y - regression.fit(y, choice)[1]) + 1e-300
            corner = max(np.quantile(errors, HUBER), 1e-3 * errors.max())
            regression.weigh(np.minimum(corner / errors, 1))
    return regression.fit(y, choice)[0], regression.unseen_errors(y, choice)


def fit_log_size(regression: Regression, errors: Floats) -> tuple[Surface, Floats]:
    """The log of the mean of |`errors`|, by a gamma regression, and its value at each row.

    It is a constant unless cross-validation prefers more.
    """
    sizes = np.abs(errors) + 1e-300
    sizes = np.minimum(sizes, max(np.quantile(sizes, 0.98), sizes.mean()))
    logs = np.full(len(sizes), np.log(sizes.mean()))
    excess = sizes / sizes.mean() - 1
    choice = regression.choose(excess)
    gain = min(GAIN, 1 - 25 / len(sizes))  # A few errors show a pattern by chance.
    surface = Surface(float(logs[0]), np.zeros(regression.variables))
    if np.mean(regression.unseen_errors(excess, choice) ** 2) < gain * np.mean(excess**2):
        floor = 0.1 * sizes.mean()  # A sensor's steps make runs of exact zeros.
        for _ in range(6):
            working = logs + np.clip((sizes + floor) * np.exp(-logs) - 1, -1, 8)
            surface, logs = regression.fit(working, choice)
    return surface, logs


def _knots(values: Floats, count: int, ring: Angle | None) -> Floats:
    if ring is not None:
        return np.linspace(ring.cut, ring.cut + ring.turn, max(count, 4) + 1)
    distinct = np.unique(values)
    return distinct if len(distinct) <= count else np.linspace(distinct[0], distinct[-1], count)


def _design(v: Floats, knots: Sequence[Floats]) -> sparse.csr_array:
    """Each row's weights on the crossings of the knots, last variable fastest."""
    hats = [
        BSpline.design_matrix(x, np.r_[places[0], places, places[-1]], 1)
        for x, places in zip(v.T, knots, strict=True)
    ]
    if len(hats) == 1:
        return sparse.csr_array(hats[0])
    first, second = hats
    wide = sparse.kron(first, np.ones((1, second.shape[1])), format="csr")
    return sparse.csr_array(wide.multiply(sparse.hstack([second] * first.shape[1], format="csr")))


def _roughness(shape: Sequence[int], closed: Sequence[bool]) -> Floats:
    """The squared second differences along each variable, and a little of the values themselves."""
    eye = np.eye(int(np.prod(shape)))
    values = eye.reshape(*shape, -1)
    bends = (
        np.diff(values.take(range(size + 2 * ring), axis, mode="wrap"), 2, axis).reshape(
            -1, len(eye)
        )
        for axis, (size, ring) in enumerate(zip(shape, closed, strict=True))
    )
    return np.asarray(sum((each.T @ each for each in bends), 1e-3 * eye))
