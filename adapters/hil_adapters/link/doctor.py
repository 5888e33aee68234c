"""Measures a link and a rig before a campaign is trusted to them."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import RigFault
from hil_adapters.link.adapter import SerialAdapter
from hil_adapters.link.device import Device
from hil_adapters.link.turns import on_nearest_turn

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
    turns: Floats | None = None,
) -> RigHealth:
    """Visit the sites of `plan_trials` in turn, so that each repeat is placed afresh.

    turns: (n,), the length of each periodic state's turn, and 0 for the others
    """
    repeats, sites, states = starts.shape
    start, end = np.empty_like(starts), np.empty_like(starts)
    reached = np.ones((repeats, sites), dtype=bool)
    began, went = time.perf_counter(), [rig.device.status().state]
    for turn in range(repeats):
        progress(turn * sites, repeats * sites)
        # The first round goes one start at a time, to see where a rig that fails goes instead.
        for rows in [np.arange(sites)] if turn else np.arange(sites)[:, None]:
            steps = rig.step(starts[turn, rows], inputs[rows])
            start[turn, rows], end[turn, rows] = steps.start, steps.end
            if steps.reached is not None:
                reached[turn, rows] = steps.reached
            if not turn and not reached[turn, rows].all():
                went.append(rig.device.status().state)
        if not turn and reached[0].sum() < sites / 3:
            ways = starts[0, ~reached[0]], np.array(went[1:])
            cause = _likely_cause(*(on_nearest_turn(to, went[0], turns) - went[0] for to in ways))
            raise RigFault(
                f"{rig.device.identity.label} reached {reached[0].sum()} of its first {sites} "
                f"starts, so no more were tried. {cause}; or pass --campaign with ranges that it "
                "can reach."
            )
    progress(reached.size, reached.size)
    seconds = (time.perf_counter() - began) / reached.size
    health = RigHealth(reached.size, int(reached.sum()), seconds)
    # A sensor's steps need not divide a turn, so they are sought before any angle is moved.
    readings = np.vstack([start[reached], end[reached]])
    start = on_nearest_turn(start, starts, turns)
    end = on_nearest_turn(end, start, turns)
    scatters = [
        _scatter(start[rows, site], end[rows, site])
        for site, rows in enumerate(reached.T)
        if rows.sum() >= states + 5
    ]
    if not scatters:
        return health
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


def _likely_cause(wanted: Floats, went: Floats) -> str:
    """Each row is the way from where the rig stood at first: to a start, and to where it got."""
    share = (wanted * went).sum(axis=1) / np.maximum((wanted**2).sum(axis=1), 1e-30)
    wiring = "that the firmware is set for your driver's wiring"
    if np.abs(share).max() < 0.05:
        return f"No motion was measured. Check the supply, the sensor's cable, and {wiring}"
    if share.min() < -0.05:
        return f"It moved away from them. Swap the encoder's A and B, and check {wiring}"
    return "It moved towards them. Check the supply, the load and the sensor's scale"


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
