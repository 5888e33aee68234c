"""The whole job, and each of its stages, as functions.

campaign → plan → samples → abstraction → certificate → controller → image → device → trace
"""

from pathlib import Path
from typing import TYPE_CHECKING

from hil.campaign import CampaignSource, load_campaign
from hil.experiments.consent import Consent, confirm, deployment
from hil.experiments.planning import Plan, make_plan
from hil.experiments.rigs import check_fit, open_rig
from hil.problem.basis import Basis
from hil.problem.progress import Progress, in_notebook
from hil.reporting import report, reported
from hil.runs.job import Job
from hil.runs.request import Folder, Request, Rig, job_from_store, job_with_rig
from hil.runs.result import Result
from hil.runs.run import Run
from hil.store import RunFolder, SampleStore
from hil.store.doubts import doubting_on_sensor_fault
from hil_adapters.interface.adapter import Adapter
from hil_adapters.interface.errors import BadInput

if TYPE_CHECKING:
    from hil.methods.interface import Abstraction, Bisimulation
    from hil.runs.rounds import Validation
    from hil.runs.trials import Attempt


def run(
    campaign: CampaignSource,
    out: Folder | None = None,
    *,
    rig: Rig = None,
    yes: Consent = False,
    basis: Basis | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress = in_notebook,
) -> Result:
    """Do the whole job: sample the rig, make a controller, try it and start it.

    It resumes where `out` left off, and makes no experiment twice.

    Args:
        campaign: A TOML file, a bundled example's name, a dictionary of the same tables, a
            `Campaign`, or a run folder, which stands for its own campaign.
        out: The run folder. By default it is `runs/NAME`, after the campaign's name.
        rig: A URL or an `Adapter`, to use in place of the campaign's `rig.url`.
        yes: True lets a real rig move. A function is told what would move, and decides.
        basis: Basis functions of your own, for a method that finds an ABF from random starts.
        workers: The number of local processes that share a slow simulator.
        cluster: The address of a Dask scheduler whose workers share it.
        progress: Is called with a stage's name, the work done and the work in all.

    Returns:
        The result. Look at its `verdict`: having no controller is an answer, and no error.

    Raises:
        BadInput: If the campaign can't be used, or the rig's motion was not confirmed.
        RigFault: If the rig fails. The samples so far are kept.

    Examples:
        >>> import hil
        >>> result = hil.run("dc-motor-few", "runs/motor")
        >>> result.verdict
        'certified'
    """
    request = Request(campaign, out, rig, progress, basis, yes, workers, cluster)
    request.campaign.require_prior()
    with job_with_rig(request, deploys=True) as (job, adapter), reported(job.folder):
        with job.timed("sample"):
            _sample(job, adapter, watch_prior=True)
        from hil.deployment.rigs import can_deploy, has_room
        from hil.runs.publishing import publish_result, shrinks_to_fit

        result = publish_result(job)
        if result.has_controller and adapter and job.campaign.deploy.steps:
            finished = Run(job.folder.path)
            # Where the verdict has said what a smaller image would take, that is the answer.
            too_large = shrinks_to_fit(job.campaign) and not has_room(finished, adapter)
            if can_deploy(finished, adapter) and not too_large:
                result = _try_and_start(finished, job.store, adapter, progress)
    return result


def plan(campaign: CampaignSource, *, rig: str | None = None, basis: Basis | None = None) -> Plan:
    """Count the experiments, the disk, the memory and the rig time that a campaign takes.

    Nothing moves, and nothing is written.

    Args:
        campaign: A TOML file, a bundled example's name, a dictionary of the same tables, a
            `Campaign`, or a run folder, which stands for its own campaign.
        rig: A URL, to use in place of the campaign's `rig.url`.
        basis: Basis functions of your own, for a method that finds an ABF from random starts.

    Returns:
        The cost. `str` gives it as a table.

    Examples:
        >>> import hil
        >>> hil.plan("dc-motor-few").experiments
        1936
    """
    return make_plan(Request(campaign, None, rig).campaign, basis)


