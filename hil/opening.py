"""Opens what a stage needs, in a safe order: the campaign, its folder, and its rig."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from adapters.base import Adapter
from adapters.errors import BadInput, HilError
from hil.abf.own_basis import Basis
from hil.campaign import Campaign, CampaignSource
from hil.campaign.loading import names_folder, slug_of
from hil.consent import Consent, confirm, deployment, motion
from hil.design import design
from hil.job import LOG_INFO, Job
from hil.progress import Progress
from hil.rigs import IN_PROCESS, check_fit, on_rig, open_rig, scheme_of
from hil.runs import Run
from hil.spot_check import check_same_plant
from hil.store import RunFolder, SampleStore, Use

Folder = str | os.PathLike[str]
Rig = Adapter | str | None


class Source:
    """A campaign, its folder and its rig, worked out from what the caller gave."""

    def __init__(self, campaign: CampaignSource, out: Folder | None, rig: Rig) -> None:
        self.stored = False
        if names_folder(campaign):
            self.stored = rig is None and (out is None or Path(out) == Path(campaign))
            out = Path(campaign) if out is None else out
            campaign = Run(campaign).campaign
        self.campaign = on_rig(campaign, rig)
        self.adapter = rig if isinstance(rig, Adapter) else None
        self.scheme = scheme_of(self.campaign.rig.url) if self.adapter is None else "own"
        self.folder = RunFolder(Path("runs", slug_of(self.campaign)) if out is None else out)


@contextmanager
def at_bench(
    source: Source,
    basis: Basis | None,
    progress: Progress,
    yes: Consent,
    workers: int | None,
    cluster: str | None,
    *,
    deploys: bool,
) -> Iterator[tuple[Job, Adapter | None]]:
    """A job that may sample: the folder claimed, the rig open and checked, the user asked."""
    campaign, problem = source.campaign, source.campaign.problem()
    design(campaign, problem, basis)
    with ExitStack() as stack:
        # The folder comes first: opening a port can reset a board that another run is using.
        job = Job(
            campaign,
            problem,
            source.folder,
            stack.enter_context(source.folder.claim()),
            basis,
            progress,
        )
        adapter, info = None, LOG_INFO
        if source.scheme == "log":
            from hil.recordings import read_recordings

            job.recordings = read_recordings(campaign)
        else:
            job.choose(None)
            adapter = stack.enter_context(
                open_rig(campaign, source.adapter, workers=workers, cluster=cluster)
            )
            check_fit(campaign, problem, info := adapter.info())
        job.choose(info, imports=adapter is None)
        if adapter is not None:
            check_same_plant(adapter, job.problem, job.store)
            left = max(job.planned(), campaign.method.budget or 0) - job.stored()
            loop = deployment(campaign) if deploys and campaign.deploy.steps else ""
            confirm(yes, adapter, f"{motion(campaign, left)}\n{loop}".strip())
        job.begin(info)
        with reported(source.folder):
            yield job, adapter


@contextmanager
def at_desk(
    source: Source, basis: Basis | None, progress: Progress, *, writes: bool
) -> Iterator[Job]:
    """A job whose samples are all stored. No port is opened."""
    campaign, folder = source.campaign, source.folder
    campaign.require_prior()
    before = Run(folder.path).campaign
    with folder.claim() if writes else folder.read() as store:
        job = Job(campaign, campaign.problem(), folder, store, basis, progress)
        design(campaign, job.problem, basis)
        if source.stored:
            job.uses = [Use(*use) for use in store.fact("uses")]
        elif source.scheme == "log":
            from hil.recordings import read_recordings

            job.recordings = read_recordings(campaign)
            job.choose(LOG_INFO)
        elif source.adapter.moves_hardware if source.adapter else source.scheme == "port":
            job.choose(None)
            _refuse_simulated(source, before, store)
        else:
            with open_rig(campaign, source.adapter) as adapter:
                job.choose(adapter.info())
                check_same_plant(adapter, job.problem, job.store)
        job.require_samples()
        yield job


@contextmanager
def reported(folder: RunFolder) -> Iterator[None]:
    """Write the folder's report afterwards, whether the work ended well or not."""
    try:
        yield
    except HilError as failure:
        with suppress(HilError):  # The first error is the one to tell.
            _report(folder, str(failure))
        raise
    _report(folder, None)


def _report(folder: RunFolder, failure: str | None) -> None:
    from hil.reporting import render_report

    folder.save_report(render_report(Run(folder.path), failure))


def _refuse_simulated(source: Source, before: Campaign, store: SampleStore) -> None:
    """With the rig closed we can't tell which one it is, but a simulator or a log is none."""
    sampled = store.fact("setup")["rig.url"]
    kind = sampled.partition(":")[0]
    if source.adapter is None:
        real = kind == "device" and scheme_of(before.rig.url) == "port"
    else:
        real = kind not in (*IN_PROCESS, "control", "log")
    if not real:
        raise BadInput(
            f"rig.url has changed to a real rig, and the samples in {store.path.parent} came from "
            f"{sampled}. Sample the real rig into another --out."
        )
