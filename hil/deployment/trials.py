"""`deploy.trials`: closed loops from random starts, which bound the chance that one fails."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hil.deployment.breaches import about_first_set_point, began_fairly, since_last_move
from hil.deployment.episodes import Episode, Episodes, is_released
from hil.deployment.judging import judge, loop_length, new_record, settling_steps
from hil.deployment.withdrawing import failed_round, reporting_breach
from hil.experiments.consent import count_trials
from hil.experiments.driving import NotBegun
from hil.experiments.rigs import info_of
from hil.problem.progress import Progress
from hil.runs.digests import claim_of
from hil.runs.loops import Record, Tally, refutation, resumed, save_records
from hil.runs.result import Result
from hil.runs.rounds import keeping_breaches
from hil.runs.run import Run
from hil.runs.trials import Attempt, load_attempts, save_attempt, upgrade_trials
from hil.runs.validity import settle
from hil.store import RunFolder, SampleStore
from hil_adapters.interface.adapter import Adapter
from hil_adapters.interface.trace import Outcome, Trace

MOST_ROWS = 100_000  # ticks of a simulator's episodes that are held in memory at once
MOST_IN_VAIN = 30  # starts in a row that came to nothing
LEAST_TO_STOP = 5  # trials, before a controller that fails most of them is spared the rest
_STREAM = 1 << 20  # keeps these random numbers apart from those of sampling and validation


def pending_trials(run: Run, store: SampleStore, rig: Adapter) -> Attempt | None:
    """The attempt that is still to be made or finished on this rig, if there is one."""
    campaign, info = run.campaign, info_of(rig)
    if not (episodes := count_trials(campaign, rig, settling_steps(run))):
        return None
    upgrade_trials(RunFolder(run.folder), store)
    earlier = load_attempts(store)
    new = Attempt(
        number=len(earlier) + 1,
        image_sha256=run.result.image_sha256,
        rig=info.identity,
        episodes=episodes,
        steps=campaign.deploy.steps,
        confidence=campaign.method.confidence,
        independent=info.can_place,
        spec=claim_of(campaign, run.result),
        moving=run.result.set_points is not None,
        released=is_released(run, rig),
        note=" ".join(_blind_spots(run)),
    )
    for each in earlier:
        if each.terms == new.terms and not each.dismissed:
            if not each.finished:
                return each
            # An earlier release did not count the steps, so its failures can't be weighed.
            if each.kept is not None or 2 * each.failed < each.episodes:
                return None
    return new


def _blind_spots(run: Run) -> Iterator[str]:
    if run.campaign.deploy.shield:
        yield "The shield was asked only for the safe input."
    if run.problem.spec.endless and run.campaign.deploy.steps <= (late := 2 * run.result.steps):
        yield (
            "They were too short to show a task that has stalled. For that, raise `deploy.steps` "
            f"above {late:,}."
        )


def run_trials(
    run: Run, store: SampleStore, rig: Adapter, attempt: Attempt, progress: Progress
) -> tuple[Result, Tally]:
    """Finish `attempt`, and return the result after it and the tally of its loops.

    Under a worst-case guarantee, the first failure withdraws that.
    """
    trials = _Trials(run._snapshot(), store, rig, attempt)
    with keeping_breaches(store) as keep:
        while attempt.done < attempt.episodes and not trials.breach and not trials.stop_early():
            progress("trials", attempt.done, attempt.episodes)
            trials.run_some()
            if trials.breach:
                with reporting_breach(trials.breach):
                    keep(failed_round(trials.run, store, trials.breach, deployed=False))
        attempt.finished = True
        with reporting_breach(trials.breach):
            trials.save(attempt)
    progress("trials", 1, 1)
    with reporting_breach(trials.breach):
        return settle(RunFolder(run.folder), store), trials.record.tally


class _Trials:
    """An attempt under way. `breach` is the violation that withdraws a worst-case guarantee."""

    def __init__(self, run: Run, store: SampleStore, rig: Adapter, attempt: Attempt) -> None:
        self.run, self._store, self._rig, self._attempt = run, store, rig, attempt
        self.record: Record = resumed(store, new_record(run, "trials", attempt.number))
        self.breach = ""
        self._episodes = Episodes(run, rig, _random(run, attempt))
        self._in_vain = 0
        if attempt.begun:  # It may have been stopped for looking bad.
            attempt.done, attempt.failures = attempt.done + 1, attempt.failures + 1
            attempt.begun = False
            attempt.remark("A trial that was interrupted counts as failed.")

    def save(self, attempt: Attempt) -> None:
        save_records(self._store, [self.record])
        save_attempt(self._store, attempt)

    def run_some(self) -> None:
        """Run the next trial, or as many as a simulator takes at once."""
        run, attempt, episodes = self.run, self._attempt, self._episodes
        length, count = loop_length(run, attempt.steps), 1
        if episodes.at_once:
            count = min(attempt.episodes - attempt.done, max(MOST_ROWS // length, 1))
        draws = range(attempt.drawn, attempt.drawn + count)
        drawn = [Episode.drawn(run._policy(), _random(run, attempt, i)) for i in draws]
        if self._rig.moves_hardware:
            self.save(replace(attempt, begun=True, drawn=draws.stop))
        else:
            self.save(attempt)
        attempt.drawn = draws.stop
        try:
            traces = episodes(drawn, length)
        except NotBegun:
            self.save(attempt)  # So that it is not taken for a trial that was interrupted.
            raise
        unfaithful = episodes.replayed.used and not episodes.replayed.faithful
        if unfaithful:
            attempt.remark("The plant was reset to each noisy reading, so its noise piled up.")
        for trace in traces:
            found = None if trace is None else self._count(trace)
            self._in_vain = self._in_vain + 1 if found is None else 0
            if found and run.result.certified and not unfaithful:
                self.breach = self.breach or found

    def stop_early(self) -> bool:
        """Return whether further trials would be in vain. If so, the attempt says why."""
        attempt = self._attempt
        left = attempt.episodes - attempt.done
        if self._in_vain >= MOST_IN_VAIN:
            attempt.remark(
                f"{self._in_vain} trials in a row did not begin in the winning set, or lost ticks "
                f"on the link, so the {left:,} that were left count as failed. Check the rig with "
                "`hil doctor`."
            )
            return True
        mostly_failed = attempt.done >= LEAST_TO_STOP and 2 * attempt.failures > attempt.done
        if mostly_failed and refutation(self.run.campaign, self.record):
            attempt.remark(f"The rig was spared the other {left:,}, which count as failed.")
            return True
        return False

    def _add(self, tally: Tally) -> None:
        total = self.record.tally + tally
        self.record = replace(self.record, tally=total)
        if total.settled:
            self._attempt.kept = 1 - total.outside / total.settled

    def _count(self, trace: Trace) -> str | None:
        """Count a trial, and return its violation or "". None means that it is to be made again."""
        problem, attempt = self.run.problem, self._attempt
        if not began_fairly(problem, trace):
            return None
        breach, tally, _ = judge(self.run, trace)
        if not breach and len(trace.ticks) <= trace.ticks[-1]:
            return None  # The link lost ticks. To leave out only such successes is the safe side.
        self._add(tally)
        attempt.done += 1
        attempt.failures += bool(breach)
        attempt.faults += Outcome.FAULT in trace.outcomes
        aim = np.array([problem.spec.hold.get(state, 0.0) for state in range(len(problem.scale))])
        states = problem.grid.nearest(about_first_set_point(problem, trace), aim)
        if attempt.moving:
            states = states - aim
        settled = states[since_last_move(trace) >= settling_steps(self.run)]
        if len(settled):
            for state in problem.spec.hold:
                name = problem.state_names[state]
                values = np.append(settled[:, state], attempt.seen.get(name, []))
                attempt.seen[name] = [float(values.min()), float(values.max())]
        return breach


def _random(run: Run, attempt: Attempt, *draw: int) -> np.random.Generator:
    key = _STREAM, attempt.number, *draw
    return np.random.default_rng(np.random.SeedSequence(run.campaign.seed, spawn_key=key))
