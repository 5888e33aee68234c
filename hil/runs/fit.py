"""The fit of a `calibrated` run as its folder keeps it, and the problem that a result is about."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hil.campaign import Campaign
from hil.problem import Problem
from hil.problem.grid import product
from hil.problem.region import Region
from hil.runs.digests import digest
from hil.store import SampleStore
from hil_adapters.interface.errors import BadInput

FACT = "fit"


def save_fit(store: SampleStore, fit: Mapping[str, Any] | None) -> str:
    """Returns the digest by which a result names it."""
    store.note(**{FACT: fit})
    return digest(fit)


def load_fit(store: SampleStore, result: Mapping[str, Any]) -> dict[str, Any]:
    fit: dict[str, Any] = store.fact(FACT)
    if digest(fit) != result["calibration"]["fit"]:
        raise BadInput(
            "The result does not match the folder's fit. Rebuild it from the samples with "
            f"`hil synthesize {store.path.parent}`."
        )
    return fit


def solved_problem(campaign: Campaign, result: Mapping[str, Any] | None) -> Problem:
    """The campaign's problem, with the cells, the levels and the band that were picked for it."""
    problem = campaign.problem()
    if result and result["calibration"]:
        inputs = product([np.array(each) for each in result["calibration"]["levels"].values()])
        grid = replace(problem.grid, shape=tuple(result["cells"]))
        problem = replace(problem, grid=grid, inputs=inputs, noise=0 * problem.noise)
    if result and result["band"]:
        ends = [result["band"].get(state.name, state.range) for state in campaign.state]
        low, high = np.array(ends).T
        band = Region(low, high, np.empty((0, len(low))), np.empty(0), problem.grid.turns)
        spec = replace(problem.spec, reach=band, settle=True)
        problem = replace(problem, spec=spec)
    return problem
