"""A solved game as a shield: every safe input, for a controller of the user's own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hil.problem import Problem
from hil.synthesis import Strategy
from hil_adapters.image import TARGET, Channel, build_shield
from hil_adapters.interface.arrays import Flags

TOO_TIGHT = (
    "The spec can be kept with exact levels, but not with whole intervals of inputs. Widen the "
    "spec, or give the input a `step`, so that the shield picks among levels."
)


def shield_image(
    problem: Problem,
    model: str,
    channels: Sequence[Channel],
    strategy: Strategy,
    ways_back: Flags | None = None,
    earlier_inputs: int = 0,
    earlier_states: int = 0,
    first_input: int = 0,
) -> bytes:
    """The strategy is over the options of `channels`. `ways_back` adds some to losing cells."""
    next_mode, strategy = strategy.in_every_mode()
    return build_shield(
        low=problem.grid.box.low,
        high=problem.grid.box.high,
        shape=problem.grid.shape,
        safe_input=problem.safe_input,
        period=problem.period,
        model=model,
        channels=channels,
        allowed=strategy.allowed if ways_back is None else strategy.allowed | ways_back,
        recovers=~strategy.winning,
        targets=strategy.choice == TARGET,
        earlier_inputs=earlier_inputs,
        earlier_states=earlier_states,
        first_input=first_input,
        next_mode=next_mode,
        **problem.grid.ends,
    )


def shield_of_levels(problem: Problem, model: str, strategy: Strategy) -> bytes:
    """For a strategy over the problem's own levels, in whatever order those are listed."""
    channels = [Channel(np.unique(column), ranged=False) for column in problem.inputs.T]
    next_mode, whole = strategy.in_every_mode()
    rising = replace(whole, allowed=whole.allowed[:, np.lexsort(problem.inputs.T[::-1])])
    return shield_image(problem, model, channels, rising.in_first_mode(next_mode))
