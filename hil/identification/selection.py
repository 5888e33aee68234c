"""Chooses a model's orders and delay on held-out rows, and keeps the models that come close."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hil.identification.armax import Armax, inverse_filtered
from hil.identification.feedback import shows_input_effect
from hil.identification.fitting import HIGHEST_ORDER, MOST_ITERATIONS, Fitter, Structure
from hil.identification.recording import Recording, lagged
from hil.identification.state_space import StateSpace
from hil.problem.transitions import Transitions
from hil_adapters.interface.arrays import Flags, Floats, Ints

LONGEST_DELAY = 12  # rows
ORDERS = ((1, 1), (1, 2), (2, 2), (2, 3), (3, 3))  # past outputs and past inputs, simplest first
MOST_STATES = 12  # outputs times past outputs
MANY_OUTPUTS = 5  # With more, fewer rows are fitted, since each takes much longer.
DELAYS_REFINED = 2  # for each of the orders
AS_GOOD = 1.05  # times the least held-out error: the simplest model within this is chosen
NEARLY_AS_GOOD = 1.1
BEYOND_CHANCE = 2.0  # standard errors
ROUNDING = 1e-6  # of an output's deviation. Smaller errors would pick an order by chance.
DISCOUNT = 0.02  # per row
SURE = 4.5  # standard errors. The best of many delays gives 3 by chance.
MEDIAN_OF_NORMAL = 0.6745  # the median size of a normal number, in deviations
MOST_VALUES = 20_000  # rows times outputs. More would sharpen so small a model no further.
ROWS_PER_COEFFICIENT, FEWEST_ROWS = 5, 3  # the second with exact starts, where rows are dear
NEGLIGIBLE = 0.15  # of the largest input coefficient


Orders = Sequence[tuple[int, int]]


class Fit(NamedTuple):
    """A model, and its prediction errors (k, n) in the `rows` (k,) of `recording`.

    errors: (n,), the root mean square of each output's held-out errors
    """

    model: Armax
    recording: Recording
    rows: Ints
    residuals: Floats
    errors: Floats

    @classmethod
    def of(cls, model: Armax, recording: Recording, rows: Ints) -> "Fit":
        residuals = model.residuals(recording, rows)
        floor = ROUNDING * recording.y.std(axis=0) + 1e-300
        errors = np.sqrt(np.mean(residuals[recording.held_out[rows]] ** 2, axis=0)) + floor
        return cls(model, recording, rows, residuals, errors)

    @property
    def error(self) -> float:
        """The geometric mean of the outputs' held-out errors."""
        return float(np.exp(np.log(self.errors).mean()))

    @property
    def spread(self) -> float:
        """The size of the errors in all the rows, with what the outputs share counted once."""
        floor = np.diag((ROUNDING * self.recording.y.std(axis=0)) ** 2)
        covariance = self.residuals.T @ self.residuals / len(self.rows) + floor
        return float(np.exp(np.linalg.slogdet(covariance)[1] / (2 * len(floor))))

    @property
    def noise(self) -> Floats:
        """The deviation (n,) of the usual errors, which a few large ones do not change."""
        return np.asarray(np.median(np.abs(self.residuals), axis=0) / MEDIAN_OF_NORMAL)

    def repeated_on(self, recording: Recording, steps: int = MOST_ITERATIONS) -> "Fit":
        """Return a fit of the same structure to the same rows, with other inputs in them."""
        structure = Structure(len(self.model.a), len(self.model.b), self.model.delay)
        fitter = Fitter(recording, structure.delay, self.rows)
        start = fitter.estimate(self.model) if recording.exact_starts else fitter.start(structure)
        return Fit.of(fitter.model(fitter.refined(start, steps)), recording, self.rows)

    def neighbours(self, *, may_be_biased: bool) -> list[Armax]:
        """Return models of the same structure that the rows can't tell from this one."""
        fitter = Fitter(self.recording, self.model.delay, self.rows)
        drawn = fitter.neighbours(fitter.estimate(self.model), may_be_biased=may_be_biased)
        return [fitter.model(each) for each in drawn]

    def shows_sign(self) -> bool:
        """Return whether it is beyond chance which way each input moves some output.

        This tests the gain with later effects discounted, which is finite for an integrator too.
        Its numerator alone will do, since a slow pole's own uncertainty can't change the sign.
        """
        model, rows, recording = self.model, self.rows, self.recording
        (lags, n, p), y, u = model.b.shape, recording.y, recording.u
        growth = max(StateSpace.of(model).system.radius, 1) + DISCOUNT
        on_a, on_b = growth ** -np.arange(1.0, len(model.a) + 1), growth ** -np.arange(0.0, lags)
        push = np.tensordot(on_b, model.b, 1)
        gain = np.linalg.solve(np.eye(n) - np.tensordot(on_a, model.a, 1), push)
        # How each input's gain moves with the weight of each column, to first order.
        slopes = np.vstack([np.kron(on_a[:, None], gain), np.kron(on_b[:, None], np.eye(p))])
        numerator = np.vstack([np.zeros((len(on_a) * n, p)), slopes[len(on_a) * n :]])
        slopes = np.pad(np.hstack([slopes, numerator]), ((0, 2), (0, 0)))
        outputs = lagged(y - y.mean(axis=0), rows, range(len(model.a)))
        inputs = lagged(u - u.mean(axis=0), rows, range(model.delay, model.delay + lags))
        table = np.hstack([outputs, inputs, np.vander(recording.time[rows], 2)])
        filtered = inverse_filtered(model.c, table)[~recording.held_out[rows]]
        sure = np.zeros(p, dtype=bool)
        for output, error in enumerate(np.maximum(self.errors, self.residuals.std(axis=0))):
            columns = filtered[:, output, output]
            sizes = np.linalg.norm(columns, axis=0) + 1e-100
            _, seen, directions = np.linalg.svd(columns / sizes, full_matrices=False)
            spread = directions @ (slopes / sizes[:, None]) / (seen[:, None] + 1e-12)
            least = np.linalg.norm(spread, axis=0).reshape(2, p).min(axis=0)
            sure |= np.abs(push[output]) > SURE * error * least
        return bool(sure.all())

    def errors_ahead(self, steps: int) -> Floats:
        """Return the held-out errors (k, n) of predictions so many rows ahead, given the inputs."""
        last = np.arange(steps - 1, len(self.rows))
        last = last[self.rows[last] - self.rows[last - (steps - 1)] == steps - 1]
        last = last[self.recording.held_out[self.rows[last]]]
        errors = np.zeros((len(last), len(self.errors)))
        for lag, response in enumerate(self.model.error_response(steps)):
            errors += self.residuals[last - lag] @ response.T
        return errors

    def is_surely_worse_than(self, other: "Fit") -> bool:
        """Return whether its held-out errors exceed those of `other` by more than chance allows.

        Both must come from one call of `identify`.
        """
        held_out = self.recording.held_out[self.rows]
        squares = self.residuals[held_out] ** 2 - other.residuals[held_out] ** 2
        excess = (squares / other.errors**2).sum(axis=1)
        return bool(excess.mean() > BEYOND_CHANCE * excess.std() / np.sqrt(len(excess)))


