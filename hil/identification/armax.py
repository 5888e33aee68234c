"""The ARMAX model in innovation form: its residuals on a recording, and its simulation."""

from dataclasses import dataclass

import numpy as np

from hil.identification.innovations import Innovations
from hil.identification.recording import Recording, lagged
from hil_adapters.interface.arrays import Floats, Ints


@dataclass(frozen=True)
class Armax:
    """A linear model of n outputs y under p inputs u, whose one-step prediction error is w:

    y[k+1] = Σ a[i] y[k−i] + Σ b[j] u[k−delay−j] + Σ c[l] w[k−l] + offset + w[k+1]

    drift: how much the offset grew from the start of the recording to its end; `offset` is its
           value half-way
    """

    a: Floats  # (output lags, n, n)
    b: Floats  # (input lags, n, p)
    c: Floats  # (error lags, n, n)
    delay: int
    offset: Floats  # (n,)
    drift: Floats  # (n,)

    def residuals(self, recording: Recording, rows: Ints) -> Floats:
        """Return the prediction errors (rows, n) of `y_next`. The rows' past must be recorded."""
        outputs = lagged(recording.y, rows, range(len(self.a)))
        inputs = lagged(recording.u, rows, range(self.delay, self.delay + len(self.b)))
        level = self.offset + np.outer(recording.time[rows] - 0.5, self.drift)
        expected = outputs @ _stacked(self.a) + inputs @ _stacked(self.b) + level
        errors = recording.y_next[rows] - expected
        plain = whitened(self.c, errors)
        if not recording.exact_starts:
            return plain
        # Only the covariance's shape matters, so the starts' own errors hardly spoil it.
        exact = Innovations(self.c, plain.T @ plain, recording.follows(rows))
        return exact.whitened(errors[:, :, None])[:, :, 0]

    def error_response(self, steps: int) -> Floats:
        """Return how far a unit w moves the outputs 0, 1, ... steps later, as (steps, n, n)."""
        response = [np.eye(len(self.offset))]
        for step in range(1, steps):
            terms = zip(self.a, reversed(response), strict=False)
            moved = np.sum([a @ earlier for a, earlier in terms], axis=0)
            response.append(moved + self.c[step - 1] if step <= len(self.c) else moved)
        return np.array(response)


class Simulation:
    """Several runs of a model side by side. Each goes on from one of `rows` of a recording.

    hold: for how many of the model's steps each input is held
    """

    def __init__(self, model: Armax, recording: Recording, rows: Ints, hold: int = 1) -> None:
        lags, n, p = model.b.shape
        histories = [
            lagged(recording.y, rows, range(len(model.a))),
            np.zeros((len(rows), len(model.c) * n)),
            lagged(recording.u, rows, range(1, model.delay + lags + 1)),
        ]
        self._state, self._outputs = np.hstack([*histories, np.ones((len(rows), 1))]), n
        from_state, from_input, from_error = _state_space(model)
        self._from_state, self._from_input = np.eye(len(from_state)), np.zeros((p, len(from_state)))
        from_errors = []
        for _ in range(hold):
            self._from_input += from_input @ self._from_state
            from_errors.append(from_error @ self._from_state)
            self._from_state = from_state @ self._from_state
        self._from_errors = np.vstack(from_errors[::-1])

    @property
    def y(self) -> Floats:
        """The outputs now, (runs, n)."""
        return np.asarray(self._state[:, : self._outputs])

    def step(self, u: Floats, w: Floats) -> None:
        """Hold `u` (runs, p), over steps whose prediction errors are `w` (runs, hold, n)."""
        driven = u @ self._from_input + w.reshape(len(w), -1) @ self._from_errors
        self._state = self._state @ self._from_state + driven


def _state_space(model: Armax) -> tuple[Floats, Floats, Floats]:
    """Return F, G and E, for which the next state is state @ F + u @ G + w @ E.

    The state holds the latest outputs, errors and inputs, each with the newest first, and a 1.
    """
    from scipy.linalg import block_diag

    lags, n, p = model.b.shape
    outputs, errors, inputs = len(model.a) * n, len(model.c) * n, (model.delay + lags) * p
    # First the inputs move along by one, and u takes the first place.
    from_state = block_diag(np.eye(outputs + errors), np.eye(inputs, k=p), np.eye(1))
    from_input = np.eye(p, len(from_state), k=outputs + errors)
    # Then the outputs and the errors do, and the prediction takes the first place.
    advance = block_diag(np.eye(outputs, k=n), np.eye(errors, k=n), np.eye(inputs + 1))
    waiting = np.zeros((model.delay * p, n))
    weights = [_stacked(model.a), _stacked(model.c), waiting, _stacked(model.b), model.offset]
    advance[:, :n] = np.vstack(weights)
    from_error = np.eye(n, len(advance)) + np.eye(n, len(advance), k=outputs)
    return from_state @ advance, from_input @ advance, from_error


def whitened(c: Floats, errors: Floats) -> Floats:
    """Return the w (k, n) for which w[k] + Σ c[l] w[k−1−l] = errors[k]."""
    return whitened_columns(c, errors[:, :, None])[:, :, 0]


def whitened_columns(c: Floats, signals: Floats) -> Floats:
    """Do as `whitened` does, for each of the m columns of `signals` (k, n, m).

    With the rows laid end to end, that is a banded triangular solve.
    """
    from scipy.linalg.lapack import dtbtrs

    lags, n, _ = c.shape
    below = np.concatenate([np.eye(n), *c, np.zeros((n, n))])
    bands = np.array([below[j : j + (lags + 1) * n, j] for j in range(n)])
    table = signals.reshape(len(signals) * n, -1)
    solved = dtbtrs(np.tile(bands, (len(signals), 1)).T, table, uplo="L", diag="U")[0]
    return np.asarray(solved.reshape(signals.shape))


def inverse_filtered(c: Floats, signals: Floats) -> Floats:
    """Return each of `signals` (k, m) through each entry of 1/C(q), as (k, n, n, m).

    C(q) is I + Σ c[l] q^−(l+1).
    """
    n = c.shape[1]
    if n == 1:
        return divided(signals, np.r_[1.0, c.ravel()])[:, None, None]
    return whitened_columns(c, in_each_equation(signals, n)).reshape(len(signals), n, n, -1)


def in_each_equation(signals: Floats, n: int) -> Floats:
    """Return `signals` (k, m) as the columns (k, n, n·m) that put each into one of n equations."""
    spread = np.zeros((len(signals), n, n, signals.shape[1]))
    spread[:, range(n), range(n)] = signals[:, None]
    return spread.reshape(len(signals), n, -1)


def divided(signals: Floats, polynomial: Floats) -> Floats:
    """Return each of `signals` (k, m) through the filter 1 / (1 + Σ polynomial[l] q^−l), l ≥ 1.

    That is a banded triangular solve. `scipy.signal` would take over a second to import.
    """
    from scipy.linalg.lapack import dtbtrs

    bands = np.tile(polynomial, (len(signals), 1)).T
    return np.asarray(dtbtrs(bands, signals, uplo="L", diag="U")[0])


def _stacked(matrices: Floats) -> Floats:
    """Return (lags, n, channels) as the (lags * channels, n) that multiplies `lagged` columns."""
    return matrices.transpose(0, 2, 1).reshape(-1, matrices.shape[1])
