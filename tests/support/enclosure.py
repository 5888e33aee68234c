"""Random plants with true priors, and the bundled examples sampled without a store."""

from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from hil.campaign import load_campaign
from hil.methods.enclosure.build import build_enclosure
from hil.problem import Prior, Problem, Spec
from hil.problem.grid import Box, Grid
from hil.problem.samples import Samples
from hil.synthesis import synthesize_enclosure
from hil_adapters.image import build_image
from hil_adapters.image.axes import make_axes
from hil_simulators.catalog import find_plant

CELLS = {1: (90,), 2: (36, 30), 3: (15, 13, 14)}


@dataclass
class RandomPlant:
    """z' = A z + b + c·sin(W z + φ) under each input, for z = (x − centre) / half-sides."""

    problem: Problem
    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    w: np.ndarray
    phase: np.ndarray

    def step(self, x, k):
        box = self.problem.grid.box
        centre, half = (box.low + box.high) / 2, box.sides / 2
        z = (x - centre) / half
        wave = self.c[k] * np.sin(z @ self.w[k].T + self.phase[k])
        return centre + half * (z @ self.a[k].T + self.b[k] + wave)

    def noise(self, rng, count):
        """Errors at their bound."""
        return self.problem.noise * rng.choice([-1.0, 1.0], (count, len(self.problem.noise)))

    def sample(self, rng, layout):
        """`layout` is "cells", "lattice", or "ragged": with a gap and an untried input."""
        grid, inputs = self.problem.grid, len(self.a)
        n, lattice = len(grid.shape), None
        if layout == "ragged":
            counts = [*rng.integers(8**n, 12**n, inputs - 1), 0]
            places = [rng.uniform(-0.05, 1.05, (count, n)) for count in counts]
            places = [p[np.abs(p - 0.8).max(axis=1, initial=0) > 0.1] for p in places]
            starts = [grid.box.low + p * grid.box.sides for p in places]
        else:
            lattice = grid.shape if layout == "cells" else tuple(rng.integers(6, 10, n).tolist())
            starts = [Grid(grid.box, lattice).centres()] * inputs
        ends = [
            self.step(x + self.noise(rng, len(x)), k) + self.noise(rng, len(x))
            for k, x in enumerate(starts)
        ]
        return Samples(
            starts, ends, 8 * np.spacing(np.abs(grid.box.high) + grid.box.sides), lattice
        )


def random_plant(rng, n, prior="jacobian", bend=0.03, noise=0.1, offset=30.0):
    """An off-centre box of mixed scales. `noise` is in cells, and `offset` in sides."""
    sides = 10.0 ** rng.uniform(-2, 3, n)
    low = sides * offset * rng.uniform(0.5, 1, n) * rng.choice([-1, 1], n)
    grid, inputs = Grid(Box(low, low + sides), CELLS[n]), 4
    gain = 0.35 if prior == "lipschitz" else 0.55
    a = gain * np.eye(n) * rng.choice([-1, 1], n) + rng.uniform(-0.12, 0.12, (inputs, n, n))
    b, c = rng.uniform(-0.45, 0.45, (inputs, n)), bend * rng.uniform(-1, 1, (inputs, n))
    w, phase = rng.uniform(-3, 3, (inputs, n, n)), rng.uniform(0, 7, (inputs, n))
    b[0] *= 0.2
    spread, units = np.abs(c[:, :, None] * w) + 1e-12, sides[:, None] / sides
    bounds = Prior(None, (a - spread) * units, (a + spread) * units)
    priors = {
        "jacobian": bounds,
        "lipschitz": Prior(bounds.slopes(sides)),
        "both": replace(bounds, lipschitz=bounds.slopes(sides)),
    }
    problem = Problem(
        grid=grid,
        inputs=np.array([[3.0], [1.0], [-1.0], [2.0]]),
        safe_input=np.zeros(1),
        scale=sides,
        noise=noise * grid.widths,
        period=0.1,
        prior=priors[prior],
        spec=Spec(grid.box),
        state_names=tuple("abc"[:n]),
    )
    return RandomPlant(problem, a, b, c, w, phase)


def device_index(grid, measured):
    """Each state's cell as a device finds it in float32, (k, n), and whether it is on the grid."""
    low, high, rest, scale, _, _ = np.array(
        make_axes(grid.box.low, grid.box.high, grid.shape), dtype=np.float32
    ).T
    x = measured.astype(np.float32)
    index = np.clip(((x - low - rest) * scale).astype(np.int64), 0, np.array(grid.shape) - 1)
    return index, np.all((x >= low) & (x <= high), axis=1)


def image_of(problem, strategy):
    grid = problem.grid
    return build_image(
        low=grid.box.low,
        high=grid.box.high,
        shape=grid.shape,
        inputs=problem.inputs,
        safe_input=problem.safe_input,
        period=problem.period,
        model="",
        choice=strategy.choice,
        allowed=strategy.allowed if problem.spec.prefer == "fewest-switches" else None,
    )


def example(name, changes=None):
    """A bundled campaign's problem, its plant, and its first experiments."""
    campaign = load_campaign(name, deepcopy(changes))
    problem, plant = campaign.problem(), find_plant(campaign.rig.url.partition(":")[2])
    lattice = tuple(campaign.method.samples or problem.grid.shape)
    x = Grid(problem.grid.box, lattice).centres()
    starts = plant.measure(x)
    ends = [plant.measure(advance(problem, plant, x, k)) for k in range(len(problem.inputs))]
    rounding = np.full(len(lattice), 1e-14)
    exact = np.array_equal(starts, x)
    return problem, plant, Samples([starts] * len(ends), ends, rounding, lattice if exact else None)


def advance(problem, plant, x, k):
    u = np.broadcast_to(problem.inputs[k], (len(x), problem.inputs.shape[1]))
    return plant.advance(x, u, problem.period)


def solved(problem, samples):
    enclosure = build_enclosure(problem, samples)
    return enclosure, synthesize_enclosure(problem, enclosure)


def broken_loops(problem, strategy, step, sense, x, steps, rng=None):
    """How many closed loops from the true states `x` break the spec, and how many were run.

    `step(x, k)` is the plant and `sense(x)` its sensor. With `rng`, each tick takes any allowed
    input, not the preferred one.
    """
    spec, grid = problem.spec, problem.grid
    broken = started = 0
    for tick in range(steps + 1):
        index, inside = device_index(grid, sense(x))
        cell = np.ravel_multi_index(tuple(index.T), grid.shape)
        choice = np.where(inside, strategy.choice[cell], -1)
        if tick == 0:
            accepted = (choice != -1) & grid.box.contains(x)
            x, cell, choice, started = x[accepted], cell[accepted], choice[accepted], accepted.sum()
        bad = (choice == -1) | ~spec.stay.contains(x)
        for box in spec.avoid:
            bad |= box.contains(x)
        if spec.reach is not None:
            due = tick >= strategy.steps
            bad |= ((choice == -2) | due) & ~spec.reach.contains(x)
            bad |= due & (choice >= 0) & (not spec.settle)
        broken += bad.sum()
        going = ~bad & (choice >= 0)
        x, cell, choice = x[going], cell[going], choice[going]
        if rng is not None:
            allowed = strategy.allowed[cell]
            choice = np.argmax(allowed * rng.uniform(1, 2, allowed.shape), axis=1)
        for k in np.unique(choice):
            x[choice == k] = step(x[choice == k], k)
    return int(broken), int(started)
