"""What a method claims of one step of the plant, and how fresh experiments can refute that."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hil.campaign import Campaign
from hil.methods.models import LinearModel, Simulation
from hil.problem.count import Count
from hil.problem.samples import Samples
from hil.store.transitions import StoredTransitions
from hil_adapters.interface.arrays import Flags, Floats, Ints
from hil_adapters.interface.errors import BadInput

if TYPE_CHECKING:
    from hil.methods.analysis import Analysis


class Fresh(NamedTuple):
    """The experiments of a validation.

    Attributes:
        samples: Those that surely start in the state domain, grouped by input.
        transitions: All of them in time order, or None if they were not stored so.
        independent: Whether they are independent draws, and no trajectory or log.
    """

    samples: Samples
    transitions: StoredTransitions | None
    independent: bool


class Residuals(NamedTuple):
    """How a model's predictions compare with the k steps that it makes a claim about.

    Attributes:
        known: (k, d), what each was predicted from. The state comes first, and the input last.
        predicted: (k, n), the next state by the model.
        measured: (k, n), the next state as it was measured.
        scores: (k,), the residual in half-widths of the prediction interval. Above 1 is outside.
        numbers: (k,), the number of each among the run's transitions.
        supported: For two columns of `known` and values along each, where the model may be used.
            None if it is used everywhere.
    """

    known: Floats
    predicted: Floats
    measured: Floats
    scores: Floats
    numbers: Ints
    supported: Callable[[tuple[int, int], list[Floats]], Flags] | None


class Certificate(ABC):
    """A claim about where the next measured state lies."""

    @abstractmethod
    def predict(self, x: ArrayLike, u: ArrayLike) -> tuple[Floats, Floats]:
        """Return bounds on the next measured state, as `Run.predict` describes them."""

    @abstractmethod
    def check(self, fresh: Fresh) -> Count:
        """Count the experiments that violate the claim."""

    @property
    def depth(self) -> int:
        """How many earlier steps a prediction looks at."""
        return 0

    @property
    def about_trajectories(self) -> bool:
        """Whether the claim is about steps along a trajectory, and not about random starts."""
        return False

    def residuals(self) -> Residuals | None:
        """Return the residuals of a model on the run's own samples, or None if there is none."""
        return None

    def linear_model(self, campaign: Campaign) -> LinearModel | None:
        """Return the model as matrices, or None if it is not linear."""
        return None

    def analysis(self) -> "Analysis | None":
        """Return a linear model's fit to held-out samples and its loop, or None if it has none."""
        return None

    def simulation(self, start: Floats) -> Simulation:
        """Return the model as a plant that rests at `start` (n,). By default it has no memory."""
        x = start

        @np.errstate(invalid="ignore")  # Infinite bounds have no middle.
        def to_middle_of_bounds(u: Floats) -> Floats:
            nonlocal x
            low, high = self.predict(x, u)
            x = (low[0] + high[0]) / 2
            return np.asarray(x)

        return to_middle_of_bounds


def as_rows(x: ArrayLike, u: ArrayLike, widths: set[int], p: int) -> tuple[Floats, Floats]:
    """Check the arguments of `predict`. Return `x` as (k, one of `widths`), and `u` as (k, p)."""
    try:
        x, u = (np.atleast_2d(np.asarray(each, dtype=float)) for each in (x, u))
        finite = np.isfinite(x).all() and np.isfinite(u).all()
        if x.ndim == 2 and x.shape[1] in widths and u.shape[1] == p and finite:
            return x, np.broadcast_to(u, (len(x), p))
    except (TypeError, ValueError):
        pass
    columns = " or ".join(map(str, sorted(widths)))
    raise BadInput(f"predict takes rows of finite numbers: x as (k, {columns}), and u as (k, {p}).")


def where_claimed(claimed: Flags, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return `low` and `high` (k, n), made infinite in the rows that are not `claimed` (k,)."""
    return np.where(claimed[:, None], low, -np.inf), np.where(claimed[:, None], high, np.inf)
