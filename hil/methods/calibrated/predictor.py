"""The box in which the next measured state is expected: a fit, a scale, a width and a support."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hil.methods.calibrated.fitting import FOLDS, Regression, fit_log_size, fit_mean
from hil.methods.calibrated.steps import Memory, Steps
from hil.methods.calibrated.support import Support
from hil.methods.calibrated.surfaces import Surface, Term
from hil_adapters.interface.arrays import Flags, Floats, Ints

MOST_FITTED = 8_000  # rows. More would sharpen a fit of this size no further.
_PART = 1 << 16


@dataclass(frozen=True)
class Predictor:
    """State j lands within `width`·s_j of `means[j]`, where s_j = exp(`log_scales[j]`).

    limits: (n, 2), the least and the greatest log s_j
    """

    memory: Memory
    means: tuple[Surface, ...]
    log_scales: tuple[Surface, ...]
    limits: Floats
    support: Support
    width: float = 1.0

    def radius(self, state: int, v: Sequence[Floats]) -> Floats:
        """Half the box's side along `state`. `v` is as for a `Surface`."""
        return np.asarray(self.width * np.exp(self.log_scales[state](v).clip(*self.limits[state])))

    def at(self, known: Floats) -> tuple[Floats, Floats, Flags]:
        """For each row of `known` (k, d): the box's middle and radius, and whether it counts."""
        middle, radius = np.empty((2, len(known), len(self.means)))
        supported = np.empty(len(known), dtype=bool)
        for first in range(0, len(known), _PART):
            rows = slice(first, first + _PART)
            v = list(known[rows].T)
            supported[rows] = self.support(v)
            for state, mean in enumerate(self.means):
                middle[rows, state], radius[rows, state] = mean(v), self.radius(state, v)
        return middle, radius, supported

    def scores(self, steps: Steps) -> tuple[Steps, Floats]:
        """The supported steps, and how far each landed from the middle. Above 1 is a miss."""
        middle, radius, supported = self.at(steps.known)
        return steps[supported], (np.abs(steps.end - middle) / radius).max(axis=1)[supported]

    def widened(self, factor: float) -> Self:
        return replace(self, width=self.width * factor)

    def knots(self, variable: int) -> list[Floats]:
        return [each for s in (*self.means, *self.log_scales) for each in s.knots(variable)]

    def as_dict(self) -> dict[str, Any]:
        """Plain data, for JSON."""
        packed = np.packbits(self.support.together).tobytes().hex()
        support = self.support._replace(alone=self.support.alone.astype(np.uint8))._asdict()
        support["together"] = [self.support.together.shape, packed]
        return {key: _plain(value) for key, value in (vars(self) | {"support": support}).items()}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        parts = dict(values["support"])
        shape, packed = parts.pop("together")
        bits = np.unpackbits(np.frombuffer(bytes.fromhex(packed), np.uint8), count=np.prod(shape))
        arrays = {key: np.array(each) for key, each in parts.items()}
        arrays |= {"together": bits.reshape(shape) == 1, "alone": arrays["alone"] == 1}
        means, scales = (tuple(map(_surface, values[key])) for key in ("means", "log_scales"))
        memory, limits = Memory(*values["memory"]), np.array(values["limits"])
        return cls(memory, means, scales, limits, Support(**arrays), values["width"])


def fit_predictor(
    steps: Steps, memory: Memory, block: int, stride: int, miss: float, sides: Floats
) -> tuple[Predictor, Floats]:
    """A predictor whose width is only a forecast, and its usual radius along each state.

    block, stride: as in `Split` and `Pairs`
    sides:         of X
    """
    n, d = steps.end.shape[1], steps.known.shape[1]
    p = (d - n * (1 + memory.states)) // (1 + memory.inputs)
    joint = [*range(n), *range(d - p, d)]
    support = Support.of(steps.known, joint, len(steps) / stride)
    steps = _thinned(steps)
    folds = _folds(steps, block)
    periods = min(len(steps), (steps.index[-1] - steps.index[0]) / stride)
    knots = int(np.clip(periods / 8, 3, 33)), int(np.clip(np.sqrt(periods) / 3, 2, 9))
    fine = Regression(steps.known, folds, knots, joint)
    coarse = Regression(steps.known, folds, (min(knots[0], 5), min(knots[1], 4)), joint)
    share = max(miss, 2 / len(steps))
    means, scales, limits, ratios, usual = [], [], [], [], []
    for y, side in zip(steps.end.T, sides, strict=True):
        mean, errors = fit_mean(fine, y)
        # Finer than a device's float32 could tell, a box need not be.
        errors = np.maximum(np.abs(errors), 2.0**-23 * (side + np.abs(y).max()))
        scale, logs = fit_log_size(coarse, errors)
        # Each state gets the same share of the misses, however heavy its tail.
        shift = np.log(np.quantile(errors * np.exp(-logs), 1 - share))
        logs = logs + shift
        means.append(mean)
        scales.append(scale._replace(constant=scale.constant + shift))
        limits.append([np.quantile(logs, 0.05), logs.max()])
        logs = logs.clip(*limits[-1])
        ratios.append(errors * np.exp(-logs))
        usual.append(np.exp(np.median(logs)))
    width = float(np.quantile(np.max(ratios, axis=0), 1 - share))
    predictor = Predictor(memory, tuple(means), tuple(scales), np.array(limits), support, width)
    return predictor, width * np.array(usual)


def rough_scatter(steps: Steps, block: int) -> Floats:
    """(n,), the size of a quick fit's errors on unseen rows: enough to tell if memory helps."""
    steps = _thinned(steps)
    n, d = steps.end.shape[1], steps.known.shape[1]
    regression = Regression(steps.known, _folds(steps, block), (7, 3), [*range(n), d - 1])
    errors = np.abs([regression.unseen_errors(y, regression.choose(y)) for y in steps.end.T])
    errors = np.minimum(errors, np.quantile(errors, 0.99, axis=1, keepdims=True))
    return np.asarray(np.sqrt(np.mean(errors**2, axis=1)) + 1e-6 * np.ptp(steps.end, axis=0))


def _thinned(steps: Steps) -> Steps:
    if len(steps) <= MOST_FITTED:
        return steps
    return steps[np.sort(np.random.default_rng(0).choice(len(steps), MOST_FITTED, replace=False))]


def _folds(steps: Steps, block: int) -> Ints:
    """Neighbours in time share their errors, so they share a fold."""
    blocks = np.unique(steps.index // block, return_inverse=True)[1]
    return blocks % FOLDS if blocks.max() > 1 else np.arange(len(steps)) * FOLDS // len(steps)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _surface(values: list[Any]) -> Surface:
    constant, slopes, terms = values
    return Surface(
        constant,
        np.array(slopes),
        tuple(Term(tuple(v), tuple(map(np.array, k)), np.array(c)) for v, k, c in terms),
    )
