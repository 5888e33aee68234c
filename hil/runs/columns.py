"""Samples and traces as named columns, which `pandas.DataFrame` takes as they are."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hil.campaign import Campaign
from hil.problem.transitions import Transitions
from hil_adapters.interface.trace import Outcome, Trace

Columns = dict[str, NDArray[Any]]


def sample_columns(campaign: Campaign, transitions: Transitions) -> Columns:
    """Return each state, each input, and each state a period later as `STATE_next`."""
    columns = _signals(campaign, transitions.start, transitions.input)
    _add(columns, [f"{name}_next" for name in campaign.state_names], transitions.end.T)
    return columns


@dataclass(frozen=True)
class NamedTrace(Trace):
    """A trace that knows its campaign, and so the period and the names of its signals."""

    _campaign: Campaign = field(kw_only=True, repr=False)

    @classmethod
    def of(cls, trace: Trace, campaign: Campaign) -> Self:
        arrays = {each.name: getattr(trace, each.name) for each in fields(Trace)}
        return cls(**arrays, _campaign=campaign)

    def columns(self) -> Columns:
        """Return the trace as a dictionary of columns (k,), for `pandas.DataFrame`.

        They are `tick`, `time` in seconds, each state and each input by its name, and `outcome` as
        "ok", "recovered", "reached" or "fault". Where they apply, there are also `wanted_INPUT`
        behind a shield, `set_STATE` and `residual` if the set-point moves, and an ABF's `V`.
        """
        campaign = self._campaign
        signals = _signals(campaign, self.states, self.inputs)
        columns = dict(signals)
        _add(columns, ["tick", "time"], [self.ticks, self.ticks * campaign.rig.period])
        columns = {name: each for name, each in columns.items() if name not in signals} | signals
        if self.wanted is not None:
            _add(columns, [f"wanted_{name}" for name in campaign.input_names], self.wanted.T)
        if self.set_points is not None:
            held = [name for name in campaign.state_names if name in (campaign.spec.hold or {})]
            _add(columns, [f"set_{name}" for name in held], self.set_points.T)
            _add(columns, ["residual"], [self.values])
        elif self.values.any():
            _add(columns, ["V"], [self.values])
        words = np.array([outcome.name.lower() for outcome in Outcome])
        _add(columns, ["outcome"], [words[self.outcomes]])
        return columns


def _signals(campaign: Campaign, states: NDArray[Any], inputs: NDArray[Any]) -> Columns:
    columns: Columns = {}
    for names, values in ((campaign.state_names, states), (campaign.input_names, inputs)):
        _add(columns, names, values.reshape(-1, len(names)).T)  # An empty trace has no width.
    return columns


def _add(columns: Columns, names: Iterable[str], values: Iterable[NDArray[Any]]) -> None:
    """Add columns. One whose name the campaign has given to a signal gets a trailing `_`."""
    for name, column in zip(names, values, strict=True):
        while name in columns:
            name += "_"
        columns[name] = column
