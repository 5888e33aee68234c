"""Prediction intervals as a certificate: a stated share of fresh steps may fall outside them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hil.methods.calibrated.model_simulation import ModelSimulation
from hil.methods.calibrated.predictor import Predictor
from hil.methods.calibrated.steps import steps_of
from hil.methods.certificate import Certificate, Fresh, Residuals, as_rows, where_claimed
from hil.methods.models import Simulation
from hil.problem import Problem
from hil.problem.binomial import rate_bound
from hil.problem.count import CONFIDENCE, Count
from hil.problem.digits import percent_up
from hil.problem.transitions import Transitions
from hil_adapters.interface.arrays import Floats


@dataclass
class IntervalCertificate(Certificate):
    """A predictor and its calibration.

    Attributes:
        calibration: The result's key of that name.
        own_transitions: Reads those that the run was made from.
    """

    problem: Problem
    predictor: Predictor
    calibration: Mapping[str, Any]
    own_transitions: Callable[[], Transitions]

    @property
    def depth(self) -> int:
        return self.predictor.memory.depth

    @property
    def about_trajectories(self) -> bool:
        return not self.calibration["independent"]

    def predict(self, x: ArrayLike, u: ArrayLike) -> tuple[Floats, Floats]:
        n, p, memory = len(self.problem.scale), len(self.problem.safe_input), self.predictor.memory
        x, u = as_rows(x, u, {n, n * (1 + memory.states) + p * memory.inputs}, p)
        if x.shape[1] == n:
            x = np.hstack([x] * (1 + memory.states) + [u] * memory.inputs)
        middle, radius, supported = self.predictor.at(np.hstack([x, u]))
        claimed = supported & self.problem.grid.contains(x[:, :n])
        return where_claimed(claimed, middle - radius, middle + radius)

    def simulation(self, start: Floats) -> Simulation:
        return ModelSimulation(self.predictor, start, self.problem.safe_input)

    def check(self, fresh: Fresh) -> Count:
        if fresh.transitions is None:
            return Count()
        transitions, reached = fresh.transitions
        made = np.flatnonzero(reached)
        steps = steps_of(transitions, made, self.predictor.memory, self.problem.grid)
        scores = self.predictor.scores(steps)[1]
        count = Count.of(len(scores), int(np.count_nonzero(scores > 1)))
        count = replace(
            count, allowed=self._allowed(transitions.stride), overlap=transitions.stride
        )
        note = ""
        if count.broken:
            note = (
                f"{count.violations / count.checked:.1%} of their steps fell outside the "
                f"prediction interval, and {percent_up(count.allowed)} may."
            )
        elif len(scores) < len(steps):
            note = f"Left out as outside what the run's data support: {len(steps) - len(scores):,}."
        return replace(count, note=note, rate_bound=count.rate_bound if fresh.independent else 1.0)

    def _allowed(self, stride: int) -> float:
        """Return the share of fresh steps that may fall outside their interval.

        Independent draws bound it. Steps along a trajectory gave only a count, which is itself
        uncertain, so the most that such a count could have come from is allowed.
        """
        found = self.calibration
        if found["independent"]:
            return float(found["miss"])
        periods = max(found["pairs"] // stride, 1)
        outside = math.ceil(max(found["missed"], found["miss"]) * periods)
        return min(rate_bound(periods, outside, CONFIDENCE), 0.5)

    def residuals(self) -> Residuals:
        predictor, transitions = self.predictor, self.own_transitions()
        every = np.arange(len(transitions))
        steps = steps_of(transitions, every, predictor.memory, self.problem.grid)
        steps, scores = predictor.scores(steps)
        predicted = predictor.at(steps.known)[0]
        seen_along = predictor.support.seen_along
        return Residuals(steps.known, predicted, steps.end, scores, steps.index, seen_along)
