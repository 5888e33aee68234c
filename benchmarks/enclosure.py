"""The `enclosure` method: its examples' speed, its growth with size, and what refinement saves.

python -m benchmarks.enclosure [examples] [scaling] [refinement]
"""

import itertools
import json
import math
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np

import hil
from hil.methods.enclosure.build import build_enclosure
from hil.problem import Problem
from hil.problem.grid import Grid, product
from hil.problem.samples import Samples
from hil.synthesis import synthesize_enclosure
from hil.synthesis.solve import count_modes
from hil_simulators.catalog import find_plant

RUNS = 4
STAGES = ("sample", "abstract", "certify", "synthesize")


def examples() -> None:
    """Each example in a process of its own: the whole command once, then the stages when warm."""
    for name in ("dcdc", "vehicle", "jet-engine", "jet-engine-refined", "servo-position"):
        command = [sys.executable, "-m", "benchmarks.enclosure", "--one", name]
        subprocess.run(command, check=True, capture_output=True)  # Fills the compiler's cache.
        found = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
        stages = ", ".join(f"{stage} {found['seconds'][stage]:.3f}" for stage in STAGES)
        print(
            f"{name}: {found['winning']:,} cells won from {found['experiments']:,} experiments\n"
            f"  first run of a process, closed loop included: {found['first']:.2f} s, "
            f"peak memory {found['memory']}\n"
            f"  best later run: {stages}; {sum(found['seconds'][s] for s in STAGES):.3f} s in all"
        )


def _one(name: str) -> None:
    def run(campaign: hil.Campaign) -> hil.Result:
        with tempfile.TemporaryDirectory() as folder:
            return hil.run(campaign, out=folder)

    began = time.perf_counter()
    result = run(hil.load_campaign(name))
    first, memory = time.perf_counter() - began, _peak_memory()
    stages_only = hil.load_campaign(name, {"deploy.steps": 0})
    later = [run(stages_only).seconds for _ in range(1 if stages_only.method.budget else RUNS)]
    found = {
        "winning": result.winning_cells,
        "experiments": result.experiments,
        "first": first,
        "memory": memory,
        "seconds": min(later, key=lambda seconds: sum(seconds[stage] for stage in STAGES)),
    }
    print(json.dumps(found))


def _peak_memory() -> str:
    if sys.platform == "win32":
        return "not measured on Windows"
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return f"{peak / 2 ** (20 if sys.platform == 'darwin' else 10):.0f} MiB"


def scaling() -> None:
    """Abstraction and synthesis at about ten times the cells, the inputs, or the modes."""
    finer_vehicle = {"state.x.cells": 110, "state.y.cells": 110, "state.heading.cells": 75}
    levels = {"input.throttle.values": np.linspace(-0.5, 0.5, 30).tolist()}
    tour = hil.load_campaign("patrol").spec.visit or []
    patrol = {"state.cells": 402}
    cases: list[tuple[str, str, dict[str, Any], dict[str, Any]]] = [
        ("dcdc", "cells", {}, {"state.cells": 2528}),
        ("vehicle", "cells", {}, finer_vehicle),
        ("jet-engine", "cells", {}, {"state.cells": 1897}),
        ("jet-engine", "inputs", {}, levels),
        ("swing-up", "cells", {}, {"state.angle.cells": 380, "state.speed.cells": 885}),
        ("patrol", "cells", patrol, {"state.cells": 1271}),
        ("patrol", "modes", patrol | {"spec.visit": tour[:1]}, patrol | {"spec.visit": tour * 5}),
    ]
    for name, what, before, changes in cases:
        small, large = _cost(name, before), _cost(name, changes)
        pairs, seconds, memory, won = (
            after / first for first, after in zip(small, large, strict=True)
        )
        print(
            f"{name}, {pairs:.1f} times the {what} and {won:.1f} times the cells won: "
            f"{seconds:.1f} times the CPU time "
            f"({large[1]:.2f} s), {memory:.1f} times the memory ({large[2] / 2**20:.0f} MiB)"
        )


