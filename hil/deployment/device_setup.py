"""The names, period and test points that the device commands take from a campaign or a rig."""

from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput
from hil_adapters.link.doctor import plan_trials
from hil_adapters.link.identity import Identity
from hil_adapters.link.status import SetPoint, Status

if TYPE_CHECKING:
    from hil.campaign import Campaign

_SITES = 5


class Names(NamedTuple):
    """The names of a rig's signals. `units` has the states' and then the inputs', if known."""

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    units: tuple[str, ...] = ()

    @classmethod
    def of(cls, campaign: "Campaign") -> Self:
        units = [each.unit for each in campaign.state] + [each.unit for each in campaign.input]
        return cls(campaign.state_names, campaign.input_names, tuple(units))


class DeviceSetup:
    """Reads `source`: a campaign file, an example's name, a run folder, or None."""

    def __init__(self, source: str | None) -> None:
        self.period: float | None = None
        self.safe_input: Floats | None = None
        self.turns: Floats | None = None
        self._campaign = self._run = None
        if source is not None:
            from hil.campaign import load_campaign
            from hil.campaign.loading import names_folder
            from hil.runs.run import Run

            self._run = Run(source) if names_folder(source) else None
            self._campaign = load_campaign(source) if self._run is None else self._run.campaign
            problem = self._campaign.problem()
            self.period, self.safe_input = problem.period, problem.safe_input
            self.turns = problem.grid.turns

    def names(self, rig: Identity) -> Names:
        if self._campaign is None and rig.signals:
            own = tuple(signal.name for signal in rig.signals)
            units = tuple(signal.unit for signal in rig.signals)
            return Names(own[: rig.states], own[rig.states :], units)
        if self._campaign is None:
            return Names(
                tuple(f"x{i + 1}" for i in range(rig.states)),
                tuple(f"u{i + 1}" for i in range(rig.inputs)),
            )
        names = Names.of(self._campaign)
        if (len(names.states), len(names.inputs)) != (rig.states, rig.inputs):
            raise BadInput(
                f"The campaign has {len(names.states)} state(s) and {len(names.inputs)} input(s), "
                f"and {rig.label} has {rig.states} and {rig.inputs}. Use this rig's campaign."
            )
        return names

    def fixed_set_points(self, status: Status) -> list[SetPoint]:
        """Return the bands of the run's controller, if the device holds that very controller.

        A table does not tell what it holds, so only its run folder can.
        """
        run = self._run
        if run is None or not run.finished or not run.result.has_controller:
            return []
        if not status.holds(run.image()):
            return []
        found = []
        for name, (low, high) in (run.result.band or {}).items():
            middle, state = (low + high) / 2, run.campaign.state_names.index(name)
            found.append(SetPoint(middle, state, middle, middle, (high - low) / 2, 0))
        return found

    def trials(self, rig: Identity) -> tuple[Floats, Floats]:
        """Choose the starts and inputs with which `hil doctor` tests the rig.

        They span the campaign's ranges and inputs. With no campaign, the starts span the middle
        half of the rig's limits, and the input is the safe one.
        """
        if self._campaign is not None:
            problem = self._campaign.problem()
            return plan_trials(problem.grid.box.low, problem.grid.box.high, problem.inputs, _SITES)
        low, high = np.array(rig.state_limits).T
        if not np.isfinite([low, high]).all():
            raise BadInput(f"{rig.label} states no limits. Pass --campaign to say where to try it.")
        margin = (high - low) / 4
        return plan_trials(low + margin, high - margin, np.array([rig.safe_input]), _SITES)
