"""The definition of `feedback`: a linear model, gains with integral action, and a measured band."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hil.campaign import Campaign
from hil.campaign.tables import MethodTable
from hil.campaign.traits import Feature, Traits, suggest
from hil.methods import sentences
from hil.methods.definition import Band, Definition, Rows
from hil.methods.design import Design, by_episodes
from hil.methods.feedback import tube_words, words
from hil.methods.feedback.budget import LEAST_BUDGET, split_budget, total_budget
from hil.problem import Problem
from hil.problem.basis import Basis
from hil.store import SeriesSlice
from hil.store.transitions import RELEASED, WALKED
from hil_adapters.interface.adapter import RigInfo
from hil_adapters.interface.errors import BadInput

if TYPE_CHECKING:
    from hil.methods.certificate import Certificate
    from hil.methods.interface import Method
    from hil.methods.policy import Policy
    from hil.methods.saved import SavedRun

MEMORY, MEMORY_PER_STEP = 30_000_000, 400  # bytes
NOISE_AT_AN_EDGE = 0.02  # of a state's range. A rig that rests at an edge reads a little past it.

_HOLDS = "`feedback` holds set-points, and knows no regions but a range for each state to stay in."
_LACKS = {
    Feature.REGIONS: _HOLDS,
    Feature.ANY_HOLD: "`feedback` holds one state at a set-point with each input.",
    Feature.PERIODIC: "`feedback` has a linear model, in which no state wraps around.",
    Feature.SATURATION: "`feedback` has a linear model, in which no state stops at an edge.",
    Feature.DISTURBANCE: "`feedback` estimates a load by itself, and takes no bound on it.",
    Feature.SHIELD: "`feedback` gives no shield (safety filter).",
}


def _check_settings(settings: MethodTable) -> None:
    if settings.samples is not None:
        raise ValueError("`feedback` counts its experiments in `budget`. Remove `samples`.")
    if settings.memory is not None:
        raise ValueError("`feedback` finds the order and the delay by itself. Remove `memory`.")
    if settings.sampling == "place":
        raise ValueError(
            '`feedback` needs steps in a row. Use `sampling = "episodes"` or "walk", or use '
            f"{suggest(lambda traits: not traits.needs_prior)}."
        )
    if settings.budget is not None and settings.budget < LEAST_BUDGET:
        raise ValueError(
            f"`feedback` needs a `budget` of at least {LEAST_BUDGET} steps. Raise it, or remove it."
        )


def _check_size(campaign: Campaign) -> None:
    if len(campaign.state) == 1:  # A single loop's plan need not wait for the imports below.
        return
    from hil.methods.feedback.limits import check_size
    from hil.methods.interface import Unfit

    try:
        check_size(len(campaign.state), len(campaign.input), len(campaign.spec.hold or ()))
    except Unfit as unfit:
        raise BadInput(f"method.kind: {unfit}") from None


class FeedbackDefinition(Definition):
    traits = Traits(
        verdict="calibrated",
        needs_prior=False,
        needs_cells=False,
        by_chance=True,
        keeps_order=True,
        supports=frozenset(
            {Feature.TRAJECTORIES, Feature.EPISODES, Feature.LOGS, Feature.SET_POINTS}
        ),
        lacks_because=_LACKS,
        check_settings=_check_settings,
    )

    def design(
        self, campaign: Campaign, problem: Problem, basis: Basis | None, rig: RigInfo
    ) -> Design:
        _check_size(campaign)
        first, (open_loop, closed_loop) = WALKED, split_budget(campaign)
        if by_episodes(campaign, rig):
            first, open_loop, closed_loop = RELEASED, 0, total_budget(campaign, by_episodes=True)
        return Design(
            inputs=len(problem.inputs),
            confidence=None,
            transitions=SeriesSlice(first, open_loop),
            closed_loop=closed_loop,
        )

    def memory_needed(
        self, campaign: Campaign, problem: Problem, design: Design, experiments: int
    ) -> int:
        return MEMORY + MEMORY_PER_STEP * experiments

    def method_class(self) -> type["Method"]:
        from hil.methods.feedback.single_loop import SingleLoop

        return SingleLoop

    def method_class_for(self, campaign: Campaign, series: str) -> type["Method"]:
        from hil.methods.feedback.by_episodes import ByEpisodes
        from hil.methods.feedback.with_tube import WithTube

        if series == RELEASED:
            return ByEpisodes
        return self.method_class() if campaign.single_loop else WithTube

    def certificate(self, saved: "SavedRun") -> "Certificate":
        from hil.methods.feedback.checks import saved_certificate

        return saved_certificate(saved)

    def policy(self, saved: "SavedRun") -> "Policy":
        from hil.methods.feedback.policy import FeedbackPolicy, TubePolicy

        return TubePolicy(saved) if saved.result["starts"] else FeedbackPolicy(saved)

    def solved_problem(self, campaign: Campaign, result: Mapping[str, Any]) -> Problem:
        problem = super().solved_problem(campaign, result)
        stay, box = problem.spec.stay, problem.grid.box
        slack = 0.0 if result["starts"] else NOISE_AT_AN_EDGE * box.sides
        spec = replace(
            problem.spec, stay=replace(stay, low=stay.low - slack, high=stay.high + slack)
        )
        # The claim is about the measured state, so no noise lies between the two.
        return replace(problem, spec=spec, noise=np.zeros_like(problem.noise))

    def claim(self, campaign: Campaign, steps: int | None, band: Band | None) -> str:
        assert steps is not None
        assert band is not None
        return words.claim(campaign, steps, band)

    def assumptions(self, campaign: Campaign, basis: Basis | None) -> list[str]:
        steady = (
            "The rig and its sensors stay as they were when it was sampled. Its load may change, "
            "as far as the input can make up for."
        )
        return [steady, *sentences.rig_assumptions(campaign)]

    def claim_rows(self, result: Mapping[str, Any]) -> Rows:
        return tube_words.claim_rows(result) if result["starts"] else words.claim_rows(result)

    def finding_rows(self, result: Mapping[str, Any]) -> Rows:
        if result["model"] and "signals" in result["model"]["units"]:
            return tube_words.model_rows(result)
        return words.model_rows(result)

    def detail_rows(self, result: Mapping[str, Any]) -> Rows:
        if not result["guarantee"]:
            return []
        return [("Image", f"It takes {result['image_bytes']:,} bytes.")]


FEEDBACK = FeedbackDefinition()
