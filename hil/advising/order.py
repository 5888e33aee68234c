"""Tries changes in the order that a user would welcome them.

First come those that keep the spec, then the nearest spec that holds, and last those that ask more
of the rig. Once one has won, the rest are only tried alone.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

from hil.advising import knobs, priors, shapes, specs
from hil.advising.search import Knob, Remedy, Search
from hil.advising.trials import Edits, Trials
from hil.campaign.tables import DEFAULT_GAMMAS

_AFFORDABLE = 10_000  # experiments; past it, a tighter prior is the better cure if it serves too
_MOST_FOR_ABF = 50_000  # stored experiments; past it, one more ABF would take as long as the run
_FIRST_LOOK = 20  # starts along each state, where the data say nothing yet


class Order:
    """`tried` has the name of every knob that was turned."""

    def __init__(self, trials: Trials) -> None:
        self._trials, self._own = trials, trials.campaign.method
        self._plain = Search(trials, {})
        self._boxes = Search(trials, self._as("enclosure"))
        self.tried: dict[str, None] = {}

    def for_boxes(self, cause: str) -> list[Remedy]:
        trials, search = self._trials, self._boxes
        free, every = self._free, [*self._free, self._samples]
        wider = specs.wider_specs(trials)
        if kept := _first(self._keeping_the_spec(cause)):
            found = [kept, self._any(search, wider, [])]
        elif cause == "samples" and self.guess():
            return []  # The stand-in knows too little to judge the spec or the rig.
        else:
            # On cells that are the trouble, the nearest spec lies needlessly far off.
            finer = self._any(search, wider, free) if cause == "grid" else None
            helped = finer is not None and len(finer.knobs) > 1
            found = [finer if helped else self._any(search, wider, [], free, every)]
            found.append(self._any(self._plain, knobs.calibrating(trials), []))
            rig = knobs.other_inputs(trials) + knobs.wider_ranges(trials) * (not found[0])
            found.append(self._any(search, rig, [], *[every] * (not any(found))))
        alone = bool(kept) or (any(found) and (cause != "noise" or trials.from_log))
        return list(filter(None, [*found, self._quieter(alone)]))

    def for_abf(self, cause: str) -> list[Remedy]:
        """What keeps an ABF on these samples; then boxes, which need none; then the rest."""
        abf = _first(self._keeping_an_abf(cause))
        enclosed = self._try(self._plain, Knob("method", "`enclosure`", [self._as("enclosure")]))
        at_once = abf and not abf.outcome.experiments and abf.knobs[0].cause != "noise"
        if not (enclosed or at_once):
            found = self.for_boxes(cause)
            return [*found[:1], *filter(None, [abf]), *found[1:]]
        wider = self._any(self._plain, specs.wider_specs(self._trials), [])
        return list(filter(None, [abf, enclosed, wider] if at_once else [enclosed, abf, wider]))

    def for_nothing_to_do(self) -> list[Remedy]:
        found = (
            self._try(self._plain, knob) or self._try(self._boxes, knob, self._free)
            for knob in specs.narrower_specs(self._trials)
        )
        return list(filter(None, found))

    def beyond_settings(self, remedies: list[Remedy]) -> Remedy | None:
        """A fuller log, or another step of a plant that has its own."""
        trials = self._trials
        if trials.from_log:
            if any(
                each.knobs[0].cause != "spec" and "method" not in each.edits for each in remedies
            ):
                return None
            return self._boxes.remedy(knobs.more_samples(trials, "enclosure"), self._free)
        fixed = [each for each in self._periods if not (remedies or self._settable(each))]
        return _first(self._boxes.remedy(each, [*self._free, self._samples]) for each in fixed)

    def guess(self) -> Edits | None:
        """More experiments, if there are too few to fit a slope to."""
        trials, n = self._trials, len(self._trials.problem.scale)
        few = trials.stored < 2**n * len(trials.problem.inputs)
        if not few or trials.problem.prior.in_input is not None or not self._samples.rungs:
            return None
        enough = min(_FIRST_LOOK**n * len(trials.problem.inputs), _AFFORDABLE)
        rung = min((enough // trials.stored).bit_length() - 1, len(self._samples.rungs) - 1)
        return {**self._as("enclosure"), **self._samples.rungs[max(rung, 0)]}

    def _keeping_the_spec(self, cause: str) -> Iterator[Remedy | None]:
        search, (edges, grid) = self._boxes, self._free
        every = [edges, grid, self._samples]
        yield self._try(search, edges, [grid])
        finer = (self._try(search, each, [edges]) for each in shapes.finer_grids(self._trials))
        yield max(filter(None, finer), key=lambda each: each.outcome.share, default=None)
        more = self._try(search, self._samples, self._free)
        if more is None or more.outcome.experiments > _AFFORDABLE:
            yield self._try(search, self._prior, self._free)
        yield more
        yield self._try(search, self._prior, every)
        yield self._any(search, filter(self._settable, self._periods), self._free, every)
        if cause == "grid":
            yield self._try(search, shapes.large_grid(self._trials), [edges, self._samples])

    def _quieter(self, alone: bool) -> Remedy | None:
        """Noise may hide a second fault, so it is tried with each of the other knobs too."""
        noise = knobs.less_noise(self._trials)
        if (found := self._try(self._boxes, noise)) or alone or not noise.rungs:
            return found
        others = [self._prior, *(_middle(each) for each in self._periods if self._settable(each))]
        helped = (
            self._try(self._boxes, noise, [*self._free, self._samples, each]) for each in others
        )
        bound = next(iter(noise.rungs[0]))
        return max(filter(None, helped), key=lambda each: each.edits[bound], default=None)

    def _keeping_an_abf(self, cause: str) -> Iterator[Remedy | None]:
        trials, own = self._trials, self._own
        if trials.stored > _MOST_FOR_ABF or cause == "inputs":
            return
        tunings: list[Edits] = []
        if own.kind == "scenario" and own.objective == "margin" and own.rho_tilde is None:
            tunings.append({"method.objective": "precision"})
        if max(own.gammas) < max(DEFAULT_GAMMAS):
            tunings.append({"method.gammas": sorted({*own.gammas, 0.5, 0.8, 0.95, 0.99, 0.997})})
        tunings += [self._as("covering")] * (own.kind == "scenario")
        for edits in tunings:
            yield self._try(self._plain, Knob("method", "other settings of the ABF", [edits]))
        if cause != "method":
            search, grid = (
                Search(trials, self._as("covering")),
                shapes.abf_grid(trials),
            )
            samples = knobs.more_samples(trials, "covering")
            samples = replace(samples, rungs=()) if trials.from_log else samples
            yield self._try(search, grid)
            yield self._try(search, samples, [grid])
            yield self._try(search, knobs.less_noise(trials), [grid, samples])

    @cached_property
    def _free(self) -> list[Knob]:
        """The helpers that cost no experiment."""
        return [knobs.edges(self._trials), shapes.helping_grid(self._trials)]

    @cached_property
    def _samples(self) -> Knob:
        knob = knobs.more_samples(self._trials, "enclosure")
        return replace(knob, rungs=()) if self._trials.from_log else knob

    @cached_property
    def _prior(self) -> Knob:
        return priors.tighter_prior(self._trials)

    @cached_property
    def _periods(self) -> list[Knob]:
        return priors.other_periods(self._trials)

    def _settable(self, period: Knob) -> bool:
        return priors.can_set(self._trials, period.rungs[0]["rig.period"])

    def _as(self, kind: str) -> Edits:
        """The edits that give the stored samples to the method `kind`."""
        edits: Edits = {} if self._own.kind == kind else {"method.kind": kind}
        drawn = self._own.kind == "scenario"
        return {**edits, "method.samples": self._trials.lattice} if drawn else edits

    def _any(self, search: Search, some: Iterable[Knob], *helpers: Sequence[Knob]) -> Remedy | None:
        """The first knob that wins with the first set of helpers, or else with the next."""
        some = list(some)
        return _first(self._try(search, knob, each) for each in helpers for knob in some)

    def _try(self, search: Search, knob: Knob, helpers: Sequence[Knob] = ()) -> Remedy | None:
        remedy = search.remedy(knob, helpers)
        if knob.rungs and not self._trials.cut_short:
            self.tried[knob.name] = None
        return remedy


def _first(remedies: Iterable[Remedy | None]) -> Remedy | None:
    return next(filter(None, remedies), None)


def _middle(knob: Knob) -> Knob:
    """As a helper, a knob of which more may harm stops half way."""
    return replace(knob, rungs=knob.rungs[: (len(knob.rungs) + 1) // 2])
