"""The whole job, and each of its stages, as functions.

campaign → plan → samples → abstraction → certificate → controller → image → device → trace

Each takes a campaign (a file, an example's name, a dictionary, or a run folder, which stands for
its own campaign) and `out`, the run folder. The arguments that they share:

rig:      a URL or an `Adapter`, used in place of the campaign's `rig.url`
yes:      True lets a real rig move; a function is told what would move, and decides
basis:    a `Basis` of your own for the `scenario` method
workers:  local processes for a slow simulator; `cluster` is a Dask scheduler's address
progress: called with a stage's name, the work done and the work in all
"""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from adapters.base import Adapter
from adapters.errors import BadInput, HilError
from hil.abf.own_basis import Basis
from hil.campaign import CampaignSource, example_names, load_campaign
from hil.consent import Consent, confirm, deployment, motion
from hil.design import design
from hil.job import LOG_INFO, Job
from hil.planning import Plan, make_plan
from hil.progress import Progress, quiet
from hil.result import Result
from hil.rigs import anchored, check_fit, open_rig, scheme_of
from hil.runs import Run
from hil.store import RunFolder, Use

if TYPE_CHECKING:
    from hil.abf.abstraction import Abstraction
    from hil.abf.certificate import Abf
    from hil.enclosure import Enclosure

Folder = str | os.PathLike[str]
Rig = Adapter | str | None


def run(
    campaign: CampaignSource,
    out: Folder | None = None,
    *,
    rig: Rig = None,
    yes: Consent = False,
    basis: Basis | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress = quiet,
) -> Result:
    """Do the whole job, resuming where `out` left off. Look at `result.verdict`: no guarantee is
    an answer, not an error."""
    source = _Source(campaign, out, rig)
    source.campaign.require_prior()
    with _at_bench(source, basis, progress, yes, workers, cluster, deploys=True) as (job, adapter):
        with job.timed("sample"):
            _sample(job, adapter, watch_prior=True)
        from hil.closed_loop import can_deploy, close_the_loop
        from hil.conclusion import conclude

        result = conclude(job)
        if result.certified and adapter and can_deploy(adapter) and job.campaign.deploy.steps:
            result = close_the_loop(Run(job.folder.path), adapter, progress)
    return result


def plan(campaign: CampaignSource, *, rig: str | None = None, basis: Basis | None = None) -> Plan:
    """Samples, experiments, disk and rig time. Nothing moves, and nothing is written."""
    return make_plan(_Source(campaign, None, rig).campaign, basis)


def sample(
    campaign: CampaignSource,
    out: Folder | None = None,
    *,
    rig: Rig = None,
    yes: Consent = False,
    basis: Basis | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress = quiet,
) -> Run:
    """Make the experiments that `out` still lacks, refinement included."""
    source = _Source(campaign, out, rig)
    if source.campaign.method.budget is not None:
        source.campaign.require_prior()
    with _at_bench(source, basis, progress, yes, workers, cluster, deploys=False) as (job, adapter):
        _sample(job, adapter, watch_prior=False)
    return Run(job.folder.path)


def abstract(
    campaign: CampaignSource,
    out: Folder | None = None,
    *,
    rig: Rig = None,
    progress: Progress = quiet,
) -> "Abstraction | Enclosure":
    """Build the abstraction from the stored samples. Nothing moves, and nothing is written."""
    with _at_desk(_Source(campaign, out, rig), None, progress, writes=False) as job:
        return job.method().abstract()


def certify(
    campaign: CampaignSource,
    out: Folder | None = None,
    *,
    rig: Rig = None,
    basis: Basis | None = None,
    progress: Progress = quiet,
) -> "Abf | None":
    """Check the prior and find the ABF, or raise `NoGuarantee`. `enclosure` needs no ABF: None.

    Nothing moves, and nothing is written.
    """
    with _at_desk(_Source(campaign, out, rig), basis, progress, writes=False) as job:
        method = job.method()
        method.check_prior()
        return method.certify()


