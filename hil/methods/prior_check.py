"""Checks the prior against the data: two experiments that contradict it refute it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hil.methods.blocks import spatial_order
from hil.problem import Problem
from hil.problem.jit import compiled, in_threads
from hil.problem.samples import Samples
from hil_adapters.interface.arrays import Floats, Ints
from hil_adapters.interface.errors import NoGuarantee

# Every pair is compared while that fits in this many comparisons. Past it, each experiment is
# compared with a few near and far ones.
COMPARISONS = 50_000_000
LEAST_OFFSETS = 4


@dataclass(frozen=True)
class Refutation:
    """Two experiments under one input that no plant with the stated prior could give."""

    key: str  # The campaign key that they contradict.
    input: Floats  # (p,)
    starts: Floats  # (2, n)
    ends: Floats  # (2, n)
    detail: str


class PriorRefuted(NoGuarantee):
    def __init__(self, refutation: Refutation) -> None:
        super().__init__(f"The data contradict {refutation.key}: {refutation.detail}")
        self.refutation = refutation


def check_prior(problem: Problem, samples: Samples, *, ordered: bool = False) -> None:
    """Raise `PriorRefuted` if a compared pair contradicts the prior.

    `ordered` says that neighbours in the arrays are already neighbours in space.
    """
    share = COMPARISONS // max(samples.count, 1)
    slack = problem.noise + samples.rounding

    def check(index: int) -> None:
        starts, ends = samples.starts[index], samples.ends[index]
        if len(starts) > 2 * share and not ordered and samples.lattice is None:
            order = spatial_order(starts / problem.scale)
            starts, ends = starts[order], ends[order]
        _check(problem, index, starts, ends, slack, _offsets(len(starts), share, samples.lattice))

    in_threads(check, range(len(problem.inputs)))


def check_pairs(problem: Problem, samples: Samples, input_index: int, indices: Ints) -> None:
    """Raise `PriorRefuted` if any two of these experiments under one input contradict the prior."""
    starts, ends = samples.starts[input_index][indices], samples.ends[input_index][indices]
    slack = problem.noise + samples.rounding
    _check(problem, input_index, starts, ends, slack, np.arange(1, len(starts)))


def _offsets(count: int, share: int, lattice: tuple[int, ...] | None) -> Ints:
    """How far apart in the arrays the compared experiments lie."""
    if count <= max(2 * share, 2):
        return np.arange(1, count)
    # Near pairs show a steep spot. Far pairs show a slope that noise hides between near ones.
    spread = np.geomspace(1, count // 2, max(LEAST_OFFSETS, min(share // 8, 64)))
    return np.unique([*np.rint(spread).astype(np.int64), *_lattice_offsets(lattice or ())])


def _lattice_offsets(lattice: tuple[int, ...]) -> Iterator[int]:
    stride = 1
    for count in lattice[:0:-1]:
        stride *= count
        yield from (max(stride - 1, 1), stride, stride + 1)


def _check(
    problem: Problem, index: int, starts: Floats, ends: Floats, noise: Floats, offsets: Ints
) -> None:
    prior, scale = problem.prior, problem.scale
    starts, ends = np.ascontiguousarray(starts), np.ascontiguousarray(ends)

    def refute(key: str, first: int, second: int, detail: str) -> PriorRefuted:
        pair = [first, second]
        return PriorRefuted(
            Refutation(key, problem.inputs[index], starts[pair], ends[pair], detail)
        )

    if prior.lipschitz is not None:
        bound, slack = prior.lipschitz[index], 2 * float(np.linalg.norm(noise / scale))
        first, second = _steepest(starts, ends, tuple(1 / scale), offsets, bound, slack)
        if first >= 0:
            apart = np.linalg.norm((starts[first] - starts[second]) / scale)
            spread = np.linalg.norm((ends[first] - ends[second]) / scale)
            detail = (
                f"two starts {apart:.4g} apart ended {spread:.4g} apart, where a bound of "
                f"{bound:.6g} and the noise allow {bound * (apart + slack) + slack:.4g}."
            )
            raise refute("prior.lipschitz", first, second, detail)
    if prior.jacobian_min is not None and prior.jacobian_max is not None:
        middle = (prior.jacobian_max[index] + prior.jacobian_min[index]) / 2
        radius = (prior.jacobian_max[index] - prior.jacobian_min[index]) / 2
        allowance = 2 * noise + (np.abs(middle) + radius) @ (2 * noise)
        first, second, state = _outside(starts, ends, tuple(allowance), offsets, middle, radius)
        if first >= 0:
            step = starts[second] - starts[first]
            centre, half = middle[state] @ step, radius[state] @ np.abs(step) + allowance[state]
            detail = (
                f"the ends of two experiments differ by {(ends[second] - ends[first])[state]:.6g} "
                f"in {problem.state_names[state]}, where the bounds and the noise allow "
                f"{centre - half:.6g} to {centre + half:.6g}."
            )
            raise refute("prior.jacobian_min and prior.jacobian_max", first, second, detail)


@compiled
def _steepest(
    starts: Floats,
    ends: Floats,
    weight: tuple[float, ...],
    offsets: Ints,
    bound: float,
    slack: float,
) -> tuple[int, int]:
    """The pair that breaks the Lipschitz bound by the largest factor, or (-1, -1)."""
    worst, first, second = 1.0 + 1e-9, -1, -1
    for offset in offsets:
        for i in range(len(starts) - offset):
            apart = spread = 0.0
            for state in range(len(weight)):
                apart += ((starts[i + offset, state] - starts[i, state]) * weight[state]) ** 2
                spread += ((ends[i + offset, state] - ends[i, state]) * weight[state]) ** 2
            if spread > bound * bound * apart:
                factor = np.sqrt(spread) / (bound * (np.sqrt(apart) + slack) + slack)
                if factor > worst:
                    worst, first, second = factor, i, i + offset
    return first, second


@compiled
def _outside(
    starts: Floats,
    ends: Floats,
    allowance: tuple[float, ...],
    offsets: Ints,
    middle: Floats,
    radius: Floats,
) -> tuple[int, int, int]:
    """A pair and a state for which Δy is outside [J]·Δx, or (-1, -1, -1)."""
    for offset in offsets:
        for i in range(len(starts) - offset):
            for row in range(len(allowance)):
                miss, allowed = ends[i + offset, row] - ends[i, row], allowance[row]
                for column in range(len(allowance)):
                    step = starts[i + offset, column] - starts[i, column]
                    miss -= middle[row, column] * step
                    allowed += radius[row, column] * abs(step)
                if abs(miss) > allowed * (1.0 + 1e-9):
                    return i, i + offset, row
    return -1, -1, -1
