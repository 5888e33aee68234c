"""Nothing moves on a real rig before the user has been told what will, and has agreed."""

from collections.abc import Callable

from hil.campaign import Campaign
from hil.campaign.traits import Feature
from hil.experiments.planning import duration, rig_time
from hil.experiments.rigs import info_of
from hil.methods.design import by_episodes
from hil_adapters.interface.adapter import Adapter
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.stream import StreamAdapter
from hil_adapters.link import SerialAdapter
from hil_adapters.link.resets import origin_note
from hil_adapters.text.adapter import TextAdapter, caution

# By default. Episodes on a rig that can't be placed bound nothing, so it gets the fewest.
MOST_TRIALS, LEAST_TRIALS, TRIAL_SECONDS = 100, 10, 300
# A controller that was calibrated in closed loop has already run for long, so its trials take less.
MOVING_TRIAL_SECONDS = 60
RELEASED_TRIALS = 5  # on a real rig, where each may need a person's hand

Consent = bool | Callable[[str], bool]


def confirm(yes: Consent, adapter: Adapter, what: str) -> None:
    """Raise `BadInput` unless the user agrees to `what`. An empty `what` moves nothing."""
    if not adapter.moves_hardware or not what:
        return
    if isinstance(adapter, TextAdapter):
        what += f"\n{caution(adapter.settings.command, adapter.settings.safe)}"
    if isinstance(adapter, SerialAdapter) and (note := origin_note(adapter.device.identity)):
        what += f"\n{note}"
    refusal = "Nothing has moved, as that was not confirmed."
    if callable(yes):
        if not yes(what):
            raise BadInput(refusal)
    elif not yes:
        raise BadInput(f"{refusal} {what}\nMake sure that this is safe, then pass yes=True.")


def motion(campaign: Campaign, experiments: int, *, walks: bool = False) -> str:
    """Say what these experiments will do to the rig. `walks` is True for one long trajectory."""
    if experiments <= 0:
        return ""
    rig = campaign.rig
    time = duration(rig_time(campaign, experiments, walks=walks))
    lines = [f"The rig on {rig.url} will make up to {experiments:,} experiments, in about {time}."]
    verb = "steered over its range," if walks else "reset to values"
    for state in campaign.state:
        low, high = state.range
        lines.append(f"  {state.name} is {verb} from {low:g} to {high:g} {state.unit}")
    return "\n".join(line.rstrip() for line in lines + _inputs_in_words(campaign))


def calibration(campaign: Campaign, rig: Adapter, steps: int) -> str:
    """Say what so many `steps` of sampling in closed loop will do to the rig."""
    if not steps:
        return ""
    ranges = [
        f"{state.name} from {state.range[0]:g} to {state.range[1]:g} {state.unit}".rstrip()
        for state in campaign.state
    ]
    text = (
        f"A controller that has not been tried yet will drive the rig on {campaign.rig.url} for "
        f"about {steps:,} steps ({duration(steps * campaign.rig.period)}), to calibrate its band. "
        f"It may use all of the input's range, and holds set-points of {' and '.join(ranges)}."
    )
    if not isinstance(rig, StreamAdapter):
        text += " It replaces any controller that the device has stored."
    return text


def episodes(campaign: Campaign, rig: Adapter, steps: int) -> str:
    """Say what sampling in episodes, for up to so many `steps`, will do to the rig."""
    if not steps:
        return ""
    lines = [
        f"The rig on {campaign.rig.url} will be released near its set-point about ten times, and "
        f"driven for up to {steps:,} steps ({duration(steps * campaign.rig.period)}) in all. It "
        "WILL FALL at first: a small random input drives it, and then controllers that have not "
        "been tried yet. Make sure that it can fall without harm, and keep clear once you let go."
    ]
    for state in campaign.state:
        low, high = state.range
        ends = f"{low:g} to {high:g} {state.unit}".rstrip()
        lines.append(f"  the safe input is applied when {state.name} leaves {ends}")
    lines += _inputs_in_words(campaign)
    if not isinstance(rig, StreamAdapter):
        lines.append("It replaces any controller that the device has stored.")
    return "\n".join(lines)


def _inputs_in_words(campaign: Campaign) -> list[str]:
    lines = []
    for channel in campaign.input:
        low, high = channel.levels().min(), channel.levels().max()
        lines.append(f"  {channel.name} is driven from {low:g} to {high:g} {channel.unit}".rstrip())
    return lines


def count_trials(campaign: Campaign, rig: Adapter, settling: int = 0) -> int:
    """Return how many trials to run, where each takes `settling` steps before it is judged."""
    settings = campaign.deploy
    if not settings.steps:
        return 0
    if settings.trials is not None:
        return settings.trials
    if campaign.traits.worst_case:
        return 0
    info = info_of(rig)
    most = MOST_TRIALS if info.can_place else LEAST_TRIALS
    if not rig.moves_hardware:
        return most
    if TRIAL_SECONDS / _episode_seconds(campaign) < LEAST_TRIALS:
        return 0
    if by_episodes(campaign, info) and not info.can_place:
        return RELEASED_TRIALS
    seconds = MOVING_TRIAL_SECONDS if _moves_set_point(campaign) else TRIAL_SECONDS
    in_time = int(seconds / (_episode_seconds(campaign) + settling * campaign.rig.period))
    return min(max(in_time, LEAST_TRIALS), most)


def deployment(campaign: Campaign, rig: Adapter, trials: int) -> str:
    """What the trials and the closed loop will do to the rig."""
    settings = campaign.deploy
    leave = settings.leave_running and not isinstance(rig, StreamAdapter)
    until = "until you stop it" if leave else f"for {settings.steps:,} steps"
    if not leave and (campaign.spec.hold or campaign.spec.settle):
        until += ", or that many after it has settled"
    again = ", and again after each reset" if leave and settings.autostart else ""
    kind = campaign.traits.verdict
    text = f"A {kind} controller will drive the rig on {campaign.rig.url} {until}{again}."
    if trials:
        time = duration(trials * _episode_seconds(campaign))
        text += (
            f" Before that it is tried up to {trials:,} times {how_loops_begin(campaign, rig)}. "
            f"That takes about {time}, or longer if the rig is slow to settle."
        )
    return text


def how_loops_begin(campaign: Campaign, rig: Adapter) -> str:
    """Return the words for what is random in a trial, or in a validation's loop."""
    if by_episodes(campaign, info_of(rig)):
        return "from a release, at random set-points"
    if _moves_set_point(campaign):
        return "on steps between random set-points"
    return "from random starts"


def _moves_set_point(campaign: Campaign) -> bool:
    return Feature.SET_POINTS in campaign.traits.supports


def _episode_seconds(campaign: Campaign) -> float:
    return campaign.deploy.steps * campaign.rig.period + campaign.rig.placement_time
