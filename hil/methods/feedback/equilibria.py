"""Where a model rests, and whether that makes sense for the states that are to be held."""

from itertools import combinations

import numpy as np

from hil.identification import Armax
from hil.methods.feedback.plant import Plant
from hil.methods.feedback.ranges import Ranges
from hil.methods.interface import Unfit
from hil_adapters.interface.arrays import Floats

PINNED = (
    0.15  # of its range: the most that such a state moves while others cross the whole of theirs
)
NEARBY = 0.1  # of a held state's range, on each side of its set-point


class Pinned(Unfit):
    """The held states can rest in one place only. The states numbered `free` can rest anywhere."""

    def __init__(self, free: tuple[int, ...]) -> None:
        self.free = free
        numbers = " and ".join(str(state + 1) for state in free)
        super().__init__(
            "set-point",
            "The samples show no input that changes where the states in `spec.hold` come to rest. "
            "A pendulum, for one, can rest only upright, and so takes no set-point. Hold state "
            f"{numbers} instead, which can rest anywhere. The others then stay where they rest.",
        )


def check_held(plant: Plant, ranges: Ranges) -> None:
    """Refuse to hold states whose equilibria no input moves, on any model that fits.

    Raises:
        Pinned: If such a state is held.
    """
    n, p = len(ranges.outputs.low), len(ranges.held)
    families = np.array([_equilibria(model, ranges) for model in (plant.model, *plant.rivals)])

    def freedom(states: tuple[int, ...]) -> Floats:
        return np.asarray(np.linalg.svd(families[:, states], compute_uv=False)[:, -1])

    own = freedom(ranges.held)
    if n == p or own[0] > PINNED or np.median(own) > 2 * PINNED:
        return
    # A state that does move, however little, moves the same way on every model.
    moved = families[:, ranges.held] @ families.transpose(0, 2, 1) @ families[0]
    ways = np.linalg.det(moved)
    if abs(ways[0]) <= 2 * ways.std() + 1e-9:
        raise Pinned(max(combinations(range(n), p), key=lambda states: freedom(states).min()))


def _equilibria(model: Armax, ranges: Ranges) -> Floats:
    """Return an orthonormal basis (n, p) of the ways in which the outputs at rest can differ.

    Each output is in units of its range.
    """
    sides, (_, n, p) = ranges.outputs.sides, model.b.shape
    by_outputs, by_inputs = (np.eye(n) - model.a.sum(axis=0)) * sides, model.b.sum(axis=0)
    balance = np.hstack([by_outputs, -by_inputs * ranges.inputs.sides]) / sides[:, None]
    return np.asarray(np.linalg.qr(np.linalg.svd(balance)[2][-p:, :n].T)[0])


def resting_point(plant: Plant, set_point: Floats) -> tuple[Floats, Floats]:
    """Return the outputs (n,) at rest at `set_point` (p,), and the effect (p,) that holds them.

    Raises:
        Unfit: If there are none.
    """
    model = plant.state_space
    try:
        state, holding = model.equilibrium(set_point)
    except np.linalg.LinAlgError:
        raise Unfit(
            "set-point",
            "By the model, the inputs can't hold these states at set-points of their own. In "
            "`spec.hold`, name states that may rest anywhere, such as positions and levels.",
        ) from None
    outputs = model.C @ state
    outputs[list(model.held)] = set_point
    return outputs, holding


def rests_within_ranges(plant: Plant, ranges: Ranges, set_point: Floats) -> bool:
    """Return whether all the signals are in their ranges at rest, at set-points near this one."""
    model, effects = plant.state_space, plant.effect_range(ranges)
    (Nz, Nu), (outputs, holding) = model.equilibrium_slopes, resting_point(plant, set_point)
    near = NEARBY * ranges.held_outputs.sides
    reach = model.not_held * (np.abs(model.C @ Nz) @ near), np.abs(Nu) @ near
    return all(
        box.contains(np.array([middle - half, middle + half])).all()
        for box, middle, half in zip(
            (ranges.outputs, effects), (outputs, holding), reach, strict=True
        )
    )
