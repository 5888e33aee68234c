"""The mildest settings that win: of one knob if that will do, else with others to help."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from hil.advising.trials import Edits, Outcome, Trials

ENOUGH = 0.8  # of the best share: a milder setting that wins this much is preferred
_PROBES = (0, 2, 5, 10, 24)  # rungs back from the last
_LEEWAY = 4  # rungs past the nearest, so that what helps need not be at its utmost


@dataclass(frozen=True, eq=False)
class Knob:
    """One thing to change, with its settings from the mildest to the strongest.

    cause:   the result's, if this is the cure
    name:    what it is, in a list of what was tried
    trouble: what is wrong, if this is the cure
    caveat:  what the user must see to
    pick:    "enough" where more never harms, "best" where it may, "nearest" for any win at all
    trim:    takes back those parts of a rung that a test of edits can do without
    """

    cause: str
    name: str
    rungs: Sequence[Edits]
    trouble: str = ""
    caveat: str = ""
    pick: Literal["enough", "best", "nearest"] = "enough"
    trim: Callable[[int, Callable[[Edits], bool]], Edits] | None = None


class Remedy(NamedTuple):
    """The first of `knobs` is the cure, and the others help it."""

    knobs: list[Knob]
    edits: Edits
    outcome: Outcome


Picks = dict[Knob, int]


class Search:
    """Every trial has the edits of `base`."""

    def __init__(self, trials: Trials, base: Edits) -> None:
        self._trials, self._base = trials, base

    def remedy(self, knob: Knob, helpers: Sequence[Knob] = ()) -> Remedy | None:
        """`helpers` are turned right up, and then down as far as can be, the last one first."""
        picks = {helper: len(helper.rungs) - 1 for helper in helpers if helper.rungs}
        if not knob.rungs or (rung := self._rung(knob, picks)) is None:
            return None
        if knob.pick == "nearest" and picks:
            further = min(rung + _LEEWAY, len(knob.rungs) - 1)
            rung = further if self._share(picks | {knob: further}) else rung
        picks[knob] = rung
        wanted = ENOUGH * self._share(picks)
        for helper in reversed([each for each in picks if each is not knob]):
            picks[helper] = self._least(helper, picks, wanted, first=-1)
        edits = self._edits(picks)
        if knob.trim is not None and len(picks) == 1:
            others = self._edits(picks | {knob: -1})
            edits = {**others, **knob.trim(rung, lambda less: self._wins({**others, **less}))}
        helping = [each for each in picks if each is not knob and picks[each] >= 0]
        outcome = self._trials.outcome(edits)
        return Remedy([knob, *helping], edits, outcome) if outcome.share else None

    def _rung(self, knob: Knob, picks: Picks) -> int | None:
        def share(rung: int) -> float:
            return self._share(picks | {knob: rung})

        last = len(knob.rungs) - 1
        if knob.pick == "best":
            shares = [0.0]
            for rung in range(last + 1):
                shares.append(share(rung))
                if shares[-2] and shares[-2] >= ENOUGH * shares[-1]:
                    return rung - 1
            return last if shares[-1] else None
        # A target can grow until nothing is left to control, so the last rung may lose again.
        probes = [last - back for back in (_PROBES if knob.trim else [0])]
        if (top := next(filter(share, probes), None)) is None:
            return None
        wanted = ENOUGH * share(top) if knob.pick == "enough" else 1e-300
        return self._least(knob, picks | {knob: top}, wanted, first=0)

    def _least(self, knob: Knob, picks: Picks, wanted: float, first: int) -> int:
        """The mildest rung that wins `wanted`, as the picked one does. At -1 the knob is left."""

        def serves(rung: int) -> bool:
            return self._share(picks | {knob: rung}) >= wanted

        if first < 0 and serves(first):
            return first
        return bisect_left(range(picks[knob]), True, key=serves)

    def _edits(self, picks: Picks) -> Edits:
        edits = dict(self._base)
        for knob, rung in picks.items():
            for key, value in knob.rungs[rung].items() if rung >= 0 else ():
                # The lattice that a new grid keeps must not displace a larger one.
                if key != "method.samples" or knob.cause == "samples" or key not in edits:
                    edits[key] = value
        return edits

    def _share(self, picks: Picks) -> float:
        return self._trials.outcome(self._edits(picks)).share

    def _wins(self, edits: Edits) -> bool:
        return self._trials.outcome(edits).share > 0
