"""Stores the steps that were sampled in closed loop, tied to the controller that made them.

A design is kept as its method gave it, and is never worked out again. Each visit to a set-point
under that design is one series of transitions.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from hil.store.database import SampleStore
from hil.store.series import SeriesSlice
from hil.store.transitions import TRANSITIONS
from hil.store.versions import WITH_EPISODES

# These are stored, so they must not change.
LOOPED = f"{TRANSITIONS}looped "  # how the names of the series begin
_DESIGN, _VISITS = "design ", "visits"


@dataclass(frozen=True)
class Visit:
    """A series that begins when the controller is started with a set-point.

    Attributes:
        basis: A digest of all that the controller was designed from.
        faulted: Whether the controller gave up, and applied the safe input.
        moves: Each later set-point, after the number of the first step that was made under it.
    """

    series: str
    basis: str
    set_point: list[float]
    faulted: bool = False
    moves: list[tuple[int, list[float]]] = field(default_factory=list)


def load_design(store: SampleStore, basis: str) -> dict[str, Any] | None:
    """Return the design that was made from `basis`, or None if none has been run yet."""
    design: dict[str, Any] | None = store.fact(_DESIGN + basis)
    return design


def save_design(store: SampleStore, basis: str, design: dict[str, Any]) -> None:
    store.need_version(WITH_EPISODES)
    store.note(**{_DESIGN + basis: design})


def load_visits(store: SampleStore, basis: str | None = None) -> list[Visit]:
    """Return the visits under the design from `basis`, or under any design, oldest first."""
    visits = [Visit(**values) for values in store.fact(_VISITS) or []]
    return [visit for visit in visits if basis in (None, visit.basis)]


def new_visits(
    store: SampleStore, basis: str, set_points: Sequence[Sequence[float]]
) -> list[Visit]:
    """Record the visits that are about to be made, and return them."""
    first = len(load_visits(store)) + 1
    visits = [
        Visit(f"{LOOPED}{number}", basis, list(set_point))
        for number, set_point in enumerate(set_points, first)
    ]
    save_visits(store, visits)
    return visits


def save_visits(store: SampleStore, changed: Sequence[Visit]) -> None:
    """Add these visits, in place of any with the same series."""
    visits = {visit.series: visit for visit in (*load_visits(store), *changed)}
    store.note(**{_VISITS: [asdict(visit) for visit in visits.values()]})


def looped_slices(store: SampleStore, basis: str) -> list[SeriesSlice]:
    """Return all the steps that are stored of the design from `basis`."""
    counts = store.counts()
    names = [visit.series for visit in load_visits(store, basis)]
    return [SeriesSlice(name, counts[name]) for name in names if counts.get(name)]
