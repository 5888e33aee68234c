"""A campaign at work in its folder: what is sampled, what is left, and the method applied to it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from hil.campaign import Campaign
from hil.campaign.loading import tables_of
from hil.experiments import design
from hil.experiments.rigs import LOG_INFO
from hil.experiments.sampling import Sampler
from hil.methods import definition_of
from hil.methods.spread import budget_of
from hil.problem import Problem
from hil.problem.basis import Basis
from hil.problem.progress import Progress
from hil.runs.digests import version_for
from hil.runs.evidence import Evidence
from hil.runs.looping import Looping
from hil.runs.trials import upgrade_trials
from hil.store import RunFolder, SampleStore, Series, SeriesSlice
from hil.store.episodes import load_episodes
from hil.store.logged_inputs import note_effect
from hil.store.reading import read_series
from hil.store.transitions import RELEASED, WALKED, append_transitions
from hil_adapters.interface.adapter import Adapter, RigInfo, Steps
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput, NoGuarantee

if TYPE_CHECKING:
    from hil.experiments.recordings import Recordings
    from hil.methods.interface import Method

STAGES = ("sample", "abstract", "certify", "synthesize")
WATCH_SECONDS = 10.0  # of sampling, before the prior is first checked against what has come in
MOST_ROUNDS = 100
ABILITIES = "abilities"


@dataclass
class Job:
    campaign: Campaign
    problem: Problem
    folder: RunFolder
    store: SampleStore
    basis: Basis | None
    progress: Progress
    slices: list[SeriesSlice] = field(default_factory=list)
    recordings: "Recordings | None" = None
    sampler: Callable[[Adapter, SampleStore, Floats], Sampler] = Sampler
    seconds: dict[str, float] = field(default_factory=lambda: dict.fromkeys(STAGES, 0.0))

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[stage] += time.perf_counter() - began

    def left_in_open_loop(self) -> int:
        """Return the most experiments that are still to be made with no controller."""
        if Looping(self).most_steps():
            return self.slices[0].experiments - self.store.made(self.slices[:1])
        return max(self.planned(), self.campaign.method.budget or 0) - self.stored()

    def left_in_closed_loop(self) -> int:
        """Return the most steps that are still to be sampled under a controller."""
        if self.left_in_open_loop() > 0 or not self.stored():
            return Looping(self).most_steps()
        request = Looping(self).request()
        if request is not None and self.by_episodes:
            return Looping(self).most_steps()
        return 0 if request is None else sum(leg.steps for leg in request.legs)

    def stored(self) -> int:
        """Return how many of the experiments in use have been made."""
        return self.store.made(self.slices)

    def planned(self) -> int:
        return sum(piece.experiments for piece in self.slices)

    def rig(self) -> RigInfo:
        """Return the abilities and limits that the rig stated when it was last open."""
        return RigInfo("", **self.store.fact(ABILITIES) or {})

    @property
    def walks(self) -> bool:
        return self.slices[0].series == WALKED

    @property
    def by_episodes(self) -> bool:
        return self.slices[0].series == RELEASED

    def choose(self, info: RigInfo | None, *, imports: bool = False) -> None:
        """Decide which series to use. Refuse, changing nothing, if they fit another set-up."""
        setup = design.setup_of(self.campaign, info)
        if imports and all(name.startswith(design.LOG) for name in self.store.counts()):
            setup = {"rig.url": LOG_INFO.identity}  # Nothing is here that can't be read again.
        elif self.recordings is not None:
            del setup["state.range"]  # It only picks among the transitions.
        design.check_setup(self.store, setup)
        if self.recordings is not None:
            self.slices = [SeriesSlice(self.recordings.identity, len(self.recordings.start))]
        else:
            rig = info or self.rig()
            # Episodes are only a default, so a trajectory that is paid for already goes on serving.
            if self.store.counts().get(WALKED) and not self.store.counts().get(RELEASED):
                rig = replace(rig, restarts=False)
            wanted = design.design(self.campaign, self.problem, self.basis, rig)
            self.slices = design.choose_slices(self.campaign, wanted, self.store)
            if wanted.closed_loop:
                self.slices += Looping(self).slices()

    def begin(self, info: RigInfo | None) -> None:
        """Make this the folder's campaign, and remove a result that belongs to another."""
        upgrade_trials(self.folder, self.store)
        snapshot = {"tables": tables_of(self.campaign), "folder": str(self.campaign.folder)}
        before = self.store.fact("campaign") or {}
        slices = [list(piece) for piece in self.slices]
        if (before.get("tables"), self.store.fact("uses")) != (snapshot["tables"], slices):
            self.folder.remove()
        facts: dict[str, object] = {"campaign": snapshot, "uses": slices}
        if info is not None:
            self.store.forget_unsampled()
            facts |= {"setup": design.setup_of(self.campaign, info), "model": info.model}
            keys = ["capacity", "can_place", "longest_walk", "memory"]
            if self.by_episodes:  # Earlier releases, which may read any other folder, lack the key.
                keys.append("restarts")
                self.store.request(Series(RELEASED, np.empty((0, len(self.problem.scale)))))
            facts[ABILITIES] = {key: getattr(info, key) for key in keys} | {
                key: np.array(ends, dtype=float).tolist()
                for key in ("state_limits", "input_limits")
                if (ends := getattr(info, key)) is not None
            }
        if self.recordings is not None:
            facts["notes"] = self.recordings.report
            note_effect(self.store, self.recordings.identity, self.recordings.input_effect)
        self.store.need_version(version_for(self.campaign, spread=bool(self._spread_over())))
        self.store.note(**facts)

    def require_samples(self) -> None:
        if (stored := self.stored()) < self.planned():
            raise BadInput(
                f"{self.folder.path} holds {stored:,} of the {self.planned():,} experiments that "
                f"this campaign needs. Make the rest with `hil sample CAMPAIGN --out "
                f"{self.folder.path}`."
            )
        steps = self.left_in_closed_loop()
        if steps and self.by_episodes:
            raise BadInput(
                f"{self.folder.path} lacks some of this campaign's episodes. Make them with `hil "
                f"sample CAMPAIGN --out {self.folder.path}`."
            )
        if steps:
            raise BadInput(
                f"{self.folder.path} lacks {steps:,} of the steps in closed loop that calibrate "
                f"this campaign's band. Make them with `hil sample CAMPAIGN --out "
                f"{self.folder.path}`."
            )

    def method(self) -> "Method":
        """Return the campaign's method, applied to what is stored so far."""
        parts = [read_series(self.store, piece) for piece in self.slices]
        definition = definition_of(self.campaign.method.kind)
        return definition.method_class_for(self.campaign, self.slices[0].series)(
            self.campaign,
            self.problem,
            parts,
            self.basis,
            self.progress,
            self.rig(),
            Looping(self).stored(),
            load_episodes(self.store) if self.by_episodes else (),
        )

    def evidence(self, method: "Method") -> Evidence:
        return Evidence(self.store, self.problem, self.slices, method.parts)

    def import_recordings(self) -> None:
        assert self.recordings is not None
        log = self.recordings
        if self.store.counts().get(log.identity):
            return
        if log.any_input:
            append_transitions(self.store, log.identity, log.transitions())
        else:
            self.store.request(Series(log.identity, log.start, log.input_index))
            self.store.append(log.identity, 0, log.start, Steps(log.start, log.end))

    def sample(self, rig: Adapter, *, watch_prior: bool) -> None:
        """Make every experiment that is missing, then refine within the budget.

        With `watch_prior`, sampling ends early once the data refute the prior. The certify stage
        finds the same two samples again, and reports it.
        """
        if self.by_episodes:
            Looping(self).sample_episodes(rig)
            return
        if self.campaign.traits.keeps_order:
            self.collect_transitions(rig, self.slices[0], _Watch(self, check=False).count)
            Looping(self).sample_visits(rig)
            return
        with suppress(_PriorRefuted):
            self._sample(rig, _Watch(self, watch_prior))

    def collect_transitions(
        self, rig: Adapter, piece: SeriesSlice, stored: Callable[[int], None]
    ) -> None:
        from hil.experiments.transition_sampling import TransitionSampler

        sampler = TransitionSampler(self.campaign, rig, self.store, piece, (0,), stored)
        sampler.collect(walks=piece.series == WALKED, depth=self.campaign.method.depth)

    def _sample(self, rig: Adapter, watch: "_Watch") -> None:
        sampler = self.sampler(rig, self.store, self.problem.inputs)
        series = [
            design.series_for(piece, self.campaign, self.problem, self.store)
            for piece in self.slices
        ]
        for each in series:
            self.store.request(each)
        for each, piece in zip(series, self.slices, strict=True):
            sampler.collect(each, piece.experiments, watch.count)
        while (more := self._next_round()) is not None:
            self.folder.remove()
            self.store.request(more)
            self.slices.append(SeriesSlice(more.name, len(more.points)))
            self.store.note(uses=self.slices)
            sampler.collect(more, len(more.points), watch.count)

    def _spread_over(self) -> int:
        """Return the budget that the starts were spread over, or 0. Only a larger one refines."""
        return max((budget_of(piece.series) for piece in self.slices), default=0)

    def _next_round(self) -> Series | None:
        left = (self.campaign.method.budget or 0) - self.planned()
        earlier = [
            piece.series for piece in self.slices if piece.series.startswith(design.REFINEMENT)
        ]
        spent = (self.campaign.method.budget or 0) <= self._spread_over()
        if left <= 0 or spent or len(earlier) >= MOST_ROUNDS:
            return None
        self.progress("refine", self.planned(), self.planned() + left)
        # A refuted prior ends refinement quietly. The certify stage finds it again, and reports it.
        with suppress(NoGuarantee):
            method = self.method()
            method.check_prior()
            points, index = method.propose(left)
            asked = {key for name in earlier for key in _keys(self.store.series(name))}
            new = np.array(
                [key not in asked for key in _keys(Series("", points, index))], dtype=bool
            )
            if new.any():
                return Series(f"{design.REFINEMENT}{len(earlier) + 1}", points[new], index[new])
        return None


def _keys(series: Series) -> list[tuple[int, bytes]]:
    assert series.input_index is not None
    return list(
        zip(series.input_index.tolist(), map(np.ndarray.tobytes, series.points), strict=True)
    )


class _PriorRefuted(Exception):
    """The prior is refuted, so further experiments would be wasted."""


class _Watch:
    """Reports progress, and checks the prior each time that a slow rig has doubled its data."""

    def __init__(self, job: Job, check: bool) -> None:
        self.job, self.check = job, check
        self.done, self.checked = job.stored(), 0
        self.due = time.monotonic() + WATCH_SECONDS

    def count(self, batch: int) -> None:
        self.done += batch
        planned = self.job.planned()
        self.job.progress("sample", self.done, planned)
        worthwhile = 2 * self.checked <= self.done <= planned // 2
        if self.check and worthwhile and time.monotonic() >= self.due:
            try:
                self.job.method().check_prior()
            except NoGuarantee:
                raise _PriorRefuted from None
            self.checked, self.due = self.done, time.monotonic() + WATCH_SECONDS
