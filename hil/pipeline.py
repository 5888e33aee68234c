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

from pathlib import Path
from typing import TYPE_CHECKING

from adapters.base import Adapter
from adapters.errors import BadInput
from hil.abf.own_basis import Basis
from hil.campaign import CampaignSource, load_campaign
from hil.consent import Consent, confirm, deployment
from hil.job import Job
from hil.opening import Folder, Rig, Source, at_bench, at_desk, reported
from hil.planning import Plan, make_plan
from hil.progress import Progress, quiet
from hil.result import Result
from hil.rigs import check_fit, open_rig
from hil.runs import Run
from hil.store import RunFolder

if TYPE_CHECKING:
    from hil.abf.abstraction import Abstraction
    from hil.abf.certificate import Abf
    from hil.enclosure import Enclosure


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
    source = Source(campaign, out, rig)
    source.campaign.require_prior()
    with at_bench(source, basis, progress, yes, workers, cluster, deploys=True) as (job, adapter):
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
    return make_plan(Source(campaign, None, rig).campaign, basis)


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
    source = Source(campaign, out, rig)
    if source.campaign.method.budget is not None:
        source.campaign.require_prior()
    with at_bench(source, basis, progress, yes, workers, cluster, deploys=False) as (job, adapter):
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
    with at_desk(Source(campaign, out, rig), None, progress, writes=False) as job:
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
    with at_desk(Source(campaign, out, rig), basis, progress, writes=False) as job:
        method = job.method()
        job.check_prior(method)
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
    with at_desk(Source(campaign, out, rig), basis, progress, writes=True) as job:
        from hil.conclusion import conclude

        job.begin(None)
        with reported(job.folder):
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
        finished, source = Run(out), Source(Path(out), out, rig)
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
            with reported(source.folder):
                return close_the_loop(finished, adapter, progress)


def _sample(job: Job, adapter: Adapter | None, *, watch_prior: bool) -> None:
    if adapter is None:
        job.import_recordings()
    else:
        job.sample(adapter, watch_prior=watch_prior)
