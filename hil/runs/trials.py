"""Closed-loop trials as a folder keeps them, and what may be said of them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any

from hil.campaign import Campaign
from hil.problem.binomial import rate_bound
from hil.problem.digits import percent_up
from hil.runs.digests import claim_of
from hil.runs.evidence import stored_campaign
from hil.store import RunFolder, SampleStore
from hil.store.versions import WITH_EPISODES
from hil_adapters.interface.errors import BadInput

FACT = "trials"
# Of β, for a folder's first attempt. Most folders see only one, and 459 episodes then bound 1%.
FIRST_SHARE = 0.995


@dataclass
class Attempt:
    """One series of trials, with one image on one rig. Its size is fixed before the first.

    Attributes:
        number: Counts the folder's attempts from 1.
        episodes: The number of trials.
        steps: The settled steps that each is judged on.
        independent: Whether each starts from a reset of its own.
        spec: A digest of the claim that a trial is judged by.
        drawn: The starts so far, those that came to nothing included.
        faults: The trials that ended in a fault.
        begun: Whether a trial is under way. If that is found later, it counts as failed.
        seen: The least and the greatest value of each held state, once it had settled.
        kept: The share of the settled steps that kept the spec. Earlier releases did not count it.
        moving: Whether each is a step between set-points. `seen` is then from the set-point.
        released: Whether each begins with a restart of the rig.
    """

    number: int
    image_sha256: str
    rig: str
    episodes: int
    steps: int
    confidence: float
    independent: bool
    spec: str
    drawn: int = 0
    done: int = 0
    failures: int = 0
    faults: int = 0
    begun: bool = False
    finished: bool = False
    dismissed: bool = False
    note: str = ""
    seen: dict[str, list[float]] = field(default_factory=dict)
    kept: float | None = None
    moving: bool = False
    released: bool = False

    @property
    def failed(self) -> int:
        """The trials that failed, and those that were not run."""
        return self.failures + self.episodes - self.done

    @property
    def terms(self) -> tuple[object, ...]:
        """What makes two attempts the same. The same attempt is never made twice."""
        return self.image_sha256, self.rig, self.episodes, self.steps, self.confidence, self.spec

    @property
    def risk(self) -> float:
        """Its share of the risk β = 1 − confidence. The shares of all attempts sum to β at most."""
        later = (1 - FIRST_SHARE) / (self.number * max(self.number - 1, 1))
        return (1 - self.confidence) * (FIRST_SHARE if self.number == 1 else later)

    def remark(self, text: str) -> None:
        """Add a sentence to its note, once."""
        if text not in self.note:
            self.note = f"{self.note} {text}".strip()

    def as_result(self) -> dict[str, Any]:
        """Return the result's `trials`."""
        bound = None
        if self.independent:
            bound = rate_bound(self.episodes, self.failed, 1 - self.risk)
        text = (
            f"{self.failures:,} of {self.done:,} closed loops failed. Each was judged on "
            f"{self.steps:,} steps."
        )
        if self.released:
            text += (
                " Each began with a release, and went to a random set-point. Releases are no "
                "random draws, so no chance can be stated."
            )
        elif self.moving:
            text += " Each stepped to a random set-point."
        if bound is None and not self.released:
            last = "the last" if self.moving else "a trajectory from the last"
            text += (
                f" Each began where {last} had ended, so they depend on each other, and no chance "
                "can be stated."
            )
        elif bound is not None and bound < 1:
            shared = (
                f", shared with {self.number - 1} earlier attempt(s)" if self.number > 1 else ""
            )
            text += (
                f" With confidence {self.confidence:g}{shared}, such a loop from a random accepted "
                f"start violates the spec with a chance of at most {percent_up(bound)}."
            )
        for name, (low, high) in self.seen.items():
            if self.moving:
                text += (
                    f" Once settled, {name} kept within {low:+.3g} to {high:+.3g} of its set-point."
                )
            else:
                text += f" Once settled, {name} kept within [{low:.5g}, {high:.5g}]."
        return {
            "episodes": self.episodes,
            "steps": self.steps,
            "failures": self.failed,
            "not_run": self.episodes - self.done,
            "kept": self.kept,
            "rate_bound": bound,
            "errors": self.seen if self.moving else None,
            "summary": f"{text} {self.note}".strip(),
        }


def load_attempts(store: SampleStore) -> list[Attempt]:
    return [Attempt(**values) for values in store.fact(FACT) or []]


def save_attempt(store: SampleStore, attempt: Attempt) -> None:
    attempts = {each.number: each for each in (*load_attempts(store), attempt)}
    store.need_version(WITH_EPISODES)
    store.note(**{FACT: [asdict(each) for each in attempts.values()]})


def current_attempt(
    store: SampleStore, campaign: Campaign, result: Mapping[str, Any]
) -> Attempt | None:
    """Return the last attempt that was finished with the result's image and its claim."""
    # Up to the third release, an attempt named its claim by the result's own sentence.
    claims = claim_of(campaign, result), result["guarantee"]
    own = [
        each
        for each in load_attempts(store)
        if each.image_sha256 == result["image_sha256"] and each.spec in claims
    ]
    done = [each for each in own if each.finished and not each.dismissed]
    return done[-1] if done else None


def upgrade_trials(folder: RunFolder, store: SampleStore) -> None:
    """Name the claim of an earlier release's attempts by its digest, while their result is here."""
    with suppress(BadInput):  # A damaged result is made again, and so are its trials.
        result = folder.result() or {}
        for attempt in load_attempts(store):
            if attempt.spec == result.get("guarantee"):
                attempt.spec = claim_of(stored_campaign(store), result)
                save_attempt(store, attempt)
