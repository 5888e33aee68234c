"""What a validation counted, as it is stored and as it is printed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from hil.runs.wording import lay_out, rounded_up
from hil.store import RunFolder, SampleStore
from hil.store.folder import BREACH
from hil.store.sweeps import mark_tested
from hil_adapters.interface.errors import BadInput

CONFIDENCE = 0.99
FACT = "validations"
CLAIMS = ("prior", "certificate", "spec")
DEPLOYED = "In the closed loop"  # So begins the note of a round that was a deployment.


@dataclass(frozen=True)
class Count:
    """Of `checked` trials of one claim, `violations` broke it.

    rate_bound: on the chance that one more such trial would, at the validation's confidence
    note:       the first violation, or why trials were left out
    """

    checked: int = 0
    violations: int = 0
    rate_bound: float = 1.0
    note: str = ""

    @classmethod
    def of(cls, checked: int, violations: int, note: str = "") -> Self:
        return cls(checked, violations, rate_bound(checked, violations), note)


def rate_bound(trials: int, violations: int, confidence: float = CONFIDENCE) -> float:
    """The exact one-sided binomial bound (Clopper and Pearson)."""
    if violations == trials:
        return 1.0
    from scipy.special import betaincinv

    return float(betaincinv(violations + 1, trials - violations, confidence))


@dataclass(frozen=True)
class Validation:
    """One round of fresh experiments and closed loops. `str` gives the printed outcome.

    number:      counts a folder's rounds from 1, and seeds this one
    same_rig:    whether `rig` is the one that the guarantee is about
    rounding:    the relative error of that rig's transport
    assumptions: a digest of the prior and the noise bounds that were tested
    dismissed:   the user has said that the rig was faulty, so the round counts for nothing
    """

    name: str
    method: str
    number: int
    rig: str
    same_rig: bool
    rounding: float
    image_sha256: str
    assumptions: str
    experiments: int = 0
    loops: int = 0
    steps: int = 0
    confidence: float = CONFIDENCE
    prior: Count = field(default_factory=Count)
    certificate: Count = field(default_factory=Count)
    spec: Count = field(default_factory=Count)
    finished: bool = False
    dismissed: bool = False

    @property
    def violations(self) -> int:
        return self.prior.violations + self.certificate.violations + self.spec.violations

    @property
    def passed(self) -> bool:
        """Whether something was checked, and nothing was violated."""
        checked = self.prior.checked + self.certificate.checked + self.spec.checked
        return self.finished and checked > 0 and not self.violations

    @property
    def withdrawn(self) -> bool:
        """Whether this round took the run's guarantee away."""
        return self.same_rig and self.violations > 0 and not self.dismissed

    @property
    def finding(self) -> str:
        """The first violation, in words."""
        counts = self.prior, self.certificate, self.spec
        return next((count.note for count in counts if count.violations), "")

    def as_dict(self) -> dict[str, Any]:
        more = {"violations": self.violations, "passed": self.passed, "withdrawn": self.withdrawn}
        return more | asdict(self)

    def __str__(self) -> str:
        return lay_out(headline(self), rows(self))


def series_of(validation: Validation) -> str:
    return f"validation {validation.number}"


def load_rounds(store: SampleStore) -> list[Validation]:
    """Those in the store, and a broken loop that there was no room to add to it."""
    stored = {values["number"]: values for values in store.fact(FACT) or []}
    if kept := RunFolder(store.path.parent).breach():
        known = stored.get(kept["number"])
        if known is None or not (known["dismissed"] or known["spec"]["violations"]):
            stored[kept["number"]] = kept
    return [
        Validation(**values | {claim: Count(**values[claim]) for claim in CLAIMS})
        for values in stored.values()
    ]


def save_rounds(store: SampleStore, *changed: Validation) -> None:
    rounds = {each.number: each for each in (*load_rounds(store), *changed)}
    store.note(**{FACT: [asdict(each) for each in rounds.values()]})


@contextmanager
def keeping_breaches(store: SampleStore) -> Iterator[Callable[[Validation], None]]:
    """A function that keeps a round with a broken loop, whatever has become of the disk.

    Entering fails if the folder can't be written, so no loop starts whose outcome would be lost.
    """
    folder = RunFolder(store.path.parent)
    save_rounds(store)
    mark_tested(folder, store)
    with folder.room_for_breach() as keep:
        yield lambda validation: keep(asdict(validation))
    if folder.breach():
        with suppress(BadInput):  # It counts where it is, too.
            save_rounds(store)
            folder.remove((BREACH,))


def headline(validation: Validation) -> str:
    if validation.violations:
        word = "VIOLATED"
    elif validation.finished:
        word = "NO VIOLATION" if validation.passed else "NOTHING CHECKED"
    else:
        word = "UNFINISHED"
    return f"{word}: {validation.name} on {validation.rig}, validation {validation.number}"


def rows(validation: Validation) -> list[tuple[str, str]]:
    loops = f"closed loops of up to {validation.steps:,} steps"
    lines = []
    for claim, trials in zip(CLAIMS, ("experiments", "experiments", loops), strict=True):
        count: Count = getattr(validation, claim)
        text = f"{count.violations:,} of {count.checked:,} {trials} broke it"
        bound = f": the rate is at most {rounded_up(100 * count.rate_bound)}%."
        said = [text + bound if count.checked else "Not checked."]
        said += [count.note] if count.note else []
        lines += [("" if i else claim.capitalize(), line) for i, line in enumerate(said)]
    if any(getattr(validation, claim).checked for claim in CLAIMS):
        lines.append(("Confidence", f"{validation.confidence} for each rate"))
    if meaning := _meaning(validation):
        lines.append(("Verdict", meaning))
    return lines


def _meaning(validation: Validation) -> str:
    if validation.dismissed:
        return "This round was dismissed, and counts for nothing."
    if validation.withdrawn:
        return "The guarantee is withdrawn. Take its controller off any device that holds it."
    if validation.violations:
        return (
            "This is not the rig that was sampled, so the stored verdict stands, but it does not "
            "carry over. Run the campaign on this rig."
        )
    if validation.finished and not validation.same_rig:
        return "This is not the rig that was sampled. Finding nothing gives it no guarantee."
    return ""
