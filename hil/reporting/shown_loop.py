"""Picks the closed loop that the report opens with: one from the rig, or else a simulation."""

from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from hil.reporting.panels import once_a_report
from hil.runs.response import response_of
from hil.runs.run import Run
from hil_adapters.interface.errors import HilError, OutsideDomain
from hil_adapters.interface.trace import Outcome, Trace

MEASURED, SIMULATED = "measured", "simulated"
LEAST_STEPS, MOST_STEPS = 200, 4000
LEAST_MOVE = 0.1  # of the set-points for which the band is claimed
RAMP = 60  # ticks in which a reckless controller goes from one input to another
LONGEST_PUSH, PUSH_ON = 400, 20  # ticks towards a limit, and against it once the shield steps in

_NO_EVIDENCE = "It is no evidence for the claim, since the controller was made for this model."


class ShownLoop(NamedTuple):
    """A loop with its `source`, measured or simulated, and `words` on where it comes from."""

    trace: Trace
    source: str
    words: str


@once_a_report
def shown_loop(run: Run) -> ShownLoop | None:
    """Return the loop that shows best what the controller does, or None if there is none."""
    if not (run.finished and run.result.has_controller):
        return None
    trace, measured = run.trace(), None
    if trace is not None and len(trace.ticks):
        measured = ShownLoop(trace, MEASURED, _measured_words(run, trace))
    try:
        if run.campaign.deploy.shield and not (trace is not None and changed_ticks(trace).any()):
            return _pushed_shield(run) or measured
        # The other methods would have to read all of their samples, which may be millions.
        if measured is None and run.campaign.traits.keeps_order:
            simulated = simulated_step(run, "No closed loop has been run on the rig")
            return simulated._replace(words=f"{simulated.words} `hil deploy` runs it on a rig.")
    except HilError:  # The rest of the report does not depend on a simulation.
        pass
    return measured


def changed_ticks(trace: Trace) -> np.ndarray:
    """Return at which ticks (k,) a shield applied another input than the wanted one."""
    if trace.wanted is None:
        return np.zeros(len(trace.ticks), dtype=bool)
    return np.asarray((trace.wanted != trace.inputs).any(axis=1))


def _measured_words(run: Run, trace: Trace) -> str:
    result = run.result
    if result.response != asdict(response_of(run.campaign, result.band, trace)):
        return "This is the last closed loop that was begun on a rig. It is not part of the result."
    words = f"Measured in closed loop: {result['closed_loop']['summary']}"
    if (kept := trace.ticks[-1] + 1) < result["closed_loop"]["steps"]:
        words += f" The first {kept:,} steps were kept."
    return words


def simulated_step(run: Run, why: str) -> ShownLoop:
    """Return a step on the run's own model. Its words begin with `why` none is measured."""
    result, campaign, policy = run.result, run.campaign, run._policy()
    wanted = campaign.deploy.start
    start = policy.start_near(None if wanted is None else np.array(wanted))
    steps = int(np.clip(2 * (result["steps"] or 0), LEAST_STEPS, MOST_STEPS))
    # A start at the set-point would show no step, so that set-point is moved.
    moved = {}
    for name, ends in (result.set_points or {}).items():
        (low, high), at = ends["measured"], start[campaign.state_names.index(name)]
        if abs(at - (campaign.spec.hold or {})[name]) < LEAST_MOVE * (high - low):
            moved[name] = low if at - low > high - at else high
    words = (
        f"{why}, so this is the controller on the run's own model, with no noise. {_NO_EVIDENCE}"
    )
    return ShownLoop(run.simulate(start, steps, set_points=moved), SIMULATED, words)


def _pushed_shield(run: Run) -> ShownLoop | None:
    """Simulate the shield under a controller that wants the highest inputs, then the lowest."""
    shield, problem = run.shield(), run.problem
    x = run._policy().start_near(None)
    plant = run._certificate().simulation(x)
    # A ramp also shows inputs that pass. It needs a model that predicts between the levels.
    ranged = all(channel.continuous for channel in run.campaign.input)
    ramp = RAMP if ranged and run.campaign.traits.keeps_order else 1
    rows, begin = [], problem.safe_input
    for end in (problem.inputs.max(axis=0), problem.inputs.min(axis=0)):
        tick, last = 0, LONGEST_PUSH
        while tick < last and np.isfinite(x).all() and not shield.reached:
            tick, x, before = tick + 1, problem.grid.wrapped(x), shield.interventions
            push = begin + (end - begin) * min(tick / ramp, 1)
            try:
                applied = shield.filter(x, push)
            except OutsideDomain:  # The model is too rough to show anything.
                return None
            stepped_in = shield.interventions > before
            if stepped_in and tick >= ramp:
                last = min(last, tick + max(PUSH_ON, tick // 2))
            rows.append((x, applied, push if stepped_in else applied))
            x = plant(applied)
        begin = end
    if not shield.interventions:
        return None
    words = (
        "No loop on the rig has made the shield step in. So this is the run's own model, with no "
        "noise, under a reckless controller that wants the highest input and then the lowest. "
        f"{_NO_EVIDENCE}"
    )
    states, inputs, wanted = map(np.array, zip(*rows, strict=True))
    ticks, outcomes = np.arange(len(rows)), np.full(len(rows), Outcome.OK)
    trace = Trace(ticks, states, inputs, np.zeros(len(rows)), outcomes, wanted)
    return ShownLoop(trace, SIMULATED, words)
