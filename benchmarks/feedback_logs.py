"""`feedback` from logs alone: is any controller unstable, and is any good log refused?

python -m benchmarks.feedback_logs [--rounds 4] [--first 0]

Each round records every rig in open loop, if it can be, and in five ways under a controller of its
owner's. Each design is run on the true rig, whether or not its band would be of any use.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from benchmarks import closed_loop_logs as single
from benchmarks.closed_loop_logs import OPEN_LOOP, RECIPES
from benchmarks.lab_setups import SETUPS, Loop, Setup, executor_of
from benchmarks.single_loops import record_closed_loop
from hil.methods.feedback.ranges import Ranges
from hil.methods.feedback.regulator import Regulator, design_regulator
from hil.methods.interface import Unfit
from hil.problem.grid import Box
from hil.problem.transitions import Transitions
from hil_adapters.interface.arrays import Floats

ROWS, JUDGED = 1200, 1200  # periods
SWINGING = 0.03  # of a state's range: a deviation that shows a loop to be unstable, though bounded
STEP_ROWS = 150  # between two steps of an owner's set-point


class Owner(NamedTuple):
    """A PID on each state: the input is `resting`, plus the gains (p, n) times the errors.

    The errors are differenced and summed per period, and the speeds are smoothed over two.
    """

    proportional: list[list[float]]
    derivative: list[list[float]]
    integral: list[list[float]]
    resting: float = 0.0


OWNERS = {
    "pendulum": Owner([[-2.0, 30.0]], [[-150.0, 250.0]], [[0.0, 0.0]]),
    "long-rod": Owner([[-15.0, -90.0]], [[-1800.0, -2500.0]], [[0.0, 0.0]]),
    "ball-and-beam": Owner([[40.0, 6.0]], [[1800.0, 0.0]], [[0.0, 0.0]]),
    "four-tanks": Owner(
        [[1.0, 0, 0, 0], [0, 1.0, 0, 0]], [[0.0] * 4] * 2, [[0.1, 0, 0, 0], [0, 0.1, 0, 0]], 3.0
    ),
}


class Outcome(NamedTuple):
    """`refusal` is the cause of having no controller. `stable` is then None."""

    name: str
    recipe: str
    refusal: str | None
    stable: bool | None


def judged(
    name: str, recipe: str, design: Callable[[], Regulator], holds: Callable[[Regulator], bool]
) -> Outcome:
    try:
        regulator = design()
    except Unfit as unfit:
        return Outcome(name, recipe, unfit.cause, None)
    return Outcome(name, recipe, None, holds(regulator))


def is_calm(y: Floats, ranges: Ranges) -> bool:
    """Return whether the second half of a loop neither left the ranges nor swung."""
    if len(y) < JUDGED:
        return False
    late, outputs = y[JUDGED // 2 :], ranges.outputs
    held = list(ranges.held)
    swings = late.std(axis=0)[held] > SWINGING * outputs.sides[held]
    return bool(outputs.contains(late).all()) and not swings.any()


def single_loop(case: single.Case) -> Outcome:
    """Record a single loop, with `case.stride` rows in a period, and judge the design from it."""
    loop, stride = case.loop, case.stride
    y, u = np.hsplit(np.array(case.record().history)[:, :2], 2)
    count = len(y) - stride
    means = np.convolve(u[:, 0], np.ones(stride) / stride, "valid")[:count, None]
    log = Transitions(
        y[:count], means, y[stride:], np.maximum(np.arange(count) - stride, -1), stride
    )
    outputs, inputs = (
        Box(*np.array(ends)[:, None]) for ends in (loop.output_range, loop.input_range)
    )
    ranges, set_point = (
        Ranges(outputs, inputs, np.zeros(1), stride * loop.period),
        np.array([loop.set_point]),
    )

    def holds(regulator: Regulator) -> bool:
        """Take over from the owner's PID, at the set-point."""
        executor = executor_of(regulator.law(set_point, outputs), ranges)
        rig, seen = record_closed_loop(loop, case.seed + 1, 300, steps=0.0), []
        for _ in range(JUDGED):
            seen.append(rig.measure())
            if abs(seen[-1][0] - loop.set_point) > 10 * outputs.sides[0]:
                break
            applied = executor.tick(seen[-1]).input
            for _ in range(stride):
                rig.hold(applied)
        return is_calm(np.array(seen), ranges)

    return judged(loop.name, case.recipe, lambda: design_regulator(log, ranges, set_point), holds)


def recorded(setup: Setup, owner: Owner, recipe: str, seed: int, rows: int = ROWS) -> Loop:
    """Return a log of the rig under its owner's controller, without the start."""
    rig, (steps, dither) = setup.rig(seed=seed), RECIPES[recipe]
    if recipe == OPEN_LOOP:
        return setup.at_random(rig, rows)
    inputs, p, n = setup.ranges.inputs, len(setup.held), len(setup.outputs)
    goals = np.zeros((2 * rows // STEP_ROWS, n))
    goals[:, setup.held] = setup.set_point + rig.random.uniform(-2, 2, (len(goals), p)) * (
        steps * setup.move
    )
    last, speed, total = None, np.zeros(n), np.zeros(n)

    def control(step: int, y: Floats) -> Floats:
        nonlocal last, speed, total
        error = goals[step // STEP_ROWS] - y
        speed = (speed + (0 if last is None else last - y)) / 2
        last, total = y, total + error
        u = owner.resting + owner.proportional @ error + owner.derivative @ speed
        u += owner.integral @ total + dither * inputs.sides * rig.random.uniform(-1, 1, p)
        return np.asarray(np.clip(u, inputs.low, inputs.high))

    made = setup.run(rig, control, single.SKIPPED + rows)
    assert not made.fell, "The owner's own controller must hold the rig."
    return made._replace(y=made.y[single.SKIPPED :], u=made.u[single.SKIPPED :])


def several_signals(name: str, recipe: str, seed: int) -> Outcome:
    setup = SETUPS[name]
    log = recorded(setup, OWNERS[name], recipe, seed)

    def holds(regulator: Regulator) -> bool:
        law = regulator.law(np.array(setup.set_point), setup.ranges.held_outputs)
        return is_calm(setup.loop(setup.rig(seed=seed + 1), law, JUDGED).y, setup.ranges)

    return judged(name, recipe, lambda: setup.designed([log]), holds)


def outcomes(rounds: range) -> Iterator[Outcome]:
    for number in rounds:
        for case in single.cases(range(number, number + 1)):
            yield single_loop(case)
        for name in OWNERS:
            for recipe in RECIPES:
                if recipe != OPEN_LOOP or not SETUPS[name].falls:
                    yield several_signals(name, recipe, number)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=4)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first round")
    options = parser.parse_args()
    counts = {recipe: Counter[str]() for recipe in (*RECIPES, "all")}
    for each in outcomes(range(options.first, options.first + options.rounds)):
        word = "refused" if each.refusal else "stable" if each.stable else "unstable"
        for recipe in each.recipe, "all":
            counts[recipe].update(["logs", word])
        if word != "stable":
            print(f"{each.name}, {each.recipe}: {word} {each.refusal or ''}", flush=True)
    columns = "logs", "stable", "unstable", "refused"
    print(f"{'':16}", *columns, sep=" | ")
    for recipe, count in counts.items():
        print(f"{recipe:16}", *(f"{count[each]:{len(each)}}" for each in columns), sep=" | ")


if __name__ == "__main__":
    main()
