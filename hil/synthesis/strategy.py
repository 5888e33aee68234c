"""What synthesis returns, and what it asks of a game."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

from hil.problem.grid import Box
from hil_adapters.interface.arrays import Flags, Ints

UNRANKED = 2**31 - 1


class Modes(NamedTuple):
    """`following` (cells, Q) is the next mode. `strategy` has Q rows for each cell, in a row."""

    following: Ints
    strategy: "Strategy"


@dataclass(frozen=True)
class Strategy:
    """A solved game.

    winning:      (cells,), target cells included
    allowed:      (cells, m), every input that keeps the guarantee, its step bound included
    choice:       (cells,), the preferred input; LOSING, or TARGET in a plain reach spec's target
    steps:        the most steps that any winning cell needs to the target; None without `reach`
    safe_cells:   cells that meet `stay` and `avoid`, before the fixed point
    target_cells: safe cells that meet `reach`, before the fixed point; None without `reach`
    band:         with `hold`; if nothing is won, where the state could be kept instead, if anywhere
    holding:      (cells,), the cells that the state ends up among for ever
    modes:        with a task, the strategy in every mode; this one is that of the first tick

    With a task that never ends, `steps` is the most from one accepting step to the next.
    A run folder keeps all but the last three.
    """

    winning: Flags
    allowed: Flags
    choice: Ints
    steps: int | None
    safe_cells: int
    target_cells: int | None
    band: Box | None = None
    holding: Flags | None = None
    modes: Modes | None = None

    def in_every_mode(self) -> tuple[Ints | None, "Strategy"]:
        """What an image holds: the next mode if there are modes, and the whole strategy."""
        return self.modes or (None, self)

    def in_first_mode(self, following: Ints | None) -> "Strategy":
        """Of a strategy over cells, modes and any memory, the part that the first tick uses."""
        if following is None:
            return self
        cells, count = following.shape

        def first(rows: Any) -> Any:
            return rows.reshape(cells, count, -1)[:, 0].reshape(-1, *rows.shape[1:])

        holding = None if self.holding is None else first(self.holding)
        parts = {name: first(getattr(self, name)) for name in ("winning", "allowed", "choice")}
        return replace(self, **parts, holding=holding, modes=Modes(following, self))


class Game(Protocol):
    """We pick an input, and the plant picks any successor. Sets of pairs are (m, cells)."""

    def leads_into(self, cells: Flags) -> Flags:
        """The pairs that have a transition, and whose successors are all among `cells`."""

    def invariant(self, safe: Flags) -> Flags:
        """The pairs that start and end in the largest controlled-invariant part of `safe`."""

    def attractor(self, target: Flags, safe: Flags, within: int) -> tuple[Ints, Flags]:
        """Each cell's worst-case steps to `target` through `safe`, and the pairs that lower it.

        A cell that needs more than `within` steps is UNRANKED.
        """

    def likely_successor(self, k: int) -> Ints:
        """One typical successor of each cell under input k; any cell where there is none."""

    def with_modes(self, following: Ints) -> "Game":
        """The game on (cell, mode, any memory), where `following` (cells, Q) is the next mode."""
