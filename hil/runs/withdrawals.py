"""What the evidence says against a prior or a certificate, as the keys that change in a result."""

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

from hil.campaign import Campaign
from hil.campaign.traits import traits_of
from hil.methods.certificate import Certificate
from hil.runs.digests import assumptions_of
from hil.runs.evidence import Evidence, Round, stored_campaign
from hil.runs.job import ABILITIES
from hil.runs.rounds import Validation
from hil.store import SampleStore
from hil.store.decimal_inputs import effect_unknown
from hil_adapters.interface.adapter import RigInfo

if TYPE_CHECKING:
    from hil.prior.check import Refutation

Withdrawal = dict[str, Any]

# What a result no longer claims once it is contradicted. `abf` stays, for the report.
_CLAIMS = (
    "guarantee",
    "epsilon",
    "steps",
    "band",
    "set_points",
    "trials",
    "response",
    "image_bytes",
    "image_sha256",
)


def withdrawal(cause: str, reason: str, pair: "Refutation | None" = None) -> Withdrawal:
    refutation = pair and {
        "input": pair.input.tolist(),
        "starts": pair.starts.tolist(),
        "ends": pair.ends.tolist(),
        "origins": ["", ""],
    }
    if pair and refutation and pair.second_input is not None:
        refutation["second_input"] = pair.second_input.tolist()
    return dict.fromkeys(_CLAIMS) | {
        "winning_cells": 0,
        "tried": None,
        "verdict": "prior-refuted" if pair else "not-certified",
        "cause": cause,
        "reason": reason,
        "advice": None,
        "refutation": refutation,
    }


def with_offer(against: Withdrawal, campaign: Campaign, store: SampleStore) -> Withdrawal:
    """Add the method for set-points to a withdrawal of a table, if it takes this campaign."""
    from hil.advising.set_point_method import offer

    rig_kind = store.fact("setup")["rig.url"].partition(":")[0]
    found = offer(campaign, rig_kind, RigInfo("", **store.fact(ABILITIES) or {}))
    if found is None:
        return against
    return against | {"reason": f"{against['reason']} {found.text}", "advice": found.changes}


def refuted_by(pair: "Refutation", evidence: Evidence | None = None) -> Withdrawal:
    """Return the withdrawal of a refuted prior.

    With the `evidence`, it is first tried whether a state that wraps or stops explains it.
    """
    from hil.prior.limits import Assumption

    changes, cure = (
        None,
        (
            "Loosen the prior, or raise `state.noise` if the sensor is to blame. `hil estimate` "
            "suggests values, and the samples are reused."
        ),
    )
    if pair.assumption is Assumption.SATURATION:
        cure = (
            "Remove that key, or raise `state.noise` if the sensor is to blame. If the stop lies "
            "further out, end `state.range` there."
        )
    elif evidence is not None:
        from hil.advising.edges import explain_refutation

        if found := explain_refutation(stored_campaign(evidence.store), evidence.samples):
            cure, changes = found
    return withdrawal("prior", f"{pair} {cure}", pair) | {"advice": changes}


def to_prior(evidence: Evidence) -> Withdrawal | None:
    """Whether any two stored experiments, those of validations included, refute the prior."""
    prior = evidence.problem.prior
    if prior.lipschitz is None and prior.jacobian_min is None:
        return None
    if effect_unknown(evidence.store):
        return withdrawal(
            "inputs",
            "These samples were taken at an input level as written, and a device applies the "
            "nearest float32. Use `hil run` with the same simulator, which measures what the "
            "difference does, or sample into a new folder.",
        )
    fresh = [
        (each, found[0])
        for each in evidence.rounds
        if (found := evidence.fresh(each.validation, each.path))
    ]
    if not (pair := evidence.refutation(*(samples for _, samples in fresh))):
        return None
    if sampled := evidence.refutation() if fresh else pair:
        return refuted_by(sampled, evidence)
    made = [(each, samples.as_transitions(evidence.problem.inputs)) for each, samples in fresh]
    origins = [
        next((each for each, its in made if ((its.start == x) & (its.end == y)).all(1).any()), None)
        for x, y in zip(pair.starts, pair.ends, strict=True)
    ]
    found_in = origins[1] or origins[0] or fresh[-1][0]
    changes = _failed(evidence, found_in, str(pair), pair)
    changes["refutation"]["origins"] = [f"in {_name(evidence, o)}" if o else "" for o in origins]
    return changes


