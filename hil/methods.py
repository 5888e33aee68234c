"""The three methods behind one face: samples → abstraction → certificate → controller.

Each is imported when it is used, since between them they load SciPy, HiGHS and numba.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from adapters.arrays import Floats, Ints
from adapters.errors import NoGuarantee
from adapters.image import Relation, build_image
from hil.abf.abstraction import Abstraction, build_abstraction
from hil.abf.certificate import Abf, Rejection, device_relation, nearest_winning
from hil.abf.draws import Draws
from hil.abf.own_basis import Basis
from hil.campaign import Campaign
from hil.prior_check import check_prior
from hil.problem import Problem
from hil.progress import Progress
from hil.samples import Samples
from hil.store.reading import Measured, join
from hil.synthesis import Strategy, synthesize_abf, synthesize_enclosure

if TYPE_CHECKING:
    from hil.abf.covering import Balls
    from hil.enclosure import Enclosure

FIRST_DRAWS = 500  # of the random starts are compared with the centres in the check of the prior


class Unfit(NoGuarantee):
    """The samples support no certificate. `cause` is one word, and the message says more."""

    def __init__(self, cause: str, reason: str) -> None:
        super().__init__(reason)
        self.cause = cause


@dataclass
class Method(ABC):
    """One method applied to one set of samples. Each stage is worked out once, when asked for."""

    campaign: Campaign
    problem: Problem
    parts: Sequence[Measured]
    basis: Basis | None
    progress: Progress

    @cached_property
    def samples(self) -> Samples:
        return join(self.parts)

    def check_prior(self) -> None:
        """Raise `PriorRefuted` if the samples contradict the prior."""
        check_prior(self.problem, self.samples)

    @abstractmethod
    def abstract(self) -> "Abstraction | Enclosure": ...

    @abstractmethod
    def certify(self) -> Abf | None:
        """The ABF, or None if the method needs none. Raises `Unfit` if it needs one in vain."""

    @abstractmethod
    def synthesize(self) -> Strategy: ...

    @abstractmethod
    def diagnose(self) -> tuple[str, str]:
        """The dominant cause of there being no controller, and what to change."""

    def propose(self, budget: int) -> tuple[Floats, Ints]:
        """Up to `budget` further starts, with their input indices, that could still help."""
        return np.empty((0, len(self.problem.scale))), np.empty(0, dtype=np.int64)

    def successor(self) -> Ints | None:
        """f̂, if the controller follows x̂."""
        return None

    def _tracking(self) -> tuple[Ints | None, Relation | None]:
        """What else an image needs to follow x̂: the nearest winning cells, and the relation."""
        return None, None

    def image(self, model: str) -> bytes:
        problem, strategy = self.problem, self.synthesize()
        nearest, relation = self._tracking()
        return build_image(
            low=problem.grid.box.low,
            high=problem.grid.box.high,
            shape=problem.grid.shape,
            inputs=problem.inputs,
            safe_input=problem.safe_input,
            period=problem.period,
            model=model,
            choice=strategy.choice,
            allowed=strategy.allowed if problem.spec.prefer == "fewest-switches" else None,
            successor=self.successor(),
            nearest=nearest,
            relation=relation,
        )


class AbfMethod(Method):
    @cached_property
    def _abstraction(self) -> Abstraction:
        return build_abstraction(self.problem, self.samples)

    @property
    @abstractmethod
    def _outcome(self) -> Abf | Rejection: ...

    @cached_property
    def _strategy(self) -> Strategy:
        return synthesize_abf(self.problem, self._abstraction.successor, self.certify().epsilon)

    def abstract(self) -> Abstraction:
        return self._abstraction

    def certify(self) -> Abf:
        if not self.samples.count:
            raise Unfit("samples", "The rig reached no start. Narrow `state.range` to what it can.")
        if not self._abstraction.transitions:
            raise Unfit(
                "inputs",
                "From every cell, every input leaves X in one step. Widen `state.range`, shorten "
                "`rig.period`, or change `input.values`.",
            )
        if isinstance(self._outcome, Rejection):
            raise Unfit(*self.diagnose())
        return self._outcome

    def synthesize(self) -> Strategy:
        return self._strategy

    def diagnose(self) -> tuple[str, str]:
        from hil.abf.diagnosis import diagnose

        method = self.campaign.method
        return diagnose(method, self.problem, self.samples, self._abstraction, self._outcome)

    def successor(self) -> Ints:
        return self._abstraction.successor

    def _tracking(self) -> tuple[Ints, Relation]:
        abf = self.certify()
        nearest = nearest_winning(self.problem, self._strategy.winning, abf.epsilon)
        return nearest, device_relation(self.problem, abf)


class Scenario(AbfMethod):
    """Its parts are the cell centres, which give f̂, and then the random starts."""

    @cached_property
    def samples(self) -> Samples:
        return self.parts[0].samples()

    @cached_property
    def draws(self) -> Draws:
        return Draws.arrange(*self.parts[1].aligned(), self.problem.scale)

    def check_prior(self) -> None:
        random = self.draws.samples
        every = slice(None, None, max(len(self.draws.points) // FIRST_DRAWS, 1))
        some = [[rows[every] for rows in side] for side in (random.starts, random.ends)]
        check_prior(self.problem, self.samples.joined(Samples(some[0], some[1], random.rounding)))
        check_prior(self.problem, random, ordered=True)

    @cached_property
    def _outcome(self) -> Abf | Rejection:
        from hil.abf.scenario import certify_scenario

        if not len(self.draws.points):
            raise Unfit("samples", "The rig reached no random start. Narrow `state.range`.")
        return certify_scenario(
            self.campaign, self.problem, self._abstraction, self.draws, self.basis, self.progress
        )


class Covering(AbfMethod):
    @cached_property
    def _balls(self) -> "Balls":
        from hil.abf.covering import gather_balls

        return gather_balls(self.problem, self._abstraction, self.samples)

    @cached_property
    def _outcome(self) -> Abf:
        from hil.abf.covering import certify_covering

        return certify_covering(self._balls, self.campaign.method.gammas, self.progress)

    def propose(self, budget: int) -> tuple[Floats, Ints]:
        from hil.abf.refinement import propose

        if not self._abstraction.transitions:
            return super().propose(budget)
        return propose(self._balls, self._outcome, budget)


class Enclosing(Method):
    @cached_property
    def _enclosure(self) -> "Enclosure":
        from hil.enclosure import build_enclosure

        return build_enclosure(self.problem, self.samples, self.progress)

    @cached_property
    def _strategy(self) -> Strategy:
        return synthesize_enclosure(self.problem, self._enclosure)

    def abstract(self) -> "Enclosure":
        return self._enclosure

    def certify(self) -> None:
        self.abstract()  # It is sound as built, and building it can refute the prior.

    def synthesize(self) -> Strategy:
        return self._strategy

    def diagnose(self) -> tuple[str, str]:
        from hil.enclosure import diagnose

        return diagnose(self.problem, self.samples, self._enclosure, self._strategy)

    def propose(self, budget: int) -> tuple[Floats, Ints]:
        from hil.enclosure import propose

        missed = np.concatenate([part.missed() for part in self.parts])
        return propose(self.problem, self.samples, self._enclosure, self._strategy, budget, missed)


METHODS: dict[str, type[Method]] = {
    "scenario": Scenario,
    "covering": Covering,
    "enclosure": Enclosing,
}
