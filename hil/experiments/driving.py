"""Runs a controller on a rig, and moves its set-point on the way."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hil.experiments.walkers import Walker
from hil.methods.policy import Law, Move
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import RigFault
from hil_adapters.interface.trace import Outcome, Trace
from hil_adapters.link import SerialAdapter


class NotBegun(RigFault):
    """The rig did not come to a start, so the controller has not run."""


class Row(NamedTuple):
    """One tick of a closed loop. `set_point` is None for a controller that has none to move."""

    state: Floats
    input: Floats
    value: float
    outcome: int
    set_point: Floats | None


def decide(law: Law, tick: int, x: Floats, moves: Sequence[Move]) -> Row:
    """Make any move that is due at this `tick`, and let `law` decide on the input for `x`."""
    for move in moves:
        if move.tick == tick:
            law.set(move.set_point)
    decision = law.tick(x.tolist())
    return Row(x, decision.input, decision.value, decision.outcome, law.set_point)


def on_this_computer(
    walker: Walker, law: Law, steps: int, moves: Sequence[Move] = ()
) -> Iterator[Row]:
    """Close the loop for up to `steps` ticks. Each is yielded before its input is applied."""
    for step in range(steps):
        row = decide(law, step, walker.now(), moves)
        yield row
        if row.outcome >= Outcome.REACHED:
            return
        walker.walk(row.input[None])


def lead_in(walker: Walker, inputs: Floats) -> None:
    """Apply the `inputs` (k, p) in open loop. Outside the state domain the safe input applies."""
    made = 0
    while made < len(inputs):
        batch = inputs[made : made + walker.longest]
        if not walker.problem.grid.contains(walker.now()):
            batch = walker.problem.safe_input[None]
        made += len(walker.walk(batch)) - 1


def on_device(
    rig: SerialAdapter, image: bytes, start: Floats | None, steps: int, moves: Sequence[Move]
) -> Trace:
    """Let the device close the loop for up to `steps` ticks. The first of any `moves` is at 0.

    Each set-point gets a run of its own, which ends by itself. A message can't be timed to a tick.
    """
    if not moves:
        return rig.deploy(image, start=start, ticks=steps)
    ends, parts = [*(move.tick for move in moves[1:]), steps], []
    for move, end in zip(moves, ends, strict=True):
        part = rig.deploy(image, start=start, ticks=end - move.tick, set_points=move.set_point)
        parts.append(replace(part, ticks=part.ticks + move.tick))
        if Outcome.FAULT in part.outcomes:
            break
        start = None
    names = "ticks", "states", "inputs", "values", "outcomes", "set_points"
    return Trace(
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    )


def follow_moves(
    rig: SerialAdapter, moves: Sequence[Move], watch: Callable[[Trace], None] | None
) -> Callable[[Trace], None]:
    """Return `watch` for a run on a device, extended to make each move once its tick has come."""
    waiting = list(moves)

    def follow(new: Trace) -> None:
        if watch is not None:
            watch(new)
        running = len(new.ticks) > 0 and Outcome.FAULT not in new.outcomes
        if running and waiting and new.ticks[-1] >= waiting[0].tick:
            rig.set_point(waiting.pop(0).set_point)

    return follow


def trace_of(rows: Sequence[Row], first: int = 0) -> Trace:
    """Return ticks that this computer ran, from the tick `first`, as a device would report them."""
    if not rows:
        return Trace(np.arange(0), np.empty((0, 0)), np.empty((0, 0)), np.empty(0), np.arange(0))
    states, inputs, values, outcomes, set_points = map(np.array, zip(*rows, strict=True))
    return Trace(
        first + np.arange(len(rows)),
        states,
        inputs,
        values,
        outcomes.astype(np.uint8),
        set_points=None if rows[0].set_point is None else set_points,
    )