def to_certificate(
    evidence: Evidence,
    campaign: Campaign,
    image_sha256: str | None,
    certificate: Callable[[], Certificate],
    passed: Collection[str] = (),
) -> Withdrawal | None:
    """Whether a validation or a closed loop contradicts a certificate, or its image.

    passed: the marks of the rounds that this certificate has been held to already
    """
    rounds = [each for each in evidence.rounds if each.mark not in passed]
    for each in rounds:
        was = each.validation
        same_image = was.image_sha256 == image_sha256 and was.spec.broken
        same_assumptions = was.assumptions == assumptions_of(campaign) and not _by_chance(was)
        if was.withdrawn and (same_image or same_assumptions):
            if not campaign.traits.worst_case:
                return with_offer(_missed(evidence, each, was.finding), campaign, evidence.store)
            return _failed(evidence, each, was.finding, by_chance=_by_chance(was))
    for each in rounds:
        if (count := evidence.count(each.validation, each.path, certificate)).broken:
            if not campaign.traits.worst_case:
                return with_offer(_missed(evidence, each, count.note), campaign, evidence.store)
            return _failed(evidence, each, count.note, by_chance=campaign.traits.by_chance)
    return None


def _by_chance(validation: Validation) -> bool:
    """Whether bad luck can explain this round, so that it need not refute the assumptions."""
    return traits_of(validation.method).by_chance and not validation.prior.violations


def _name(evidence: Evidence, each: Round) -> str:
    elsewhere = "" if each.path == evidence.store.path else f" of {each.path.parent}"
    return f"validation {each.validation.number}{elsewhere}"


def _missed(evidence: Evidence, each: Round, found: str) -> Withdrawal:
    folder = "DIR" if each.path == evidence.store.path else each.path.parent
    return withdrawal(
        "validation",
        f"Fresh data do not bear the calibration out ({_name(evidence, each)}). {found} If the rig "
        "has changed, sample it into a new folder. If these data go where the first did not, "
        "calibrate on more, or raise `method.miss`. If they came from a faulty or another rig, use "
        f"`hil validate {folder} --dismiss`.",
    ) | {"tried": False if each.validation.spec.broken else None}


def _failed(
    evidence: Evidence,
    each: Round,
    found: str,
    pair: "Refutation | None" = None,
    *,
    by_chance: bool = False,
) -> Withdrawal:
    folder = "DIR" if each.path == evidence.store.path else each.path.parent
    chance = ", or the random starts were unlucky" if by_chance else ""
    if each.validation.deployed:
        reason = (
            f"{found} So an assumption is false{chance}. Check the prior, the noise bound, and "
            "that these states tell all, with `hil estimate` and `hil doctor`. Then run again; the "
            f"samples are reused. If the rig was disturbed, use `hil validate {folder} --dismiss` "
            "first."
        )
        return withdrawal("closed-loop", reason) | {"tried": False}
    reason = (
        f"A test on the rig failed ({_name(evidence, each)}). {found} So an assumption is "
        f"false{chance}. If the prior or the noise bound was too tight, loosen it and run again; "
        "the samples are reused. If the rig has changed, sample it into a new folder. If it had a "
        f"fault that is now mended, use `hil validate {folder} --dismiss`."
    )
    tried = False if each.validation.spec.broken else None
    return withdrawal("validation", reason, pair) | {"tried": tried}
