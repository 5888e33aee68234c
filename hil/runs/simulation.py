"""A run's closed loop on its own model of the plant."""

import numbers
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from hil.campaign import Campaign
from hil.experiments.driving import Row, decide, trace_of
from hil.methods.certificate import Certificate
from hil.methods.policy import Move, Policy
from hil.problem.digits import point
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput, OutsideDomain
from hil_adapters.interface.trace import Outcome, Trace


def simulate(
    policy: Policy,
    certificate: Certificate,
    start: ArrayLike | Mapping[str, float],
    steps: int,
    set_points: Mapping[str, float],
) -> Trace:
    """Return the closed loop that `Run.simulate` describes."""
    campaign, grid = policy.saved.campaign, policy.saved.problem.grid
    x = _as_state(campaign, start)
    if not isinstance(steps, numbers.Integral) or steps < 1:
        raise BadInput(f"`steps` must be a whole number of periods, 1 or more, and not {steps!r}.")
    moves = _first_move(policy, set_points)
    if not policy.accepts(x):
        cure = policy.refusal(x) or f"try {point(policy.start_near(x), 6)}"
        raise OutsideDomain(f"The controller does not accept the start {point(x, 6)}: {cure}.")
    law, plant = policy.law(), certificate.simulation(x)
    rows: list[Row] = []
    for tick in range(steps):
        rows.append(decide(law, tick, grid.wrapped(x), moves))
        if rows[-1].outcome >= Outcome.REACHED:
            break
        x = plant(rows[-1].input)
        if not np.isfinite(x).all():
            break
    return trace_of(rows)


def _as_state(campaign: Campaign, start: ArrayLike | Mapping[str, float]) -> Floats:
    names = campaign.state_names
    values = start
    if isinstance(start, Mapping) and set(start) == set(names):
        values = [start[name] for name in names]
    try:
        x = np.array(values, dtype=float).ravel()
        if len(x) == len(names) and np.isfinite(x).all():
            return x
    except (TypeError, ValueError):
        pass
    raise BadInput(
        f"`start` needs one finite number for each of {', '.join(names)}, not {start!r}."
    )


def _first_move(policy: Policy, set_points: Mapping[str, float]) -> list[Move]:
    if not isinstance(set_points, Mapping):
        raise BadInput(f"Give `set_points` as a dictionary by state name, not as {set_points!r}.")
    if not set_points:
        return []
    controller = policy.controller()
    controller.set(**set_points)  # It refuses a table, a wrong name, and a value out of reach.
    return [Move(0, controller._executor.set_points)]
