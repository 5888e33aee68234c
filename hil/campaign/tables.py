"""The tables of a campaign file, each checked on its own."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, cast

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from hil.campaign import limits
from hil.campaign.traits import Feature, kinds, suggest, traits_of
from hil_adapters.interface.arrays import Floats, nominal
from hil_adapters.interface.text import printable

DEFAULT_GAMMAS = (0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 0.65, 0.78, 0.85, 0.9, 0.95, 0.98, 0.99, 0.997)


def _ordered(ends: list[float]) -> list[float]:
    if len(ends) != 2:
        raise ValueError(f"needs two numbers, not {len(ends)}. Write it as [low, high].")
    if ends[0] >= ends[1]:
        raise ValueError(f"{ends} is empty. Write it as [low, high], with low below high.")
    return ends


# A device computes in float32, and V holds fourth powers.
Number = Annotated[float, Field(ge=-1e15, le=1e15)]
Positive = Annotated[float, Field(gt=0, le=1e15)]
NonNegative = Annotated[float, Field(ge=0, le=1e15)]
Fraction = Annotated[float, Field(gt=0, lt=1)]
Count = Annotated[int, Field(ge=1, le=10**15)]
Text = Annotated[str, AfterValidator(printable)]
Name = Annotated[str, Field(min_length=1), AfterValidator(printable)]
Range = Annotated[list[Number], AfterValidator(_ordered)]
Matrix = list[list[Number]]

WHERE = "where"
FORMS = _RANGE, _TEXT, _TEXTS = "<range>", "<text>", "<texts>"  # pydantic names these as keys


def _form(side: object) -> str:
    if isinstance(side, str):
        return _TEXT
    if isinstance(side, list) and side and all(isinstance(each, str) for each in side):
        return _TEXTS
    return _RANGE


def _only_where_has_text(region: dict[str, object]) -> dict[str, object]:
    for name, side in region.items():
        if name != WHERE and _form(side) != _RANGE:
            raise ValueError(
                f"`{name}` should be [low, high], with no quotes. Inequalities go under `{WHERE}`."
            )
    return region


_Side = (
    Annotated[Range, Tag(_RANGE)]
    | Annotated[Text, Tag(_TEXT)]
    | Annotated[list[Text], Field(max_length=limits.INEQUALITIES), Tag(_TEXTS)]
)
RegionTable = Annotated[
    dict[Text, Annotated[_Side, Discriminator(_form)]], AfterValidator(_only_where_has_text)
]


def split_region(region: Mapping[str, object]) -> tuple[dict[str, list[float]], list[str]]:
    """Its ranges by state, and its inequalities."""
    ranges = {name: side for name, side in region.items() if _form(side) == _RANGE}
    texts = [] if WHERE in ranges else region.get(WHERE, [])
    return cast(Any, (ranges, [texts] if isinstance(texts, str) else texts))  # type: ignore[no-any-return]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


class RigTable(Table):
    url: Name
    period: Positive
    vectorized: bool = False
    placement_time: NonNegative = 0.09
    exact: bool = False
    baud: Annotated[int, Field(ge=50, le=100_000_000)] = 115200
    send: Annotated[str, Field(min_length=1)] | None = None


class StateTable(Table):
    name: Name
    unit: Text = ""
    range: Range
    cells: Annotated[int, Field(ge=1, le=limits.CELLS_PER_STATE)] | None = None
    noise: NonNegative = 0.0
    disturbance: NonNegative = 0.0
    scale: Annotated[float, Field(ge=1e-15, le=1e15)] = 1.0
    periodic: bool = False
    saturates: Literal["low", "high", "both"] | None = None

    @model_validator(mode="after")
    def _resolvable(self) -> Self:
        low, high = self.range
        if self.periodic and self.saturates:
            raise ValueError("a `periodic` state has no edge. Remove that, or `saturates`.")
        if self.periodic and (self.cells or 1) > limits.CELLS_PER_TURN:
            raise ValueError(f"a turn has {limits.CELLS_PER_TURN:,} cells at most. Use fewer.")
        if (high - low) / (self.cells or 1) < max(2.0**-20 * max(abs(low), abs(high)), 1e-15):
            raise ValueError(
                "its cells are too narrow for a device's float32 numbers. Use fewer `cells`, or "
                "measure this state from a point inside its `range`."
            )
        return self


class InputTable(Table):
    name: Name
    unit: Text = ""
    values: Annotated[list[Number], Field(min_length=1)] | None = None
    range: Range | None = None
    step: Positive | None = None
    safe: Number = 0.0

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = (self.values is not None, self.range is not None, self.step is not None)
        if given not in ((True, False, False), (False, True, True), (False, True, False)):
            raise ValueError("give either `values`, or `range` with or without `step`.")
        levels = self.levels()
        if len(set(levels)) < len(levels):
            raise ValueError("`values` holds the same level twice. List each once.")
        return self

    @property
    def continuous(self) -> bool:
        """Whether it may take any value in its range."""
        return self.values is None and self.step is None

    def levels(self, count: int = 2) -> Floats:
        """The levels of this channel, as a device can hold them; `count` of a continuous one."""
        if self.range is None:
            return nominal(self.values or [])
        low, high = self.range
        if self.step is None:
            levels = nominal(np.linspace(low, high, count))
            return levels if count == 2 else np.unique(levels)
        steps = (high - low) / self.step
        if steps >= limits.INPUTS:
            raise ValueError(
                f"`step` gives more than the limit of {limits.INPUTS:,} inputs. Use a larger one."
            )
        if abs(steps - round(steps)) > 1e-6 or round(steps) == 0:
            raise ValueError(
                f"`step` {self.step:g} does not divide `range` {self.range}. "
                "Change one of them, or list the `values`."
            )
        levels = np.linspace(low, high, round(steps) + 1)
        return nominal(np.where(np.abs(levels) < 1e-9 * self.step, 0.0, levels))


class PriorTable(Table):
    lipschitz: NonNegative | list[NonNegative] | None = None
    jacobian_min: Matrix | list[Matrix] | None = None
    jacobian_max: Matrix | list[Matrix] | None = None
    input_lipschitz: NonNegative | None = None
    input_jacobian_min: Matrix | None = None
    input_jacobian_max: Matrix | None = None
    input_gain: NonNegative | None = None

    @property
    def input_key(self) -> str | None:
        """The first key that bounds the plant in its input, if any does."""
        keys = ("input_lipschitz", "input_jacobian_min")
        return next((key for key in keys if getattr(self, key) is not None), None)

    @model_validator(mode="after")
    def _both_sides(self) -> Self:
        for key in ("jacobian", "input_jacobian"):
            if (getattr(self, f"{key}_min") is None) != (getattr(self, f"{key}_max") is None):
                raise ValueError(f"give both `{key}_min` and `{key}_max`, or neither.")
        return self


class MemoryTable(Table):
    inputs: Annotated[int, Field(ge=0, le=limits.MEMORY)] = 0
    states: Annotated[int, Field(ge=0, le=limits.MEMORY)] = 0


def _known_kind(kind: str) -> str:
    if kind not in kinds():
        raise ValueError(f"there is no method {kind!r}. Use one of: {', '.join(kinds())}.")
    return kind


class MethodTable(Table):
    """The settings of every method. Each reads those that concern it."""

    kind: Annotated[str, AfterValidator(_known_kind)]
    samples: Count | list[Count] | None = None
    budget: Count | None = None
    gammas: Annotated[list[Fraction], Field(min_length=1, max_length=100)] = list(DEFAULT_GAMMAS)
    confidence: Fraction = 0.99
    # These three are for prediction intervals, and for samples that are kept in time order.
    miss: Annotated[float, Field(gt=0, le=0.5)] = 0.01
    sampling: Literal["place", "walk", "episodes"] | None = None
    memory: MemoryTable | None = None
    # The rest sets up the program that finds an ABF from random starts.
    threshold: Positive | None = None
    threshold_lipschitz: Positive | list[Positive] | None = None
    objective: Literal["precision", "margin"] = "precision"
    basis: Literal["quadratic", "diagonal", "quartic"] = "quadratic"
    constant: bool | None = None
    lipschitz_bound: Literal["tight", "linear", "nonlinear"] = "tight"
    coefficient_bound: Positive = 0.2
    eigenvalue_bound: Positive | None = None
    rho_tilde: NonNegative | None = None
    sigma_min: Positive = 0.01

    @property
    def has_constant(self) -> bool:
        """Whether V has a constant term: by default, only where it can't do without."""
        if self.constant is not None:
            return self.constant
        return self.objective == "margin" or self.basis == "quartic"

    @property
    def depth(self) -> int:
        """How many earlier steps the controller is told to remember."""
        return 0 if self.memory is None else max(self.memory.inputs, self.memory.states)

    @model_validator(mode="after")
    def _suits_its_method(self) -> Self:
        traits = traits_of(self.kind)
        in_a_row = self.sampling == "walk" or self.memory is not None
        if in_a_row and Feature.TRAJECTORIES not in traits.supports:
            raise ValueError(
                f'`sampling = "walk"` and `memory` need {suggest(Feature.TRAJECTORIES)}. Use that, '
                "or remove them."
            )
        if self.sampling == "episodes" and Feature.EPISODES not in traits.supports:
            raise ValueError(
                f'`sampling = "episodes"` needs {suggest(Feature.EPISODES)}. Use that, or '
                "remove it."
            )
        traits.check_settings(self)
        return self


