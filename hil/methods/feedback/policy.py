"""The controller of a `feedback` run: a law whose set-point moves."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from hil.methods.feedback.checks import saved_certificate
from hil.methods.feedback.claim import Claim
from hil.methods.feedback.lead_in import lead_in
from hil.methods.feedback.moves import resting_output
from hil.methods.feedback.ranges_kept import is_accepted
from hil.methods.feedback.regulator import Regulator
from hil.methods.feedback.visits import resting_steps
from hil.methods.policy import Law, Move, Policy
from hil.methods.sentences import outside_box
from hil.problem.grid import Box
from hil_adapters.image import Controller, Executor, Image, build_law
from hil_adapters.image.executor import Tick
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput

MOST_LED_IN = 1000  # steps
LEAST_MOVE = 0.2  # of the range of set-points: a trial's step is at least so large


class MovingLaw(Law):
    """Executes a law's image as a device does, once the rig has rested for `depth` steps."""

    def __init__(self, image: Image, depth: int) -> None:
        self._executor, self.depth = Executor(image), depth

    def tick(self, x: Sequence[float]) -> Tick:
        return self._executor.tick(list(x))

    @property
    def set_point(self) -> Floats:
        return np.array(self._executor.set_points, dtype=float)

    def set(self, set_point: Floats) -> None:
        self._executor.set(set_point.tolist())


class FeedbackPolicy(Policy):
    @property
    def runs_on_device(self) -> bool:
        return True

    def law(self) -> MovingLaw:
        return MovingLaw(self._image, self._resting_steps)

    def controller(self) -> Controller:
        return Controller(self.saved.image(), names=self.saved.campaign.state_names)

    def draw_start(self, random: np.random.Generator) -> Floats:
        return random.uniform(self._measured.low, self._measured.high)

    def draw_moves(self, start: Floats, random: np.random.Generator) -> list[Move]:
        """Hold `start` until it has settled, and then step to another set-point."""
        measured = self._measured
        if not measured.sides.any():
            return [Move(0, start)]
        goal = self.draw_start(random)
        while (np.abs(goal - start) < LEAST_MOVE * measured.sides).all():
            goal = self.draw_start(random)
        return [Move(0, start), Move(self.saved.result["steps"], goal)]

    def start_near(self, wanted: Floats | None) -> Floats:
        """By default, start at the set-point nearest to rest, so that the loop shows a step."""
        problem, measured = self.saved.problem, self._measured
        if wanted is not None:
            return np.asarray(np.clip(wanted, problem.grid.box.low, problem.grid.box.high))
        rest = resting_output(self._regulator)
        return measured.low if rest is None else np.clip(rest, measured.low, measured.high)

    def accepts(self, x: Floats) -> bool:
        return bool(self.saved.problem.grid.contains(x))

    @property
    def near(self) -> Box | None:
        """Only a log can be of a rig that needs releases, and then any start is tried."""
        return self.saved.problem.grid.box if self.saved.campaign.from_log else None

    def excited(self, seed: int) -> tuple[bytes, Callable[[], Law]]:
        problem, regulator = self.saved.problem, self._regulator
        law = regulator.law(self._set_point, Box(self._set_point, self._set_point))
        law = replace(law, dither=regulator.dither, seed=seed, fault_ticks=1)
        image = build_law(law, safe_input=problem.safe_input, period=problem.period, model="")
        return image, partial(MovingLaw, Image.from_bytes(image), 0)

    @property
    def _set_point(self) -> Floats:
        hold = self.saved.problem.spec.hold
        return np.array([hold[state] for state in sorted(hold)])

    @cached_property
    def _image(self) -> Image:
        return Image.from_bytes(self.saved.image())

    @cached_property
    def _resting_steps(self) -> int:
        return resting_steps(self._regulator)

    @cached_property
    def _regulator(self) -> Regulator:
        return saved_certificate(self.saved).regulator

    @cached_property
    def _measured(self) -> Box:
        """The set-points for which the band was measured."""
        found, names = self.saved.result["set_points"], self.saved.campaign.state_names
        return Box(*np.array([found[name]["measured"] for name in names if name in found]).T)


class TubePolicy(FeedbackPolicy):
    """A law whose claim is about a set of starts. Each of its loops goes to one set-point."""

    def law(self) -> MovingLaw:
        return MovingLaw(self._image, 0)

    def draw_start(self, random: np.random.Generator) -> Floats:
        return random.uniform(self.near.low, self.near.high)

    def draw_moves(self, start: Floats, random: np.random.Generator) -> list[Move]:
        return [Move(0, random.uniform(self._measured.low, self._measured.high))]

    def start_near(self, wanted: Floats | None) -> Floats:
        """By default, start halfway to a corner of the accepted starts, to show a recovery."""
        if wanted is None:
            return np.asarray(self.near.low + 0.75 * self.near.sides)
        if refusal := self.refusal(wanted):
            raise BadInput(
                f"deploy.start: this start is not accepted, as {refusal}. Move it inside, or "
                "remove it. The result is still valid."
            )
        return wanted

    def accepts(self, x: Floats) -> bool:
        return bool(is_accepted(self._claim, x))

    def refusal(self, x: Floats) -> str:
        return "" if self.accepts(x) else outside_box(self.saved.campaign.state_names, x, self.near)

    @property
    def near(self) -> Box:
        return self._claim.starts

    def lead_in(self) -> Floats:
        holding = self._fit["holding"]
        return lead_in(self._regulator, MOST_LED_IN, None if holding is None else np.array(holding))

    @cached_property
    def _fit(self) -> dict[str, Any]:
        return self.saved.fit(self.saved.result["calibration"]["fit"])

    @cached_property
    def _claim(self) -> Claim:
        return Claim.from_data(self._regulator, self._fit["claim"])
