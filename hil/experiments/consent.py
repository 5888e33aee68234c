"""Nothing moves on a real rig before the user has been told what will, and has agreed."""

from collections.abc import Callable

from hil.campaign import Campaign
from hil.experiments.planning import duration
from hil_adapters.interface.adapter import Adapter
from hil_adapters.interface.errors import BadInput

Consent = bool | Callable[[str], bool]


def confirm(yes: Consent, adapter: Adapter, what: str) -> None:
    """Return only if `what` may happen. An empty `what` means that nothing will move."""
    if adapter.moves_hardware and what and not (yes(what) if callable(yes) else yes):
        cure = "" if callable(yes) else f" {what}\nMake sure that this is safe, then pass yes=True."
        raise BadInput(f"Nothing has moved, as that was not confirmed.{cure}")


def motion(campaign: Campaign, experiments: int) -> str:
    """What these experiments will do to the rig."""
    if experiments <= 0:
        return ""
    rig = campaign.rig
    time = duration(experiments * (rig.period + rig.placement_time))
    lines = [f"The rig on {rig.url} will make up to {experiments:,} experiments, in about {time}."]
    for state in campaign.state:
        low, high = state.range
        lines.append(f"  {state.name} is placed from {low:g} to {high:g} {state.unit}")
    for channel in campaign.input:
        low, high = channel.levels().min(), channel.levels().max()
        lines.append(f"  {channel.name} is driven from {low:g} to {high:g} {channel.unit}")
    return "\n".join(line.rstrip() for line in lines)


def deployment(campaign: Campaign) -> str:
    """What the closed loop will do to the rig."""
    settings = campaign.deploy
    until = "until you stop it" if settings.leave_running else f"for {settings.steps:,} steps"
    again = ", and again after each reset" if settings.leave_running and settings.autostart else ""
    return f"A certified controller will drive the rig on {campaign.rig.url} {until}{again}."
