"""What a method needs of a campaign, and what kind of claim it makes.

Code outside `hil/methods/` asks these traits, and never which method is in use.
"""

import importlib
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass
from enum import Enum, auto
from types import ModuleType
from typing import Any, Literal


class Feature(Enum):
    """Something that a campaign may ask for, and that not every method can do."""

    PERIODIC = auto()  # a state that wraps around, such as an angle
    SATURATION = auto()  # a state that stops at an edge of its range
    DISTURBANCE = auto()  # `state.disturbance` and `rig.exact`
    INPUT_BOUNDS = auto()  # a prior that bounds the plant in its input
    TRAJECTORIES = auto()  # samples along one trajectory, and a controller with memory
    LOGS = auto()  # recordings in place of a rig
    REFINEMENT = auto()  # further experiments where the data point to
    SHIELD = auto()  # a safety filter for the user's own controller
    OWN_BASIS = auto()  # basis functions of the user's own, for an ABF
    SET_POINTS = auto()  # a set-point that moves while the controller runs
    REGIONS = auto()  # a spec of regions, and not only `hold` with ranges to `stay` in
    ANY_HOLD = auto()  # a `hold` whose set-points are not as many as the inputs
    EPISODES = auto()  # samples in short episodes, for a rig that can't run in open loop


# A method that has these takes a campaign of any shape.
ANY_SHAPE = frozenset({Feature.REGIONS, Feature.ANY_HOLD})


@dataclass(frozen=True, kw_only=True)
class Traits:
    """The traits of one method. None has a default, so that no method claims anything unawares.

    Attributes:
        verdict: The verdict of a run that gives a controller.
        needs_prior: Whether the claim rests on assumed bounds on the plant.
        needs_cells: Whether the campaign must give the grid's cells and the input's levels.
        by_chance: Whether the claim rests on a random draw, and so can fail by bad luck.
        keeps_order: Whether samples are transitions under any input, kept in time order. If not,
            they are grouped by the input's levels.
        supports: The features that it can handle.
        lacks_because: For a feature that it lacks, a sentence that says why, where that helps.
        check_settings: Raises `ValueError`, with the cause and the cure, for a `[method]` table
            that it can't use.
    """

    verdict: Literal["certified", "calibrated"]
    needs_prior: bool
    needs_cells: bool
    by_chance: bool
    keeps_order: bool
    supports: frozenset[Feature]
    lacks_because: Mapping[Feature, str]
    check_settings: Callable[[Any], None]

    @property
    def worst_case(self) -> bool:
        """Whether the claim holds at every step, so that one violation refutes it."""
        return self.verdict == "certified"


def kinds() -> list[str]:
    """Return every value that `method.kind` may have."""
    return list(_registry().METHODS)


def traits_of(kind: str) -> Traits:
    """Return the traits of the method named `kind`."""
    traits: Traits = _registry().definition_of(kind).traits
    return traits


def kinds_with(wanted: Feature | Callable[[Traits], bool]) -> list[str]:
    """Return the methods that support a feature, or whose traits pass a test."""
    if isinstance(wanted, Feature):
        return [kind for kind in kinds() if wanted in traits_of(kind).supports]
    return [kind for kind in kinds() if wanted(traits_of(kind))]


def suggest(wanted: Feature | Callable[[Traits], bool], shape: Set[Feature] = ANY_SHAPE) -> str:
    """Return words such as `method.kind = "a" or "b"`, with the methods of `kinds_with`.

    Only those are named that take a campaign of this `shape`, unless there are none.
    """
    able = kinds_with(wanted)
    fitting = [kind for kind in able if traits_of(kind).supports >= shape]
    return "method.kind = " + " or ".join(f'"{kind}"' for kind in fitting or able)


def refusal(kind: str, feature: Feature, remove: str = "Remove it") -> str:
    """Return why the method `kind` can't handle `feature`, and the two ways out."""
    reason = traits_of(kind).lacks_because.get(feature, f"`{kind}` can't use this.")
    others = suggest(feature)
    if feature in ANY_SHAPE:  # Most methods have these, so name those that ask for no more.
        needs_prior = traits_of(kind).needs_prior
        others = suggest(lambda its: feature in its.supports and its.needs_prior <= needs_prior)
    return f"{reason} {remove}, or use {others}."


def _registry() -> ModuleType:
    # The methods are plug-ins that lie above this layer, so they are looked up by name.
    return importlib.import_module("hil.methods")