def identify(recording: Recording) -> list[Fit]:
    """Return the simplest model that predicts held-out rows within 5% of the best, and after it
    every other that was tried and is within 10%. The list is empty if the rows are too few."""
    n = recording.y.shape[1]
    recording = recording.shortened(MOST_VALUES // max(n, n * n // MANY_OUTPUTS))
    if not len(recording):
        return []
    # A long delay is not worth most of the rows, as it would be where the stretches are short.
    usual_age = np.median(recording.age)
    affordable = usual_age / 3 if recording.exact_starts else usual_age - HIGHEST_ORDER + 1
    longest_delay = int(np.clip(affordable, 0, LONGEST_DELAY))
    return identify_on(recording, np.ones(len(recording), dtype=bool), range(longest_delay + 1))


def identify_on(
    recording: Recording, usable: Flags, delays: range, orders: Orders = ORDERS
) -> list[Fit]:
    """Do as `identify` does, with only the `usable` rows, and only these `delays` and `orders`."""
    fits = _fits(recording, usable, delays, orders)
    if not fits:
        return []
    least = min(fit.error for fit in fits)
    # With several outputs each further lag adds as many states, so it must gain more.
    as_good = AS_GOOD if recording.y.shape[1] == 1 else NEARLY_AS_GOOD
    chosen = next(fit for fit in fits if fit.error <= as_good * least)
    others = [fit for fit in fits if fit is not chosen and fit.error <= NEARLY_AS_GOOD * least]
    return [chosen, *others]


def estimate_delay(transitions: Transitions) -> int | None:
    """Return the dead time in whole periods: 0 if an input acts in the period that it is held for.

    Return None if the transitions don't show it: too few follow on from each other, the input has
    no visible effect, or the models that fit them disagree by more than a period.
    """
    recording = Recording.at_period(transitions)
    if not shows_input_effect(recording):
        return None
    delays = [_dead_time(fit) for fit in identify(recording)]
    if not delays or any(abs(delay - delays[0]) > 1 for delay in delays):
        return None
    return delays[0]


def _fits(recording: Recording, usable: Flags, delays: range, orders: Orders) -> list[Fit]:
    """Return fits of each order that the rows can bear, simplest first, at its likeliest delays."""
    rows = np.flatnonzero(usable & (recording.age >= delays[-1] + HIGHEST_ORDER - 1))
    fitter = Fitter(recording, delays[-1], rows)
    held_out = recording.held_out[rows]
    n, p = recording.y.shape[1], recording.u.shape[1]
    fits: list[Fit] = []
    for output_lags, input_lags in orders:
        coefficients = 2 * output_lags * n + input_lags * p + 2
        needed = (FEWEST_ROWS if recording.exact_starts else ROWS_PER_COEFFICIENT) * coefficients
        if (~held_out).sum() < needed or held_out.sum() < coefficients:
            # One or two outputs are often positions alone, which no first order describes.
            if recording.exact_starts and n <= 2 and (output_lags, input_lags) <= (2, 2):
                return []
            break
        if n > 1 and (output_lags * n > max(MOST_STATES, n) or _has_levelled_off(fits)):
            break
        structures = [Structure(output_lags, input_lags, delay) for delay in delays]
        starts = sorted(map(fitter.start, structures), key=lambda start: start.cost)
        estimates = map(fitter.refined, starts[:DELAYS_REFINED])
        for estimate in sorted(estimates, key=lambda each: each.cost):
            fits.append(Fit.of(fitter.model(estimate), recording, rows))
        # Beyond an exact model, a higher order only adds poles that zeros cancel, anywhere at all.
        if any((fit.errors <= 2 * ROUNDING * recording.y.std(axis=0)).all() for fit in fits):
            break
    return fits


def _has_levelled_off(fits: list[Fit]) -> bool:
    """Return whether two past outputs predict no better than one. Higher orders are then spared."""
    first, later = (
        [fit.error for fit in fits if (len(fit.model.a) > 1) == is_later]
        for is_later in (False, True)
    )
    return bool(first and later) and min(first) <= AS_GOOD * min(later)


def _dead_time(fit: Fit) -> int:
    """Return the model's delay, plus any leading input coefficients that are next to nothing."""
    effects = np.abs(fit.model.b) * fit.recording.u.std(axis=0) / fit.errors[:, None]
    by_lag = effects.max(axis=(1, 2))
    return fit.model.delay + int(np.argmax(by_lag >= NEGLIGIBLE * by_lag.max()))
