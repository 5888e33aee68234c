"""Downloads a run's controller over the wire protocol, runs it there, and judges the trace."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hil.deployment.breaches import began_fairly
from hil.deployment.episodes import (
    Episode,
    Episodes,
    await_start,
    host_loop,
    is_released,
    release_of,
)
from hil.deployment.judging import Judgement, judge, judged, loop_length, new_record, settling_steps
from hil.deployment.rigs import as_device, count_recoveries, is_own_rig, other_rig
from hil.deployment.shield_gains import send_gains
from hil.deployment.withdrawing import failed_round, reporting_breach
from hil.experiments.releases import run_release
from hil.experiments.rigs import info_of
from hil.experiments.spot_check import measure_input_effect
from hil.experiments.walkers import ReplayedPlant, walking
from hil.problem.digits import point
from hil.problem.progress import Progress
from hil.runs.loops import load_records, refutation, save_records
from hil.runs.result import Result
from hil.runs.rounds import Validation, keeping_breaches
from hil.runs.run import Run
from hil.runs.validity import settle
from hil.store import RunFolder, SampleStore
from hil_adapters.interface.adapter import Adapter
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import NoGuarantee, RigFault
from hil_adapters.interface.stream import StreamAdapter
from hil_adapters.interface.trace import Outcome, Trace
from hil_adapters.link import SerialAdapter
from hil_adapters.link.autostart import autostart_warning
from hil_adapters.text.adapter import TextAdapter


def close_the_loop(
    run: Run, store: SampleStore, rig: Adapter, progress: Progress, *, after_unsafe: bool
) -> Result:
    """Run the controller on `rig`, or on a virtual rig in front of it, and record what happened.

    A loop that contradicts the claim withdraws it. `after_unsafe` says that a trial has just left
    the safe region, so that the rig is not left running however this loop goes.
    """
    measure_input_effect(rig, run.problem, store)
    return Deployment(run._snapshot(), store, rig, after_unsafe).conclude(progress)


class Deployment:
    """The one closed loop that a run or a deployment ends with.

    Attributes:
        running: Whether the rig is to be left running, and after `watch`, whether it was.
        failure: How the loop contradicts the claim, as a sentence, or "" if it does not.
        counts: Whether it says anything of the claim, having run on the rig that this is about.
        refused_start: Whether the controller did not accept the state that the rig began in.
    """

    def __init__(self, run: Run, store: SampleStore, rig: Adapter, after_unsafe: bool) -> None:
        self._run, self._store, self._rig = run, store, rig
        self._notes: list[str] = []
        self.start, moved = choose_start(run)
        if moved and info_of(rig).can_place:
            self._notes.append(
                "`deploy.start` is outside the winning set, so the nearest cell was used."
            )
        on_device = rig.moves_hardware and isinstance(rig, SerialAdapter)
        self.running = on_device and run.campaign.deploy.leave_running
        if self.running and after_unsafe:
            self.running = False
            self._notes.append(
                "It was not left running, since a trial left the safe region. If you accept that "
                f"risk, start it with `hil deploy {run.folder}`."
            )
        earlier = [each for each in load_records(store) if each.source == "deployment"]
        self._record = new_record(run, "deployment", len(earlier) + 1)
        self.failure, self.counts, self.refused_start = "", False, False
        self._recoveries = 0

    def conclude(self, progress: Progress) -> Result:
        """Run the loop, save its trace, and return the result as it then stands."""
        run, rig, folder = self._run, self._rig, RunFolder(self._run.folder)
        trace = self.watch(progress)
        progress("closed loop", 1, 1)
        with reporting_breach(self.failure if self.counts else ""):
            folder.save_trace(trace)
            if self.refused_start:
                raise RigFault(_start_refused(run, rig, self.start, trace.states[0]))
            elsewhere = other_rig(run, rig)
            if self.failure and run.result.certified and elsewhere:
                raise RigFault(f"The closed loop broke the guarantee, and is stopped.{elsewhere}")
            if self.failure and not run.result.certified and not self.counts:
                raise NoGuarantee(
                    f"{self.failure} It is stopped. The controller does not work on this rig, "
                    f"which is not known to be the one that was sampled.{elsewhere} Run the "
                    "campaign on this rig."
                )
            return settle(folder, self._store, closed_loop=self.as_result(trace))

    def watch(self, progress: Progress) -> Trace:
        """Run the loop and judge it. The rig is stopped unless the loop has kept the spec."""
        run, rig = self._run, self._rig
        self._warn_of_autostart()
        replayed = ReplayedPlant(rig, faithful=not run.problem.noise.any())
        with keeping_breaches(self._store) as keep, as_device(run, rig, replayed) as device:
            trace = _drive(run, device, self.start, self.running, progress)
            # Noise that piles up is no violation of a bound on the noise of one step.
            piled_up = run.result.certified and replayed.used and not replayed.faithful
            first_faults = len(trace.ticks) > 0 and trace.outcomes[0] == Outcome.FAULT
            self.refused_start = first_faults and trace.ticks[0] == 0
            self.counts = self._is_own_rig() and not (self.refused_start or piled_up)
            # The link may fail at the next request, so what the trace shows is acted on first.
            judgement = self._judge(trace)
            try:
                self._stop_unless_fine(device, trace, judgement)
                self._recoveries = count_recoveries(device, trace)
                if self._recoveries:
                    judgement = self._judge(trace)
                    self._stop_unless_fine(device, trace, judgement)
            finally:
                if self.counts:
                    self._keep_outcome(keep)
        if self.running and run.campaign.deploy.shield:
            assert isinstance(rig, SerialAdapter)
            self._notes += send_gains(run, rig.device)
        self._note_outcome(judgement)
        if self.failure and piled_up:
            self._notes.append(
                "That proves nothing: this plant was reset to each noisy reading in turn, so its "
                "noise piled up. `hil validate` tests it step by step."
            )
        return trace

    def as_result(self, trace: Trace) -> dict[str, Any]:
        """Return the result's `closed_loop`."""
        run, rig = self._run, self._rig
        start = trace.states[0] if len(trace.ticks) and not info_of(rig).can_place else self.start
        where = "the device" if rig.moves_hardware else "the virtual rig"
        if isinstance(rig, StreamAdapter) or not run._policy().runs_on_device:
            where = "this computer"
        return self._summary(trace, start, where)

    def _summary(self, trace: Trace, start: Floats, where: str) -> dict[str, Any]:
        """Return `closed_loop` for a loop from `start`, whose last ticks are in `trace`."""
        run, rig = self._run, self._rig
        steps = int(trace.ticks[-1]) + 1 if len(trace.ticks) else 0
        faults = int(np.count_nonzero(trace.outcomes == Outcome.FAULT))
        found = "no fault"
        if self._recoveries and not faults and not run.result.certified:
            found += f", and {self._recoveries:,} of them outside their prediction interval"
        elif faults or self._recoveries:
            found = f"{self._recoveries} failed checks, {faults} faults"
        sentences = [f"{steps:,} steps on {where} from {point(start, 4)}: {found}."]
        if reached := Outcome.REACHED in trace.outcomes:
            sentences.append("It reached the target.")
        sentences += self._notes
        if isinstance(rig, TextAdapter) and (timing := rig.timing()):
            sentences.append(timing)
        if isinstance(rig, StreamAdapter) and rig.moves_hardware:
            sentences.append(self._what_next())
        if self.running:
            sentences.append(f"It was left running: `hil stop {run.campaign.rig.url}` stops it.")
        return {
            "steps": steps,
            "start": start.tolist(),
            "faults": faults,
            "recoveries": self._recoveries,
            "reached": reached,
            "running": self.running,
            "summary": " ".join(sentences) + other_rig(run, rig),
        }

    def _what_next(self) -> str:
        """Say that a rig which this computer drove has stopped, and how to keep it going."""
        if self.failure:
            return "The rig is now under the safe input."
        folder = self._run.folder
        return (
            f"The rig is now under the safe input. `hil deploy {folder} --live` runs it until you "
            f"stop it, and `hil export {folder} law.c` writes the controller for your own program."
        )

    def _is_own_rig(self) -> bool:
        run, rig = self._run, self._rig
        return not other_rig(run, rig) if run.result.certified else is_own_rig(run, rig)

    def _note_outcome(self, judgement: Judgement) -> None:
        self._notes[:0] = _outcome_in_words(self._run, judgement, self.failure)

    def _keep_outcome(self, keep: Callable[[Validation], None]) -> None:
        """Store the loop as evidence. `keep` saves a round even if the disk has filled."""
        with reporting_breach(self.failure):
            if self.failure and self._run.result.certified:
                keep(failed_round(self._run, self._store, self.failure, deployed=True))
            save_records(self._store, [self._record])

    def _warn_of_autostart(self) -> None:
        if self.running and self._run.campaign.deploy.autostart:
            assert isinstance(self._rig, SerialAdapter)
            if caution := autostart_warning(self._run.image(), self._rig):
                warnings.warn(caution, RuntimeWarning, stacklevel=1)
                self._notes.append(f"Warning: {caution}")

    def _judge(self, trace: Trace) -> Judgement:
        judgement = judge(self._run, trace, self._recoveries)
        self._weigh(judgement, trace)
        return judgement

    def _weigh(self, judgement: Judgement, trace: Trace) -> None:
        """Decide whether a loop that began as `trace` does has contradicted the claim."""
        run = self._run
        self._record = replace(self._record, tally=judgement.tally)
        if not run.result.certified:
            self.failure = refutation(run.campaign, self._record)
        elif judgement.tally.lost or self._recoveries or began_fairly(run.problem, trace):
            self.failure = judgement.breach

    def _stop_unless_fine(self, device: Adapter, trace: Trace, judgement: Judgement) -> None:
        worrying = self.failure or judgement.tally.unsafe or judgement.ended_outside
        if self.running and (worrying or (judged(self._run, trace).outcomes != Outcome.OK).any()):
            assert isinstance(device, SerialAdapter)
            device.stop()
            self.running = False
            if worrying:
                self._notes.append("The rig was stopped.")


