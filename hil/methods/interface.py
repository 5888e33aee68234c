"""A method at work: samples → abstraction → certificate → controller."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from hil.campaign import Campaign
from hil.methods.certificate import Certificate
from hil.methods.policy import Law, Move
from hil.methods.usefulness import Useless, past_tolerance
from hil.prior.check import check_prior
from hil.problem import Problem
from hil.problem.basis import Basis
from hil.problem.grid import Box
from hil.problem.progress import Progress
from hil.problem.samples import Samples
from hil.problem.transitions import Transitions
from hil.store.episodes import Episode, Phase
from hil.store.looped import Visit
from hil.store.reading import Measured, join
from hil_adapters.interface.adapter import RigInfo
from hil_adapters.interface.arrays import Flags, Floats, Ints
from hil_adapters.interface.errors import BadInput, NoGuarantee

if TYPE_CHECKING:
    from hil.synthesis import Strategy


class Abstraction(Protocol):
    """A finite model of the plant on a grid."""

    @property
    def exists(self) -> Flags:
        """Which cells have a transition under which input, as (inputs, cells)."""


class Bisimulation(Protocol):
    """An alternating bisimulation function (ABF), as far as a result needs it."""

    @property
    def radius(self) -> float:
        """The distance from a sample that its margin covers."""

    @property
    def epsilon(self) -> float:
        """ε̃: how far the true state can be from the abstract one."""

    def as_result(self) -> dict[str, Any]:
        """Return its constants, as a result's `abf`."""


class Unfit(NoGuarantee):
    """The samples support no certificate. `cause` is one word, and the message says more."""

    def __init__(self, cause: str, reason: str) -> None:
        super().__init__(reason)
        self.cause = cause


class Solution(NamedTuple):
    """A controller, and what is claimed of it.

    Attributes:
        image: The controller, as the folder keeps it.
        steps: The most steps to the target or the band, or None if the spec has neither.
        band: Under `hold`, the low and the high end for each held state, by name.
        strategy: For a table, its winning cells and their inputs.
        successor: For a table that follows an abstract state, the abstraction f̂.
        guarantee: The claim in words, if it says more than `Definition.claim` can know.
    """

    image: bytes
    steps: int | None
    band: dict[str, list[float]] | None
    strategy: "Strategy | None" = None
    successor: Ints | None = None
    guarantee: str | None = None


class Leg(NamedTuple):
    """So many steps in closed loop, under a first set-point (q,) and any `later` ones."""

    set_point: Floats
    steps: int
    later: Sequence[Move] = ()

    @property
    def moves(self) -> list[Move]:
        return [Move(0, self.set_point), *self.later]


class EpisodePlan(NamedTuple):
    """What an episode is for, and how it begins.

    Attributes:
        start: (n,), where to put a rig that can be placed.
        near: The measured states from which a device may begin by itself.
    """

    phase: Phase
    start: Floats
    near: Box


class LoopRequest(NamedTuple):
    """The steps that a method wants sampled in closed loop.

    Attributes:
        design: The controller as plain data. The folder keeps it, and gives it back in `Looped`.
            None means that it is still being learned, and that the steps join the first series.
        image: The controller as a device runs it.
        law: Returns the same for this computer to run, ready for a new leg.
        legs: What to run, in this order. The controller starts afresh in each.
        episode: For a rig that is to be released. There is then one leg.
        lead_in: (k, p), inputs to apply in open loop before the first leg.
    """

    design: dict[str, Any] | None
    image: bytes
    law: Callable[[], Law]
    legs: list[Leg]
    episode: EpisodePlan | None = None
    lead_in: Floats | None = None


class Looped(NamedTuple):
    """What has been sampled in closed loop: the design that ran, and each visit with its steps."""

    design: dict[str, Any]
    visits: list[tuple[Visit, Transitions]]


@dataclass
class Method(ABC):
    """One method applied to one set of samples. Each stage is worked out once, when asked for."""

    campaign: Campaign
    problem: Problem
    parts: Sequence[Measured]
    basis: Basis | None
    progress: Progress
    rig: RigInfo = RigInfo("")  # noqa: RUF009
    looped: Looped | None = None
    episodes: Sequence[tuple[Episode, Transitions]] = ()

    @cached_property
    def samples(self) -> Samples:
        """The experiments, grouped by input."""
        return join(self.parts).lifted(self.problem.grid)

    def check_prior(self) -> None:
        """Raise `PriorRefuted` if the samples contradict the prior."""
        if self.campaign.traits.needs_prior:
            check_prior(self.problem, self.samples)

    def abstract(self) -> Abstraction:
        """Return the finite abstraction, for a method that builds one."""
        raise BadInput(
            f"`{self.campaign.method.kind}` builds no abstraction. Go on with `hil synthesize`."
        )

    @abstractmethod
    def prepare(self) -> None:
        """Build the model that the later stages need."""

    @abstractmethod
    def certify(self) -> Bisimulation | None:
        """Work out the certificate, or raise `Unfit`. Return its ABF, if it has one."""

    @abstractmethod
    def certificate(self) -> Certificate:
        """Return what is claimed of one step."""

    @abstractmethod
    def confidence(self) -> float | None:
        """Return the confidence of the claim, or None if none can be stated."""

    @abstractmethod
    def solve(self, model: str) -> Solution | None:
        """Return a controller that is bound to the rig named `model`, or None if there is none."""

    @abstractmethod
    def diagnose(self) -> tuple[str, str]:
        """Return the main cause of there being no controller, as one word and in sentences."""

    def explain(self) -> tuple[str, str]:
        """Return why `solve` gave nothing, in the form of `diagnose`."""
        return self.diagnose()

    def known_cure(self, cause: str) -> dict[str, Any] | None:
        """Return the change that its own account of `cause` advises, as dotted keys, if any."""
        return None

    def objection_to(self, solution: Solution) -> Useless | None:
        """Return why a controller that meets its claim would be of no use, if it would not be."""
        return past_tolerance(self.campaign, solution.band)

    def propose(self, budget: int) -> tuple[Floats, Ints]:
        """Return up to `budget` further starts that could help, with their input indices."""
        return np.empty((0, len(self.problem.scale))), np.empty(0, dtype=np.int64)

    def promises(self) -> bool:
        """Return whether the samples so far are likely to give a controller that is of use."""
        try:
            solution = self.solve("")
        except Unfit:
            return False
        return solution is not None and self.objection_to(solution) is None

    def loop_request(self, model: str) -> LoopRequest | None:
        """Return the closed loop that is still to be sampled on the rig named `model`, if any."""
        return None

    def starts_per_input(self, experiments: int) -> int:
        """Return the result's `samples`, given how many experiments were made."""
        if self.campaign.any_input:
            return experiments
        return math.ceil(experiments / len(self.problem.inputs))

    def findings(self) -> dict[str, Any]:
        """Return the keys of the result that only this method fills in."""
        return {}

    def fit(self) -> dict[str, Any] | None:
        """Return a model for the folder to keep, as plain data. `SavedRun.fit` reads it back."""
        return None
