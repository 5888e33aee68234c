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
from hil.problem.progress import Progress, in_notebook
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
    progress: Progress = in_notebook,
) -> Sweep:
    """Synthesize a controller for each combination of `vary`. Nothing is deployed.

    Points share their samples where they can, and a sweep resumes where `out` left off. If
    `campaign` is a run folder, its samples are used too.

    Args:
        campaign: A TOML file, a bundled example's name, a dictionary of the same tables, a
            `Campaign`, or a run folder, which stands for its own campaign.
        vary: For each dotted key, as `load_campaign` takes them, the values to try.
        out: The sweep's folder. By default it is `runs/NAME-sweep`.
        rig: A URL or an `Adapter`, to use in place of the campaign's `rig.url`.
        yes: True lets a real rig move. A function is told what would move, and decides.
        basis: Basis functions of your own, for a method that finds an ABF from random starts.
        workers: The number of local processes that share a slow simulator.
        cluster: The address of a Dask scheduler whose workers share it.
        progress: Is called with a stage's name, the work done and the work in all.

    Returns:
        A table with a row and a result for each point.

    Raises:
        BadInput: If the campaign can't be used, or the rig's motion was not confirmed.
        RigFault: If the rig fails. The samples so far are kept.

    Examples:
        >>> import hil
        >>> swept = hil.sweep("dc-motor-few", {"spec.stay.speed": [[-0.5, 0.5], [-0.4, 0.4]]})
        >>> len(swept.rows)
        2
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
