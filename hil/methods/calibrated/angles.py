"""How a fit sees a periodic state, so that nothing jumps at the end of its range."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hil.problem.grid import Grid
from hil_adapters.interface.arrays import Flags, Floats

# Data that leave this share of a turn unseen lie on an arc. Its support stops short of the cut.
OPEN = 0.25
PROBES = np.linspace(0, 1, 17)
# Of a turn. Between two probes each way, a difference can't pass from under this to half a turn.
FASTEST = 0.43


class Angle(NamedTuple):
    """The fit takes this state from `cut` to a turn above, and predicts how far it moves.

    closed:  whether the data go all round. The splines then meet at the cut, and there is no
             slope. Otherwise the cut lies where there are no data.
    earlier: the variables that remember it. They count by how far they lie from it.
    """

    state: int
    turn: float
    cut: float
    closed: bool
    earlier: Sequence[int]

    def wrapped(self, x: Floats) -> Floats:
        return np.asarray(self.cut + (x - self.cut) % self.turn)

    def shortest(self, difference: Floats) -> Floats:
        return np.asarray(difference - self.turn * np.round(difference / self.turn))


def angles_of(x: Floats, grid: Grid, remembered: int) -> tuple[Angle, ...]:
    """For the starts `x` (k, n), which lie in the grid, and so many earlier states."""
    angles, n = [], x.shape[1]
    for state in grid.periodic:
        turn, seen = float(grid.turns[state]), np.sort(x[:, state])
        gaps = np.diff(seen, append=seen[0] + turn)
        closed = bool(gaps.max() < OPEN * turn)
        cut = grid.box.low[state] if closed else (seen + gaps / 2)[gaps.argmax()]
        earlier = [state + n * back for back in range(1, remembered + 1)]
        angles.append(Angle(state, turn, float(cut), closed, earlier))
    return tuple(angles)


def unrolled(angles: Sequence[Angle], v: Sequence[Floats]) -> list[Floats]:
    """The variables as the fit takes them. `v` holds one array for each, as measured."""
    seen = list(v)
    for angle in angles:
        seen[angle.state] = angle.wrapped(v[angle.state])
        for variable in angle.earlier:
            seen[variable] = angle.shortest(v[variable] - v[angle.state])
    return seen


def plainly_turned(angles: Sequence[Angle], seen: Sequence[Floats]) -> Flags:
    """Where it is plain which way round each angle came, by the `unrolled` variables."""
    plain = np.array(True)
    for angle in angles:
        for variable in angle.earlier:
            plain = plain & (np.abs(seen[variable]) < FASTEST * angle.turn)
    return plain


def as_measured(angles: Sequence[Angle], variable: int, places: list[Floats]) -> list[Floats]:
    """Where `places` along a variable of the fit lie in its range, and where it may jump."""
    for angle in angles:
        if variable == angle.state or variable in angle.earlier:
            own = places if variable == angle.state else []
            once = np.concatenate([angle.cut + angle.turn * PROBES, *own])
            return [once + turns * angle.turn for turns in range(-2, 2)]
    return places
