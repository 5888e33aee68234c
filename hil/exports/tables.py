"""Static controllers for SCOTS and dtControl.

The run's own table is sound for a device's float32 look-up on the campaign's grid. Another tool
finds a cell by other arithmetic, so the game is solved again, from the same samples, for it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from hil.problem import Problem
from hil.problem.grid import Box, Grid
from hil.runs.run import Run
from hil_adapters.interface.arrays import Flags, Floats, Ints, as_applied
from hil_adapters.interface.errors import NoGuarantee

if TYPE_CHECKING:
    from hil.synthesis import Strategy

SCOTS_POINTS = 2**32 - 1  # SCOTS counts cells x inputs in 32 bits.
MOST_INPUT_POINTS = 2**15 - 1  # dtControl counts a channel's points in 16.
THRESHOLD_ROUNDING = 6e-7  # dtControl's C code has thresholds to six decimals,
CORNER_ROUNDING = 5e-11  # and it reads a .scs grid to ten.


@dataclass(frozen=True)
class Table:
    """The cells that have an input, with every allowed one and the preferred one."""

    grid: Grid
    cells: Ints  # (k,)
    allowed: Flags  # (k, m)
    choice: Ints  # (k,)
    notes: list[str]


def write_dtcontrol(run: Run, file: BinaryIO) -> list[str]:
    solver = run._policy().static_solver()
    table = _solve(run, solver, run.problem.grid, THRESHOLD_ROUNDING)
    inputs = [",".join(map(repr, u)) for u in as_applied(run.problem.inputs).tolist()]
    permissive = "PERMISSIVE" if table.allowed.sum(axis=1).max() > 1 else "NON-PERMISSIVE"
    file.write(
        f"#{permissive}\n#BEGIN {len(table.grid.shape)} {len(run.campaign.input)}\n".encode()
    )
    axes = [[f"{centre:.15g}" for centre in axis] for axis in table.grid.axes()]
    places = np.transpose(np.unravel_index(table.cells, table.grid.shape))
    for place, allowed in zip(places, table.allowed, strict=True):
        x = ",".join([axis[index] for axis, index in zip(axes, place.tolist(), strict=True)])
        file.write("".join([f"{x},{inputs[k]}\n" for k in allowed.nonzero()[0].tolist()]).encode())
    return [
        *table.notes,
        "Each row stands for a whole cell. A tree keeps the guarantee only with axis-aligned "
        "splits, and it answers outside the listed cells too, where nothing is guaranteed.",
    ]


def write_scots(run: Run, file: BinaryIO) -> list[str]:
    solver = run._policy().static_solver()
    problem = run.problem
    steps, multiples = zip(*map(_multiples, run.campaign.levels()), strict=True)
    sizes = [max(each) - min(each) + 1 for each in multiples]
    grid, first = _on_multiples(problem.grid)
    if max(sizes) > MOST_INPUT_POINTS or math.prod(sizes) * grid.size > SCOTS_POINTS:
        raise NoGuarantee(
            "SCOTS takes inputs that are whole multiples of one step, and no step of a workable "
            "size fits input.values. Rounding them would lose the guarantee. Sample with evenly "
            "spaced values, or export with --format dtcontrol."
        )
    # dtControl reads these files too. SCOTS does not round, so very fine cells are let off.
    decimals = THRESHOLD_ROUNDING + CORNER_ROUNDING * np.array(grid.shape)
    table = _solve(run, solver, grid, np.minimum(decimals, grid.widths / 100))
    # SCOTS numbers cells and inputs with the first dimension fastest.
    offsets = np.meshgrid(*(np.array(each) - min(each) for each in multiples), indexing="ij")
    numbers = np.ravel_multi_index(tuple(offsets), sizes, order="F").ravel()
    cells = np.ravel_multi_index(np.unravel_index(table.cells, grid.shape), grid.shape, order="F")
    reach = problem.spec.reach is not None and not problem.spec.settle
    header = [
        "#SCOTS:v0.2",
        "#TYPE:STATICCONTROLLER",
        *_space("STATE", grid.widths.tolist(), first, list(grid.shape)),
        *_space("INPUT", list(steps), [min(each) for each in multiples], sizes),
        "#TYPE:WINNINGDOMAIN",
        "#SCOTS:i (state) j_0 ... j_n (valid inputs)",
        "#MATRIX:DATA",
        f"#BEGIN:{grid.size} {1 if reach else math.prod(sizes)}",
    ]
    file.write("".join(f"{line}\n" for line in header).encode())
    for row in np.argsort(cells).tolist():
        valid = numbers[table.choice[row : row + 1] if reach else table.allowed[row]]
        file.write(f"{cells[row]} {' '.join(map(str, sorted(valid.tolist())))} \n".encode())
    file.write(b"#END\n")
    if grid is problem.grid:
        return table.notes
    ranges = zip(problem.state_names, grid.box.low, grid.box.high, strict=True)
    within = ", ".join(f"{name} in [{low:.10g}, {high:.10g}]" for name, low, high in ranges)
    return [
        *table.notes,
        "SCOTS centres its cells on multiples of their width, so they differ from the campaign's. "
        f"The true state must start with {within}.",
    ]


def _solve(
    run: Run, solver: Callable[[Problem], "Strategy"], grid: Grid, decimals: Floats | float
) -> Table:
    """`decimals` is how far the other tool may move a cell edge by rounding it in decimal."""
    from hil.synthesis.boxes import look_up_error

    problem, shifted = run.problem, grid is not run.problem.grid
    # A look-up that errs by this much, and the device's own error, pass for more sensor noise.
    size = np.maximum(-grid.box.low, grid.box.high).astype(np.float32)
    slack = 2 * np.spacing(size).astype(float) + decimals
    extra = slack + look_up_error(grid)
    if grid.beyond is not None:
        grid = replace(grid, beyond=grid.beyond + extra * grid.saturates)
    problem = replace(problem, grid=grid, noise=problem.noise + extra)
    strategy = solver(problem)
    cells = np.flatnonzero(strategy.choice >= 0)
    if len(cells) == 0:
        cure = (
            "Leave the spec more room, use units in which a cell is much wider than 1e-6, or "
            "export the controller as C (.c)."
        )
        if shifted:
            cure = (
                "SCOTS centres its cells on multiples of their width: choose state.range so that "
                "yours are, or export with --format dtcontrol."
            )
        raise NoGuarantee(f"No cell keeps a guaranteed input under that tool's look-up. {cure}")
    winning = int(np.count_nonzero(strategy.winning))
    notes = [
        f"a controller with {winning:,} winning cells (the run has {run.result.winning_cells:,})",
        "On the run's assumptions, the guarantee holds from these cells for a look-up that puts "
        f"each cell edge within [{', '.join(f'{value * 0.95:.2g}' for value in slack)}] of its "
        "place.",
    ]
    for state in run.campaign.state:
        if state.periodic or state.saturates:
            how = "Turn" if state.periodic else "Clip"
            notes.append(f"{how} the measured {state.name} into {state.range} before the look-up.")
    levels = np.unique(problem.inputs)
    if (moved := np.abs(as_applied(levels) - levels)).any():
        level = float(levels[moved.argmax()])
        notes.append(
            "It holds for each input rounded to float32, as a device applies it: "
            f"{float(as_applied(level))!r} for {level!r}."
        )
    if (band := strategy.band) is not None:
        sides = (
            f"{problem.state_names[i]} in {[float(band.low[i]), float(band.high[i])]}"
            for i in problem.spec.hold
        )
        notes.append(f"Its own band is {', '.join(sides)}.")
    if strategy.steps is not None:
        notes.append(f"The target is reached within {strategy.steps:,} steps.")
    if winning > len(cells):
        notes.append(f"Its {winning - len(cells):,} cells need no input, and are left out.")
    return Table(grid, cells, strategy.allowed[cells], strategy.choice[cells], notes)


def _on_multiples(grid: Grid) -> tuple[Grid, list[int]]:
    """The largest grid in `grid` with its cell width and its centres on multiples of that, and
    the multiple that each state starts at."""
    place = grid.box.low / grid.widths + 0.5
    fits = np.abs(place - np.rint(place)) <= 1e-12 * (np.abs(place) + grid.shape)
    first = np.where(fits, np.rint(place), np.ceil(place))
    if fits.all():
        return grid, first.astype(int).tolist()
    if grid.periodic or grid.beyond is not None:
        raise NoGuarantee(
            "SCOTS centres its cells on multiples of their width. To fit that, the grid would lose "
            "the edge at which a state wraps or saturates. Export with --format dtcontrol."
        )
    shape = np.array(grid.shape) - ~fits
    if not shape.all():
        raise NoGuarantee(
            "SCOTS centres its cells on multiples of their width, and no such cell fits in the "
            "range of a state that has only one. Use more cells, or --format dtcontrol."
        )
    low = np.where(fits, grid.box.low, (first - 0.5) * grid.widths)
    high = np.where(fits, grid.box.high, (first + shape - 0.5) * grid.widths)
    return Grid(Box(low, high), tuple(shape.tolist())), first.astype(int).tolist()


def _multiples(levels: Floats) -> tuple[float, list[int]]:
    """The largest step of which each level, as written, is a whole multiple; and the multiples."""
    exact = [Fraction(repr(level)) for level in levels.tolist()]
    common = math.lcm(*(level.denominator for level in exact))
    step = Fraction(math.gcd(*(int(level * common) for level in exact)) or common, common)
    return float(step), [int(level / step) for level in exact]


def _space(name: str, eta: list[float], first: list[int], counts: list[int]) -> list[str]:
    lower = [step * start for step, start in zip(eta, first, strict=True)]
    upper = list(map(_upper_corner, eta, first, counts))
    lines = [f"#SCOTS:{name}_SPACE", "#TYPE:UNIFORMGRID", "#MEMBER:DIM", str(len(eta))]
    for key, values in (("ETA", eta), ("LOWER_LEFT", lower), ("UPPER_RIGHT", upper)):
        lines += [f"#VECTOR:{key}", f"#BEGIN:{len(eta)}", *(f"{v:.20g}" for v in values), "#END"]
    return lines


def _upper_corner(eta: float, first: int, count: int) -> float:
    """The last centre, moved up a hair if dtControl would otherwise count one point too few.

    It rounds the width and the corners to ten decimals, then truncates their quotient. SCOTS
    allows a corner a quarter of a cell either way.
    """
    upper = eta * (first + count - 1)
    side = round(upper, 10) - round(eta * first, 10)
    if round(side / max(round(eta, 10), 1e-10), 10) >= count - 1:
        return upper
    return upper + min((count + 2) * 1e-10, eta / 8)
