"""The `feedback` method: what its two kinds of claim share."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from hil.methods.advice import Changes
from hil.methods.feedback import obstacles
from hil.methods.feedback.checks import OneStep
from hil.methods.feedback.equilibria import Pinned
from hil.methods.feedback.log_check import LogCheck
from hil.methods.feedback.moves import reachable
from hil.methods.feedback.ranges import Ranges
from hil.methods.feedback.regulator import Regulator, design_regulator
from hil.methods.feedback.summary import model_summary, pid_gains
from hil.methods.interface import Method, Solution, Unfit
from hil.methods.usefulness import Useless
from hil.problem.grid import Box
from hil.problem.transitions import Transitions
from hil.store.digest import digest
from hil_adapters.image import Law, build_law
from hil_adapters.interface.arrays import Floats


class Feedback(Method):
    """Its first part is what the model is fitted to. The steps that calibrate come as `looped`."""

    has_tube = False

    def prepare(self) -> None:
        _ = self._regulator

    def certify(self) -> None:
        self.prepare()

    def certificate(self) -> OneStep:
        return self._one_step

    def confidence(self) -> None:
        return None

    def promises(self) -> bool:
        if self.campaign.from_log:
            return super().promises()
        return self.loop_request("") is not None

    def diagnose(self) -> tuple[str, str]:
        assert self._obstacle is not None
        return self._obstacle.cause, self._obstacle.reason

    def known_cure(self, cause: str) -> Changes | None:
        if isinstance(self._design, Useless):
            return self._design.changes
        return None if self._obstacle is None else self._obstacle.changes

    def objection_to(self, solution: Solution) -> Useless | None:
        if useless := super().objection_to(solution):
            return useless._replace(reason=f"{useless.reason} {obstacles.TO_NARROW}")
        assert solution.steps is not None
        return obstacles.too_late(self.campaign, solution.steps)

    def findings(self) -> dict[str, Any]:
        regulator = self._regulator
        return {
            "model": model_summary(regulator) | self._units,
            "pid": pid_gains(regulator),
            "warnings": self._warnings(),
            "calibration": {
                "independent": False,
                "confidence": None,
                "width": self._by_state(self._one_step.widths),
                "fit": digest(self.fit()),
            },
        }

    def fit(self) -> dict[str, Any] | None:
        if isinstance(self._design, Useless):
            return None
        return {"regulator": self._regulator.to_data(), "width": self._one_step.width}

    @property
    @abstractmethod
    def _obstacle(self) -> Useless | None:
        """Why there is no controller although there are gains, as far as the samples show."""

    @cached_property
    def _ranges(self) -> Ranges:
        problem, channels = self.problem, self.campaign.input
        levels = [None if each.continuous else np.sort(each.levels()) for each in channels]
        return Ranges(
            problem.grid.box,
            Box(problem.inputs.min(axis=0), problem.inputs.max(axis=0)),
            problem.safe_input,
            problem.period,
            tuple(sorted(problem.spec.hold)),
            () if all(each.continuous for each in channels) else tuple(levels),
            self.has_tube,
        )

    @property
    def _set_point(self) -> Floats:
        """The campaign's own, (q,)."""
        return np.array([self.problem.spec.hold[state] for state in self._ranges.held])

    @property
    def _transitions(self) -> Transitions:
        transitions = self.parts[0].transitions
        assert transitions is not None
        return transitions

    @property
    def _units(self) -> dict[str, Any]:
        campaign = self.campaign
        units = {
            "state": campaign.state[self._ranges.held[0]].unit,
            "input": campaign.input[0].unit,
        }
        return {"period": campaign.rig.period, "units": units}

    @property
    def _regulator(self) -> Regulator:
        if isinstance(self._design, Useless):
            raise Unfit(self._design.cause, self._design.reason)
        return self._design

    @cached_property
    def _design(self) -> Regulator | Useless:
        """The gains that have run in closed loop, or else new ones, or why there are none."""
        if self.looped is not None:
            return Regulator.from_data(self.looped.design)
        try:
            regulator = self._new_design()
            reachable(regulator)
        except Pinned as pinned:
            return obstacles.cannot_be_held(self.campaign, pinned.free)
        except Unfit as unfit:
            return self._no_design(unfit)
        return regulator

    def _new_design(self) -> Regulator:
        return self._fitted(self._final_samples(), tentative=False)

    def _final_samples(self) -> Transitions:
        return self._transitions

    def _fitted(self, samples: Transitions, *, tentative: bool) -> Regulator:
        self.progress("fit", 0, 1)
        try:
            return design_regulator(samples, self._ranges, self._set_point, tentative=tentative)
        finally:
            self.progress("fit", 1, 1)

    def _no_design(self, unfit: Unfit) -> Useless:
        if self._log_check is not None:
            return self._log_check.explained(unfit)
        return obstacles.no_design(unfit, len(self._transitions))

    @cached_property
    def _one_step(self) -> OneStep:
        return OneStep.calibrated(self._regulator, self._transitions)

    @cached_property
    def _log_check(self) -> LogCheck | None:
        if not self.campaign.from_log:
            return None
        return LogCheck(self.campaign, float(self._set_point[0]), self._transitions)

    def _warnings(self) -> list[str]:
        lines = self._log_check.warnings() if self._log_check else []
        if self._regulator.plant.has_play:
            lines.append(
                f"The input {self.campaign.input_names[0]} has play (backlash), which it must take "
                "up each time that it turns round. The loop may hunt slowly within its band."
            )
        if self._regulator.may_keep_an_offset:
            lines.append(
                "A load at the input leaves no offset, but one that acts elsewhere, such as a "
                "leak, can leave a large one, and so can a sensor whose zero drifts. To remove "
                "that too would have made the loop fragile. A campaign with fewer measured states "
                "may do without this."
            )
        return lines

    def _by_state(self, values: Floats) -> dict[str, float]:
        return dict(zip(self.campaign.state_names, values.tolist(), strict=True))

    def _built(self, law: Law, model: str) -> bytes:
        problem = self.problem
        return build_law(law, safe_input=problem.safe_input, period=problem.period, model=model)