def _outcome_in_words(run: Run, judgement: Judgement, failure: str) -> list[str]:
    tally = judgement.tally
    if failure:
        return [judgement.breach]
    if judgement.breach and not run.result.certified:
        return [
            judgement.breach,
            f"{tally.outside:,} of {tally.settled:,} settled steps were outside the spec, which "
            "the claim allows for.",
        ]
    if not tally.settled:
        return [f"It was too short to be judged, which takes {loop_length(run, 1):,} steps."]
    return [] if judgement.breach else ["It kept the spec."]


def _start_refused(run: Run, rig: Adapter, asked: Floats, measured: Floats) -> str:
    if info_of(rig).can_place:
        return (
            f"The rig was asked to start at {asked.tolist()} and measured {measured.tolist()}, "
            "which the controller does not accept. It is stopped, and the result is still valid. "
            "Set `deploy.start` well inside the winning set, or check with `hil doctor` how well "
            "the rig reaches its starts."
        )
    return (
        f"Under the safe input the rig stays at {measured.tolist()}, which the controller does not "
        "accept, and it can't be reset to another state. The result is still valid. Bring the rig "
        f"into the winning set of report.html, and use `hil deploy {run.folder}`."
    )


def _steps_to_watch(run: Run) -> int:
    """Return `deploy.steps`. By default, a statistical claim gets that many once it has settled."""
    settings = run.campaign.deploy
    slow = 2 * settling_steps(run) > settings.steps
    if slow and not run.result.certified and "steps" not in settings.model_fields_set:
        return loop_length(run, settings.steps)
    return settings.steps