class SpecTable(Table):
    stay: RegionTable = {}
    avoid: list[RegionTable] = []
    reach: RegionTable | None = None
    hold: Annotated[dict[Text, Number], Field(min_length=1)] | None = None
    tolerance: dict[Text, Positive] = {}
    visit: Annotated[list[RegionTable], Field(min_length=1, max_length=limits.REGIONS)] | None = (
        None
    )
    repeat: bool = False
    automaton: str | None = None  # Once loaded, the HOA text itself.
    ltl: str | None = None  # Once loaded, it has become `automaton`.
    regions: dict[Name, RegionTable] = {}
    settle: bool = False
    within: Annotated[int, Field(ge=1)] | None = None
    prefer: Literal["least-effort", "fewest-switches"] = "least-effort"

    @model_validator(mode="after")
    def _has_target(self) -> Self:
        if self.hold is not None and self.reach is not None:
            raise ValueError("`hold` finds its own target. Remove it, or remove `reach`.")
        if unheld := [name for name in self.tolerance if name not in (self.hold or {})]:
            raise ValueError(
                f"`tolerance` bounds the band around a set-point, and `hold` gives none for "
                f"{unheld[0]}. Add that, or remove this."
            )
        keys = "reach", "hold", "visit", "automaton", "ltl"
        aims = [key for key in keys if getattr(self, key) is not None]
        if len(aims) > 1:
            raise ValueError(f"`{aims[0]}` and `{aims[1]}` each say what to aim for. Keep one.")
        if self.repeat and self.visit is None:
            raise ValueError("`repeat` needs regions to go round. Add `visit`, or remove it.")
        if self.repeat and self.settle:
            raise ValueError("with `repeat` there is no last region to `settle` in. Remove one.")
        if self.regions and self.automaton is None:
            raise ValueError("`regions` are for `automaton` or `ltl`. Add one, or remove them.")
        if self.settle or self.within is not None:
            if self.automaton is not None:
                raise ValueError("an automaton takes no `settle` or `within`. Remove them.")
            if not aims:
                raise ValueError(
                    "`settle` and `within` need a target. Add `reach`, or remove them."
                )
        return self


class DeployTable(Table):
    steps: Annotated[int, Field(ge=0, le=10_000_000)] = 200
    trials: Annotated[int, Field(ge=0, le=100_000)] | None = None
    start: list[Number] | None = None
    leave_running: bool = True
    autostart: bool = False
    shield: bool = False
