"""From experiments and a prior to a sound nondeterministic abstraction."""

from typing import NamedTuple

import numpy as np

from hil.methods.enclosure.bounds import Slopes, bound_successors, witnesses
from hil.methods.prior_check import check_pairs
from hil.problem import Problem
from hil.problem.jit import CORES, in_threads
from hil.problem.progress import Progress, quiet
from hil.problem.samples import Samples
from hil.synthesis.boxes import Cover, Enclosure, empty_boxes
from hil_adapters.image import position_error
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput

_REPORTS = 8  # how often progress is told


class Allowances(NamedTuple):
    """What noise and rounding cost, each (n,).

    margin: from the true state to the cell that the device finds for it
    error:  from an experiment's true start or end to the recorded one
    radius: around a cell's centre, for a bound that takes recorded starts as exact
    pad:    around such a bound, to hold the next measured state
    """

    margin: Floats
    error: Floats
    radius: Floats
    pad: Floats


def allowances(problem: Problem, samples: Samples) -> Allowances:
    grid = problem.grid
    margin = problem.noise + position_error(grid.box.low, grid.box.high, grid.shape, static=True)
    error = problem.noise + samples.rounding
    return Allowances(margin, error, grid.widths / 2 + margin + error, error + problem.noise)


def build_enclosure(problem: Problem, samples: Samples, progress: Progress = quiet) -> Enclosure:
    """Bound the successors of every cell under every input.

    The samples may lie anywhere. Far from them the boxes grow as the prior demands, until they
    leave X and the pair has no transition. Raises `PriorRefuted` if two bounds exclude each other.
    """
    grid, inputs = problem.grid, len(problem.inputs)
    margin, error, radius, pad = allowances(problem, samples)
    boxes, cover = empty_boxes(grid, inputs), Cover(grid)

    def enclose(k: int) -> None:
        slopes = Slopes.of(problem.prior, problem.scale, k)
        starts, ends = samples.starts[k], samples.ends[k]
        if samples.lattice == grid.shape:
            centre_error = 4 * np.spacing(np.abs(grid.box.low) + np.abs(grid.box.high))
            cover(ends, ends, slopes.growth(radius + centre_error) + pad, boxes[k])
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
        cover(low, high, pad, boxes[k])

    batch = CORES * -(-inputs // (CORES * _REPORTS))
    for first in range(0, inputs, batch):
        progress("abstract", first, inputs)
        in_threads(enclose, range(first, min(first + batch, inputs)))
    progress("abstract", inputs, inputs)
    return Enclosure(grid, boxes, margin)
