"""Makes a validation's fresh experiments and closed loops, and stores each as it comes."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hil.campaign import limits
from hil.deployment.breaches import began_fairly, breach_of, draw_start
from hil.deployment.closed_loop import StandIn, as_device, can_deploy, other_rig, telling
from hil.experiments.consent import Consent, confirm, motion
from hil.experiments.rigs import LOG_INFO, check_fit, on_rig, open_rig
from hil.experiments.sampling import Sampler
from hil.experiments.spot_check import measure_input_effect
from hil.problem.progress import Progress
from hil.runs.checks import surely_inside
from hil.runs.digests import assumptions_of
from hil.runs.evidence import Evidence
from hil.runs.result import WITH_CONTROLLER
from hil.runs.rounds import Count, Validation, keeping_breaches, load_rounds, save_rounds, series_of
from hil.runs.run import Run
from hil.runs.standing import settle, stored_certificate
from hil.store import RunFolder, SampleStore, Series
from hil.store.folder import TRACE
from hil.store.previews import read_choice
from hil.store.sweeps import mark_tested
from hil_adapters.interface.adapter import Adapter
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.trace import Trace
from hil_adapters.link import SerialAdapter
from hil_adapters.link.refusals import NotPlaced
from hil_adapters.plants.simulator import SimulatorAdapter

LEAST_STEPS = 200
MOST = {"experiments": limits.EXPERIMENTS // 200, "loops": 100_000, "steps": 10_000_000}
_EXPERIMENTS, _LOOPS = range(2)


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
    """One round, as `hil.validate` describes it. `after` gets the folder, however it ended."""
    _check_arguments(experiments, loops, steps)
    Run(out).image()
    with RunFolder(out).claim() as store:
        run = Run(out)
        campaign = on_rig(run.campaign, rig)
        with open_rig(campaign, rig if isinstance(rig, Adapter) else None) as adapter:
            check_fit(campaign, run.problem, adapter.info())
            measure_input_effect(adapter, run.problem, store)
            run = run._snapshot()  # A simulator's round goes on past its first violation.
            run.image()
            steps = steps or max(LEAST_STEPS, 2 * (run.result["steps"] or 0))
            bench = _Bench(run, store, adapter, progress, _round(run, store, adapter, steps))
            left = experiments - store.counts().get(series_of(bench.round), 0)
            words = motion(campaign, left)
            if (more := loops - bench.round.loops) > 0 and not _why_no_loops(run, adapter):
                words += (
                    f"\nThe controller will drive the rig on {campaign.rig.url} {more:,} times for "
                    f"up to {steps:,} steps, from random starts, and then leave it stopped."
                    + other_rig(run, adapter)
                )
            confirm(yes, adapter, words.strip())
            mark_tested(RunFolder(out), store)
            try:
                try:
                    bench.make_experiments(experiments)
                    bench.run_loops(loops)
                    bench.record(finished=True)
                finally:
                    bench.settle()
                    after(run.folder)
            except BadInput:
                with telling(bench.round.finding if bench.round.withdrawn else ""):
                    raise
    return bench.round


def dismiss_rounds(out: str | os.PathLike[str]) -> int:
    """Stop holding the rounds so far against this run, and count them. Their data stay."""
    Run(out)
    with RunFolder(out).claim() as store:
        rounds = [each for each in load_rounds(store) if not each.dismissed]
        save_rounds(store, *(replace(each, dismissed=True) for each in rounds))
    return len(rounds)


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
    """The round that was cut short on this rig, or else a new one."""
    info, rounds = rig.info(), load_rounds(store)
    # Nothing says which rig made a log. Hardware is taken to be that one, and a model is not.
    from_log = run.result.rig == LOG_INFO.identity
    new = Validation(
        name=run.campaign.name,
        method=run.result.method,
        number=len(rounds) + 1,
        rig=info.identity,
        same_rig=rig.moves_hardware if from_log else info.identity == run.result.rig,
        rounding=info.rounding,
        image_sha256=run.result.image_sha256,
        assumptions=assumptions_of(run.campaign),
        steps=steps,
    )
    for earlier in reversed(rounds):
        if earlier.rig == new.rig and not (earlier.finished or earlier.dismissed):
            if (earlier.image_sha256, earlier.steps) == (new.image_sha256, steps):
                return earlier
            if not earlier.violations:
                return replace(new, number=earlier.number)
    return new


def _why_no_loops(run: Run, rig: Adapter) -> str:
    if not can_deploy(rig):
        return "This adapter can't execute a controller."
    if run.problem.noise.any() and not isinstance(rig, SerialAdapter | SimulatorAdapter):
        return "This plant can only be placed at what it measured, so noise would pile up."
    return ""


@dataclass
class _Bench:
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

        if wanted > done:
            # One row for each experiment, so that a longer draw begins with the shorter one.
            draws = self._random(_EXPERIMENTS).uniform(size=(wanted, len(problem.scale) + 1))
            inside = surely_inside(problem)
            index = (draws[:, 0] * len(problem.inputs)).astype(np.int32)
            self.store.request(Series(name, inside.low + draws[:, 1:] * inside.sides, index))
            sampler = Sampler(self.rig, self.store, problem.inputs)
            sampler.collect(self.store.series(name), wanted, count)
        if done:
            folder, result = RunFolder(self.run.folder), self.run.result
            certificate = stored_certificate(folder, self.store, problem, result, self.progress)
            evidence = Evidence(self.store, problem, self.store.uses())
            self.round = evidence.counted(self.round, certificate)
            self.record()

    def run_loops(self, wanted: int) -> None:
        run, steps = self.run, self.round.steps
        if self.round.loops >= wanted:
            return
        if why := _why_no_loops(run, self.rig) or self._why_stop():
            self._skip_loop(why, ran=False)
            return
        image, cells = run.image(), np.flatnonzero(read_choice(RunFolder(run.folder)) >= 0)
        stand_in = StandIn(self.rig, faithful=True)
        with keeping_breaches(self.store) as keep, as_device(run, self.rig, stand_in) as device:
            while len(cells) and self.round.loops < wanted and not self._why_stop():
                self.progress("closed loops", self.round.loops, wanted)
                start = draw_start(run.problem, cells, self._random(_LOOPS, self.round.loops))
                trace = None
                with suppress(NotPlaced):
                    trace = device.deploy(image, start=start, ticks=steps)
                if not stand_in.faithful:
                    note = "This adapter misses its starts, so it can't play a closed loop."
                    self._skip_loop(note, ran=False)
                    break
                if trace is None or not began_fairly(run.problem, trace):
                    note = "Loops that could not begin in the winning set are left out."
                    self._skip_loop(note, ran=True)
                    continue
                # The link may fail at the next question, so what the trace shows is kept first.
                breach = breach_of(run.problem, trace, run.result["steps"], 0) or breach_of(
                    run.problem, trace, run.result["steps"], device.device.status().recoveries
                )
                first = breach and not self.round.spec.violations
                self.round = self._with_loop(checked=True, broken=bool(breach), note=breach)
                if first:
                    self.broken_loop = trace
                    keep(self.round)
                self.record()
        self.progress("closed loops", wanted, wanted)

    def settle(self) -> None:
        """However the round ended, write down what now stands."""
        folder = RunFolder(self.run.folder)
        if settle(folder, self.store)["verdict"] not in WITH_CONTROLLER:
            folder.remove((TRACE,))
            if self.broken_loop is not None:
                folder.save_trace(self.broken_loop)

    def _why_stop(self) -> str:
        if self.rig.moves_hardware and self.round.violations:
            return "A controller whose guarantee has failed is not let drive a real rig."
        return ""

    def _skip_loop(self, note: str, *, ran: bool) -> None:
        self.round = self._with_loop(ran=ran, note=note)
        self.record()

    def _with_loop(
        self, *, ran: bool = True, checked: bool = False, broken: bool = False, note: str
    ) -> Validation:
        spec = self.round.spec
        note = spec.note if spec.violations or not note else note
        count = Count.of(spec.checked + checked, spec.violations + broken, note)
        return replace(self.round, loops=self.round.loops + ran, spec=count)

    def _random(self, *purpose: int) -> np.random.Generator:
        """A stream that is independent of the campaign's own, and of every other round's."""
        key = self.round.number, *purpose
        return np.random.default_rng(np.random.SeedSequence(self.run.campaign.seed, spawn_key=key))
