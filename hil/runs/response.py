"""The figures of a closed loop's response: settling time, overshoot, error and input activity."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from hil.campaign import Campaign
from hil.methods.usefulness import half_bands
from hil.store import RunFolder
from hil_adapters.interface.arrays import Flags, Floats
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.trace import Outcome, Trace

SETTLED = 0.02  # of a step, as is usual for a settling time
NOISE_MARGIN = 1.5  # times the largest error in the second half of the loop
CLEAR_STEP = 3.0  # times that noise. The overshoot of a smaller step would be mostly noise.
LEAST_SETTLED = 0.1  # of the ticks. A loop that is inside for fewer may only be passing through.
LEAST_TICKS = 4


@dataclass(frozen=True)
class Response:
    """What a closed loop did from its last new set-point on. A figure that it lacks is None.

    Attributes:
        step: For each held state, where it began and its set-point.
        settling_time: The seconds after which each held state stayed within `settled_within` of
            its set-point. With `spec.reach`, those until it reached the target.
        settled_within: For each held state, 2% of its step, or its noise if that is larger. The
            noise is never taken to be wider than the claimed band.
        overshoot: For each held state that made a clear step, as a share of that step. It counts
            from the peaks of the noise, so that a ripple is no overshoot.
        rms_error: For each held state, in the second half of the loop and after any settling.
        input_activity: For each input, its mean change in one period over those same ticks.
    """

    step: dict[str, list[float]] | None = None
    settling_time: float | None = None
    settled_within: dict[str, float] | None = None
    overshoot: dict[str, float] | None = None
    rms_error: dict[str, float] | None = None
    input_activity: dict[str, float] | None = None


def recorded_response(
    folder: RunFolder, campaign: Campaign, result: Mapping[str, Any]
) -> dict[str, Any] | None:
    """Return the result's `response`, from the loop on the rig whose trace has just been saved."""
    trace = folder.trace() if result["guarantee"] else None
    if trace is None or not len(trace.ticks):
        return None
    return asdict(response_of(campaign, result["band"], trace))


def earlier_response(
    folder: RunFolder, campaign: Campaign, result: Mapping[str, Any]
) -> dict[str, Any] | None:
    """Return the `response` that an earlier release did not store, if it left that loop's trace."""
    if not (loop := result["closed_loop"]):
        return None
    try:
        trace = folder.trace()
    except BadInput:  # The controller is no less valid for a damaged trace.
        return None
    # A later loop that was cut short leaves its trace, and no word in the result.
    if trace is None or trace.ticks.max(initial=-1) + 1 != loop["steps"]:
        return None
    return recorded_response(folder, campaign, result)


def response_of(
    campaign: Campaign, band: Mapping[str, list[float]] | None, trace: Trace
) -> Response:
    """Return the figures of `trace`, a loop of the controller that claims `band`."""
    trace = last_step(trace)
    if band:
        if len(trace.ticks) < LEAST_TICKS or (trace.outcomes == Outcome.FAULT).any():
            return Response()
        return _step_response(campaign, half_bands(campaign, band), trace)
    row = _arrival(campaign, trace)
    return Response(
        settling_time=None if row is None else _seconds(campaign, trace.ticks[row]),
        input_activity=_activity(campaign, trace, 0),
    )


def last_step(trace: Trace) -> Trace:
    """Return the ticks from the last new set-point on, counted from 0 there."""
    if trace.set_points is None:
        return trace
    moves = np.flatnonzero(np.diff(trace.set_points, axis=0).any(axis=1)) + 1
    if not len(moves):
        return trace
    step = part_of(trace, slice(moves[-1], None))
    return replace(step, ticks=step.ticks - step.ticks[0])


def part_of(trace: Trace, rows: slice) -> Trace:
    arrays = {each.name: getattr(trace, each.name) for each in fields(Trace)}
    return Trace(**{key: values[rows] for key, values in arrays.items() if values is not None})


