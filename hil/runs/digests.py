"""Digests of a campaign that stay the same from one release to the next."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from hil.campaign import Campaign
from hil.campaign.loading import tables_of
from hil.campaign.tables import split_region
from hil.campaign.traits import Feature
from hil.store.digest import digest
from hil.store.versions import VERSION, WITH_EPISODES, WITH_LOOPS, WITH_TASKS, WITH_TRANSITIONS

# The first release hashed every key, so its defaults are part of the names of sweeps' folders.
# Never edit them. A later key counts only where a campaign gives it.
_RELEASED: dict[str, Any] = {
    "name": "campaign",
    "seed": 1,
    "rig": {"vectorized": False, "placement_time": 0.09},
    "state": {"unit": "", "noise": 0.0, "scale": 1.0},
    "input": {"unit": "", "values": None, "range": None, "step": None, "safe": 0.0},
    "prior": dict.fromkeys(("lipschitz", "jacobian_min", "jacobian_max", "input_gain")),
    "method": {
        **dict.fromkeys(("samples", "budget", "threshold", "threshold_lipschitz", "constant")),
        **dict.fromkeys(("eigenvalue_bound", "rho_tilde")),
        "gammas": [0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 0.65, 0.78, 0.85, 0.9, 0.95, 0.98, 0.99, 0.997],
        "confidence": 0.99,
        "objective": "precision",
        "basis": "quadratic",
        "lipschitz_bound": "tight",
        "coefficient_bound": 0.2,
        "sigma_min": 0.01,
    },
    "spec": {
        **dict.fromkeys(("reach", "within")),
        "stay": {},
        "avoid": [],
        "settle": False,
        "prefer": "least-effort",
    },
    "deploy": {"steps": 200, "start": None, "leave_running": True, "autostart": False},
    "log": {
        **dict.fromkeys(("time", "time_unit", "counter", "delimiter", "decimal", "encoding")),
        **{key: {} for key in ("columns", "next", "input_tolerance")},
        "files": (),
        "stride": 1,
        "input_held": "after",
        "period_tolerance": 0.001,
    },
}


def lasting_tables(campaign: Campaign) -> dict[str, Any]:
    """Return the campaign's keys in a form that a later release's new defaults don't change."""
    tables = tables_of(campaign)
    for name, defaults in _RELEASED.items():
        given = tables.setdefault(name, defaults)
        if isinstance(given, list):
            tables[name] = [defaults | each for each in given]
        elif isinstance(given, dict):
            tables[name] = defaults | given
    return tables


def version_for(campaign: Campaign, *, spread: bool) -> int:
    """Return the first version of the store whose readers know all of the campaign's keys."""
    spec, moves = campaign.spec, Feature.SET_POINTS in campaign.traits.supports
    if moves or campaign.rig.model_fields_set & {"baud", "send"}:
        return WITH_EPISODES
    if "tolerance" in spec.model_fields_set:
        return WITH_LOOPS
    keys = spec.model_fields_set.union(*(state.model_fields_set for state in campaign.state))
    cut = any(split_region(region)[1] for region in (spec.stay, spec.reach or {}, *spec.avoid))
    if cut or keys & {"periodic", "saturates", "visit", "repeat", "automaton", "ltl", "regions"}:
        return WITH_TASKS
    required = {"url", "period", "name", "range", "cells", "kind"}
    for name, given in lasting_tables(campaign).items():
        for table in given if isinstance(given, list) else [given]:
            if isinstance(table, dict) and table.keys() - required - set(_RELEASED.get(name, ())):
                return WITH_TRANSITIONS
    return WITH_TRANSITIONS if campaign.traits.keeps_order or spread else VERSION


def assumptions_of(campaign: Campaign) -> str:
    """Return a digest of the prior, the bounds on noise and disturbance, and the edges."""
    if not campaign.traits.needs_prior:
        return "none"
    stated = [lasting_tables(campaign)["prior"], [(s.noise, s.scale) for s in campaign.state]]
    if campaign.rig.exact or any(state.disturbance for state in campaign.state):
        stated += [campaign.rig.exact, [state.disturbance for state in campaign.state]]
    if any(state.periodic or state.saturates for state in campaign.state):
        stated.append([(state.periodic, state.saturates) for state in campaign.state])
    return hashlib.sha256(json.dumps(stated).encode()).hexdigest()[:16]


def claim_of(campaign: Campaign, result: Mapping[str, Any]) -> str:
    """Return a digest of what a result claims of the closed loop. Trials are judged by that."""
    spec = lasting_tables(campaign)["spec"]
    spec.pop("tolerance", None)  # It only decides whether the band is accepted.
    claim = [spec, result["steps"], result["band"]]
    claim += [result[key] for key in ("set_points", "starts") if result.get(key)]
    return digest(*claim)
