"""What a caller asked for, opened as a job in a safe order: campaign, folder, then rig."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

from hil.campaign import Campaign, CampaignSource
from hil.campaign.loading import names_folder, slug_of
from hil.campaign.model import IN_PROCESS
from hil.experiments.consent import (
    Consent,
    calibration,
    confirm,
    count_trials,
    deployment,
    episodes,
    motion,
)
from hil.experiments.design import check_exact, design
from hil.experiments.memory import check_memory
from hil.experiments.rigs import (
    LOG_INFO,
    check_can_loop,
    check_firmware,
    check_fit,
    info_of,
    is_hardware,
    on_rig,
    open_rig,
    python_rig,
    scheme_of,
)
from hil.experiments.spot_check import check_same_plant, measure_input_effect
from hil.problem.basis import Basis
from hil.problem.progress import Progress, quiet
from hil.runs.job import Job
from hil.runs.run import Run
from hil.store import RunFolder, SampleStore
from hil_adapters.interface.adapter import Adapter
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.text import printable

Folder = str | os.PathLike[str]
Rig = Adapter | str | None


class Request:
    """The arguments that the stages share, and the campaign, folder and rig that they name."""

    def __init__(
        self,
        campaign: CampaignSource,
        out: Folder | None,
        rig: Rig = None,
        progress: Progress = quiet,
        basis: Basis | None = None,
        yes: Consent = False,
        workers: int | None = None,
        cluster: str | None = None,
    ) -> None:
        self.progress, self.basis, self.yes = progress, basis, yes
        self.workers, self.cluster = workers, cluster
        self.stored = False
        if names_folder(campaign):
            self.stored = rig is None and (out is None or Path(out) == Path(campaign))
            out = Path(campaign) if out is None else out
            campaign = Run(campaign).campaign
        self.campaign = on_rig(campaign, rig)
        self.adapter = rig if isinstance(rig, Adapter) else None
        self.scheme = scheme_of(self.campaign.rig.url) if self.adapter is None else "own"
        self.folder = RunFolder(Path("runs", slug_of(self.campaign)) if out is None else out)

    def open_rig(self, sampled: str | None = None) -> AbstractContextManager[Adapter]:
        return open_rig(
            self.campaign, self.adapter, workers=self.workers, cluster=self.cluster, sampled=sampled
        )

    def job(self, store: SampleStore) -> Job:
        problem = self.campaign.problem()
        return Job(self.campaign, problem, self.folder, store, self.basis, self.progress)


@contextmanager
def job_with_rig(request: Request, *, deploys: bool) -> Iterator[tuple[Job, Adapter | None]]:
    """Open a job that may sample: claim the folder, open and check the rig, and ask the user."""
    campaign, problem = request.campaign, request.campaign.problem()
    design(campaign, problem, request.basis)
    check_memory(campaign, request.basis)
    with ExitStack() as stack:
        # The folder comes first: opening a port can reset a board that another run is using.
        job = request.job(stack.enter_context(request.folder.claim()))
        adapter, info = None, LOG_INFO
        if request.scheme == "log":
            from hil.experiments.recordings import read_recordings

            job.recordings = read_recordings(campaign)
        else:
            job.choose(None)
            sampled = job.store.fact("setup")["rig.url"] if request.stored else None
            adapter = stack.enter_context(request.open_rig(sampled))
            check_fit(campaign, problem, info := info_of(adapter))
            check_exact(campaign, real=adapter.moves_hardware)
            if deploys and campaign.deploy.steps:
                check_firmware(problem, adapter, autostart=campaign.deploy.autostart)
            check_can_loop(campaign, adapter)
        job.choose(info, imports=adapter is None)
        if adapter is not None:
            if job.by_episodes:
                from hil.experiments.releases import check_releasable

                check_releasable(adapter)
            check_same_plant(adapter, job.problem, job.store)
            measure_input_effect(adapter, job.problem, job.store)
            if adapter.moves_hardware:
                confirm(request.yes, adapter, _all_that_moves(job, adapter, deploys=deploys))
        job.begin(info)
        yield job, adapter


def _all_that_moves(job: Job, rig: Adapter, *, deploys: bool) -> str:
    campaign = job.campaign
    if job.by_episodes:
        parts = [episodes(campaign, rig, job.left_in_closed_loop())]
    else:
        parts = [
            motion(campaign, job.left_in_open_loop(), walks=job.walks),
            calibration(campaign, rig, job.left_in_closed_loop()),
        ]
    if deploys and campaign.deploy.steps:
        parts.append(deployment(campaign, rig, count_trials(campaign, rig)))
    return "\n".join(filter(None, parts))


@contextmanager
def job_from_store(request: Request, *, writes: bool) -> Iterator[Job]:
    """Open a job whose samples are all stored. No port is opened."""
    campaign, folder = request.campaign, request.folder
    campaign.require_prior()
    before = Run(folder.path).campaign
    with folder.claim() if writes else folder.read() as store:
        job = request.job(store)
        design(campaign, job.problem, request.basis)
        check_memory(campaign, request.basis)
        if not request.stored and request.adapter is None:
            request.adapter = python_rig(campaign)  # Only the adapter knows if its rig is real.
        if request.stored:
            job.slices = store.slices()
        elif request.scheme == "log":
            from hil.experiments.recordings import read_recordings

            job.recordings = read_recordings(campaign)
            job.choose(LOG_INFO)
        elif request.adapter.moves_hardware if request.adapter else is_hardware(campaign.rig.url):
            check_exact(campaign, real=True)
            job.choose(None)
            _refuse_simulated(request, before, store)
        else:
            with request.open_rig() as adapter:
                job.choose(info_of(adapter))
                check_same_plant(adapter, job.problem, job.store)
                if writes:
                    measure_input_effect(adapter, job.problem, job.store)
        job.require_samples()
        yield job


def _refuse_simulated(request: Request, before: Campaign, store: SampleStore) -> None:
    """Refuse samples from a simulator or a log, for a campaign that now names a real rig."""
    sampled = store.fact("setup")["rig.url"]
    kind = sampled.partition(":")[0]
    if request.adapter is None:
        real = kind in ("device", "tclab", "text") and is_hardware(before.rig.url)
    else:
        real = kind not in (*IN_PROCESS, "control", "log")
    if not real:
        raise BadInput(
            f"rig.url has changed to a real rig, and the samples in {store.path.parent} came from "
            f"{printable(sampled)}. Sample the real rig into another --out."
        )
