"""Closed loops of an image against true equations, and automata written out by hand."""

import copy

import numpy as np

from hil_adapters.image import Executor, Image
from hil_adapters.interface.trace import Outcome

# After each visit to `call`, go to `desk`; visit `call` for ever; and never touch `wall`.
ERRANDS = """HOA: v1
name: "errands"
States: 2
Start: 0
AP: 3 "call" "desk" "wall"
Acceptance: 1 Inf(0)
--BODY--
State: 0
[!0 & !2] 0
[0 & !2] 1
State: 1
[!1 & !2] 1
[1 & !2] 0 {0}
--END--
"""


def loops(run, step, starts, steps, sense=lambda x: x):
    """The true paths (steps, loops, n) from the starts that the image accepts, and which it does.

    A loop that is done stays where it is. A fault after the first tick fails the test.
    """
    first = Executor(Image.from_bytes(run.image()))
    executors, x, paths = [copy.copy(first) for _ in starts], starts, []
    for tick in range(steps):
        ticks = [each.tick(y) for each, y in zip(executors, sense(x), strict=True)]
        outcomes = np.array([each.outcome for each in ticks])
        if tick == 0:
            started, done = outcomes != Outcome.FAULT, np.zeros(len(x), dtype=bool)
        assert np.isin(outcomes[started & ~done], (Outcome.OK, Outcome.REACHED)).all()
        paths.append(x[started])
        done |= outcomes >= Outcome.REACHED
        x = np.where(done[:, None], x, step(x, np.array([each.input for each in ticks])))
    return np.array(paths), started


def rounds_in_order(inside):
    """How often a path goes through all the regions in turn. `inside` is (regions, steps)."""
    found = 0
    for now in np.transpose(inside):
        found += now[found % len(now)]
    return found // len(inside)


def accepts(automaton, stem, cycle):
    """Whether it accepts the letters of `stem`, and then those of `cycle` for ever."""
    state, met = 0, []
    for letter in [*stem, *list(cycle) * (2 * automaton.states + 1)]:
        met.append(automaton.accepting[state, letter])
        if (state := automaton.following[state, letter]) < 0:
            return False
    return any(met[-len(cycle) * automaton.states :])
