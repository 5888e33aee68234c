"""Fits an ARMAX model of given orders and delay, by the prediction-error method.

Plain least squares takes sensor noise for dynamics, and in closed loop it learns the controller in
place of the plant. Fitting the noise's own dynamics too avoids both.
"""

from typing import NamedTuple

import numpy as np

from hil.identification.armax import Armax, divided, in_each_equation, inverse_filtered, whitened
from hil.identification.innovations import Innovations
from hil.identification.recording import Recording, ages, lagged
from hil_adapters.interface.arrays import Floats, Ints

HIGHEST_ORDER = 3
START_POLES = (0.0, 0.4, 0.7, 0.85)  # of the filters that the least-squares start tries
SLOWEST_OBSERVER = 0.98  # the largest pole of 1/C(q), which is the predictor's own dynamics
FEW_ROWS = 300  # Fewer show the dynamics, but no drift and no input map.
MOST_ITERATIONS = 25
CONVERGED = 1e-4  # the least fall in log det for which another iteration is made
PAIRS_DRAWN = 8
DRAWN_AT = 2.0  # standard errors, or twice that once a rig's nonlinearity may outweigh its noise
FLOOR = 1e-12  # on each variance of the scaled errors, for data with no noise


class Structure(NamedTuple):
    """How many past outputs and inputs a model uses. It uses as many past errors as outputs."""

    output_lags: int
    input_lags: int
    delay: int


class Estimate(NamedTuple):
    """A model in scaled units. `cost` is log det of its errors' covariance on the fitted rows."""

    structure: Structure
    weights: Floats  # (columns, n)
    c: Floats  # (output lags, n, n)
    cost: float


class _Errors(NamedTuple):
    w: Floats  # (rows, n)
    cost: float
    exact: Innovations | None


