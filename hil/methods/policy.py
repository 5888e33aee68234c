"""A run's controller, whether or not it is a table on a grid."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hil.campaign.traits import Feature, refusal
from hil.methods.saved import SavedRun
from hil.problem import Problem
from hil.problem.grid import Box
from hil_adapters.image import Controller, Shield
from hil_adapters.image.executor import Tick
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import NoGuarantee
from hil_adapters.interface.trace import Outcome

if TYPE_CHECKING:
    from hil.synthesis import Strategy


class Move(NamedTuple):
    """A new set-point, with a value for each held state, and the tick at which it is given."""

    tick: int
    set_point: Floats


class Law(ABC):
    """One closed loop's worth of a controller, run on this computer.

    Attributes:
        depth: How many earlier steps it remembers, and so takes for rest at its first tick.
    """

    depth: int

    @abstractmethod
    def tick(self, x: Sequence[float]) -> Tick:
        """Decide on the input for the measured state `x` (n,)."""

    @property
    def set_point(self) -> Floats | None:
        """The set-point in force, or None if it can't be moved."""
        return None

    def set(self, set_point: Floats) -> None:
        """Move the set-point. Only a law that has one is asked to."""
        raise NotImplementedError


@dataclass
class Policy(ABC):
    """The controller of the run `saved`."""

    saved: SavedRun

    @property
    @abstractmethod
    def runs_on_device(self) -> bool:
        """Whether firmware can execute its image. If not, only this computer can run it."""

    @abstractmethod
    def law(self) -> Law:
        """Return it ready for a new closed loop."""

    @abstractmethod
    def controller(self) -> Controller:
        """Return it as `Run.controller` hands it to the user."""

    @abstractmethod
    def draw_start(self, random: np.random.Generator) -> Floats:
        """Return a random state (n,) among those that the claim is about."""

    @abstractmethod
    def start_near(self, wanted: Floats | None) -> Floats:
        """Return a start (n,) that it accepts: near `wanted`, or else in the middle of them."""

    def draw_moves(self, start: Floats, random: np.random.Generator) -> list[Move]:
        """Return the set-points of a trial from `start` (n,). It is judged after the last."""
        return []

    def accepts(self, x: Floats) -> bool:
        """Return whether a closed loop may start from the measured state `x` (n,)."""
        return self.law().tick(x.tolist()).outcome != Outcome.FAULT

    @property
    def near(self) -> Box | None:
        """The starts (n,) that a release may have, or None if its loops begin with no release."""
        return None

    def refusal(self, x: Floats) -> str:
        """Return why the start `x` (n,) is refused, where the controller itself would not."""
        return ""

    def lead_in(self) -> Floats:
        """Return inputs (k, p) that bring the rig to an accepted start in open loop, or none."""
        return np.empty((0, len(self.saved.problem.safe_input)))

    def excited(self, seed: int) -> tuple[bytes, Callable[[], Law]]:
        """Return its image and its law with dither added. Only one that has `near` is asked to."""
        raise NotImplementedError

    def shield(self) -> Shield:
        """Return a safety filter that keeps the claim under the user's own controller."""
        kind = self.saved.campaign.method.kind
        raise NoGuarantee(refusal(kind, Feature.SHIELD, "Use the run's own controller"))

    def static_solver(self) -> Callable[[Problem], "Strategy"]:
        """Return a function that makes a plain table for a variant of the problem, for export."""
        raise NoGuarantee(
            f"The controller in {self.saved.folder.path} is no plain table on the measured state, "
            "which is all that these formats hold. Export the image as a C header (.h)."
        )
