"""Runs a campaign at every point of a grid of its keys. See docs/guides/scripting.md.

grid      the points
sharing   which samples they share
recall    single experiments that a real rig need not repeat
sweeper   the work
table     the outcome
"""

import os
from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from hil.campaign import CampaignSource
from hil.campaign.loading import names_folder, slug_of
from hil.experiments.consent import Consent
from hil.experiments.rigs import on_rig
from hil.problem.basis import Basis
from hil.problem.progress import Progress, quiet
from hil.runs.run import Run
from hil.store.sweeps import SweepFolder
from hil.sweeping.grid import make_points
from hil.sweeping.sharing import Origin, Rigs
from hil.sweeping.sweeper import Sweeper
from hil.sweeping.table import Sweep
from hil_adapters.interface.adapter import Adapter

__all__ = ["Sweep", "sweep"]


def sweep(
    campaign: CampaignSource,
    vary: Mapping[str, Iterable[Any]],
    out: str | os.PathLike[str] | None = None,
    *,
    rig: Adapter | str | None = None,
    yes: Consent = False,
    basis: Basis | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress = quiet,
) -> Sweep:
    """Synthesize a controller for each combination of `vary`, resuming where `out` left off.

    `vary` maps dotted keys, as for `load_campaign`, to the values to try. If `campaign` is a run
    folder, its samples are used too. Nothing is deployed. The other arguments are as for `run`.
    """
    origin = None
    if names_folder(campaign):
        origin = Origin(Run(campaign))
        campaign = origin.run.campaign
    base = on_rig(campaign, rig)
    points = make_points(base, vary, basis)
    folder = SweepFolder(Path("runs", f"{slug_of(base)}-sweep") if out is None else out)
    folder.require_usable()
    with closing(Rigs(rig if isinstance(rig, Adapter) else None, workers, cluster)) as rigs:
        sweeper = Sweeper(folder, rigs, origin, basis, progress)
        return sweeper.run(sweeper.survey(points, yes))