def sample(
    campaign: CampaignSource,
    out: Folder | None = None,
    *,
    rig: Rig = None,
    yes: Consent = False,
    basis: Basis | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress = in_notebook,
) -> Run:
    """Make the experiments that `out` still lacks, refinement included.

    Args:
        campaign: A TOML file, a bundled example's name, a dictionary of the same tables, a
            `Campaign`, or a run folder, which stands for its own campaign.
        out: The run folder. By default it is `runs/NAME`, after the campaign's name.
        rig: A URL or an `Adapter`, to use in place of the campaign's `rig.url`.
        yes: True lets a real rig move. A function is told what would move, and decides.
        basis: Basis functions of your own, for a method that finds an ABF from random starts.
        workers: The number of local processes that share a slow simulator.
        cluster: The address of a Dask scheduler whose workers share it.
        progress: Is called with a stage's name, the work done and the work in all.

    Returns:
        The run, whose `samples()` are the experiments.

    Raises:
        BadInput: If the campaign can't be used, or the rig's motion was not confirmed.
        RigFault: If the rig fails. The samples so far are kept.
    """
    request = Request(campaign, out, rig, progress, basis, yes, workers, cluster)
    if request.campaign.method.budget is not None:
        request.campaign.require_prior()
    with job_with_rig(request, deploys=False) as (job, adapter), reported(job.folder):
        _sample(job, adapter, watch_prior=False)
    return Run(job.folder.path)


def abstract(
    campaign: CampaignSource,
    out: Folder | None = None,
    *,
    rig: Rig = None,
    progress: Progress = in_notebook,
) -> "Abstraction":
    """Build the finite abstraction from the stored samples. Nothing moves or is written.

    Args:
        campaign: A TOML file, a bundled example's name, a dictionary of the same tables, a
            `Campaign`, or a run folder, which stands for its own campaign.
        out: The run folder. By default it is `runs/NAME`, after the campaign's name.
        rig: A URL or an `Adapter`, to use in place of the campaign's `rig.url`.
        progress: Is called with a stage's name, the work done and the work in all.

    Returns:
        The abstraction. Its `exists` (levels, cells) tells which cells have a transition under
        which input.

    Raises:
        BadInput: If the folder lacks some of the campaign's experiments.
    """
    with job_from_store(Request(campaign, out, rig, progress), writes=False) as job:
        return job.method().abstract()


def certify(
    campaign: CampaignSource,
    out: Folder | None = None,
    *,
    rig: Rig = None,
    basis: Basis | None = None,
    progress: Progress = in_notebook,
) -> "Bisimulation | None":
    """Check the prior against the stored samples, and work out the certificate.

    What a validation has found counts against both. Nothing moves, and nothing is written.

    Args:
        campaign: A TOML file, a bundled example's name, a dictionary of the same tables, a
            `Campaign`, or a run folder, which stands for its own campaign.
        out: The run folder. By default it is `runs/NAME`, after the campaign's name.
        rig: A URL or an `Adapter`, to use in place of the campaign's `rig.url`.
        basis: Basis functions of your own, for a method that finds an ABF from random starts.
        progress: Is called with a stage's name, the work done and the work in all.

    Returns:
        The alternating bisimulation function (ABF), whose `epsilon` bounds the distance from the
        true state to the abstract one; or None for a method that needs no ABF.

    Raises:
        BadInput: If the folder lacks some of the campaign's experiments.
        NoGuarantee: If the samples refute the prior, or support no certificate.
    """
    with job_from_store(Request(campaign, out, rig, progress, basis), writes=False) as job:
        from hil.runs.publishing import unrefuted_abf

        return unrefuted_abf(job)


def synthesize(
    campaign: CampaignSource,
    out: Folder | None = None,
    *,
    rig: Rig = None,
    basis: Basis | None = None,
    progress: Progress = in_notebook,
) -> Result:
    """Make the controller and the result from the stored samples. Nothing moves.

    Args:
        campaign: A TOML file, a bundled example's name, a dictionary of the same tables, a
            `Campaign`, or a run folder, which stands for its own campaign.
        out: The run folder. By default it is `runs/NAME`, after the campaign's name.
        rig: A URL or an `Adapter`, to use in place of the campaign's `rig.url`.
        basis: Basis functions of your own, for a method that finds an ABF from random starts.
        progress: Is called with a stage's name, the work done and the work in all.

    Returns:
        The result, as for `run`.

    Raises:
        BadInput: If the folder lacks some of the campaign's experiments.
    """
    with job_from_store(Request(campaign, out, rig, progress, basis), writes=True) as job:
        from hil.runs.publishing import publish_result

        job.begin(None)
        with reported(job.folder):
            return publish_result(job)


