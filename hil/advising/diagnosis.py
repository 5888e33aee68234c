"""The advice of a result, in words."""

from collections.abc import Sequence

from hil.advising import shapes, specs
from hil.advising.order import Order
from hil.advising.search import Remedy
from hil.advising.trials import Reread, Trials, share_won
from hil.methods.advice import NEW_FOLDER, Changes, listed, percent, settings
from hil.methods.interface import Method

_FAR_MORE, _WORTH_SAYING = 2.0, 0.05  # times the share that is won, and a share of X
_MOST_REMEDIES = 3
_NOTHING_TO_DO = (
    "Every start meets the spec at once: all that is safe lies in `spec.reach`, which leaves "
    "nothing to control."
)


def advise(method: Method, found: tuple[str, str], rig: str, reread: Reread) -> tuple[str, str]:
    """The cause of there being no controller, and the reason with its advice.

    found: the method's own cause, and its account of that
    rig:   the identity of the rig that was sampled
    """
    if not method.samples.count:
        return found
    (cause, account), boxes = found, method.campaign.method.kind == "enclosure"
    with Trials(method, rig, reread) as trials:
        order = Order(trials)
        if specs.nothing_to_do(trials):
            cause, account, remedies = "spec", _NOTHING_TO_DO, order.for_nothing_to_do()
        else:
            account += specs.out_of_reach(trials)
            remedies = order.for_boxes(cause) if boxes else order.for_abf(cause)
            if boxes and remedies and cause != "spec":
                cause, account = _blamed(remedies, cause, account)
        if remedies:
            advice = _sentences(trials, remedies[:_MOST_REMEDIES])
        elif guess := order.guess():
            return "samples", (
                f"There are too few experiments to tell how the plant moves, so no advice could be "
                f"tried. {account} Set {settings(trials.spelled(guess))}, {NEW_FOLDER}."
            )
        else:
            cause, advice = _in_vain(trials, cause, list(order.tried))
        if aside := order.beyond_settings(remedies):
            cause = aside.knobs[0].cause if boxes and not remedies else cause
            advice += f" {_aside(trials, aside)}"
    return cause, f"{account} {advice}"


def hints(method: Method, rig: str, reread: Reread) -> list[str]:
    """For a run that wins little: another shape of the grid that wins far more, if one is found."""
    if len(method.problem.grid.shape) == 1:
        return []
    with Trials(method, rig, reread) as trials:
        edits = shapes.best_shape(trials, share := share_won(method))
        remedy = Remedy([], edits, trials.outcome(edits))
    if remedy.outcome.share < max(_FAR_MORE * share, share + _WORTH_SAYING):
        return []
    return [
        f"Another shape of grid wins far more, with no more cells. {_sentences(trials, [remedy])}"
    ]


def _blamed(remedies: list[Remedy], cause: str, account: str) -> tuple[str, str]:
    """The cause is what the first cure mends, unless that just makes room for the noise."""
    first = remedies[0].knobs[0]
    if first.cause == "method":
        return cause, account
    roomier = cause == "noise" and first.cause == "spec" and first.pick != "enough"
    return cause if roomier else first.cause, f"{first.trouble} {account}".strip()


def _in_vain(trials: Trials, cause: str, tried: list[str]) -> tuple[str, str]:
    """With all else ruled out, what is left to blame is the inputs."""
    text = f"Nothing that was tried helps: {listed(tried)}."
    if trials.cut_short:
        return cause, f"{text} Then the search reached its limit of work."
    if cause == "grid" and shapes.too_large_to_refine(trials):
        return cause, f"{text} A far finer grid was too large to try."
    if trials.from_log or cause == "spec" or trials.campaign.method.kind != "enclosure":
        return cause, text
    return "inputs", f"{text} By a fit to the data, no use of these inputs meets the spec."


def _sentences(trials: Trials, remedies: Sequence[Remedy]) -> str:
    """One for each remedy, followed by those of its caveats that are new."""
    sentences: list[str] = []
    for remedy in remedies:
        changes = trials.spelled(remedy.edits)
        basis = trials.method.basis is not None and "method.kind" in changes
        sentences.append(
            f"{'Or set' if sentences else 'Set'} {settings(changes)}"
            f"{', with your basis left out' * basis}{_gain(trials, remedy)}"
        )
        sentences += [knob.caveat for knob in remedy.knobs if knob.caveat]
        sentences += filter(None, [_too_large(trials, changes)])
    return " ".join(dict.fromkeys(sentences))


def _too_large(trials: Trials, changes: Changes) -> str:
    if (room := trials.method.rig.capacity) is None:
        return ""
    if (size := len(trials.applied(changes)[0].image(""))) <= room:
        return ""
    return (
        f"That image takes {size:,} bytes, and the device has room for {room:,}, so it must be "
        "compiled into flash."
    )


def _gain(trials: Trials, remedy: Remedy) -> str:
    share, experiments = percent(remedy.outcome.share), remedy.outcome.experiments
    if experiments:
        return (
            f", {NEW_FOLDER}: by an estimate from these data, {experiments:,} experiments would "
            f"win about {share} of X."
        )
    nearest = [knob.pick for knob in remedy.knobs] == ["nearest"]
    source = "a part of these experiments" if trials.thinned else "the same experiments"
    return (
        f": that {'is the nearest found to hold, and ' * nearest}wins {share} of X from "
        f"{'this log' if trials.from_log else source}."
    )


def _aside(trials: Trials, remedy: Remedy) -> str:
    """What would help, though no setting can bring it about."""
    outcome, period = remedy.outcome, remedy.edits.get("rig.period")
    helped = listed([knob.name for knob in remedy.knobs[1:]])
    gain = f"{f', with {helped},' * bool(helped)} would win about {percent(outcome.share)} of X."
    if period is None:
        return (
            f"By an estimate, a recording of {outcome.experiments:,} steps spread evenly over X "
            f"and the inputs{gain}"
        )
    return (
        f"By an estimate, a step of {period / trials.problem.period:g} times the length{gain} A "
        "plant with a step of its own must be changed for that, since it ignores `rig.period`."
    )
