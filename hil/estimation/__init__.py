"""Suggests a prior from data. A suggestion is never used until the user puts it in a campaign."""

from dataclasses import replace
from functools import reduce

from hil import pipeline
from hil.campaign import Campaign, CampaignSource, load_campaign
from hil.campaign.loading import names_folder
from hil.estimation.suggestion import Estimate
from hil.experiments.consent import Consent
from hil.problem.progress import Progress, quiet
from hil.problem.samples import Samples
from hil.runs.evidence import Evidence
from hil.runs.request import Folder, Rig
from hil.runs.run import Run
from hil.store import RunFolder
from hil_adapters.interface.errors import BadInput

__all__ = ["Estimate", "estimate"]

FIRST_DRAWS = 200  # random starts, on top of the cell centres, for a `scenario` with no prior


def estimate(
    campaign: CampaignSource,
    out: Folder | None = None,
    *,
    per_input: bool = False,
    rig: Rig = None,
    yes: Consent = False,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress = quiet,
) -> Estimate:
    """Suggest Lipschitz and Jacobian bounds, one set for all inputs or one `per_input`.

    A run folder is read as it stands, and nothing moves. A campaign, which needs no prior, is
    first sampled into `out` as by `hil.sample`, so a later `hil.run` reuses the experiments.
    """
    if names_folder(campaign):
        if out is None and rig is None:
            return _from_run(Run(campaign), per_input, progress)
        out = campaign if out is None else out
        campaign = Run(campaign).campaign
    campaign = load_campaign(campaign)
    if campaign.calibrated and any(channel.continuous for channel in campaign.input):
        raise BadInput(
            "method.kind: `calibrated` needs no prior. To estimate one for a worst-case guarantee, "
            'use "enclosure", and give `state.cells` and the levels of each input.'
        )
    if campaign.prior.lipschitz is None and campaign.prior.jacobian_min is None:
        campaign = _before_any_prior(campaign)
    run = pipeline.sample(
        campaign, out, rig=rig, yes=yes, workers=workers, cluster=cluster, progress=progress
    )
    return _from_run(run, per_input, progress)


def _before_any_prior(campaign: Campaign) -> Campaign:
    """Leave out what only a prior can size or steer. The rest is how a full run begins."""
    changes: dict[str, int | None] = {"method.budget": None}
    if campaign.method.kind == "scenario":
        wanted = campaign.method.samples
        changes |= {
            "method.threshold": None,
            "method.threshold_lipschitz": None,
            "method.samples": min(wanted, FIRST_DRAWS) if isinstance(wanted, int) else FIRST_DRAWS,
        }
    return load_campaign(campaign, changes)


def _from_run(run: Run, per_input: bool, progress: Progress) -> Estimate:
    from hil.estimation.prior import suggest_prior

    samples = run.samples()
    with RunFolder(run.folder).read() as store:
        of_logs = store.fact("notes") if run.campaign.rig.url.startswith("log:") else None
        # Samples that the campaign leaves unused would refute a suggestion all the same.
        stored = Evidence(store, run.problem, store.uses()).samples
    if sum(part.count for part in stored) > samples.count:
        samples = reduce(Samples.joined, stored)
    del stored
    found = suggest_prior(
        run.problem, samples, per_input=per_input, seed=run.campaign.seed, progress=progress
    )
    return replace(found, notes=[*found.notes, *(of_logs or [])])
