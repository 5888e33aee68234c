"""Linear systems in discrete time: their responses, and the Riccati equation."""

from typing import NamedTuple

import numpy as np

from hil_adapters.interface.arrays import Floats

DIED_AWAY = 1e-4  # of an impulse response's peak
SHORTEST_RESPONSE, LONGEST_RESPONSE = 64, 2**16  # steps
MOST_DOUBLINGS = 50
HUGE = 1e30  # A power of a matrix that is so large will only grow, and soon overflow.


class System(NamedTuple):
    """x⁺ = A x + B u, and y = C x + D u."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats

    @property
    def radius(self) -> float:
        """The size of the largest pole. The system is stable if it is below 1."""
        return float(np.abs(np.linalg.eigvals(self.A)).max())

    def static_gain(self) -> Floats:
        """Return the outputs that each constant input leads to, as (outputs, inputs)."""
        return np.asarray(self.C @ np.linalg.solve(np.eye(len(self.A)) - self.A, self.B) + self.D)

    def frequency_response(self, frequencies: Floats) -> np.ndarray:
        """Return the complex gains (k, outputs, inputs) at k frequencies, in radians per step."""
        shifted = np.exp(1j * frequencies)[:, None, None] * np.eye(len(self.A)) - self.A
        return np.asarray(self.C @ np.linalg.solve(shifted, self.B[None]) + self.D)

    def impulse_response(self) -> Floats | None:
        """Return the response (steps, outputs, inputs) until it has died away, or else None."""
        rows, power, blocks = self.C, self.A, [self.D[None]]
        while len(rows) < SHORTEST_RESPONSE * len(self.C):
            rows, power = np.vstack([rows, rows @ power]), power @ power
            if not np.abs(power).max() < HUGE:
                return None
        # Each block is as long as all those before it.
        blocks.append((rows @ self.B).reshape(-1, *self.D.shape))
        peak = np.maximum(np.abs(self.D), np.abs(blocks[-1]).max(axis=0))
        while 2 * len(rows) <= LONGEST_RESPONSE * len(self.C) and np.abs(power).max() < HUGE:
            later = rows @ power
            blocks.append((later @ self.B).reshape(-1, *self.D.shape))
            first, last = np.abs(blocks[-1]).reshape(2, -1, *self.D.shape).max(axis=1)
            peak = np.maximum(peak, np.maximum(first, last))
            if (last <= DIED_AWAY * peak).all():
                return np.concatenate(blocks)
            rows, power = np.vstack([rows, later]), power @ power
        return None

    def response(self, inputs: Floats, start: Floats | None = None) -> Floats:
        """Return the outputs (k, outputs) under `inputs` (k, inputs), from `start` or from 0."""
        state = np.zeros(len(self.A)) if start is None else start
        states = np.empty((len(inputs), len(self.A)))
        for step, push in enumerate(inputs @ self.B.T):
            states[step] = state
            state = self.A @ state + push
        return np.asarray(states @ self.C.T + inputs @ self.D.T)


def riccati(A: Floats, B: Floats, Q: Floats, R: Floats) -> Floats:
    """Return the stabilising P with P = AᵀPA − AᵀPB (R + BᵀPB)⁻¹ BᵀPA + Q.

    Each iteration doubles the horizon. Unlike SciPy's solver, this copes with the singular A of a
    delay together with weights that are far apart.

    Raises:
        numpy.linalg.LinAlgError: If there is no such P.
    """
    identity = np.eye(len(A))
    reach, cost = B @ np.linalg.solve(R, B.T), Q
    for _ in range(MOST_DOUBLINGS):
        inverse = np.linalg.inv(identity + reach @ cost)
        closed = inverse @ A
        reach = reach + A @ inverse @ reach @ A.T
        cost = cost + A.T @ cost @ closed
        A = A @ closed
        size = np.abs(A).max()
        if size < 1e-12:
            return np.asarray((cost + cost.T) / 2)
        if not size < 1e40:
            break
    raise np.linalg.LinAlgError("The Riccati equation has no stabilising solution.")


def kalman(
    A: Floats, C: Floats, drive: Floats, shared: Floats, sensor: Floats
) -> tuple[Floats, Floats]:
    """Return the best L for the predictor x̂⁺ = A x̂ + L (y − C x̂), and its errors' covariance.

    The system is x⁺ = A x + shared·w + e and y = C x + w. The noises e and w are independent, and
    their covariances are `drive` and `sensor`.
    """
    rest = A - shared @ C
    spread = riccati(rest.T, C.T, drive, sensor)
    errors = C @ spread @ C.T + sensor
    return shared + rest @ spread @ C.T @ np.linalg.inv(errors), errors
