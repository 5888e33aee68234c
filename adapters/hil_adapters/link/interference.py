"""Tells whether driving a rig puts noise on its sensor, for `hil doctor`.

A driver's switching may spoil the readings only while it drives. So the drive is switched on and
off along some trajectories, and the steps under it are compared with those in between.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import RigFault
from hil_adapters.link.adapter import SerialAdapter
from hil_adapters.link.identity import Identity
from hil_adapters.link.refusals import QUIET_WIRING
from hil_adapters.link.turns import on_nearest_turn

BURST = 3
"""The periods for which the drive is on, and then off."""

_SHARE = 0.75  # of the way to an input's limit, where PWM would stop switching
_MOST_WALKS = 12
_FEWEST, _ENOUGH = 6, 24  # steps under drive
_RATIO = 4.0  # Even a clean reading is coarser while the state changes fast.
_HARMLESS = 0.0025  # of a state's range

# The start and the end (2, n) of each step, by whether the drive was on, and by its level.
_Steps = dict[tuple[bool, tuple[float, ...]], list[Floats]]


@dataclass(frozen=True)
class Interference:
    """The RMS scatter (n,) of the readings about a smooth fit, under drive and without."""

    driven: Floats
    resting: Floats
    noisy: list[int]  # the states that the drive disturbs


def plan_drives(rig: Identity, inputs: Floats) -> Floats:
    """Choose the drives (k, p) to try, within `inputs`, or the rig's limits if all are safe."""
    safe = np.array(rig.safe_input)
    if not rig.longest_walk > 2 * BURST:
        return np.empty((0, rig.inputs))
    if np.allclose(inputs, safe):
        inputs = np.array(rig.input_limits).T
    ends = np.array([inputs.max(axis=0), inputs.min(axis=0)])
    ends = ends[np.isfinite(ends).all(axis=1) & (ends != safe).any(axis=1)]
    return np.asarray(safe + _SHARE * (ends - safe))


def check_interference(
    rig: SerialAdapter, drives: Floats, starts: Floats, turns: Floats | None = None
) -> Interference | None:
    """Try each drive in turn. Returns None if too few steps could be made to tell.

    A trajectory ends where it leaves the box around `starts` and the present state.
    """
    identity = rig.device.identity
    safe = np.array(identity.safe_input)
    seen = np.vstack([starts.reshape(-1, identity.states), rig.device.status().state])
    slack = 0.05 * np.ptp(seen, axis=0)
    low, high = seen.min(axis=0) - slack, seen.max(axis=0) + slack
    span = np.ptp(np.array(identity.state_limits), axis=1)
    span = np.where(np.isfinite(span), span, high - low)
    is_on = np.arange(identity.longest_walk) // BURST % 2 == 0
    steps: _Steps = defaultdict(list)
    share, found = 1.0, None
    for number in range(_MOST_WALKS if len(drives) else 0):
        drive = safe + share * (drives[number % len(drives)] - safe)
        try:
            states = rig.walk(np.where(is_on[:, None], drive, safe), low, high)
        except RigFault:
            # Older firmware takes noise for another fault.
            if found is not None and found.noisy:
                break
            raise
        if len(states) <= len(is_on):
            share *= 0.7
        ends = on_nearest_turn(states[1:], states[:-1], turns)
        for at, end in enumerate(ends):
            # Both readings must be under one input, and a rig at rest hides its sensor's steps.
            if at % BURST and (end != states[at]).any():
                steps[bool(is_on[at]), tuple(drive)].append(np.array([states[at], end]))
        found = _compare(steps, span)
        if len(_residuals(steps, under_drive=True)) >= _ENOUGH:
            break
    return found


def require_quiet(found: Interference | None, names: Sequence[str]) -> None:
    if found is not None and found.noisy:
        which = " and ".join(names[state] for state in found.noisy)
        raise RigFault(
            f"The readings of {which} scatter far more under drive than without, which points to "
            f"electrical noise from the driver. They may then be wrong by much more. {QUIET_WIRING}"
        )


def _compare(steps: _Steps, span: Floats) -> Interference | None:
    residuals = [_residuals(steps, under_drive=on) for on in (True, False)]
    if min(map(len, residuals)) < _FEWEST:
        return None
    driven, resting = (np.sqrt(np.mean(np.square(each), axis=0)) for each in residuals)
    noisy = (driven > _RATIO * resting) & (driven > _HARMLESS * span)
    return Interference(driven, resting, np.flatnonzero(noisy).tolist())


def _residuals(steps: _Steps, *, under_drive: bool) -> list[Floats]:
    """Return what an affine fit for each drive leaves of its steps, scaled for its freedom."""
    found: list[Floats] = []
    for (on, _), rows in steps.items():
        start, end = np.swapaxes(rows, 0, 1)
        count, states = start.shape
        if on == under_drive and count >= states + 3:
            design = np.column_stack([np.ones(count), start - start.mean(axis=0)])
            fit, _, rank, _ = np.linalg.lstsq(design, end, rcond=None)
            found += list((end - design @ fit) * np.sqrt(count / (count - rank)))
    return found
