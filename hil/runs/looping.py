"""The part of a job that samples in closed loop: visits after a trajectory, or episodes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

from hil.campaign import Campaign
from hil.experiments import design
from hil.experiments.recorder import Recorder
from hil.problem import Problem
from hil.problem.basis import Basis
from hil.problem.progress import Progress
from hil.store import RunFolder, SampleStore, SeriesSlice
from hil.store.digest import digest
from hil.store.episodes import begin_episode
from hil.store.looped import load_design, load_visits, looped_slices, new_visits, save_design
from hil.store.transitions import RELEASED, read_transitions
from hil_adapters.interface.adapter import Adapter, RigInfo
from hil_adapters.interface.errors import RigFault

if TYPE_CHECKING:
    from hil.methods.interface import Looped, LoopRequest, Method

MOST_LOOPS = 4  # runs in closed loop, where the earlier ones came back with too few steps
TO_COME = "episodes to come"  # stands for them in the slices of a job that is not finished


class Work(Protocol):
    """What is needed here of a `Job`."""

    campaign: Campaign
    problem: Problem
    folder: RunFolder
    store: SampleStore
    basis: Basis | None
    slices: list[SeriesSlice]

    @property
    def progress(self) -> Progress: ...
    @property
    def walks(self) -> bool: ...
    @property
    def by_episodes(self) -> bool: ...
    def rig(self) -> RigInfo: ...
    def method(self) -> "Method": ...
    def stored(self) -> int: ...
    def planned(self) -> int: ...


@dataclass
class Looping:
    """Asks the method of `job` which closed loop it wants, and runs and stores that."""

    job: Work

    def most_steps(self) -> int:
        """Return how many steps the campaign samples in closed loop, if all goes to plan."""
        job = self.job
        if not (job.walks or job.by_episodes):
            return 0
        rig = replace(job.rig(), restarts=job.by_episodes)
        return design.design(job.campaign, job.problem, job.basis, rig).closed_loop

    def request(self) -> "LoopRequest | None":
        if not self.most_steps():
            return None
        return self.job.method().loop_request(self.job.store.fact("model"))

    def slices(self) -> list[SeriesSlice]:
        """Return the steps that are stored of the design which the job's first series gives."""
        return looped_slices(self.job.store, self._basis())

    def stored(self) -> "Looped | None":
        """Return that design and its visits, or None if it has not been run."""
        from hil.methods.interface import Looped

        store, basis = self.job.store, self._basis()
        if (stored := load_design(store, basis)) is None:
            return None
        visits, counts = [], store.counts()
        for visit in load_visits(store, basis):
            piece = SeriesSlice(visit.series, counts.get(visit.series, 0))
            if piece.experiments or visit.faulted:
                visits.append((visit, read_transitions(store, piece).transitions))
        return Looped(stored, visits)

    def sample_visits(self, rig: Adapter) -> None:
        """Make the visits that are missing."""
        from hil.experiments.loop_sampling import sample_in_closed_loop

        job = self.job
        for _ in range(MOST_LOOPS):
            if (request := self.request()) is None:
                return
            recorders = self._begin_visits(request, self._counter(job.planned))
            job.store.note(uses=job.slices)
            sample_in_closed_loop(rig, job.problem, request, recorders)
            # A link may lose ticks, and a fault ends the loop early.
            job.slices[1:] = self.slices()
            job.store.note(uses=job.slices)
        if self.request() is not None:
            raise RigFault(
                "Too few ticks of the closed loop got through the link to calibrate the band. "
                "Check the link with `hil doctor`, and run again. The samples are kept."
            )

    def sample_episodes(self, rig: Adapter) -> None:
        """Release the rig for as long as the method asks for that."""
        job = self.job
        while (request := self.request()) is not None:
            self._run_episode(rig, request)
            job.slices = [SeriesSlice(RELEASED, job.store.counts()[RELEASED])]
            job.slices += self.slices()
        job.store.note(uses=job.slices)

    def _run_episode(self, rig: Adapter, request: "LoopRequest") -> None:
        from hil.experiments.loop_sampling import sample_episode

        assert request.episode is not None
        job, most = self.job, self.most_steps()
        count = self._counter(lambda: max(most, job.planned()))
        if request.design is None:
            job.folder.remove()
            job.slices = [SeriesSlice(RELEASED, job.slices[0].experiments + request.legs[0].steps)]
            recorder = Recorder(job.store, RELEASED, count)
        else:
            (recorder,) = self._begin_visits(request, count)
        job.store.note(uses=[*job.slices, SeriesSlice(TO_COME, max(most - job.planned(), 1))])
        before = job.stored()
        begin_episode(job.store, job.slices[-1].series, request.episode.phase)
        sample_episode(rig, job.problem, request, recorder)
        if job.stored() == before:
            raise RigFault(
                "An episode ended before its first step. Check that the rig begins inside its "
                "ranges, check any link with `hil doctor`, and run again. The samples are kept."
            )

    def _begin_visits(self, request: "LoopRequest", count: Callable[[int], None]) -> list[Recorder]:
        """Store the design and the visits that it is about to make, and return their recorders."""
        assert request.design is not None
        job, basis, legs = self.job, self._basis(), request.legs
        job.folder.remove()
        save_design(job.store, basis, request.design)
        visits = new_visits(job.store, basis, [leg.set_point.tolist() for leg in legs])
        job.slices += [
            SeriesSlice(visit.series, leg.steps) for visit, leg in zip(visits, legs, strict=True)
        ]
        return [Recorder(job.store, visit.series, count, visit) for visit in visits]

    def _counter(self, total: Callable[[], int]) -> Callable[[int], None]:
        """Return a function that reports progress whenever a batch has been stored."""
        done = self.job.stored()

        def count(batch: int) -> None:
            nonlocal done
            done += batch
            self.job.progress("sample", done, total())

        return count

    def _basis(self) -> str:
        """Return a digest of what a controller is designed from, beyond the folder's set-up."""
        job, campaign = self.job, self.job.campaign
        basis = [campaign.method.kind, job.slices[0], job.problem.safe_input.tolist()]
        # The designs of a single loop's trajectory are stored without these.
        if job.by_episodes or not campaign.single_loop:
            basis += [sorted(job.problem.spec.hold), [each.continuous for each in campaign.input]]
        return digest(*basis)
