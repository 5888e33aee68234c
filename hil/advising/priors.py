"""The knobs that need a new prior: a tighter one, and one for another period."""

import math
from typing import Any

import numpy as np

from hil.advising.search import Knob
from hil.advising.stand_in import matrix_power
from hil.advising.trials import Edits, Trials
from hil.methods.advice import short
from hil_adapters.interface.arrays import Floats

_MOST_ENTRIES = 100  # of a Jacobian bound that is still fit to print
LONGER, _SHORTER = (2, 5, 10, 20, 50, 100, 200, 500, 1000), (0.5, 0.2, 0.1, 0.05, 0.02)
TOO_LITTLE = "The state moves too little in one period to show against the cells and the noise."
_VOUCH = "The prior is yours to vouch for."


def tighter_prior(trials: Trials) -> Knob:
    """Jacobian bounds that close in on the slopes of the fit."""
    stated, rungs = _stated(trials), []
    if stated[0].size <= _MOST_ENTRIES and trials.stored > len(trials.problem.inputs):
        seen = np.clip(_seen(trials, 1.0, len(stated[0])), *stated)
        for left in (2.0**-power for power in range(1, 9)):
            rungs.append(_bounds("jacobian", seen + left * (stated - seen)))
    trouble = "The prior allows far more than the data show, which makes every box too wide."
    return Knob("prior", "a tighter prior", rungs, trouble, _VOUCH)


def can_set(trials: Trials, period: float) -> bool:
    """Whether this kind of rig is sure to follow `rig.period` there. An FMU may have a step of its
    own, which can only be repeated."""
    if trials.from_log:
        return not trials.campaign.log.next
    longer = period > trials.problem.period
    return trials.rig_kind in ("sim", "device") or (trials.rig_kind == "fmu" and longer)


def other_periods(trials: Trials) -> list[Knob]:
    stride = trials.campaign.log.stride
    # After this many periods, a state would have crossed X.
    most = float((trials.problem.grid.box.sides / np.maximum(trials.stand_in.moves, 1e-300)).min())
    factors: tuple[list[float], list[float]] = (
        [each for each in LONGER if each <= most / 2],
        [each for each in _SHORTER if not trials.from_log or (each * stride).is_integer()],
    )
    troubles = TOO_LITTLE, "The state moves too far in one period."
    if _stated(trials)[0].size > _MOST_ENTRIES and trials.problem.prior.jacobian_min is not None:
        return []
    caveat = "The bounds are the present ones carried over to that period, and yours to vouch for."
    return [
        Knob("period", name, rungs, trouble, caveat, "best")
        for name, some, trouble in zip(
            ("a longer period", "a shorter period"), factors, troubles, strict=True
        )
        if (rungs := [edits for each in some if (edits := _at_period(trials, each))])
    ]


def retimed(trials: Trials, factor: float) -> dict[Any, Any]:
    edits: dict[Any, Any] = {"rig.period": float(f"{trials.problem.period * factor:.12g}")}
    if trials.from_log:
        edits["log.stride"] = round(trials.campaign.log.stride * factor)
    return edits


def _at_period(trials: Trials, factor: float) -> Edits | None:
    """None if the prior grows out of all use."""
    problem, table = trials.problem, trials.campaign.prior
    slope = float(problem.prior.slopes(problem.scale).max())
    edits, n = retimed(trials, factor), len(problem.scale)
    if table.lipschitz is not None:
        if factor * math.log(max(np.max(table.lipschitz), 1)) > 5:
            return None
        carried = np.array(table.lipschitz) ** factor
        if factor < 1:  # A part of a step may stretch what the whole step does not.
            carried = np.maximum(carried, _gain(trials, factor))
        up = np.vectorize(lambda bound: short(bound, min(abs(1 - bound), bound), math.ceil))
        edits["prior.lipschitz"] = up(carried).tolist()
    if table.jacobian_min is not None or table.input_jacobian_min is not None:
        whole = _powers(_with_input(trials), factor)
        if not np.abs(whole[..., :n, :n] * problem.scale / problem.scale[:, None]).max() < 1e4:
            return None
        if table.jacobian_min is not None:
            edits |= _bounds("jacobian", whole[..., :n, :n])
        if table.input_jacobian_min is not None:
            edits |= _bounds("input_jacobian", whole[..., :n, n:])
    if table.input_lipschitz is not None:
        if factor * math.log(max(slope, 1)) > 5:
            return None
        summed = factor if slope == 1 else (slope**factor - 1) / (slope - 1)
        edits["prior.input_lipschitz"] = short(table.input_lipschitz * summed, way=math.ceil)
    for i, state in enumerate(trials.campaign.state if factor > 1 else ()):
        edits[i, "disturbance"] = short(state.disturbance * factor, way=math.ceil)
    return edits


