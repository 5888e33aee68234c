"""What a validation counted, as it is stored and as it is printed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from hil.problem.binomial import exceeds, rate_bound
from hil.runs.wording import lay_out, percent_up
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

    rate_bound: on the chance that one more such trial would, at the validation's confidence;
                1 where trials depend on each other
    note:       the first violation, or why trials were left out
    allowed:    the share of violations that the claim allows
    overlap:    how many trials in a row share their data
    """

    checked: int = 0
    violations: int = 0
    rate_bound: float = 1.0
    note: str = ""
    allowed: float = 0.0
    overlap: int = 1

    @classmethod
    def of(cls, checked: int, violations: int, note: str = "") -> Self:
        return cls(checked, violations, rate_bound(checked, violations, CONFIDENCE), note)

    @property
    def broken(self) -> bool:
        """Whether there are more violations than chance explains."""
        if not (self.allowed and self.violations):
            return self.violations > 0
        tries, failures = -(-self.checked // self.overlap), self.violations // self.overlap
        return exceeds(tries, failures, self.allowed, CONFIDENCE)


@dataclass(frozen=True)
class Validation:
    """One round of fresh experiments and closed loops. `str` gives the printed outcome.

    number:      counts a folder's rounds from 1, and seeds this one
    same_rig:    whether `rig` is the one that the guarantee is about
    rounding:    the relative error of that rig's transport
    assumptions: a digest of the prior and the noise bounds that were tested
    dismissed:   the user has said that the rig was faulty, so the round counts for nothing
    independent: whether the experiments are independent draws, and no walk or log
    notes:       how a log was read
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
    independent: bool = True
    notes: list[str] = field(default_factory=list)

    @property
    def violations(self) -> int:
        return self.prior.violations + self.certificate.violations + self.spec.violations

    @property
    def broken(self) -> bool:
        return self.prior.broken or self.certificate.broken or self.spec.broken

    @property
    def passed(self) -> bool:
        """Whether something was checked, and no claim was broken."""
        checked = self.prior.checked + self.certificate.checked + self.spec.checked
        return self.finished and checked > 0 and not self.broken

    @property
    def withdrawn(self) -> bool:
        """Whether this round took the run's guarantee away."""
        return self.same_rig and self.broken and not self.dismissed

    @property
    def finding(self) -> str:
        """The first violation, in words."""
        counts = self.prior, self.certificate, self.spec
        return next((count.note for count in counts if count.broken), "")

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
    if validation.broken:
        word = "VIOLATED"
    elif validation.finished:
        fine = "AS CALIBRATED" if validation.method == "calibrated" else "NO VIOLATION"
        word = fine if validation.passed else "NOTHING CHECKED"
    else:
        word = "UNFINISHED"
    return f"{word}: {validation.name} on {validation.rig}, validation {validation.number}"


def rows(validation: Validation) -> list[tuple[str, str]]:
    loops = f"closed loops of up to {validation.steps:,} steps"
    lines, calibrated = [], validation.method == "calibrated"
    for claim, trials in zip(CLAIMS, ("experiments", "experiments", loops), strict=True):
        count: Count = getattr(validation, claim)
        if claim == "prior" and calibrated:
            continue
        did = "missed their box" if calibrated and claim == "certificate" else "broke it"
        text = f"{count.violations:,} of {count.checked:,} {trials} {did}"
        bound = f": the rate is at most {percent_up(count.rate_bound)}."
        if count.rate_bound == 1 and count.violations < count.checked:
            bound = f" ({count.violations / count.checked:.1%}). They depend on each other."
        if 0 < count.allowed < 1:
            bound += f" The run's own share is {percent_up(count.allowed)}."
        said = [text + bound if count.checked else "Not checked."]
        said += [count.note] if count.note else []
        lines += [("" if i else claim.capitalize(), line) for i, line in enumerate(said)]
    if any(getattr(validation, claim).rate_bound < 1 for claim in CLAIMS):
        lines.append(("Confidence", f"{validation.confidence} for each rate"))
    lines += [("" if i else "Log", note) for i, note in enumerate(validation.notes)]
    if meaning := _meaning(validation):
        lines.append(("Verdict", meaning))
    return lines


def _meaning(validation: Validation) -> str:
    if validation.dismissed:
        return "This round was dismissed, and counts for nothing."
    if validation.withdrawn:
        what = "calibration" if validation.method == "calibrated" else "guarantee"
        return f"The {what} is withdrawn. Take its controller off any device that holds it."
    if validation.broken:
        return (
            "This is not the rig that was sampled, so the stored verdict stands, but it does not "
            "carry over. Run the campaign on this rig."
        )
    if validation.finished and not validation.same_rig:
        return "This is not the rig that was sampled. Finding nothing gives it no guarantee."
    return ""