def synthesize(
    campaign: CampaignSource,
    out: Folder | None = None,
    *,
    rig: Rig = None,
    basis: Basis | None = None,
    progress: Progress = quiet,
) -> Result:
    """Go from the stored samples to the controller image and the result. Nothing moves."""
    with _at_desk(_Source(campaign, out, rig), basis, progress, writes=True) as job:
        from hil.conclusion import conclude

        job.begin(None)
        with _reported(job.folder):
            return conclude(job)


def deploy(
    out: Folder,
    *,
    rig: Rig = None,
    yes: Consent = False,
    steps: int | None = None,
    progress: Progress = quiet,
) -> Result:
    """Download a finished run's controller to its rig, and run it for `steps` ticks."""
    from hil.closed_loop import can_deploy, close_the_loop, other_rig

    Run(out).image()
    with RunFolder(out).claim():
        finished, source = Run(out), _Source(Path(out), out, rig)
        changes = {} if steps is None else {"deploy.steps": steps}
        finished.campaign = load_campaign(source.campaign, changes)
        with open_rig(finished.campaign, source.adapter) as adapter:
            if not can_deploy(adapter):
                raise BadInput(
                    "This adapter can't execute an image. Deploy to a serial port, or run "
                    "`hil.load(out).controller()` in a loop of your own."
                )
            check_fit(finished.campaign, finished.problem, adapter.info())
            confirm(yes, adapter, deployment(finished.campaign) + other_rig(finished, adapter))
            with _reported(source.folder):
                return close_the_loop(finished, adapter, progress)


class _Source:
    """A campaign, its folder and its rig, worked out from what the caller gave."""

    def __init__(self, campaign: CampaignSource, out: Folder | None, rig: Rig) -> None:
        if not isinstance(rig, Adapter | str | None):
            raise BadInput(
                f"rig: give a URL or an instance of a hil.Adapter subclass, not {rig!r}."
            )
        self.stored = False
        # An example's name wins over a folder of that name, so it always means the same.
        named = isinstance(campaign, str) and campaign in example_names()
        if isinstance(campaign, str | os.PathLike) and not named and Path(campaign).is_dir():
            self.stored = rig is None and (out is None or Path(out) == Path(campaign))
            out = Path(campaign) if out is None else out
            campaign = Run(campaign).campaign
        self.campaign = load_campaign(
            campaign, {"rig.url": anchored(rig)} if isinstance(rig, str) else {}
        )
        self.adapter = rig if isinstance(rig, Adapter) else None
        self.scheme = scheme_of(self.campaign.rig.url) if self.adapter is None else "own"
        name = re.sub(r"[^\w.-]+", "-", self.campaign.name).strip(".-") or "campaign"
        self.folder = RunFolder(Path("runs", name) if out is None else out)


@contextmanager
def _at_bench(
    source: _Source,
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
        job.choose(info)
        if adapter is not None:
            left = max(job.planned(), campaign.method.budget or 0) - job.stored()
            loop = deployment(campaign) if deploys and campaign.deploy.steps else ""
            confirm(yes, adapter, f"{motion(campaign, left)}\n{loop}".strip())
        job.begin(info)
        with _reported(source.folder):
            yield job, adapter


@contextmanager
def _at_desk(
    source: _Source, basis: Basis | None, progress: Progress, *, writes: bool
) -> Iterator[Job]:
    """A job whose samples are all stored. No port is opened."""
    campaign, folder = source.campaign, source.folder
    campaign.require_prior()
    Run(folder.path)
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
        else:
            with open_rig(campaign, source.adapter) as adapter:
                job.choose(adapter.info())
        job.require_samples()
        yield job


@contextmanager
def _reported(folder: RunFolder) -> Iterator[None]:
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


def _sample(job: Job, adapter: Adapter | None, *, watch_prior: bool) -> None:
    if adapter is None:
        job.import_recordings()
    else:
        job.sample(adapter, watch_prior=watch_prior)