def _stated(trials: Trials) -> Floats:
    """The prior as bounds (2, count, n, n): one pair for all inputs, or one for each."""
    prior, scale = trials.problem.prior, trials.problem.scale
    if prior.jacobian_min is None or prior.jacobian_max is None:
        most = prior.slopes(scale).max() * scale[:, None] / scale
        return np.array([[-most], [most]])
    bounds = np.array([prior.jacobian_min, prior.jacobian_max])
    return bounds[:, :1] if (bounds == bounds[:, :1]).all() else bounds


def _seen(trials: Trials, periods: float, count: int) -> Floats:
    """The range of the fit's slopes, shaped as `_stated`."""
    inputs = range(len(trials.problem.inputs))
    slopes = np.array([trials.stand_in.slopes(k, periods) for k in inputs])
    slopes = slopes.reshape(count, -1, *slopes.shape[2:])
    return np.array([slopes.min(axis=1), slopes.max(axis=1)])


def _gain(trials: Trials, periods: float) -> float:
    scale = trials.problem.scale
    return max(
        float(np.linalg.norm(slopes * scale / scale[:, None], 2, axis=(1, 2)).max())
        for slopes in (
            trials.stand_in.slopes(k, periods) for k in range(len(trials.problem.inputs))
        )
    )


def _with_input(trials: Trials) -> Floats:
    """Bounds on the Jacobian of a step of the state and the held input together."""
    stated, in_input = _stated(trials), trials.problem.prior.in_input
    n, p = stated.shape[-1], len(trials.problem.safe_input)
    whole = np.tile(np.eye(n + p), (*stated.shape[:2], 1, 1))
    whole[..., :n, :n] = stated
    if in_input is not None and in_input.jacobian_min is not None:
        whole[..., :n, n:] = np.array([in_input.jacobian_min, in_input.jacobian_max])[:, None]
    return whole


def _powers(bounds: Floats, factor: float) -> Floats:
    """Bounds on a product of `factor` such matrices. For a part of one, they are a guess."""
    middle, radius = bounds.mean(axis=0), (bounds[1] - bounds[0]) / 2
    with np.errstate(all="ignore"):
        if factor < 1:
            root = np.array([matrix_power(each, factor) for each in middle])
            back = np.abs(np.linalg.pinv([matrix_power(each, (1 - factor) / 2) for each in middle]))
            # The series is exact for no nonlinear plant, so it gets room for its second term too.
            bend = np.abs(root - np.eye(root.shape[1])) * (radius > 0) * 0.02
            total, spread = root, 1.5 * factor * back @ radius @ back + bend
        else:
            total, spread = middle, radius
            for _ in range(round(factor) - 1):
                spread = np.abs(middle) @ spread + radius @ (np.abs(total) + spread)
                total = middle @ total
    return np.array([total - spread, total + spread])


def _bounds(key: str, bounds: Floats) -> dict[Any, Any]:
    """`bounds` (2, count, ...), rounded outward."""
    bounds = bounds[:, 0] if bounds.shape[1] == 1 else bounds
    widths = np.maximum(bounds[1] - bounds[0], 1e-6 * np.abs(bounds).max(axis=0))
    return {
        f"prior.{key}_{end}": np.vectorize(short, excluded={2})(side, widths, way).tolist()
        for end, side, way in zip(("min", "max"), bounds, (math.floor, math.ceil), strict=True)
    }
