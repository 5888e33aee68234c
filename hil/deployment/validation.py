"""Makes a validation's fresh experiments and closed loops, and stores each as it comes."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hil.campaign import Campaign, limits
from hil.campaign.traits import traits_of
from hil.deployment.breaches import began_fairly
from hil.deployment.episodes import Episode, Episodes, is_released, sample_released
from hil.deployment.judging import Judgement, judge, loop_length, new_record
from hil.deployment.rigs import as_device, can_deploy, count_recoveries, is_own_rig, other_rig
from hil.deployment.withdrawing import reporting_breach
from hil.experiments.consent import Consent, confirm, how_loops_begin, motion
from hil.experiments.rigs import (
    LOG_INFO,
    check_fit,
    info_of,
    is_hardware,
    on_rig,
    open_rig,
    scheme_of,
)
from hil.experiments.sampling import Pace, Sampler
from hil.experiments.spot_check import measure_input_effect
from hil.experiments.transition_sampling import TransitionSampler
from hil.experiments.walkers import ReplayedPlant
from hil.problem.count import Count
from hil.problem.inside import surely_inside
from hil.problem.progress import Progress
from hil.problem.transitions import Transitions
from hil.runs.digests import assumptions_of
from hil.runs.evidence import Evidence, stored_campaign
from hil.runs.loops import load_records, refutation, resumed, save_records
from hil.runs.rounds import Validation, keeping_breaches, load_rounds, save_rounds, series_of
from hil.runs.run import Run
from hil.runs.trials import load_attempts, save_attempt
from hil.runs.validity import settle
from hil.store import RunFolder, SampleStore, Series, SeriesSlice
from hil.store.folder import TRACE
from hil.store.logged_inputs import note_effect
from hil.store.sweeps import mark_tested
from hil.store.transitions import append_transitions, holds_transitions, stride_in_use
from hil_adapters.interface.adapter import Adapter, RigInfo, Steps
from hil_adapters.interface.arrays import as_applied
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.stream import StreamAdapter
from hil_adapters.interface.text import printable
from hil_adapters.interface.trace import Trace
from hil_adapters.link import SerialAdapter
from hil_adapters.plants.simulator import SimulatorAdapter

LEAST_STEPS = 200
MOST = {"experiments": limits.EXPERIMENTS // 200, "loops": 100_000, "steps": 10_000_000}
_EXPERIMENTS, _LOOPS, _WALKS, _INPUTS = range(4)


def run_round(
    out: str | os.PathLike[str],
    rig: Adapter | str | None,
    yes: Consent,
    experiments: int,
    loops: int,
    steps: int | None,
    progress: Progress,
    after: Callable[[Path], object],
) -> Validation:
    """Run a round, as `hil.validate` describes it. `after` gets the folder, however it ends."""
    _check_arguments(experiments, loops, steps)
    Run(out).image()
    with RunFolder(out).claim() as store:
        run = Run(out)
        campaign = on_rig(run.campaign, rig)
        if isinstance(rig, str) and scheme_of(rig) == "log":
            try:
                return _check_against_log(run._snapshot(), store, campaign, rig)
            finally:
                after(run.folder)
        own = rig if isinstance(rig, Adapter) else None
        with open_rig(campaign, own, sampled=run.result.rig if rig is None else None) as adapter:
            check_fit(campaign, run.problem, adapter.info())
            measure_input_effect(adapter, run.problem, store)
            run = run._snapshot()  # A simulator's round goes on past its first violation.
            run.image()
            rounds = 4 if run.problem.spec.endless else 2
            steps = steps or max(LEAST_STEPS, rounds * (run.result["steps"] or 0))
            bench = _Bench(run, store, adapter, progress, _round(run, store, adapter, steps))
            left = experiments - store.counts().get(series_of(bench.round), 0)
            words = motion(campaign, left, walks=not bench.round.independent)
            if left > 0 and _needs_controller(run, adapter):
                words = (
                    f"The rig on {campaign.rig.url} will be released, and driven for {left:,} "
                    "steps by the controller with a random signal added. It may fall."
                )
            if (more := loops - bench.round.loops) > 0 and not _why_no_loops(run, adapter):
                words += (
                    f"\nThe controller will drive the rig on {campaign.rig.url} {more:,} times for "
                    f"up to {steps:,} steps, {how_loops_begin(campaign, adapter)}, and then "
                    "leave it stopped." + other_rig(run, adapter)
                )
            confirm(yes, adapter, words.strip())
            mark_tested(RunFolder(out), store)
            try:
                try:
                    bench.make_experiments(experiments)
                    bench.run_loops(loops)
                    bench.record(finished=True)
                finally:
                    _settle(run, store, bench.broken_loop)
                    after(run.folder)
            except BadInput:
                with reporting_breach(bench.round.finding if bench.round.withdrawn else ""):
                    raise
    return bench.round


def _check_against_log(run: Run, store: SampleStore, campaign: Campaign, url: str) -> Validation:
    """Run a round that takes every transition of another recording as a fresh experiment."""
    from hil.experiments.recordings import read_recordings

    log = read_recordings(run.campaign, url, stride_in_use(store))
    if any(piece.series == log.identity for piece in store.slices()):
        raise BadInput(
            f"{url} holds the very transitions that this run was made from. Name another."
        )
    # Nothing says which rig made it. It is taken to be the run's own, unless that is a model.
    real = run.result.rig == LOG_INFO.identity or is_hardware(run.campaign.rig.url)
    new = _new_round(run, store, RigInfo(printable(url)), same_rig=real, independent=False)
    mark_tested(RunFolder(run.folder), store)
    save_rounds(store, new)
    note_effect(store, series_of(new), log.input_effect)
    if log.any_input:
        append_transitions(store, series_of(new), log.transitions())
    else:
        store.request(Series(series_of(new), log.start, log.input_index))
        store.append(series_of(new), 0, log.start, Steps(log.start, log.end))
    new = replace(_counted(run, store, new), finished=True, notes=log.report)
    save_rounds(store, new)
    _settle(run, store, None)
    return new


def _counted(run: Run, store: SampleStore, validation: Validation) -> Validation:
    return Evidence(store, run.problem, store.slices()).counted(validation, run._certificate())


def _settle(run: Run, store: SampleStore, broken_loop: Trace | None) -> None:
    """Write the result after a round. If it is withdrawn, keep the trace of the failed loop."""
    folder = RunFolder(run.folder)
    if not settle(folder, store).has_controller:
        folder.remove((TRACE,))
        if broken_loop is not None:
            folder.save_trace(broken_loop)


def dismiss_rounds(out: str | os.PathLike[str]) -> int:
    """Stop holding the rounds so far against this run, and count them. Their data stay."""
    Run(out)
    with RunFolder(out).claim() as store:
        rounds = [each for each in load_rounds(store) if not each.dismissed]
        save_rounds(store, *(replace(each, dismissed=True) for each in rounds))
        for attempt in load_attempts(store):
            save_attempt(store, replace(attempt, dismissed=True))
        records = [each for each in load_records(store) if not each.dismissed]
        save_records(store, (replace(each, dismissed=True) for each in records))
        campaign = stored_campaign(store)
    failed = [
        each for each in records if each.source != "validation" and refutation(campaign, each)
    ]
    return len(rounds) + len(failed)


def _check_arguments(experiments: int, loops: int, steps: int | None) -> None:
    given = {"experiments": experiments, "loops": loops, "steps": 2 if steps is None else steps}
    for name, value in given.items():
        least = 2 if name == "steps" else 0
        if not isinstance(value, int) or not least <= value <= MOST[name]:
            raise BadInput(
                f"{name}: give a whole number from {least} to {MOST[name]:,}, not {value!r}."
            )
    if not experiments and not loops:
        raise BadInput("With no experiments and no loops there is nothing to check. Ask for some.")


def _round(run: Run, store: SampleStore, rig: Adapter, steps: int) -> Validation:
    """Return the round that was cut short on this rig, or else a new one."""
    info, rounds, certificate = info_of(rig), load_rounds(store), run._certificate()
    from_log, same_rig = run.result.rig == LOG_INFO.identity, is_own_rig(run, rig)
    # A claim that was made from a log needs a trajectory only to fill the controller's memory.
    walked = certificate.about_trajectories and (certificate.depth > 0 or not from_log)
    independent = info.can_place and not walked
    new = replace(
        _new_round(run, store, info, same_rig=same_rig, independent=independent), steps=steps
    )
    for earlier in reversed(rounds):
        if earlier.rig == new.rig and not (earlier.finished or earlier.dismissed):
            if (earlier.image_sha256, earlier.steps) == (new.image_sha256, steps):
                return earlier
            # Its experiments are taken over, so they must be of the same kind.
            alike = (traits_of(earlier.method).keeps_order, earlier.independent)
            if not earlier.violations and alike == (run.campaign.traits.keeps_order, independent):
                return replace(new, number=earlier.number)
    return new


def _new_round(
    run: Run, store: SampleStore, info: RigInfo, *, same_rig: bool, independent: bool
) -> Validation:
    return Validation(
        name=run.campaign.name,
        method=run.result.method,
        number=len(load_rounds(store)) + 1,
        rig=info.identity,
        same_rig=same_rig,
        rounding=info.rounding,
        image_sha256=run.result.image_sha256,
        assumptions=assumptions_of(run.campaign),
        independent=independent,
    )


def _needs_controller(run: Run, rig: Adapter) -> bool:
    """Return whether fresh steps must be made in closed loop, since the rig may fall over."""
    return is_released(run, rig) or bool(run.result.episodes and info_of(rig).can_place)


def _why_no_loops(run: Run, rig: Adapter) -> str:
    if not can_deploy(run, rig):
        return "This adapter can't execute a controller."
    if run.problem.noise.any() and not isinstance(
        rig, SerialAdapter | SimulatorAdapter | StreamAdapter
    ):
        return "This plant can only be reset to what it measured, so noise would pile up."
    return ""


@dataclass
class _Bench:
    """A round of validation under way on `rig`."""

    run: Run
    store: SampleStore
    rig: Adapter
    progress: Progress
    round: Validation
    broken_loop: Trace | None = None

    def record(self, **changes: bool | int | Count) -> None:
        self.round = replace(self.round, **changes)  # type: ignore[arg-type]
        save_rounds(self.store, self.round)

    def make_experiments(self, wanted: int) -> None:
        self.record()
        problem, name = self.run.problem, series_of(self.round)
        done = self.store.counts().get(name, 0)

        def count(batch: int) -> None:
            nonlocal done
            done += batch
            self.progress("validate", done, wanted)

        if _needs_controller(self.run, self.rig):
            piece, random = SeriesSlice(name, wanted), self._random(_EXPERIMENTS, done)
            sample_released(self.run, self.rig, self.store, piece, random, count)
        elif self.run.campaign.traits.keeps_order:
            depth = self.run._certificate().depth if self.round.independent else 0
            piece, key = (
                SeriesSlice(name, wanted - wanted % (depth + 1)),
                (self.round.number, _EXPERIMENTS),
            )
            transitions = TransitionSampler(
                self.run.campaign, self.rig, self.store, piece, key, count
            )
            transitions.collect(walks=not self.round.independent, depth=depth)
        elif wanted > done and info_of(self.rig).can_place:
            # One row for each experiment, so that a longer draw begins with the shorter one.
            draws = self._random(_EXPERIMENTS).uniform(size=(wanted, len(problem.scale) + 1))
            inside = surely_inside(problem)
            index = (draws[:, 0] * len(problem.inputs)).astype(np.int32)
            series = Series(name, inside.low + draws[:, 1:] * inside.sides, index)
            ranges = any(channel.continuous for channel in self.run.campaign.input)
            if holds_transitions(self.store, name) if name in self.store.counts() else ranges:
                self._collect_between_levels(series, done, count)
            else:
                self.store.request(series)
                sampler = Sampler(self.rig, self.store, problem.inputs)
                sampler.collect(self.store.series(name), wanted, count)
        if done:
            self.round = _counted(self.run, self.store, self.round)
            self.record()

    def _collect_between_levels(
        self, series: Series, done: int, stored: Callable[[int], None]
    ) -> None:
        """Make the experiments, half under their level and half under any input in its range."""
        levels, pace = self.run.problem.inputs, Pace(self.rig)
        x, u = series.requests(0, len(series.points), levels)
        draws = self._random(_INPUTS).uniform(size=(len(x), u.shape[1] + 1))
        free = (draws[:, :1] < 0.5) & [channel.continuous for channel in self.run.campaign.input]
        anywhere = levels.min(axis=0) + draws[:, 1:] * np.ptp(levels, axis=0)
        u = as_applied(np.where(free, anywhere, u))
        while done < len(x):
            batch = slice(done, done + pace.batch)
            start, end, reached = pace.ask(x[batch], u[batch])
            append_transitions(
                self.store, series.name, Transitions.apart(start, u[batch], end), reached
            )
            done += len(end)
            stored(len(end))

    def run_loops(self, wanted: int) -> None:
        run, steps = self.run, self.round.steps
        if self.round.loops >= wanted:
            return
        if why := _why_no_loops(run, self.rig) or self._why_stop():
            self._skip_loop(why, ran=False)
            return
        loops = resumed(self.store, new_record(run, "validation", self.round.number))
        replayed = ReplayedPlant(self.rig, faithful=True)
        with keeping_breaches(self.store) as keep, as_device(run, self.rig, replayed) as device:
            episodes = Episodes(run, device, self._random(_WALKS))
            while self.round.loops < wanted and not self._why_stop():
                self.progress("closed loops", self.round.loops, wanted)
                episode = Episode.drawn(run._policy(), self._random(_LOOPS, self.round.loops))
                (trace,) = episodes([episode], steps)
                if not replayed.faithful:
                    note = "This adapter's starts are inexact, so it can't play a closed loop."
                    self._skip_loop(note, ran=False)
                    break
                if trace is None or not began_fairly(run.problem, trace):
                    note = "Loops that could not begin in the winning set are left out."
                    self._skip_loop(note, ran=True)
                    continue
                # The link may fail at the next question, so what the trace shows is kept first.
                judgement = judge(run, trace)
                if not judgement.breach:
                    judgement = judge(run, trace, count_recoveries(device, trace))
                first = judgement.breach and not self.round.spec.violations
                loops = replace(loops, tally=loops.tally + judgement.tally)
                self.round = self._with_loop(judgement, refutation(run.campaign, loops))
                if first:
                    self.broken_loop = trace
                    keep(self.round)
                if self.round.same_rig:
                    save_records(self.store, [loops])
                self.record()
        self.progress("closed loops", wanted, wanted)

    def _why_stop(self) -> str:
        if self.rig.moves_hardware and self.round.broken:
            return "A controller whose guarantee has failed is not let drive a real rig."
        return ""

    def _skip_loop(self, note: str, *, ran: bool) -> None:
        spec = self.round.spec
        if not spec.violations:
            spec = replace(spec, note=note)
        self.record(loops=self.round.loops + ran, spec=spec)

    def _with_loop(self, judgement: Judgement, refuted: str) -> Validation:
        """Return the round with one more loop. `refuted` is what the rule makes of all so far."""
        spec = self.round.spec
        note = spec.note if spec.violations else judgement.breach or spec.note
        if not (note or judgement.tally.settled):
            note = (
                f"They were too short to be judged, which takes {loop_length(self.run, 1):,} steps."
            )
        count = Count.of(spec.checked + 1, spec.violations + bool(judgement.breach), note)
        if not self.run.campaign.traits.worst_case:
            # Loops may fail under a statistical claim, so only the rule says when it is broken.
            count = replace(count, allowed=0.0 if refuted else 1.0, note=refuted or note)
            if not info_of(self.rig).can_place:
                count = replace(count, rate_bound=1.0)
        return replace(self.round, loops=self.round.loops + 1, spec=count)

    def _random(self, *purpose: int) -> np.random.Generator:
        """Return random numbers that are independent of the campaign's, and of other rounds'."""
        key = self.round.number, *purpose
        return np.random.default_rng(np.random.SeedSequence(self.run.campaign.seed, spawn_key=key))
