"""What synthesis returns, and what it asks of a game."""

from dataclasses import dataclass
from typing import Protocol

from hil.problem.grid import Box
from hil_adapters.interface.arrays import Flags, Ints

UNRANKED = 2**31 - 1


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

    A run folder keeps all but the last two.
    """

    winning: Flags
    allowed: Flags
    choice: Ints
    steps: int | None
    safe_cells: int
    target_cells: int | None
    band: Box | None = None
    holding: Flags | None = None


class Game(Protocol):
    """We pick an input, and the plant picks any successor. Sets of pairs are (m, cells)."""

    def invariant(self, safe: Flags) -> Flags:
        """The pairs that start and end in the largest controlled-invariant part of `safe`."""

    def attractor(self, target: Flags, safe: Flags, within: int) -> tuple[Ints, Flags]:
        """Each cell's worst-case steps to `target` through `safe`, and the pairs that lower it.

        A cell that needs more than `within` steps is UNRANKED.
        """

    def likely_successor(self, k: int) -> Ints:
        """One typical successor of each cell under input k; any cell where there is none."""
