"""Suggests a prior from data. A suggestion is never used until the user puts it in a campaign.

campaigns    the campaign that is sampled, and the one that the prior is for
sources      the experiments that a suggestion is checked against
groups       the samples, arranged as smooth maps on the unit cube
edges        declares the states that wrap or stop
scatter      tells noise from curvature
local_fits   fits Jacobians on windows of neighbouring samples
wood_zhang   an extreme-value estimate of the Lipschitz constant
slopes       turns those into bounds on the slopes and the noise
bounds       the bounds in round numbers
widening     widens them until a run would accept them
prior        all of those steps, in order
suggestion   the result, and its text
"""

import os
from dataclasses import replace
from pathlib import Path

from hil import pipeline
from hil.campaign import CampaignSource
from hil.campaign.loading import names_folder
from hil.campaign.toml_file import read_text
from hil.estimation import campaigns
from hil.estimation.sources import from_folder, from_logs
from hil.estimation.suggestion import Estimate
from hil.experiments.consent import Consent
from hil.experiments.rigs import on_rig
from hil.problem.progress import Progress, in_notebook
from hil.runs.job import ABILITIES
from hil.runs.request import Folder, Rig
from hil.runs.run import Run
from hil.store import RunFolder
from hil_adapters.interface.adapter import Adapter
from hil_adapters.interface.errors import BadInput

__all__ = ["Estimate", "estimate"]

AS_LOG = "`--rig log:pairs.csv`"


def estimate(
    campaign: CampaignSource,
    out: Folder | None = None,
    *,
    per_input: bool = False,
    rig: Rig = None,
    yes: Consent = False,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress = in_notebook,
) -> Estimate:
    """Suggest a prior from data: bounds on the plant's Jacobian and its Lipschitz constant.

    A worst-case guarantee assumes such bounds on the one-step map x⁺ = f(x, u). This fits them to
    experiments, and widens them until no two of those experiments contradict them. They remain
    estimates, since the plant may be steeper between the experiments: check them against the
    physics. Nothing uses them until you put them in a campaign.

    Args:
        campaign: A run folder, whose stored experiments are used, so that nothing moves. Or a
            campaign, as a file, an example's name, a dictionary or a `Campaign`. It needs no prior,
            and is first sampled as by `hil.sample`.
        out: The run folder that a campaign is sampled into. A later `hil.run` there reuses the
            experiments. By default it is `runs/NAME`.
        per_input: Give each input level its own bounds, in place of one set for all.
        rig: A URL or an `Adapter`, to use in place of the campaign's `rig.url`.
        yes: True lets a real rig move. A function is told what would move, and returns whether
            it may.
        workers: The number of local processes that sample a slow simulator.
        cluster: The address of a Dask scheduler that samples it instead.
        progress: Called with a stage's name, the work done and the work in all.

    Returns:
        The suggestion. Entry (i, j) of a Jacobian bound is in units of state i per unit of state
        j. Apply it with `hil.load_campaign(campaign, found.tables)`, or print it as TOML.

    Raises:
        BadInput: If the campaign is invalid, if a real rig would move without consent, or if the
            experiments are too few or vary too little to show the slopes.
        RigFault: If the rig fails while it is sampled. What was stored is kept.

    Examples:
        The plant x⁺ = 0.5·x + u has a slope of 0.5 everywhere:

        >>> import tempfile
        >>> import hil
        >>> campaign = {
        ...     "rig": {"url": "sim:none", "period": 0.1},
        ...     "state": [{"name": "x", "range": [-1.0, 1.0], "cells": 20}],
        ...     "input": [{"name": "u", "values": [-0.25, 0.25]}],
        ...     "method": {"kind": "enclosure"},
        ... }
        >>> rig = hil.FunctionAdapter(lambda x, u: 0.5 * x + u)
        >>> with tempfile.TemporaryDirectory() as out:
        ...     found = hil.estimate(campaign, out, rig=rig)
        ...     result = hil.run(hil.load_campaign(campaign, found.tables), out, rig=rig)
        >>> found.experiments, round(found.prior["jacobian_max"][0][0], 3)
        (40, 0.5)
        >>> result.verdict
        'certified'
    """
    from hil.estimation.prior import suggest_prior

    run = None
    if names_folder(campaign):
        if out is None and rig is None:
            run = Run(campaign)
        out = campaign if out is None else out
        campaign = Run(campaign).campaign
    given = campaigns.load_without_prior(campaign)
    used = on_rig(given, rig)
    wanted = campaigns.for_worst_case(used, per_input)
    to_sample = campaigns.before_any_prior(used) if run is None else used
    reads_logs = False
    if used.from_log and not isinstance(rig, Adapter):
        readable = campaigns.count_transitions(used) > 0
        # A run reads the recordings again. Only if they are gone is the folder's copy used.
        reads_logs = readable or run is None
        if reads_logs:
            wanted = campaigns.fitting_logs(wanted, used, per_input)
            if not readable and used.traits.needs_prior:
                to_sample = campaigns.before_any_prior(wanted)
    if run is None:
        run = pipeline.sample(
            to_sample, out, rig=rig, yes=yes, workers=workers, cluster=cluster, progress=progress
        )
    if not run.stored:
        raise BadInput(f"{run.folder} holds no samples yet. Take them with `hil sample`.")
    if not (used.traits.needs_prior or reads_logs):
        wanted = campaigns.with_budget(wanted, run.stored)
    source = from_logs if reads_logs else from_folder(run)
    found = suggest_prior(wanted, source, given, per_input=per_input, progress=progress)
    notes = found.notes if reads_logs else found.notes + _next_steps(run, found)
    return replace(found, notes=notes, _file_text=_text_of(campaign))


def _text_of(campaign: CampaignSource) -> str:
    """Return the text of a campaign that is the user's own file, or "" for any other."""
    if isinstance(campaign, str | os.PathLike) and Path(campaign).is_file():
        return read_text(Path(campaign))
    return ""


def _next_steps(run: Run, found: Estimate) -> list[str]:
    """Return a note on what to do, if the new campaign can't simply be run in the same folder."""
    new_range = any(key.endswith(".range") for key in found.changed)
    if not (run.campaign.traits.keeps_order or new_range):
        return []
    with RunFolder(run.folder).read() as store:
        can_place = (store.fact(ABILITIES) or {}).get("can_place", True)
    afresh = f"This campaign can't reuse the samples in {run.folder}, so run it in a new folder."
    if run.campaign.rig.exact:
        return [afresh]
    export = f'`hil export "{run.folder}" pairs.csv`'
    if not can_place:
        return [
            f"{afresh} This rig can't be reset to a chosen state, so first run {export}, and then "
            f"add {AS_LOG}."
        ]
    return [f"{afresh} To use them and make no experiment, first run {export}, then add {AS_LOG}."]
