"""Where the data let a fit be used. A fit is no licence to extrapolate."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from hil.methods.calibrated.angles import Angle, plainly_turned, unrolled
from hil_adapters.interface.arrays import Flags, Floats, Ints

# Evenly drawn points leave a hole that should hold this many of them once in a thousand times.
NEIGHBOURS = 7
NEAREST, FARTHEST = 0.05, 0.25  # bounds on the reach of a point, as shares of the data's span
LEVERAGE = 2.0  # times the largest in the data
_MARGIN = 0.3
_MOST_BINS = 1 << 20


class Support(NamedTuple):
    """A point is supported if all three hold.

    - Each variable alone has a value near one that was seen.
    - The `joint` variables, the state and the input, are near one and the same seen row.
    - It is not far outside the ellipsoid around the rows. So variables that always moved
      together are not used apart. An angle that goes all round has no part in that.
    """

    low: Floats  # (d,)
    span: Floats  # (d,)
    alone: Flags  # (d, bins)
    joint: Ints
    together: Flags  # one axis of bins for each joint variable
    centre: Floats  # (d,)
    whitening: Floats  # (d, d)
    angles: tuple[Angle, ...] = ()

    @classmethod
    def of(cls, v: Floats, joint: Sequence[int], periods: float, angles: tuple[Angle, ...]) -> Self:
        """Around the rows of `v` (k, d), which amount to `periods` separate steps."""
        v = np.column_stack(unrolled(angles, list(v.T)))
        low, size = v.min(axis=0), np.abs(v).max(axis=0)
        span = np.maximum(np.ptp(v, axis=0), 1e-6 * size + 1e-30)
        closed = np.zeros(len(low), dtype=bool)
        for angle in (each for each in angles if each.closed):
            low[angle.state], span[angle.state], closed[angle.state] = angle.cut, angle.turn, True
        unit = (v - low) / span
        around = _beyond_the_cut(unit, closed)
        alone = np.array([_near(column[:, None], 256, periods) for column in around.T])
        bins = int(min(64, max(_MOST_BINS ** (1 / len(joint)), 1)))
        centre = unit.mean(axis=0)
        spread = np.atleast_2d(np.cov((unit * ~closed).T)) + 1e-5 * np.eye(len(low))
        whitening = np.linalg.inv(np.linalg.cholesky(spread)) * ~closed
        # Evenly drawn data reach 3 for each variable, in a corner.
        most = LEVERAGE * max((((unit - centre) @ whitening.T) ** 2).sum(axis=1).max(), len(low))
        together = _near(around[:, joint], bins, periods)
        whitening /= np.sqrt(most)
        return cls(low, span, alone, np.array(joint), together, centre, whitening, angles)

    def __call__(self, v: Sequence[Floats]) -> Flags:
        """`v` holds one array for each variable. They are broadcast against each other."""
        v = unrolled(self.angles, v)
        unit = [(each - low) / span for each, low, span in zip(v, self.low, self.span, strict=True)]
        inside = self.together[tuple(_bin(unit[i], len(self.together)) for i in self.joint)]
        for each, seen in zip(unit, self.alone, strict=True):
            inside = inside & seen[_bin(each, len(seen))]
        offsets = [each - centre for each, centre in zip(unit, self.centre, strict=True)]
        leverage = sum(
            sum(weight * each for weight, each in zip(row[: i + 1], offsets, strict=False)) ** 2
            for i, row in enumerate(self.whitening)
        )
        return np.asarray(inside & (leverage <= 1) & plainly_turned(self.angles, v))

    def seen_along(self, variables: tuple[int, int], axes: Sequence[Floats]) -> Flags:
        """On the lattice of two joint variables: where some values of the rest are near data."""
        kept = [self.joint.tolist().index(variable) for variable in variables]
        seen = np.asarray(self.together.any(axis=tuple(set(range(len(self.joint))) - set(kept))))
        wrap = {angle.state: angle.wrapped for angle in self.angles}
        axes = [wrap[i](a) if i in wrap else a for i, a in zip(variables, axes, strict=True)]
        units = [(a - self.low[i]) / self.span[i] for i, a in zip(variables, axes, strict=True)]
        alone = [
            self.alone[i][_bin(u, self.alone.shape[1])]
            for i, u in zip(variables, units, strict=True)
        ]
        return np.asarray(seen[np.ix_(*(_bin(u, len(seen)) for u in units))] & np.outer(*alone))


def _beyond_the_cut(unit: Floats, closed: Flags) -> Floats:
    """The rows, and those near a cut once more, as they lie from its other side."""
    for variable in np.flatnonzero(closed):
        turn, along = np.eye(len(closed))[variable], unit[:, variable]
        unit = np.vstack([unit, unit[along < _MARGIN] + turn, unit[along > 1 - _MARGIN] - turn])
    return unit


def _bin(unit: Floats, bins: int) -> Ints:
    place = (unit + _MARGIN) / (1 + 2 * _MARGIN) * bins
    return np.clip(place, 0, bins - 1).astype(np.intp)


def _near(unit: Floats, bins: int, periods: float) -> Flags:
    variables = unit.shape[1]
    reach = np.clip(
        (NEIGHBOURS / periods) ** (1 / variables), NEAREST * min(variables, 2), FARTHEST
    )
    if variables == 1:
        reach = min(reach, 2 * NEAREST)
    seen = np.zeros((bins,) * variables, dtype=bool)
    seen[tuple(_bin(unit, bins).T)] = True
    steps = int(np.ceil(reach * bins / (1 + 2 * _MARGIN)))
    return np.asarray(ndimage.maximum_filter(seen, 2 * steps + 1, mode="constant"))
