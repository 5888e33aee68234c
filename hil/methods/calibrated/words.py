"""What `calibrated` picked, and what a user should know of its calibration, in words."""

import math

from hil.campaign import Campaign
from hil.methods.advice import settings
from hil.methods.calibrated.budget import budget_beyond
from hil.methods.calibrated.calibration import Calibration
from hil.methods.calibrated.predictor import Predictor
from hil.methods.calibrated.resolution import Resolution
from hil.methods.calibrated.selection import Model


def picked(campaign: Campaign, predictor: Predictor, resolution: Resolution) -> str:
    memory, parts = resolution.memory, []
    if not all(state.cells for state in campaign.state):
        parts.append(" x ".join(f"{n:,}" for n in resolution.problem.grid.shape) + " cells")
    for channel, (levels, ranged) in zip(campaign.input, resolution.channels, strict=True):
        if channel.continuous:
            ends = f"from {levels.min():.4g} to {levels.max():.4g} {channel.unit}".rstrip()
            kind = "intervals" if ranged else "levels"
            kind = kind.removesuffix("s") if len(levels) - ranged == 1 else kind
            parts.append(f"{len(levels) - ranged} {kind} of {channel.name} {ends}")
    kept = [
        f"the last {what}" if count == 1 else f"the last {count} {what}s"
        for what, count in (("input", memory.inputs), ("state", memory.states))
        if count
    ]
    parts.append(f"a memory of {' and '.join(kept)}" if kept else "no memory")
    states, inputs = campaign.state_names, campaign.input_names
    names = states * (1 + memory.states) + inputs * (1 + memory.inputs)
    bent = {names[i] for mean in predictor.means for term in mean.terms for i in term.variables}
    curved = ", ".join(name for name in states + inputs if name in bent)
    parts.append(f"a fit with splines in {curved}" if curved else "a straight-line fit")
    return "; ".join(parts) + "."


def boxes(model: Model) -> str:
    sides = zip(model.campaign.state, model.radius, strict=True)
    return " and ".join(f"± {r:.3g} {s.unit}".rstrip() + f" in {s.name}" for s, r in sides)


def warnings(
    campaign: Campaign, calibration: Calibration, independent: bool, made: int
) -> list[str]:
    """`made` is the number of pairs in all."""
    asked, found, lines = campaign.method.miss, calibration, []
    from_log = campaign.rig.url.startswith("log:")
    budget = budget_beyond(campaign, made) if independent else max(math.ceil(4 / asked), 2 * made)
    more = f"With {settings({'method.budget': budget})} there should be enough."
    more = "Record for longer." if from_log else more
    if independent and found.miss > asked:
        lines.append(
            f"Too few pairs for miss = {asked:g}: that takes {found.enough:,} for calibration, and "
            f"there are {found.periods:,}. The share above is the best that they bound. {more}"
        )
    elif not independent and found.periods < 1 / asked:
        trust = " The boxes are not to be trusted." * (found.periods < 30)
        lines.append(
            f"Too few pairs: only {found.periods:,} held-out steps do not overlap, and it takes "
            f"several times {round(1 / asked):,} to see {100 * asked:.3g}% miss.{trust} {more}"
        )
    if found.changed is not None and found.changed > 2 * found.miss:
        lines.append(
            f"In these data the input seldom changes, and {found.changed:.0%} of the steps just "
            "after a change missed. A controller changes its input often, so expect more misses "
            "than above. Data with a livelier input would tell."
        )
    return lines
