"""A whole campaign: its tables checked against each other, and turned into arrays."""

import math
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from hil.campaign import limits
from hil.campaign.log_table import LogTable
from hil.campaign.spec import SpecReader
from hil.campaign.tables import (
    DeployTable,
    InputTable,
    MethodTable,
    Name,
    PriorTable,
    RigTable,
    SpecTable,
    StateTable,
    Table,
)
from hil.problem import Prior, Problem
from hil.problem.grid import Box, Grid, product
from hil.problem.prior import InputBounds
from hil_adapters.interface.arrays import Floats, nominal
from hil_adapters.interface.errors import BadInput

# The levels on each input that is a range, for a worst-case method, by how many such inputs there
# are. They depend on nothing else, so stored samples outlive a change of the prior or the grid.
_RANGE_LEVELS = {1: 17, 2: 9, 3: 5}


NO_SHIELD = (
    "An ABF's controller follows an abstract state, so which inputs are safe does not go by the "
    'measured state alone. For a shield, use method.kind = "enclosure": the samples are reused.'
)


class Campaign(Table):
    """Everything that a run depends on. Make one with `hil.load_campaign`."""

    name: Name = "campaign"
    seed: Annotated[int, Field(ge=0)] = 1
    rig: RigTable
    state: Annotated[list[StateTable], Field(min_length=1, max_length=32)]
    input: Annotated[list[InputTable], Field(min_length=1, max_length=32)]
    prior: PriorTable = PriorTable()
    method: MethodTable
    spec: SpecTable = SpecTable()
    deploy: DeployTable = DeployTable()
    log: LogTable = LogTable()

    _folder: Path = PrivateAttr(default_factory=Path.cwd)

    @property
    def folder(self) -> Path:
        """What the file names in the campaign are relative to."""
        return self._folder

    @property
    def state_names(self) -> tuple[str, ...]:
        return tuple(state.name for state in self.state)

    @property
    def input_names(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self.input)

    @property
    def calibrated(self) -> bool:
        return self.method.kind == "calibrated"

    @property
    def any_input(self) -> bool:
        """Whether experiments serve under any input, and not only under the levels."""
        return self.calibrated or self.prior.input_key is not None

    def levels(self) -> list[Floats]:
        """Those of each input. For `calibrated`, which picks its own, a range gives its ends."""
        count = _RANGE_LEVELS.get(sum(channel.continuous for channel in self.input), 3)
        return [channel.levels(2 if self.calibrated else count) for channel in self.input]

    def problem(self) -> Problem:
        """The campaign as arrays. `calibrated` goes on to pick the cells and levels left open."""
        grid, inputs = self._grid(), product(self.levels())
        return Problem(
            grid=grid,
            inputs=inputs,
            safe_input=nominal([channel.safe for channel in self.input]),
            scale=np.array([state.scale for state in self.state]),
            noise=np.array([state.noise for state in self.state]),
            period=self.rig.period,
            prior=Prior() if self.calibrated else self._prior(len(inputs)),
            spec=SpecReader(self.spec, self.state, grid).spec(),
            state_names=self.state_names,
            disturbance=np.array([state.disturbance for state in self.state]),
            exact=self.rig.exact,
        )

    def _grid(self) -> Grid:
        low, high = np.array([state.range for state in self.state]).T.copy()
        stops = [[s.saturates in (side, "both") for s in self.state] for side in ("low", "high")]
        # A state at rest against an edge is measured up to its noise, and a rounding, beyond it.
        past = [state.noise + 2.0**-22 * max(map(abs, state.range)) for state in self.state]
        return Grid(
            Box(low, high),
            tuple(state.cells or 1 for state in self.state),
            tuple(i for i, state in enumerate(self.state) if state.periodic),
            np.multiply(stops, past) if np.any(stops) else None,
        )

    def require_prior(self) -> None:
        if not self.calibrated and self.prior.lipschitz is None and self.prior.jacobian_min is None:
            raise BadInput(
                "prior: every worst-case guarantee rests on one. Add a [prior] table with "
                "`lipschitz`, or with `jacobian_min` and `jacobian_max`. `hil estimate` "
                'suggests values, and method.kind = "calibrated" needs none.'
            )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = self.state_names + self.input_names
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(
                f"name: '{twice[0]}' is used twice. Give each state and input its own."
            )
        for key, given in (
            ("method.samples", self.method.samples),
            ("deploy.start", self.deploy.start),
        ):
            if isinstance(given, list) and len(given) != len(self.state):
                raise ValueError(f"{key}: give {len(self.state)} numbers, one for each state.")
        if self.method.lipschitz_bound == "linear" and self.prior.input_gain is None:
            raise ValueError("prior.input_gain: the linear lemma needs this bound on ‖B‖. Add it.")
        self._check_covered()
        if not self.calibrated:
            self._check_nothing_open()
        if self.deploy.shield and self.method.kind in ("scenario", "covering"):
            raise ValueError(f"deploy.shield: {NO_SHIELD}")
        self._check_size()
        start = self.deploy.start
        if not self.problem().grid.contains(np.array(start or [s.range[0] for s in self.state])):
            raise ValueError(f"deploy.start: {start} is outside a state's `range`. Move it inside.")
        return self

    def _check_covered(self) -> None:
        """Refuse what the method would have to leave out of its claim."""
        if self.calibrated and (self.rig.exact or any(s.disturbance for s in self.state)):
            raise ValueError(
                f"{'rig.exact' if self.rig.exact else 'state.disturbance'}: `calibrated` covers "
                'only what its samples show. Remove it, or use method.kind = "enclosure".'
            )
        kind = self.method.kind
        for state in self.state:
            if state.periodic and kind in ("scenario", "covering"):
                raise ValueError(
                    f"state.{state.name}.periodic: `{kind}` needs a plant that contracts, and none "
                    'does all round a circle. Use method.kind = "enclosure" or "calibrated".'
                )
            if state.saturates and kind != "enclosure":
                raise ValueError(
                    f"state.{state.name}.saturates: `{kind}` can't use this. Remove it and let "
                    '`range` reach a little past that edge, or use method.kind = "enclosure".'
                )
        if self.calibrated or (key := self.prior.input_key) is None:
            return
        if self.method.kind == "scenario":
            raise ValueError(
                f"prior.{key}: the confidence of `scenario` rests on trying every input at each "
                'start. Remove it, or use method.kind = "covering".'
            )
        given = self.prior.lipschitz, self.prior.jacobian_min, self.prior.jacobian_max
        if isinstance(given[0], list) or any(
            each and each[0] and isinstance(each[0][0], list) for each in given[1:]
        ):
            raise ValueError(
                f"prior.{key}: it needs bounds in the state that hold between the inputs too. Give "
                "one `lipschitz`, or one `jacobian_min` and `jacobian_max`, for all inputs."
            )

    def _check_nothing_open(self) -> None:
        cure = 'Add it, or use method.kind = "calibrated", which picks'
        for number, state in enumerate(self.state, 1):
            if state.cells is None:
                raise ValueError(f"state[{number}].cells: missing. {cure} the cells.")
        for number, channel in enumerate(self.input, 1):
            if channel.continuous and not self.any_input:
                raise ValueError(
                    f"input[{number}].step: missing. {cure} the levels. So do `covering` and "
                    "`enclosure`, given `prior.input_lipschitz` or bounds on the input's Jacobian."
                )

    def _check_size(self) -> None:
        cells = math.prod(state.cells or 1 for state in self.state)
        inputs = math.prod(map(len, self.levels()))
        fewer_cells, fewer_inputs = "Lower `state.cells`.", "Use fewer `input.values`."
        limits.check_limit(cells, limits.CELLS, "cells", fewer_cells)
        limits.check_limit(inputs, limits.INPUTS, "inputs", fewer_inputs)
        limits.check_limit(
            cells * inputs, limits.PAIRS, "pairs of cell and input", f"{fewer_cells} {fewer_inputs}"
        )

    def _prior(self, inputs: int) -> Prior:
        square = (len(self.state),) * 2
        lipschitz = _per_input("lipschitz", self.prior.lipschitz, (), inputs)
        lower = _per_input("jacobian_min", self.prior.jacobian_min, square, inputs)
        upper = _per_input("jacobian_max", self.prior.jacobian_max, square, inputs)
        _check_order("jacobian", lower, upper)
        return Prior(lipschitz, lower, upper, self._input_bounds())

    def _input_bounds(self) -> InputBounds | None:
        if self.prior.input_key is None:
            return None
        n, p, sides = len(self.state), len(self.input), []
        for key in ("input_jacobian_min", "input_jacobian_max"):
            rows = getattr(self.prior, key)
            if rows is not None and list(map(len, rows)) != [p] * n:
                raise ValueError(
                    f"prior.{key}: wrong size. Give one {n} x {p} matrix: a row for each state, "
                    "and a column for each input."
                )
            sides.append(None if rows is None else np.array(rows, dtype=float))
        _check_order("input_jacobian", *sides)
        return InputBounds(self.prior.input_lipschitz, *sides)


def _check_order(key: str, lower: Floats | None, upper: Floats | None) -> None:
    if lower is not None and upper is not None and np.any(lower > upper):
        *_, row, column = np.argwhere(lower > upper)[0] + 1
        raise ValueError(
            f"prior.{key}_min: row {row}, column {column} is above `{key}_max`. "
            "Swap the two entries."
        )


def _per_input(key: str, given: object, shape: tuple[int, ...], inputs: int) -> Floats | None:
    if given is None:
        return None
    try:
        values = np.array(given, dtype=float)
    except ValueError:  # Rows of different lengths.
        values = np.empty(0)
    if values.shape not in (shape, (inputs, *shape)):
        one = f"one {shape[0]} x {shape[1]} matrix" if shape else "one number"
        raise ValueError(
            f"prior.{key}: wrong size. Give {one}, or a list of {inputs}, one per input."
        )
    return np.broadcast_to(values, (inputs, *shape)).copy()
