"""What is known of a method before it runs. Importing a definition loads no heavy library."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hil.campaign import Campaign
from hil.campaign.traits import Traits
from hil.methods.design import Design
from hil.problem import Problem
from hil.problem.basis import Basis
from hil.problem.progress import Progress
from hil.problem.region import Region
from hil_adapters.interface.adapter import RigInfo

if TYPE_CHECKING:
    from hil.methods.certificate import Certificate
    from hil.methods.interface import Method
    from hil.methods.options import MethodOptions
    from hil.methods.policy import Policy
    from hil.methods.saved import SavedRun
    from hil.problem.samples import Samples

Rows = list[tuple[str, str]]
"""Lines of a verdict, as (label, text). An empty label continues the line above."""

Band = dict[str, list[float]]
"""For each held state, by name, the low and the high end of its band."""


class Definition(ABC):
    """A method's entry in `hil.methods.METHODS`."""

    @property
    @abstractmethod
    def traits(self) -> Traits:
        """What it needs of a campaign, and what kind of claim it makes."""

    @abstractmethod
    def design(
        self, campaign: Campaign, problem: Problem, basis: Basis | None, rig: RigInfo
    ) -> Design:
        """Return the experiments that it asks of `rig`, before any refinement."""

    @abstractmethod
    def memory_needed(
        self, campaign: Campaign, problem: Problem, design: Design, experiments: int
    ) -> int:
        """Return the bytes that it takes at its peak, beside those of the libraries."""

    @abstractmethod
    def method_class(self) -> type["Method"]:
        """Return the class that does the work."""

    @abstractmethod
    def certificate(self, saved: "SavedRun") -> "Certificate":
        """Return the certificate of a finished run."""

    @abstractmethod
    def policy(self, saved: "SavedRun") -> "Policy":
        """Return the controller of a finished run."""

    @abstractmethod
    def claim(self, campaign: Campaign, steps: int | None, band: Band | None) -> str:
        """Return the claim about the closed loop, as a result's `guarantee`."""

    @abstractmethod
    def assumptions(self, campaign: Campaign, basis: Basis | None) -> list[str]:
        """Return what the claim assumes, a sentence for each thing."""

    @abstractmethod
    def claim_rows(self, result: Mapping[str, Any]) -> Rows:
        """Return the lines of a verdict that state the claim, and how sure it is."""

    def check_prior_further(  # noqa: B027
        self, problem: Problem, samples: "Samples", progress: Progress
    ) -> None:
        """Make any check of the prior that a run makes beyond comparing two samples at a time.

        Raises:
            PriorRefuted: If two samples contradict the prior.
            BoundsConflict: If none do, and yet no plant can meet all its bounds on these samples.
        """

    def method_class_for(self, campaign: Campaign, series: str) -> type["Method"]:
        """Return that class for a campaign whose samples begin with `series`, if it has several."""
        return self.method_class()

    def options_class(self) -> type["MethodOptions"] | None:
        """Return the class that lists the changes worth trying, or None to give no advice."""
        return None

    def finding_rows(self, result: Mapping[str, Any]) -> Rows:
        """Return further lines of a verdict, which hold with or without a controller."""
        return []

    def detail_rows(self, result: Mapping[str, Any]) -> Rows:
        """Return lines that only the report shows, such as those on a grid."""
        return []

    def solved_problem(self, campaign: Campaign, result: Mapping[str, Any]) -> Problem:
        """Return the campaign's problem, with whatever the method picked for it."""
        problem = campaign.problem()
        if not result["band"]:
            return problem
        ends = [result["band"].get(state.name, state.range) for state in campaign.state]
        low, high = np.array(ends).T
        band = Region(low, high, np.empty((0, len(low))), np.empty(0), problem.grid.turns)
        return replace(problem, spec=replace(problem.spec, reach=band, settle=True))
