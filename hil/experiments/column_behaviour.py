"""What the values in a log's columns show about them, whatever their names are."""

from collections.abc import Sequence

import numpy as np

from hil_adapters.interface.arrays import Floats

FITTED_ROWS = 20_000
LAGS = 3
STRIDES = (1, 4, 16, 64)  # A fast logger shows little from one row to the next.


def is_clock_like(values: Floats) -> bool:
    """Return whether a column rises like a time or a row number.

    An angle or a total may rise in every row too, but its steps follow the plant smoothly.
    """
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < 3 or np.mean(steps > 0) <= 0.97:
        return False
    steps = steps[(steps > 0) & (steps < 9 * np.median(steps))]
    if np.ptp(steps) < 1e-6 * steps.mean():
        return True
    return bool(np.diff(steps).std() > steps.std())


def is_total(values: Floats) -> bool:
    """Return whether a column moves in most rows and only one way, as an encoder's count may."""
    steps = np.diff(values)
    return bool(np.all(steps >= 0) or np.all(steps <= 0)) and not holds_still(values)


def holds_still(values: Floats) -> bool:
    """Return whether a column keeps its value in most rows."""
    return bool(np.mean(np.diff(values) == 0) > 0.5)


def switches(values: Floats) -> bool:
    """Return whether a column mostly holds still and then jumps, as a command does."""
    steps = np.abs(np.diff(values))
    return holds_still(values) and bool(np.median(steps[steps > 0]) > np.ptp(values) / 10)


def jumps_with(values: Floats, command: Floats) -> bool:
    """Return whether a column jumps when `command` does, as a controller's output would.

    It must make most of its move at once. A plant's state goes on moving instead.
    """
    rows = np.flatnonzero(np.diff(command)[:-4])
    if len(rows) == 0:
        return False
    steps = np.abs(np.diff(values))
    at_once = np.median(np.maximum(steps[rows], steps[rows + 1]))
    just_after = np.median(np.maximum(steps[rows + 2], steps[rows + 3]))
    return bool(at_once > 2 * just_after and at_once > 4 * np.median(steps))


def tracking_error(values: Floats, set_point: Floats) -> float:
    """Return the median distance between a column and a set-point, as a share of their span."""
    span = max(np.ptp(values), np.ptp(set_point))
    return float(np.median(np.abs(values - set_point)) / span)


def is_difference(error: Floats, first: Floats, second: Floats) -> bool:
    """Return whether `error` is one of the other two minus the other, but for rounding."""
    gap = first - second
    misfit = min(np.quantile(np.abs(error - sign * gap), 0.9) for sign in (1, -1))
    return bool(misfit < 0.02 * error.std())


def is_copy(values: Floats, other: Floats) -> bool:
    """Return whether two columns are one signal in different units."""
    return bool(abs(np.corrcoef(values, other)[0, 1]) > 0.99999)


def roughness(values: Floats) -> float:
    """Return the typical size of a column's second difference, which is mostly its noise."""
    return float(np.median(np.abs(np.diff(values, 2))))


def influence(source: Floats, target: Floats) -> float:
    """Return how much the past of `source` helps to predict `target`, from 0 to 1."""
    values = np.column_stack([target, source])
    return max(_granger_shares(values[::stride], [0])[0] for stride in STRIDES)


def added_share(source: Floats, target: Floats, known: Floats) -> float:
    """Return how much the past of `source` adds to a prediction of `target`, from 0 to 1.

    It is predicted already from its own past and that of the columns of `known` (k, c).
    """
    values, shares = np.column_stack([target, known, source]), []
    for stride in STRIDES:
        without, both = (_granger_shares(v[::stride], [0])[0] for v in (values[:, :-1], values))
        shares.append(1 - (1 - both) / (1 - without))
    return max(shares)


def driven_shares(values: Floats) -> list[float]:
    """Return, for each column, how much the past of the others helps to predict it, from 0 to 1."""
    by_stride = [_granger_shares(values[::stride], range(values.shape[1])) for stride in STRIDES]
    return [float(share) for share in np.max(by_stride, axis=0)]


def _granger_shares(values: Floats, targets: Sequence[int]) -> list[float]:
    """Return the share of each target's residual, given its own past, that the others' explains.

    This is Granger's test of causality. A share that chance could explain counts as 0.
    """
    values = values[:FITTED_ROWS]
    count, width = len(values) - LAGS, values.shape[1]
    if count < 5 * LAGS * width:
        return [0.0] * len(targets)
    values = (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-300)
    past = np.stack([values[lag : lag + count] for lag in range(LAGS)], axis=2)
    present = values[LAGS:, list(targets)]

    def residual(known: Floats, wanted: Floats) -> Floats:
        terms = np.column_stack([known, np.ones(count)])
        fitted = terms @ np.linalg.lstsq(terms, wanted)[0]
        return np.asarray(np.mean((wanted - fitted) ** 2, axis=0) + 1e-12)

    alone = [residual(past[:, target], present[:, i]) for i, target in enumerate(targets)]
    shares = 1 - residual(past.reshape(count, -1), present) / alone
    # By chance, count * share is chi-squared with this many degrees of freedom.
    freedom = LAGS * (width - 1)
    by_chance = (freedom + 5 * np.sqrt(2 * freedom)) / count
    return [float(share) if share > by_chance else 0.0 for share in shares]
