"""A whole campaign: its tables checked against each other, and turned into arrays."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, Self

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
    split_region,
)
from hil.campaign.traits import ANY_SHAPE, Feature, Traits, refusal, suggest, traits_of
from hil.problem import Prior, Problem
from hil.problem.grid import Box, Grid, product
from hil.problem.prior import InputBounds
from hil_adapters.interface.arrays import Floats, nominal
from hil_adapters.interface.errors import BadInput

# The levels on each input that is a range, for a worst-case method, by how many such inputs there
# are. They depend on nothing else, so stored samples outlive a change of the prior or the grid.
_RANGE_LEVELS = {1: 17, 2: 9, 3: 5}

IN_PROCESS = ("sim", "python", "fmu", "gym")  # the schemes of plants that run in this process


class Campaign(Table):
    """Everything that a run depends on. Make one with `hil.load_campaign`; it can't be changed.

    Each attribute is a key or a table of the campaign file, whose reference lists their keys.

    Attributes:
        name: The name of the run, and of its default folder.
        seed: The seed of every random draw.
        rig: The rig's URL, and its period in seconds.
        state: For each of the n measured states, its name, unit, range, cells and noise.
        input: For each of the p inputs, its name, unit, range or levels, and safe value.
        prior: The assumed bounds on the plant's Jacobian or Lipschitz constant.
        method: Which method to use, and its settings.
        spec: What the controller must achieve, in the states' units.
        deploy: How the controller is tried and started.
        log: How recordings are read.
    """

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
        """The names of the states, in the rig's order."""
        return tuple(state.name for state in self.state)

    @property
    def input_names(self) -> tuple[str, ...]:
        """The names of the inputs, in the rig's order."""
        return tuple(channel.name for channel in self.input)

    @property
    def traits(self) -> Traits:
        """What its method needs, and what kind of claim that makes."""
        return traits_of(self.method.kind)

    @property
    def calibrated(self) -> bool:
        """Whether its claim is statistical, and no worst-case guarantee."""
        return not self.traits.worst_case

    @property
    def from_log(self) -> bool:
        """Whether its samples come from recordings."""
        return self.rig.url.startswith("log:")

    @property
    def in_process(self) -> bool:
        """Whether its rig is a simulator that runs in this process."""
        return self.rig.url.startswith(tuple(f"{scheme}:" for scheme in IN_PROCESS))

    @property
    def any_input(self) -> bool:
        """Whether experiments serve under any input, and not only under the levels."""
        return self.traits.keeps_order or self.prior.input_key is not None

    @property
    def single_loop(self) -> bool:
        """Whether it has one state, which may use all its range, and one continuous input."""
        state, channel = self.state[0], self.input[0]
        low, high = split_region(self.spec.stay)[0].get(state.name, state.range)
        is_free = low <= state.range[0] and high >= state.range[1]
        return len(self.state) == len(self.input) == 1 and channel.continuous and is_free

    def levels(self) -> list[Floats]:
        """Return each input's levels. Where the method picks them, a range gives its two ends."""
        count = 2
        if self.traits.needs_cells:
            count = _RANGE_LEVELS.get(sum(channel.continuous for channel in self.input), 3)
        return [channel.levels(count) for channel in self.input]

    def problem(self) -> Problem:
        """Return the campaign as arrays. A method may go on to pick cells and levels left open."""
        grid, inputs = self._grid(), product(self.levels())
        return Problem(
            grid=grid,
            inputs=inputs,
            safe_input=nominal([channel.safe for channel in self.input]),
            scale=np.array([state.scale for state in self.state]),
            noise=np.array([state.noise for state in self.state]),
            period=self.rig.period,
            prior=self._prior(len(inputs)) if self.traits.needs_prior else Prior(),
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

    def _suggest(self, wanted: Feature | Callable[[Traits], bool]) -> str:
        """Return words that name the methods with a feature or trait which take this campaign."""
        return suggest(wanted, ANY_SHAPE & {feature for _, feature, _ in self._shape()})

    def require_prior(self) -> None:
        """Raise `BadInput` if its method needs a prior, and it states none."""
        stated = self.prior.lipschitz is not None or self.prior.jacobian_min is not None
        if self.traits.needs_prior and not stated:
            raise BadInput(
                "prior: every worst-case guarantee rests on assumed bounds on the plant. Add a "
                "[prior] table with `lipschitz`, or with `jacobian_min` and `jacobian_max`. `hil "
                f"estimate` suggests values, and {self._suggest(lambda its: not its.needs_prior)} "
                "needs none."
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
        self._check_features()
        if self.traits.needs_prior:
            self._check_input_bounds()
        if self.traits.needs_cells:
            self._check_nothing_open()
        self._check_size()
        start = self.deploy.start
        if not self.problem().grid.contains(np.array(start or [s.range[0] for s in self.state])):
            raise ValueError(f"deploy.start: {start} is outside a state's `range`. Move it inside.")
        return self

    def _check_features(self) -> None:
        """Refuse what the method would have to leave out of its claim."""
        for key, feature, remove in self._features_asked_for():
            if feature not in self.traits.supports:
                raise ValueError(f"{key}: {refusal(self.method.kind, feature, remove)}")

    def _features_asked_for(self) -> Iterator[tuple[str, Feature, str]]:
        """Yield each key that asks for a feature, the feature, and how to do without it."""
        yield from self._shape()
        if self.rig.exact:
            yield "rig.exact", Feature.DISTURBANCE, "Remove it"
        if any(state.disturbance for state in self.state):
            yield "state.disturbance", Feature.DISTURBANCE, "Remove it"
        for state in self.state:
            if state.periodic:
                yield f"state.{state.name}.periodic", Feature.PERIODIC, "Remove it"
            if state.saturates:
                remove = "Remove it and let `range` reach a little past that edge"
                yield f"state.{state.name}.saturates", Feature.SATURATION, remove
        if self.traits.needs_prior and self.prior.input_key is not None:
            yield f"prior.{self.prior.input_key}", Feature.INPUT_BOUNDS, "Remove it"
        if self.deploy.shield:
            yield "deploy.shield", Feature.SHIELD, "Remove it"

    def _shape(self) -> Iterator[tuple[str, Feature, str]]:
        """Yield, in the same form, what goes beyond holding a set-point for each input."""
        spec = self.spec
        for key in ("reach", "visit", "ltl", "automaton"):
            if getattr(spec, key) is not None:
                yield f"spec.{key}", Feature.REGIONS, "Put `spec.hold` in its place"
        if spec.avoid:
            yield "spec.avoid", Feature.REGIONS, "Remove it"
        if split_region(spec.stay)[1]:
            yield "spec.stay.where", Feature.REGIONS, "Give only a range for each state"
        if spec.hold is None:
            example = f"hold = {{ {self.state[0].name} = ... }}"
            yield "spec.hold", Feature.REGIONS, f"Add a set-point, as `{example}` under [spec]"
        elif (held := len(spec.hold)) != (inputs := len(self.input)):
            cure = "Name only the states that are to be moved, as the others are kept steady anyway"
            if held < inputs:
                cure = "Hold more states, or list fewer inputs"
            counts = f"This campaign has {held} set-point(s) and {inputs} input(s)."
            yield "spec.hold", Feature.ANY_HOLD, f"{counts} {cure}"

    def _check_input_bounds(self) -> None:
        prior = self.prior
        per_input = isinstance(prior.lipschitz, list) or any(
            map(_is_list_of_matrices, (prior.jacobian_min, prior.jacobian_max))
        )
        if prior.input_key is not None and per_input:
            raise ValueError(
                f"prior.{prior.input_key}: it needs bounds in the state that hold between the "
                "inputs too. Give one `lipschitz`, or one `jacobian_min` and `jacobian_max`, for "
                "all inputs."
            )

    def _check_nothing_open(self) -> None:
        for number, state in enumerate(self.state, 1):
            if state.cells is None:
                raise ValueError(f"state[{number}].cells: missing. {_or_let_pick('cells')}")
        for number, channel in enumerate(self.input, 1):
            if channel.continuous and not self.any_input:
                raise ValueError(
                    f"input[{number}].step: missing. {_or_let_pick('levels')} So does "
                    f"{suggest(Feature.INPUT_BOUNDS)}, given `prior.input_lipschitz` or bounds on "
                    "the input's Jacobian."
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


def _or_let_pick(what: str) -> str:
    return f"Add it, or use {suggest(lambda its: not its.needs_cells)}, which picks the {what}."


def _is_list_of_matrices(given: list[Any] | None) -> bool:
    return bool(given and given[0] and isinstance(given[0][0], list))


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
