"""The model's prediction of one step under any input, and how fresh steps can refute it.

This tests the model that the gains were designed for. The band is tested by closed loops.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hil.campaign import Campaign
from hil.identification import Recording
from hil.identification.recording import lagged
from hil.methods.analysis import Analysis
from hil.methods.certificate import Certificate, Fresh, Residuals, as_rows, where_claimed
from hil.methods.feedback.analysis import analysis
from hil.methods.feedback.linear_model import PlantSimulation, linear_model
from hil.methods.feedback.regulator import MARGIN, Regulator
from hil.methods.models import LinearModel, Simulation
from hil.methods.saved import SavedRun
from hil.problem.count import Count
from hil.problem.transitions import Transitions
from hil_adapters.interface.arrays import Floats, Ints

COVERED = 0.99  # of the run's own steps. The interval is a margin wider than they need.
ALLOWED = 0.05  # of fresh steps, which may fall outside it
STEPS_AS_ONE = 5  # Steps outside come in runs, so this many count as one independent test.


@dataclass
class OneStep(Certificate):
    """A prediction from the latest states and inputs, within ± `widths` (n,).

    Attributes:
        own_transitions: Reads those that the model was fitted to.
    """

    regulator: Regulator
    widths: Floats
    own_transitions: Callable[[], Transitions]

    @classmethod
    def calibrated(cls, regulator: Regulator, transitions: Transitions) -> Self:
        """Return the prediction with the interval that `transitions` call for."""
        least = regulator.plant.resolution
        found = cls(regulator, least, lambda: transitions).residuals()
        needed = np.quantile(np.abs(found.measured - found.predicted), COVERED, axis=0)
        return cls(regulator, np.maximum(MARGIN * needed, least), lambda: transitions)

    @property
    def width(self) -> float | list[float]:
        """The `widths` as they are stored: a number for one state, and a list for several."""
        stored: float | list[float] = self.widths.squeeze().tolist()
        return stored

    @property
    def depth(self) -> int:
        return max(self._earlier)

    @property
    def about_trajectories(self) -> bool:
        return True

    def predict(self, x: ArrayLike, u: ArrayLike) -> tuple[Floats, Floats]:
        (states, inputs), (_, n, p) = self._earlier, self.regulator.plant.model.b.shape
        x, u = as_rows(x, u, {n, n * (1 + states) + p * inputs}, p)
        if x.shape[1] == n:
            x = np.hstack([x] * (1 + states) + [u] * inputs)
        ranges, middle = self.regulator.ranges, self._middle(np.hstack([x, u]))
        claimed = ranges.outputs.contains(x[:, :n]) & ranges.inputs.contains(u)
        return where_claimed(claimed, middle - self.widths, middle + self.widths)

    def check(self, fresh: Fresh) -> Count:
        """Count the steps outside the interval. A steady load is allowed for, as the law does."""
        if fresh.transitions is None:
            return Count()
        transitions = fresh.transitions.transitions
        known, measured, _ = self._steps(transitions)
        if not len(known):
            return Count(note=f"No {self.depth + 1} steps follow on from each other.")
        errors = measured - self._middle(known)
        outside = int((np.abs(errors - np.median(errors, axis=0)) > self.widths).any(axis=1).sum())
        count = Count(
            len(errors), outside, allowed=ALLOWED, overlap=STEPS_AS_ONE * transitions.stride
        )
        if not count.broken:
            return count
        note = (
            f"{outside / len(errors):.1%} of their steps fell outside the prediction interval, and "
            f"{ALLOWED:.0%} may. A steady load was allowed for."
        )
        return replace(count, note=note)

    def linear_model(self, campaign: Campaign) -> LinearModel:
        return linear_model(self.regulator, campaign)

    def analysis(self) -> Analysis:
        return analysis(self.regulator, self.own_transitions())

    def simulation(self, start: Floats) -> Simulation:
        return PlantSimulation(self.regulator, start)

    def residuals(self) -> Residuals:
        known, measured, numbers = self._steps(self.own_transitions())
        predicted = self._middle(known)
        scores = (np.abs(measured - predicted) / self.widths).max(axis=1)
        return Residuals(known, predicted, measured, scores, numbers, None)

    @property
    def _earlier(self) -> tuple[int, int]:
        """How many earlier states, and earlier inputs, a prediction uses."""
        model = self.regulator.plant.model
        return len(model.a) - 1, model.delay + len(model.b) - 1

    def _steps(self, transitions: Transitions) -> tuple[Floats, Floats, Ints]:
        """Return what is known before each step whose past is recorded, its end, and its number."""
        recording, (states, inputs) = Recording.at_period(transitions), self._earlier
        rows = np.flatnonzero(recording.age >= self.depth)
        known = [
            lagged(recording.y, rows, range(1 + states)),
            lagged(recording.u, rows, range(1, 1 + inputs)),
            recording.u[rows],
        ]
        numbers = np.rint(recording.time[rows] * len(recording)).astype(np.int64)
        return np.hstack(known), recording.y_next[rows], numbers

    def _middle(self, known: Floats) -> Floats:
        """Return the next state (k, n), from rows of states, earlier inputs and the present one."""
        plant, model = self.regulator.plant, self.regulator.plant.model
        (lags, n, p), rows = model.b.shape, len(known)
        y, u = np.split(known, [len(model.a) * n], axis=1)
        acting = np.roll(u.reshape(rows, model.delay + lags, p), 1, axis=1)[:, model.delay :]
        by_outputs = np.einsum("lij,klj->ki", model.a, y.reshape(rows, len(model.a), n))
        by_inputs = np.einsum("lij,klj->ki", model.b, plant.effect(acting))
        return np.asarray(by_outputs + by_inputs + model.offset)


def saved_certificate(saved: SavedRun) -> OneStep:
    """Read the model and its prediction interval back from the folder."""
    fit = saved.fit(saved.result["calibration"]["fit"])
    widths = np.array(fit["width"], dtype=float, ndmin=1)
    return OneStep(Regulator.from_data(fit["regulator"]), widths, saved.transitions)
