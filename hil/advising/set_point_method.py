"""Offers the method that is made for set-points, where a table holds one badly."""

from typing import NamedTuple

from hil.campaign import Campaign, load_campaign
from hil.campaign.model import IN_PROCESS
from hil.campaign.traits import Feature, kinds_with
from hil.methods import definition_of
from hil.methods.advice import Changes, settings
from hil.methods.interface import Method
from hil.store.transitions import DRAWN
from hil_adapters.interface.adapter import RigInfo
from hil_adapters.interface.errors import HilError

_SIMULATED = (*IN_PROCESS, "control")


class Offer(NamedTuple):
    """A change of method, the campaign that it makes, and the sentences that advise it."""

    changes: Changes
    campaign: Campaign
    text: str


def offer(campaign: Campaign, rig_kind: str, rig: RigInfo) -> Offer | None:
    """Return the change to that method, if it takes this campaign and this rig as they are.

    `rig_kind` is what comes before the colon in the sampled rig's identity.
    """
    if Feature.SET_POINTS in campaign.traits.supports or not _runs_freely(rig_kind, rig):
        return None
    changes: Changes = {"method.kind": kinds_with(Feature.SET_POINTS)[0]}
    changes |= {f"method.{key}": None for key in _keys_of_a_table(campaign)}
    try:
        other = load_campaign(campaign, changes)
    except HilError:
        return None
    text = (
        f"To hold a set-point, set {settings(changes)}: that method finds the delay, has integral "
        "action against a load, and has no grid to widen its band."
    )
    if campaign.traits.worst_case:
        text += " Its verdict is calibrated, and no worst-case guarantee."
    if rig_kind == "device":
        text += " The device needs version 1.2.0 of the firmware, or a newer one."
    return Offer(changes, other, text)


def is_borne_out(found: Offer, method: Method) -> bool | None:
    """Return whether the samples of `method` give the other a controller; None if they can't tell.

    Only a trajectory or a log shows a delay and the dynamics that it needs.
    """
    part = method.parts[0]
    if not method.campaign.traits.keeps_order or part.series.name.startswith(DRAWN):
        return False if method.campaign.from_log else None
    campaign = found.campaign
    other = definition_of(campaign.method.kind).method_class_for(campaign, part.series.name)
    return other(campaign, campaign.problem(), [part], None, method.progress, method.rig).promises()


def _runs_freely(rig_kind: str, rig: RigInfo) -> bool:
    """Return whether the rig is known to make steps in a row, or is a log."""
    if rig_kind == "device":
        return rig.longest_walk > 0
    return rig_kind in (*_SIMULATED, "log", "tclab") or not rig.can_place


def _keys_of_a_table(campaign: Campaign) -> list[str]:
    """Return the keys under [method] that size or shape the experiments of the present method."""
    method = campaign.method
    keys = [key for key in ("samples", "budget", "memory") if getattr(method, key) is not None]
    if method.sampling == "place":
        keys.append("sampling")
    return keys
