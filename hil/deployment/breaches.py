"""Judges a closed loop against the spec itself, whatever the controller made of it."""

import numpy as np

from hil.problem import Problem
from hil.problem.grid import Box
from hil.runs.checks import point, surely_inside
from hil.runs.run import Run
from hil_adapters.interface.arrays import Flags, Floats, Ints
from hil_adapters.interface.trace import Outcome, Trace


def draw_start(problem: Problem, cells: Ints, random: np.random.Generator) -> Floats:
    """A uniform draw from `cells`, moved in from the edge of X by the noise."""
    grid, inside = problem.grid, surely_inside(problem)
    corner = np.array(np.unravel_index(random.choice(cells), grid.shape))
    start = grid.box.low + (corner + random.uniform(size=len(corner))) * grid.widths
    return np.asarray(np.clip(start, inside.low, inside.high))


def deadline(run: Run, steps: int) -> int | None:
    """The tick by which a loop of `steps` must have met its target. A `calibrated` loop is judged
    at its last tick at the latest, or a short one could never fail."""
    due: int | None = run.result["steps"]
    return min(due, steps - 1) if due is not None and run.campaign.calibrated else due


def began_fairly(problem: Problem, trace: Trace) -> bool:
    """Whether the guarantee is about this loop: it began in X, and the controller accepted that."""
    if not len(trace.ticks):
        return False
    if trace.ticks[0] > 0:
        return True  # The link lost the first tick, but a refusal would have ended the run there.
    return trace.outcomes[0] != Outcome.FAULT and bool(
        surely_inside(problem).contains(trace.states[0])
    )


def breach_of(problem: Problem, trace: Trace, within: int | None, recoveries: int) -> str:
    """The first thing in a loop that the guarantee rules out, or "".

    within:     the guaranteed steps to the target
    recoveries: the device's own count of failed ABF checks, since a trace can skip ticks
    """
    spec, x = problem.spec, trace.states
    error = problem.noise + 2.0**-23 * np.abs(x)

    def inside(box: Box, widened: Floats) -> Flags:
        return Box(box.low - widened, box.high + widened).contains(x)

    wrong = [(~inside(spec.stay, error), "is outside `spec.stay`")]
    wrong += [(inside(box, -error), "is inside a box of `spec.avoid`") for box in spec.avoid]
    if spec.reach is not None and within is not None:
        target = "the band" if spec.hold else "`spec.reach`"
        arrived = trace.outcomes == Outcome.REACHED
        due = trace.ticks >= within if spec.settle else arrived
        wrong.append((due & ~inside(spec.reach, error), f"is outside {target}"))
        if not spec.settle:
            late = trace.ticks - arrived >= within
            wrong.append((late, f"is late for a target that was {within} steps away at most"))
    wrong.append((trace.outcomes == Outcome.FAULT, "is outside the winning set"))
    wrong.append((trace.outcomes == Outcome.RECOVERED, "fails the ABF's check"))
    found = [(int(flags.argmax()), what) for flags, what in wrong if flags.any()]
    if not found:
        return (
            f"The ABF's check failed {recoveries} time(s) in a closed loop." if recoveries else ""
        )
    row, what = min(found, key=lambda each: each[0])
    return (
        f"At step {trace.ticks[row]} of a closed loop the rig measured {point(x[row])}, "
        f"which {what}."
    )