def _cost(name: str, changes: dict[str, Any]) -> tuple[int, float, int, float]:
    """Pairs times modes, least CPU seconds, peak bytes on top of the samples, and cells won."""
    campaign = hil.load_campaign(name, changes)
    problem, counts = campaign.problem(), campaign.method.samples
    if campaign.method.budget:
        with tempfile.TemporaryDirectory() as folder:
            hil.sample(campaign, folder)
            samples = hil.load(folder).samples()
    else:
        lattice = tuple(counts) if isinstance(counts, list) else problem.grid.shape
        samples = _lattice(name, problem, lattice)
    seconds = math.inf
    for _ in range(3):
        began = time.process_time()
        _share(problem, samples)
        seconds = min(seconds, time.process_time() - began)
    tracemalloc.start()
    won = _share(problem, samples) * problem.grid.size
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    modes = count_modes(problem) if problem.spec.task else 1
    return problem.grid.size * len(problem.inputs) * modes, seconds, peak, won


def _lattice(plant: str, problem: Problem, counts: tuple[int, ...], edges: bool = False) -> Samples:
    """Every input at the centres of a lattice, or at one that runs from edge to edge."""
    box, advance = problem.grid.box, find_plant(plant).advance
    spanning = [np.linspace(*axis) for axis in zip(box.low, box.high, counts, strict=True)]
    x = product(spanning) if edges else Grid(box, counts).centres()
    ends = [advance(x, np.tile(u, (len(x), 1)), problem.period) for u in problem.inputs]
    return Samples([x] * len(ends), ends, np.full(len(counts), 1e-14), None if edges else counts)


def _share(problem: Problem, samples: Samples) -> float:
    return float(synthesize_enclosure(problem, build_enclosure(problem, samples)).winning.mean())


def refinement() -> None:
    """The refined jet engine against the cheapest uniform plan that wins as much of its grid."""
    for budget in (100, 150):
        campaign = hil.load_campaign("jet-engine-refined", {"method.budget": budget})
        with tempfile.TemporaryDirectory() as folder:
            result = hil.run(campaign, out=folder)
        share = result.winning_cells / math.prod(result.cells)
        experiments, plan = _cheapest_uniform(share)
        print(
            f"refined: {share:.2%} of X from {result.experiments} experiments\n"
            f"  uniform: {experiments:,} experiments, {experiments / result.experiments:.1f} times "
            f"as many ({plan})"
        )


def _cheapest_uniform(share: float) -> tuple[int, str]:
    """Over input sets, kinds of lattice and aspect ratios, in steps of a tenth in size.

    The share won does not rise steadily with the size, so a search downward outlasts a few misses.
    """
    best = 2 * 600 * 600, "one per cell"
    families = itertools.product(
        ([-0.5, 0.5], [-0.5, 0.0, 0.5]), (False, True), (1, 2, 0.5, 4, 0.25)
    )
    for levels, edges, aspect in families:
        problem = hil.load_campaign("jet-engine", {"input.throttle.values": levels}).problem()
        size, misses = best[0] / len(levels), 0
        while misses < 6:
            size /= 1.1
            counts = (round(math.sqrt(size * aspect)), round(math.sqrt(size / aspect)))
            samples = _lattice("jet-engine", problem, counts, edges)
            if samples.count < best[0] and _share(problem, samples) >= share:
                kind = "from edge to edge" if edges else "centres"
                best, misses = (samples.count, f"{counts} {kind}, inputs {levels}"), 0
            else:
                misses += 1
    return best


PARTS: dict[str, Callable[[], None]] = {
    "examples": examples,
    "scaling": scaling,
    "refinement": refinement,
}


def main() -> None:
    if sys.argv[1:2] == ["--one"]:
        _one(sys.argv[2])
        return
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()


if __name__ == "__main__":
    main()