class Fitter:
    """Fits models with delays up to `longest_delay`, all to the same rows of one recording.

    rows: those to use. Their past must be long enough for every such model.
    """

    def __init__(self, recording: Recording, longest_delay: int, rows: Ints) -> None:
        input_lags = longest_delay + HIGHEST_ORDER
        self._fitted = ~recording.held_out[rows]
        self._follows = recording.follows(rows) if recording.exact_starts else None
        # A fall of 1/rows is one coefficient's standard error, and each output has many of those.
        resolved = recording.exact_starts * max(recording.y.shape[1] ** 2 // 4, 1)
        self._converged = max(CONVERGED, resolved / max(len(rows), 1))
        self._y_mean, self._y_scale = _mean_and_scale(recording.y)
        self._u_mean, self._u_scale = _mean_and_scale(recording.u)
        outputs = (recording.y - self._y_mean) / self._y_scale
        inputs = (recording.u - self._u_mean) / self._u_scale
        self._target = (recording.y_next[rows] - self._y_mean) / self._y_scale
        # In a few falls, a drift can't be told from the rig's own slow motion.
        may_drift = len(rows) >= FEW_ROWS or not recording.exact_starts
        self._columns = np.column_stack(
            [
                lagged(outputs, rows, range(HIGHEST_ORDER)),
                lagged(inputs, rows, range(input_lags)),
                np.ones(len(rows)),
                (recording.time[rows] - 0.5) * may_drift,
            ]
        )
        self._grams: dict[tuple[float, int], Floats] = {}

    def start(self, structure: Structure) -> Estimate:
        """Return the best least-squares fit with C(q) fixed at (1 − φ/q)^order, over a few φ."""
        n, order = len(self._y_mean), structure.output_lags
        used, estimates = self._used(structure), []
        for pole in START_POLES:
            polynomial = np.poly([pole] * order)
            gram = self._filtered_gram(pole, order)
            moments = gram[used, -n:]
            weights = np.linalg.solve(gram[np.ix_(used, used)] + FLOOR * np.eye(len(used)), moments)
            cost = _log_det(gram[-n:, -n:] - moments.T @ weights)
            c = polynomial[1:, None, None] * np.eye(n)
            estimates.append(Estimate(structure, weights, c, cost))
        return min(estimates, key=lambda estimate: estimate.cost)

    def refined(self, estimate: Estimate, steps: int = MOST_ITERATIONS) -> Estimate:
        """Return the estimate after Levenberg–Marquardt steps on all its coefficients."""
        columns = self._columns[:, self._used(estimate.structure)]
        errors = self._errors(estimate, columns)
        if self._follows is not None:
            estimate = estimate._replace(cost=errors.cost)
        damping = 1e-6
        for _ in range(steps):
            curvature, slope = self._normal_equations(estimate, columns, errors)
            diagonal = np.diag(np.diag(curvature) + FLOOR)
            while damping < 1e3:
                step = np.asarray(np.linalg.solve(curvature + damping * diagonal, slope), float)
                if self._follows is not None:
                    step = _along_the_limit(estimate, step, curvature + damping * diagonal)
                trial = _moved(estimate, step)
                if self._follows is not None or _observer_radius(trial.c) <= SLOWEST_OBSERVER:
                    trial_errors = self._errors(trial, columns, errors)
                    if trial_errors.cost < estimate.cost:
                        break
                damping *= 10
            else:
                break
            gain, errors = estimate.cost - trial_errors.cost, trial_errors
            estimate, damping = trial._replace(cost=errors.cost), damping / 10
            if gain < self._converged:
                break
        return estimate

    def neighbours(self, estimate: Estimate, *, may_be_biased: bool) -> list[Estimate]:
        """Return estimates that are drawn from this one's own uncertainty, in opposite pairs.

        A draw is kept only if it does fit nearly as well. Where a pole and a zero cancel, the
        curvature alone allows anything.
        """
        columns = self._columns[:, self._used(estimate.structure)]
        errors = self._errors(estimate, columns)
        curvature = self._normal_equations(estimate, columns, errors)[0]
        sizes = np.sqrt(np.diag(curvature) + FLOOR)
        seen, directions = np.linalg.eigh(curvature / np.outer(sizes, sizes))
        # Standard errors shrink with every row, and the bias that friction leaves does not.
        spread = 2 * DRAWN_AT if may_be_biased and len(columns) >= FEW_ROWS else DRAWN_AT
        draws = np.random.default_rng(0).normal(0, spread, (PAIRS_DRAWN, len(sizes)))
        steps = draws / np.sqrt(np.maximum(seen, FLOOR)) @ directions.T / sizes
        allowed = errors.cost + 2 * spread**2 * len(sizes) / self._fitted.sum()
        found = []
        for step in *steps, *-steps:
            for share in 1.0, 0.5:
                trial = _moved(estimate, _along_the_limit(estimate, share * step, curvature))
                if self._errors(trial, columns, errors).cost <= allowed:
                    found.append(trial)
                    break
        return found

    def estimate(self, model: Armax) -> Estimate:
        """Return a model in scaled units, as a start for `refined`."""
        scale = self._y_scale[:, None]
        a, b = model.a * self._y_scale / scale, model.b * self._u_scale / scale
        at_means = model.a.sum(axis=0) @ self._y_mean + model.b.sum(axis=0) @ self._u_mean
        levels = np.array([model.offset - self._y_mean + at_means, model.drift]) / self._y_scale
        weights = np.vstack([*a.transpose(0, 2, 1), *b.transpose(0, 2, 1), levels])
        structure = Structure(len(a), len(b), model.delay)
        found = Estimate(structure, weights, model.c * self._y_scale / scale, np.inf)
        return found._replace(
            cost=self._errors(found, self._columns[:, self._used(structure)]).cost
        )

    def model(self, estimate: Estimate) -> Armax:
        """Return the estimate in the recording's own units."""
        (output_lags, _, delay), n, p = estimate.structure, len(self._y_mean), len(self._u_mean)
        weights = estimate.weights * self._y_scale
        a = _matrices(weights[: output_lags * n], n) / self._y_scale
        b = _matrices(weights[output_lags * n : -2], p) / self._u_scale
        c = estimate.c * self._y_scale[:, None] / self._y_scale
        at_means = a.sum(axis=0) @ self._y_mean + b.sum(axis=0) @ self._u_mean
        return Armax(a, b, c, delay, weights[-2] + self._y_mean - at_means, weights[-1])

    def _used(self, structure: Structure) -> Ints:
        """Return the numbers of the columns that a model of this structure uses."""
        n, p, count = len(self._y_mean), len(self._u_mean), self._columns.shape[1]
        first_input = HIGHEST_ORDER * n + structure.delay * p
        inputs = first_input + np.arange(structure.input_lags * p)
        return np.concatenate(
            [np.arange(structure.output_lags * n), inputs, [count - 2, count - 1]]
        )

    def _filtered_gram(self, pole: float, order: int) -> Floats:
        """Return the mean products of the columns and the target, filtered. All delays share it."""
        if (pole, order) not in self._grams:
            table = np.hstack([self._columns, self._target])
            filtered = divided(table, np.poly([pole] * order).astype(float))
            self._grams[pole, order] = _covariance(filtered[self._fitted])
        return self._grams[pole, order]

    def _errors(self, estimate: Estimate, columns: Floats, last: _Errors | None = None) -> _Errors:
        """Return an estimate's prediction errors. `last` are those of one that is near it."""
        unexplained = self._target - columns @ estimate.weights
        if self._follows is None:
            w = whitened(estimate.c, unexplained)
            return _Errors(w, _log_det(_covariance(w[self._fitted])), None)
        usual = whitened(estimate.c, unexplained) if last is None else last.w
        exact = Innovations(estimate.c, _covariance(usual[self._fitted]), self._follows)
        w = exact.whitened(unexplained[:, :, None])[:, :, 0]
        cost = _log_det(_covariance(w[self._fitted])) + float(exact.doubt[self._fitted].mean())
        return _Errors(w, cost, exact)

    def _normal_equations(
        self, estimate: Estimate, columns: Floats, errors: _Errors
    ) -> tuple[Floats, Floats]:
        """Return the Gauss–Newton matrix and right-hand side, for the errors weighted to unity."""
        lags, n, _ = estimate.c.shape
        padded = np.pad(errors.w, ((lags, 0), (0, 0)))
        past_errors = lagged(padded, np.arange(lags, len(padded)), range(1, lags + 1))
        # Entry (k, i, j, m) is how far error i of row k falls with column m's weight in output j.
        if errors.exact is None or self._follows is None:
            slopes = inverse_filtered(estimate.c, np.hstack([columns, past_errors]))
        else:
            past_errors *= np.repeat(ages(self._follows)[:, None] > np.arange(lags), n, axis=1)
            slopes = errors.exact.whitened(in_each_equation(np.hstack([columns, past_errors]), n))
        w = errors.w[self._fitted]
        unit = np.linalg.inv(np.linalg.cholesky(_covariance(w) + FLOOR * np.eye(n)))
        jacobian = (unit @ slopes[self._fitted].reshape(len(w), n, -1)).reshape(w.size, -1)
        return jacobian.T @ jacobian, jacobian.T @ (w @ unit.T).ravel()


def _along_the_limit(estimate: Estimate, step: Floats, curvature: Floats) -> Floats:
    """Return the step, changed if need be so that the predictor gets no slower than allowed.

    The poles of 1/C(q) are drawn in, and the other weights make up for that as well as they can.
    Only to shorten the step would stop them all, wherever the fit first met the limit.
    """
    c = _moved(estimate, step).c
    if (radius := _observer_radius(c)) <= SLOWEST_OBSERVER:
        return step
    count, n = estimate.weights.shape
    drawn_in = c * (SLOWEST_OBSERVER / radius) ** np.arange(1, len(c) + 1)[:, None, None]
    change = np.pad(np.hstack(list(drawn_in - c)), ((0, 0), (count, 0))).ravel()
    free = np.tile(np.arange(len(step) // n) < count, n)
    among_free = curvature[np.ix_(free, free)] + FLOOR * np.eye(count * n)
    change[free] = -np.linalg.solve(among_free, (curvature @ change)[free])
    return np.asarray(step + change)


def _moved(estimate: Estimate, step: Floats) -> Estimate:
    count, n = estimate.weights.shape
    by_column = step.reshape(n, -1).T
    c = estimate.c + _matrices(by_column[count:], n)
    return estimate._replace(weights=estimate.weights + by_column[:count], c=c)


def _matrices(weights: Floats, channels: int) -> Floats:
    """Return the weights (lags * channels, n) of `lagged` columns as (lags, n, channels)."""
    return weights.reshape(-1, channels, weights.shape[1]).transpose(0, 2, 1)


def _observer_radius(c: Floats) -> float:
    lags, n, _ = c.shape
    companion = np.eye(lags * n, k=-n)
    companion[:n] = -np.hstack(list(c))
    return float(np.abs(np.linalg.eigvals(companion)).max())


def _mean_and_scale(values: Floats) -> tuple[Floats, Floats]:
    mean, spread = values.mean(axis=0), values.std(axis=0)
    return mean, np.where(spread > 1e-9 * np.abs(mean), spread, np.maximum(np.abs(mean), 1))


def _covariance(rows: Floats) -> Floats:
    return rows.T @ rows / len(rows)


def _log_det(covariance: Floats) -> float:
    return float(np.log(np.maximum(np.linalg.eigvalsh(covariance), 0) + FLOOR).sum())
