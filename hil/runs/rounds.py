"""What a validation counted, as it is stored and as it is printed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from typing import Any

from hil.campaign.traits import traits_of
from hil.methods.sentences import under
from hil.problem.count import CONFIDENCE, Count
from hil.problem.digits import percent_up
from hil.problem.markup import notebook_table
from hil.runs.earlier_releases import was_deployment
from hil.runs.wording import lay_out
from hil.store import RunFolder, SampleStore
from hil.store.folder import BREACH
from hil.store.sweeps import mark_tested
from hil.store.versions import WITH_LOOPS
from hil_adapters.interface.errors import BadInput

FACT = "validations"
CLAIMS = ("prior", "certificate", "spec")


@dataclass(frozen=True)
class Validation:
    """One round of fresh experiments and closed loops, as `hil.validate` returns it.

    Look at `passed`. `str` gives the printed outcome. Each of `prior`, `certificate` and `spec`
    has the fields `checked`, `violations`, `rate_bound`, `allowed` and `note`.

    Attributes:
        name: The campaign's name.
        method: Its `method.kind`.
        number: Counts a folder's rounds from 1, and seeds this one.
        rig: The identity of the rig that was tested.
        same_rig: Whether that is the one that the claim is about.
        rounding: The relative error that the link to that rig adds to each value.
        image_sha256: The hash of the controller that was tested.
        assumptions: A digest of the prior and the noise bounds that were tested.
        experiments: The number of one-step experiments that were made.
        loops: The number of closed loops that were run.
        steps: The most steps of each loop.
        confidence: That of each `rate_bound`.
        prior: How many experiments contradict the prior.
        certificate: How many end outside the bound that the run gives for them.
        spec: How many closed loops violate the spec.
        finished: Whether the round ran to its end.
        dismissed: Whether the user has said that the rig was faulty, so that it does not count.
        independent: Whether the experiments are independent draws, and no trajectory or log.
        notes: How a log was read.
        deployed: Whether it stands for a deployed closed loop that violated the guarantee.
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
    deployed: bool = False

    @property
    def violations(self) -> int:
        """The number of violations of all three claims."""
        return self.prior.violations + self.certificate.violations + self.spec.violations

    @property
    def broken(self) -> bool:
        """Whether any claim has more violations than it allows."""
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
        """Return it as plain data, as `hil validate --json` prints it."""
        more = {"violations": self.violations, "passed": self.passed, "withdrawn": self.withdrawn}
        return more | asdict(self)

    def __str__(self) -> str:
        return lay_out(headline(self), rows(self))

    def _repr_html_(self) -> str:
        return notebook_table(headline(self), rows(self))


def series_of(validation: Validation) -> str:
    return f"validation {validation.number}"


def load_rounds(store: SampleStore) -> list[Validation]:
    """Return the stored rounds, and any failed loop that a full disk kept out of the store."""
    stored = {values["number"]: values for values in store.fact(FACT) or []}
    if kept := RunFolder(store.path.parent).breach():
        known = stored.get(kept["number"])
        if known is None or not (known["dismissed"] or known["spec"]["violations"]):
            stored[kept["number"]] = kept
    return [_from_stored(values) for values in stored.values()]


def _from_stored(values: dict[str, Any]) -> Validation:
    counts: dict[str, Any] = {claim: Count(**values[claim]) for claim in CLAIMS}
    deployed = values.get("deployed", was_deployment(counts["spec"].note))
    return Validation(**values | counts | {"deployed": deployed})


def save_rounds(store: SampleStore, *changed: Validation) -> None:
    rounds = {each.number: each for each in (*load_rounds(store), *changed)}
    store.need_version(WITH_LOOPS)
    store.note(**{FACT: [asdict(each) for each in rounds.values()]})


@contextmanager
def keeping_breaches(store: SampleStore) -> Iterator[Callable[[Validation], None]]:
    """Yield a function that saves a round with a failed loop, even if the disk has filled.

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
        fine = "NO VIOLATION" if traits_of(validation.method).worst_case else "AS CALIBRATED"
        word = fine if validation.passed else "NOTHING CHECKED"
    else:
        word = "UNFINISHED"
    return f"{word}: {validation.name} on {validation.rig}, validation {validation.number}"


def rows(validation: Validation) -> list[tuple[str, str]]:
    traits, lines = traits_of(validation.method), []
    outside = "violated it" if traits.worst_case else "fell outside their prediction interval"
    loops = f"closed loops of up to {validation.steps:,} steps violated it"
    if traits.needs_prior:
        lines += under("Prior", _counted(validation.prior, "experiments violated it"))
    lines += under("Certificate", _counted(validation.certificate, f"experiments {outside}"))
    lines += under("Spec", _counted(validation.spec, loops))
    if any(getattr(validation, claim).rate_bound < 1 for claim in CLAIMS):
        lines.append(("Confidence", f"{validation.confidence} for each rate"))
    lines += under("Log", validation.notes)
    if meaning := _meaning(validation):
        lines.append(("Verdict", meaning))
    return lines


def _counted(count: Count, what: str) -> list[str]:
    text = f"{count.violations:,} of {count.checked:,} {what}"
    if count.rate_bound == 1 and count.violations < count.checked:
        text += f" ({count.violations / count.checked:.1%}). They depend on each other."
    else:
        text += f": the rate is at most {percent_up(count.rate_bound)}."
    if 0 < count.allowed < 1:
        text += f" The run's own share is {percent_up(count.allowed)}."
    lines = [text if count.checked else "Not checked."]
    if count.note:
        lines.append(count.note)
    return lines


def _meaning(validation: Validation) -> str:
    if validation.dismissed:
        return "This round was dismissed, and counts for nothing."
    if validation.withdrawn:
        what = "guarantee" if traits_of(validation.method).worst_case else "calibration"
        return f"The {what} is withdrawn. Take its controller off any device that holds it."
    if validation.broken:
        return (
            "This is not the rig that was sampled, so the stored verdict is still valid, but it "
            "does not carry over. Run the campaign on this rig."
        )
    if validation.finished and not validation.same_rig:
        return "This is not the rig that was sampled. Finding nothing gives it no guarantee."
    return ""
