"""The memory that a campaign needs. `python -m benchmarks.memory` sets it against true peaks."""

from hil.campaign import Campaign, limits
from hil.experiments.design import Design, design
from hil.experiments.machine import available_memory, cores
from hil.experiments.rigs import IN_PROCESS, scheme_of
from hil.problem import Problem
from hil.problem.basis import Basis
from hil_adapters.interface.errors import BadInput

LIBRARIES = 220_000_000  # bytes, with the compiled loops
CALIBRATED = 400_000_000  # It picks a grid that fits.


def check_memory(campaign: Campaign, basis: Basis | None = None) -> None:
    """Refuse a job that can't fit, before any experiment is paid for."""
    if campaign.calibrated:
        return
    problem = campaign.problem()
    wanted = design(campaign, problem, basis)
    logged = scheme_of(campaign.rig.url) == "log"
    experiments = 0 if logged else campaign.method.budget or wanted.experiments
    needed, available = memory_needed(campaign, problem, wanted, experiments), available_memory()
    if needed <= available:
        return
    for_grid = memory_needed(campaign, problem, wanted, 0) - LIBRARIES
    method = campaign.method
    if available < 1.5 * LIBRARIES:
        cure = "Free some, or raise this process's limit"
    elif 2 * for_grid > needed - LIBRARIES or not (
        method.samples or method.budget or method.threshold
    ):
        cure = "Lower `state.cells`, use fewer inputs, or free some memory"
    else:
        key = "budget" if method.budget else "samples"
        change = "Raise `method.threshold`" if method.threshold else f"Lower `method.{key}`"
        cure = f"{change}, use fewer inputs, or free some memory"
    raise BadInput(
        f"The job needs about {size(needed)} of memory, and {size(available)} is available. {cure}."
    )


def memory_needed(campaign: Campaign, problem: Problem, wanted: Design, experiments: int) -> int:
    """Bytes at the peak. The factors count the arrays that each method holds at once."""
    if campaign.calibrated:
        return CALIBRATED
    n, cells, inputs = len(campaign.state), problem.grid.size, wanted.inputs
    scheme, kind = scheme_of(campaign.rig.url), campaign.method.kind
    modes = _modes(problem)
    # A simulator starts where it is asked to, so all inputs share their starts.
    exact = scheme in IN_PROCESS
    stored, samples = experiments * 8 * n * (1 if exact else 2), experiments // inputs
    if problem.prior.in_input is not None:
        samples = max(samples, min(experiments, limits.most_borrowed(inputs)))
        stored += inputs * samples * (8 * n + 24) * (kind == "covering" and not wanted.lattice)
    if kind != "enclosure":
        working = samples * n * (150 if kind == "covering" else 50)
        return LIBRARIES + stored + working + cells * inputs * (10 * n + 8 + 32 * modes)
    threads = min(cores(), inputs)  # Each encloses one input.
    if exact and wanted.lattice == problem.grid.shape and not campaign.method.budget:
        working = cells * 24 * n
    else:
        for_cell = 24 * n if problem.prior.lipschitz is None else 56 * n + 56
        working = threads * max(cells * for_cell, samples * 28 * n)
    # With a task, each mode has its own boxes, of one more state, and lists for the game.
    return LIBRARIES + stored + working + cells * inputs * (4 * n + (4 * n + 12) * modes)


def _modes(problem: Problem) -> int:
    """How many the task takes, or 0 with none. For an ABF, a wide ε̃ can make it more."""
    if problem.spec.task is None:
        return 0
    from hil.synthesis.solve import count_modes

    return count_modes(problem)


def size(count: float) -> str:
    """A number of bytes, roughly."""
    return (
        f"{count / 1e9:,.1f} GB" if count >= 995e6 else f"{max(round(count / 1e6, -1), 0):.0f} MB"
    )
