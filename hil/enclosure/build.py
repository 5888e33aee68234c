"""From experiments and a prior to a sound nondeterministic abstraction."""

import numpy as np

from adapters.arrays import Floats
from adapters.errors import BadInput
from adapters.image.axes import position_error
from adapters.jit import CORES, in_threads
from hil.enclosure.bounds import Slopes, bound_successors, witnesses
from hil.enclosure.boxes import Enclosure, cover, empty_boxes
from hil.prior_check import check_pairs
from hil.problem import Problem
from hil.progress import Progress, quiet
from hil.samples import Samples

_REPORTS = 8  # how often progress is told


def build_enclosure(problem: Problem, samples: Samples, progress: Progress = quiet) -> Enclosure:
    """Bound the successors of every cell under every input.

    The samples may lie anywhere. Far from them the boxes grow as the prior demands, until they
    leave X and the pair has no transition. Raises `PriorRefuted` if two bounds exclude each other.
    """
    grid, inputs = problem.grid, len(problem.inputs)
    margin = lookup_margin(problem)
    error = problem.noise + samples.rounding
    # The true state is within `margin` of the cell found, and a true start within `error` of the
    # measured one. The same two gaps open again at the end of the step.
    radius, pad = grid.widths / 2 + margin + error, error + margin
    boxes = empty_boxes(grid, inputs)

    def enclose(k: int) -> None:
        slopes = Slopes.of(problem.prior, problem.scale, k)
        starts, ends = samples.starts[k], samples.ends[k]
        if samples.lattice == grid.shape:
            centre_error = 4 * np.spacing(np.abs(grid.box.low) + np.abs(grid.box.high))
            cover(grid, ends, ends, slopes.growth(radius + centre_error) + pad, boxes[k])
            return
        low, high = bound_successors(grid, slopes, starts, ends, radius)
        empty = low - high > 2 * error
        if empty.any():
            centre = grid.centres()[np.argmax(empty.any(axis=1))]
            check_pairs(problem, samples, k, witnesses(slopes, starts, ends, centre, radius))
            raise BadInput(
                "The Lipschitz bound and the Jacobian bounds exclude each other on these data. "
                "Correct prior.lipschitz, or prior.jacobian_min and prior.jacobian_max."
            )
        cover(grid, low, high, pad, boxes[k])

    batch = CORES * -(-inputs // (CORES * _REPORTS))
    for first in range(0, inputs, batch):
        progress("abstract", first, inputs)
        in_threads(enclose, range(first, min(first + batch, inputs)))
    progress("abstract", inputs, inputs)
    return Enclosure(grid, boxes, margin)


def lookup_margin(problem: Problem) -> Floats:
    """How far the true state may lie from the cell that the device finds for it."""
    grid = problem.grid
    return problem.noise + position_error(grid.box.low, grid.box.high, grid.shape, static=True)