def _drive(run: Run, device: Adapter, start: Floats, leave: bool, progress: Progress) -> Trace:
    policy, steps, placed = run._policy(), _steps_to_watch(run), info_of(device).can_place
    report = partial(progress, "closed loop")
    if is_released(run, device):
        return _release(run, device, Episode(start), steps, leave, progress)
    if not placed:
        with walking(device, run.problem) as walker:
            if isinstance(device, StreamAdapter):
                return host_loop(walker, policy, steps, report, RunFolder(run.folder).save_trace)
            await_start(walker, policy)
    if not isinstance(device, SerialAdapter):
        episodes = Episodes(run, device, np.random.default_rng(run.campaign.seed))
        (trace,) = episodes([Episode(start)], steps)
        assert trace is not None
        return trace
    return device.deploy(
        run.image(),
        start=start if placed else None,
        ticks=steps,
        leave_running=leave,
        autostart=leave and run.campaign.deploy.autostart,
        progress=report,
    )


def _release(
    run: Run, rig: Adapter, episode: Episode, steps: int, leave: bool, progress: Progress
) -> Trace:
    return run_release(
        rig,
        run.problem,
        release_of(run, episode, steps),
        lambda new: progress("closed loop", int(new.ticks.max(initial=0)), steps),
        leave_running=leave,
        autostart=leave and run.campaign.deploy.autostart,
    )


def choose_start(run: Run) -> tuple[Floats, bool]:
    """Return a start that the controller accepts, and whether `deploy.start` had to be moved."""
    policy, wanted = run._policy(), run.campaign.deploy.start
    if wanted is None:
        return policy.start_near(None), False
    if policy.accepts(np.array(wanted)):
        return np.array(wanted), False
    return policy.start_near(np.array(wanted)), True