def deploy(
    out: Folder,
    *,
    rig: Rig = None,
    yes: Consent = False,
    steps: int | None = None,
    progress: Progress = in_notebook,
) -> Result:
    """Download a finished run's controller to its rig, run any trials still due, and start it.

    Args:
        out: The run folder.
        rig: A URL or an `Adapter`, to use in place of the campaign's `rig.url`.
        yes: True lets a real rig move. A function is told what would move, and decides.
        steps: How many periods to watch the loop for. By default it is `deploy.steps`.
        progress: Is called with a stage's name, the work done and the work in all.

    Returns:
        The result. It has no controller if the closed loops have contradicted the claim, and the
        rig is then stopped.

    Raises:
        NoGuarantee: If the run has no controller, or that fails on a rig which was not sampled.
        RigFault: If the rig fails. The samples so far are kept.
    """
    from hil.deployment.rigs import can_deploy, other_rig

    Run(out).image()
    with RunFolder(out).claim() as store:
        finished, request = Run(out), Request(Path(out), out, rig)
        changes = {} if steps is None else {"deploy.steps": steps}
        finished.campaign = load_campaign(request.campaign, changes)
        sampled = finished.result.rig if rig is None else None
        with open_rig(finished.campaign, request.adapter, sampled=sampled) as adapter:
            if not can_deploy(finished, adapter):
                raise BadInput(
                    "This adapter can't execute an image. Deploy to a serial port, or run "
                    "`hil.load(out).controller()` in a loop of your own."
                )
            check_fit(finished.campaign, finished.problem, adapter.info())
            trials = _trials(finished, store, adapter)
            words = deployment(finished.campaign, adapter, trials.episodes if trials else 0)
            confirm(yes, adapter, words + other_rig(finished, adapter))
            with reported(request.folder):
                return _try_and_start(finished, store, adapter, progress)


def validate(
    out: Folder,
    *,
    rig: Rig = None,
    yes: Consent = False,
    experiments: int = 1000,
    loops: int = 20,
    steps: int | None = None,
    progress: Progress = in_notebook,
) -> "Validation":
    """Test a finished run with fresh random experiments and closed loops.

    If they contradict the claim on the rig that was sampled, the claim is withdrawn.

    Args:
        out: The run folder.
        rig: A URL or an `Adapter` to test on, or `log:FILE` for a recording to test against.
        yes: True lets a real rig move. A function is told what would move, and decides.
        experiments: The number of one-step experiments.
        loops: The number of closed loops.
        steps: The periods of each loop. By default it is 200, or twice the claimed steps to a
            target if that is more.
        progress: Is called with a stage's name, the work done and the work in all.

    Returns:
        The outcome. Look at its `passed`.

    Raises:
        NoGuarantee: If the run has no controller.
        RigFault: If the rig fails. The samples so far are kept.

    Examples:
        >>> import hil
        >>> result = hil.run("dc-motor-few", "runs/motor")
        >>> hil.validate("runs/motor", experiments=100, loops=2).passed
        True
    """
    from hil.deployment.validation import run_round

    return run_round(out, rig, yes, experiments, loops, steps, progress, after=report)


def dismiss(out: Folder) -> int:
    """Stop holding the validations so far against this run, and count them. Their data stay."""
    from hil.deployment.validation import dismiss_rounds

    count = dismiss_rounds(out)
    report(out)
    return count


def _trials(run: Run, store: SampleStore, rig: Adapter) -> "Attempt | None":
    """Return the trials still to be run, or None if this rig can't run them."""
    from hil.deployment.rigs import is_own_rig
    from hil.deployment.trials import pending_trials

    if not run.campaign.deploy.steps or not is_own_rig(run, rig):
        return None
    return pending_trials(Run(run.folder), store, rig)


def _try_and_start(run: Run, store: SampleStore, rig: Adapter, progress: Progress) -> Result:
    from hil.deployment.closed_loop import close_the_loop
    from hil.deployment.trials import run_trials

    unsafe = False
    if attempt := _trials(run, store, rig):
        result, tally = run_trials(Run(run.folder), store, rig, attempt, progress)
        if not result.has_controller:
            return result
        unsafe = tally.unsafe > 0
    return close_the_loop(run, store, rig, progress, after_unsafe=unsafe)


def _sample(job: Job, adapter: Adapter | None, *, watch_prior: bool) -> None:
    if adapter is None:
        job.import_recordings()
    else:
        with doubting_on_sensor_fault(job.store):
            job.sample(adapter, watch_prior=watch_prior)
