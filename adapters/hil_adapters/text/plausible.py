"""Tells a reading that was garbled into a wrong number from one that is true.

A line has no checksum, and `1523` with a digit lost or changed is still a number. But a rig's state
does not jump and come straight back. So a surprising reading is believed only if the next one bears
it out, and a true surprise, such as a new load, costs one line's wait.
"""

from collections import deque

import numpy as np

from hil_adapters.interface.arrays import Floats

DEVIATIONS = 4.5  # by which a reading may miss what was expected
MEDIAN_OF_NORMAL = 0.6745
REMEMBERED = 40  # errors, from which their usual size is taken
INPUT_LAGS = 4
FORGETTING = 0.9995
HUGE = 10  # times the tolerance: a surprise that takes two more readings to bear it out
MOST_DOUBTED = 3  # readings in a row


class Plausibility:
    """Predicts each reading of `states` values by a regression on the last ones and the inputs."""

    def __init__(self, states: int, inputs: int) -> None:
        self._readings: deque[Floats] = deque(maxlen=2)
        self._inputs = deque([np.zeros(inputs)] * INPUT_LAGS, maxlen=INPUT_LAGS)
        self._errors: deque[Floats] = deque(maxlen=REMEMBERED)
        self._doubted: list[Floats] = []
        self._resolution = np.zeros(states)
        terms = 2 * states + INPUT_LAGS * inputs + 1
        self._gram, self._moments = np.zeros((terms, terms)), np.zeros((terms, states))

    def believes(self, y: Floats, u: Floats) -> bool:
        """Return whether to use the reading `y` (n,), which came while `u` (p,) was the input."""
        self._inputs.append(u)
        if not self._readings:
            self._readings.extend([y, y])
            return False
        before, last = self._readings
        terms = np.concatenate([last, last - before, *self._inputs, [1.0]])
        ridge = np.diag(1e-4 * np.diag(self._gram) + 1e-30)
        predicted = last + terms @ np.linalg.solve(self._gram + ridge, self._moments)
        bias, tolerance = self._usual_error()
        # The input may act a little sooner or later than was learned, so no change is as good.
        expected = predicted + bias
        low, high = np.minimum(last, expected), np.maximum(last, expected)
        surprise = y - np.minimum(np.maximum(y, low), high)
        surprise[np.abs(surprise) <= tolerance] = 0.0
        if surprise.any() and not self._is_borne_out(surprise, tolerance):
            self._doubted.append(surprise)
            return False
        if not self._doubted:
            self._gram = FORGETTING * self._gram + np.outer(terms, terms)
            self._moments = FORGETTING * self._moments + np.outer(terms, y - last)
        self._doubted.clear()
        self._errors.append(y - predicted)
        self._note_resolution(np.abs(y - last))
        self._readings.append(y)
        return True

    def _usual_error(self) -> tuple[Floats, Floats]:
        """Return the recent errors' median, which a load shifts, and how far one may be from it."""
        if not self._errors:
            return np.zeros_like(self._resolution), self._resolution
        errors = np.array(self._errors)
        bias = _middle(errors)
        sizes = np.abs(errors - bias)
        noise = DEVIATIONS * _middle(sizes) / MEDIAN_OF_NORMAL
        # While the rig is on the move, one large error follows another.
        return bias, np.maximum(noise, 2 * sizes[-2:].max(axis=0)) + 1.5 * self._resolution

    def _is_borne_out(self, surprise: Floats, tolerance: Floats) -> bool:
        """Return whether the readings just doubted had a like surprise, or too many were."""
        if len(self._doubted) >= MOST_DOUBTED:
            return True
        state = int(np.argmax(np.abs(surprise)))
        alike = sum(0.1 < earlier[state] / surprise[state] < 4 for earlier in self._doubted)
        # In a long run, two rows in a row will be cut off alike.
        is_huge = abs(surprise[state]) > HUGE * tolerance[state] > 0
        return bool(alike >= (2 if is_huge else 1))

    def _note_resolution(self, change: Floats) -> None:
        """Keep each state's smallest change. A coarse sensor may not have made one for long."""
        finer = (change > 0) & ((change < self._resolution) | (self._resolution == 0))
        self._resolution[finer] = change[finer]


def _middle(rows: Floats) -> Floats:
    """Return each column's upper median, which is ten times quicker than `np.median`."""
    return np.asarray(np.sort(rows, axis=0)[len(rows) // 2])
