"""`feedback` for a rig that can't run in open loop, and is learned release by release."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from hil.methods.feedback import falls
from hil.methods.feedback.budget import total_budget
from hil.methods.feedback.claim import UNCHECKED, Claim, Ticks
from hil.methods.feedback.learning import (
    BY_HAND,
    PLACED,
    Learning,
    around,
    guessed_rest,
    once_let_go,
    random_law,
)
from hil.methods.feedback.ranges_kept import is_accepted
from hil.methods.feedback.regulator import Regulator
from hil.methods.feedback.tours import partway, touring
from hil.methods.feedback.with_tube import WithTube
from hil.methods.interface import EpisodePlan, Leg, LoopRequest, Unfit
from hil.methods.usefulness import Useless
from hil.problem.transitions import Transitions
from hil.store.episodes import Phase
from hil_adapters.image import Law

ACCEPTED = 0.5  # of the releases, or else a person would have to try too often
LEAST_TO_GIVE_UP = 150  # steps, for a model to show that the campaign asks what can't be done
ENOUGH_ALONE = 1500  # steps of one episode, for a final model
FAULT_TICKS = 2  # One reading may be a glitch. After that, a rig that falls is not driven blind.
HAND_SECONDS = 0.5  # for a person to let go, and for the observer to catch up
LEARNING_MOVE = 0.25  # of the way to each end of a held state's range


class ByEpisodes(WithTube):
    """Each request is for one episode, and follows from those that are stored."""

    def loop_request(self, model: str) -> LoopRequest | None:
        learning = self._learning
        is_frozen = self.looped is not None and not self._calibration_fell
        if is_frozen or (self.looped is None and learning.is_done):
            if not isinstance(self._design, Useless):
                return self._calibration_request(model)
            if self._design.cause in falls.BEYOND_LEARNING:
                return None
        if not learning.steps_left:
            return None
        if not learning.did_harm:
            if isinstance(best := self._best_guess, Regulator):
                return self._learning_request(best, model)
            if self._is_settled(best):
                return None
        leg = Leg(self._set_point, learning.random_steps())
        return self._episode("random", random_law(self._ranges, self._set_point), leg, model)

    def _learning_request(self, best: Regulator, model: str) -> LoopRequest:
        """Ask for an episode with dither. After one that has held, the set-point moves too."""
        hold, steps = self._set_point, self._learning.learning_steps()
        span = partway(hold, self._ranges.held_outputs, LEARNING_MOVE)
        leg = touring(hold, span, steps) if self._learning.has_held else Leg(hold, steps)
        law = replace(best.law(hold, span), dither=best.dither)
        return self._episode("learning", law, leg, model)

    def _calibration_request(self, model: str) -> LoopRequest | None:
        if (request := super().loop_request(model)) is None:
            return None
        episode = self._episode("calibration", self._uncalibrated_law(), request.legs[0], model)
        return episode._replace(design=request.design)

    def _episode(self, phase: Phase, law: Law, leg: Leg, model: str) -> LoopRequest:
        """Ask for one release, which ends with the first state that is outside its range."""
        random = np.random.default_rng([self.campaign.seed, len(self.episodes)])
        law = replace(law, fault_ticks=1, seed=int(random.integers(1 << 31)))
        middle = guessed_rest(self._ranges, self._set_point)
        starts = around(self._ranges, middle, PLACED)
        near = around(self._ranges, middle, BY_HAND)
        plan = EpisodePlan(phase, random.uniform(starts.low, starts.high), near)
        return self._request(law, leg, model)._replace(episode=plan)

    @cached_property
    def _learning(self) -> Learning:
        budget = total_budget(self.campaign, by_episodes=True)
        return Learning(self.episodes, self._ranges, budget, self.rig.can_place)

    @cached_property
    def _transitions(self) -> Transitions:
        transitions = super()._transitions
        return transitions if self.rig.can_place else once_let_go(transitions, self._ranges)

    @property
    def _calibration_steps(self) -> int:
        return self._learning.calibration_steps

    @property
    def _tour_share(self) -> float:
        """After each calibration that has fallen, the set-points stay twice as near."""
        calibrations = [made for episode, made in self.episodes if episode.phase == "calibration"]
        return float(super()._tour_share / 2 ** sum(map(self._learning.fell, calibrations)))

    def _suits(self, claim: Claim) -> bool:
        """Return whether it accepts most of the releases that there have been."""
        starts = np.array([made.start[0] for _, made in self.episodes])
        return bool(is_accepted(claim, starts).mean() >= ACCEPTED)

    def _final_law(self) -> Law:
        return replace(super()._final_law(), fault_ticks=FAULT_TICKS)

    def _left_out(self, loop: Ticks) -> int:
        held_on = 0 if self.rig.can_place else math.ceil(HAND_SECONDS / self.campaign.rig.period)
        return max(UNCHECKED, min(held_on, len(loop.y) // 4))

    @cached_property
    def _best_guess(self) -> Regulator | Unfit:
        return self._guess_from(self._transitions)

    def _guess_from(self, samples: Transitions) -> Regulator | Unfit:
        try:
            return self._fitted(samples, tentative=True)
        except Unfit as unfit:
            return unfit

    def _is_settled(self, unfit: Unfit) -> bool:
        """Return whether no release would mend `unfit`. One fit to few steps may be by chance."""
        samples = self._transitions
        before_last = int(np.flatnonzero(samples.before < 0).max(initial=0))
        if unfit.cause not in falls.BEYOND_LEARNING or before_last < LEAST_TO_GIVE_UP:
            return False
        earlier = self._guess_from(samples.taken(np.arange(before_last)))
        return isinstance(earlier, Unfit) and earlier.cause == unfit.cause

    def _final_samples(self) -> Transitions:
        """Return the latest episode if it is most of the samples, and else all of them.

        The earlier ones fell or swung widely, to where a linear model fits worst.
        """
        samples = self._transitions
        latest = np.arange(np.flatnonzero(samples.before < 0).max(initial=0), len(samples))
        is_enough = len(latest) >= max(len(samples) / 2, ENOUGH_ALONE)
        return samples.taken(latest) if is_enough else samples

    def _new_design(self) -> Regulator:
        if self._learning.has_held:
            return super()._new_design()
        if isinstance(best := self._best_guess, Unfit) and self._is_settled(best):
            raise best
        raise Unfit("falls", "No controller has held the rig.")

    def _no_design(self, unfit: Unfit) -> Useless:
        if unfit.cause in falls.BEYOND_LEARNING:
            return Useless(unfit.cause, str(unfit))
        return falls.not_learned(self.campaign, self._learning, unfit)

    def _in_closed_loop(self) -> Useless | None:
        if not self._calibration_fell:
            return None
        unfit = Unfit("falls", "The final controller let the rig fall while it was calibrated.")
        return falls.not_learned(self.campaign, self._learning, unfit)
