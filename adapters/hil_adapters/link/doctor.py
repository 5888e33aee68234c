"""Measures a link and a rig before a campaign is trusted to them."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hil_adapters.interface.arrays import Floats
from hil_adapters.link.adapter import SerialAdapter
from hil_adapters.link.device import Device

MARGIN = 1.5
"""How far the suggested noise bound exceeds the largest scatter seen: few tries miss the tails."""

_JITTER = 0.005  # of each range. It lets a coarse sensor show its steps.


@dataclass(frozen=True)
class LinkHealth:
    requests: int
    repeats: int
    damaged: int
    median_round_trip: float
    worst_round_trip: float


@dataclass(frozen=True)
class RigHealth:
    """Each array is per state, and None if too few starts were reached to tell.

    placement_error: the largest |measured start − start asked for|
    scatter:         the largest gap between an end and what its measured start predicts
    resolution:      the step of the sensor, or 0 if it showed none
    noise:           a suggestion for the campaign. It can't see an error that repeats.
    """

    experiments: int
    reached: int
    seconds_each: float
    placement_error: Floats | None = None
    scatter: Floats | None = None
    resolution: Floats | None = None
    noise: Floats | None = None


def check_link(device: Device, requests: int = 50) -> LinkHealth:
    """Time some STATUS requests, which disturb nothing."""
    before, times = replace(device.counts), []
    for _ in range(requests):
        began = time.perf_counter()
        device.status()
        times.append(time.perf_counter() - began)
    return LinkHealth(
        requests,
        device.counts.repeats - before.repeats,
        device.counts.damaged - before.damaged,
        float(np.median(times)),
        max(times),
    )


def plan_trials(low: Floats, high: Floats, inputs: Floats, sites: int) -> tuple[Floats, Floats]:
    """Starts (repeats, sites, n) in tight clusters within the box, and inputs (sites, p)."""
    rng, states = np.random.default_rng(0), len(low)
    strata = rng.permuted(np.tile((np.arange(sites) + 0.5) / sites, (states, 1)), axis=1).T
    jitter = rng.uniform(-_JITTER, _JITTER, (10 + 2 * states, sites, states))
    levels = inputs[np.linspace(0, len(inputs) - 1, sites).round().astype(int)]
    return low + (high - low) * np.clip(strata + jitter, 0, 1), levels


def check_rig(
    rig: SerialAdapter,
    starts: Floats,
    inputs: Floats,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> RigHealth:
    """Visit the sites of `plan_trials` in turn, so that each repeat is placed afresh."""
    repeats, sites, states = starts.shape
    start, end = np.empty_like(starts), np.empty_like(starts)
    reached = np.ones((repeats, sites), dtype=bool)
    began = time.perf_counter()
    for turn in range(repeats):
        progress(turn * sites, repeats * sites)
        steps = rig.step(starts[turn], inputs)
        start[turn], end[turn] = steps.start, steps.end
        if steps.reached is not None:
            reached[turn] = steps.reached
    progress(reached.size, reached.size)
    seconds = (time.perf_counter() - began) / reached.size
    health = RigHealth(reached.size, int(reached.sum()), seconds)
    scatters = [
        _scatter(start[rows, site], end[rows, site])
        for site, rows in enumerate(reached.T)
        if rows.sum() >= states + 5
    ]
    if not scatters:
        return health
    readings = np.vstack([start[reached], end[reached]])
    resolution = np.array([_resolution(column) for column in readings.T])
    scatter = np.max(scatters, axis=0)
    # What float32 does on the wire is allowed for anyway, and is no noise of the rig's.
    scatter[scatter < 8 * 2.0**-24 * np.abs(readings).max(axis=0)] = 0.0
    return replace(
        health,
        placement_error=np.abs(start - starts)[reached].max(axis=0),
        scatter=scatter,
        resolution=resolution,
        noise=np.maximum(MARGIN * scatter, resolution),
    )


def _scatter(start: Floats, end: Floats) -> Floats:
    """The largest residual of an affine fit, scaled up for what the fit itself absorbs."""
    design = np.column_stack([np.ones(len(start)), start - start.mean(axis=0)])
    fit, _, rank, _ = np.linalg.lstsq(design, end, rcond=None)
    residuals = np.abs(end - design @ fit).max(axis=0)
    return np.asarray(residuals * np.sqrt(len(start) / (len(start) - rank)))


def _resolution(readings: Floats) -> float:
    """The step that the gaps between nearby readings are all multiples of, or 0."""
    gaps = np.diff(np.unique(readings))
    gaps = gaps[gaps > 64 * 2.0**-24 * np.abs(readings).max()]
    if len(gaps) < 4:
        return 0.0
    multiples = gaps / gaps.min()
    near = multiples[multiples < 20.5]
    on_lattice = len(near) >= 4 and np.abs(near - near.round()).max() < 0.02
    return float(gaps.min()) if on_lattice else 0.0