def set_points_of(campaign: Campaign, trace: Trace) -> dict[int, float]:
    """Return the last set-point of each held state, by the state's index."""
    hold = campaign.spec.hold or {}
    first = {i: hold[name] for i, name in enumerate(campaign.state_names) if name in hold}
    if trace.set_points is None:
        return first
    return dict(zip(first, trace.set_points[-1].tolist(), strict=True))


def steady_row(campaign: Campaign, trace: Trace, settling_time: float | None) -> int:
    """Return the first row of a `last_step` that counts for the error and the input's activity."""
    settled = round((settling_time or 0.0) / campaign.rig.period)
    return max(len(trace.ticks) // 2, int(np.searchsorted(trace.ticks, settled)))


def _step_response(campaign: Campaign, bands: Mapping[str, float], trace: Trace) -> Response:
    aims = set_points_of(campaign, trace)
    held, names = list(aims), [campaign.state_names[i] for i in aims]
    errors = np.zeros_like(trace.states)
    errors[:, held] = trace.states[:, held] - list(aims.values())
    errors = campaign.problem().grid.shortest(errors)[:, held]
    if not np.isfinite(errors).all():
        return Response()

    sizes = np.abs(errors[0])
    late = NOISE_MARGIN * np.abs(errors[len(errors) // 2 :]).max(axis=0)
    noise = np.minimum(late, [bands[name] for name in names])
    within = np.maximum(SETTLED * sizes, noise)
    row = _stays_from((np.abs(errors) <= within).all(axis=1))
    settling_time = None if row is None else _seconds(campaign, trace.ticks[row])
    steady = steady_row(campaign, trace, settling_time)
    steady_figures = Response(
        rms_error=_by_name(names, np.sqrt(np.mean(errors[steady:] ** 2, axis=0))),
        input_activity=_activity(campaign, trace, steady),
    )
    # There is no step if the loop began settled, and none is known if the link lost its beginning.
    if row == 0 or trace.ticks[0] > 0:
        return steady_figures
    past = -np.sign(errors[0]) * errors
    beyond = past.max(axis=0) - np.clip(past[len(past) // 2 :].max(axis=0), 0, noise)
    overshoot = {
        name: max(0.0, float(beyond[i] / sizes[i]))
        for i, name in enumerate(names)
        if sizes[i] > CLEAR_STEP * noise[i]
    }
    return replace(
        steady_figures,
        step={
            name: [float(trace.states[0, i]), aims[i]] for name, i in zip(names, held, strict=True)
        },
        settling_time=settling_time,
        settled_within=_by_name(names, within),
        overshoot=overshoot or None,
    )


def _arrival(campaign: Campaign, trace: Trace) -> int | None:
    """Return the row at which the loop reached its target for good, or None if it has none."""
    spec = campaign.problem().spec
    if spec.reach is not None and spec.settle:
        return _stays_from(spec.reach.contains(trace.states))
    reached = np.flatnonzero(trace.outcomes == Outcome.REACHED)
    return int(reached[0]) if len(reached) else None


def _stays_from(inside: Flags) -> int | None:
    """Return the row from which all are `inside`, or None if too few are to tell."""
    row = int(np.flatnonzero(~inside).max(initial=-1)) + 1
    return row if len(inside) - row >= max(LEAST_SETTLED * len(inside), 2) else None


def _activity(campaign: Campaign, trace: Trace, first: int) -> dict[str, float] | None:
    # A slow link skips ticks, and the safe input that ends a loop is not the controller's choice.
    counts = (np.diff(trace.ticks) == 1) & (trace.outcomes[1:] < Outcome.REACHED)
    changes = np.abs(np.diff(trace.inputs, axis=0))[first:][counts[first:]]
    return _by_name(list(campaign.input_names), changes.mean(axis=0)) if len(changes) else None


def _seconds(campaign: Campaign, ticks: int) -> float:
    return float(f"{ticks * campaign.rig.period:.12g}")


def _by_name(names: list[str], values: Floats) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=True))
