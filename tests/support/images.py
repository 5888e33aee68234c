"""Seeded random controllers, and a plain reading of what their images must decide."""

import json
import math
from fractions import Fraction
from pathlib import Path

import numpy as np

from hil_adapters.image import LOSING, MOST_TURNS, TARGET, Channel, Relation
from hil_adapters.interface.trace import Outcome

# Images that version 1 wrote, with what they decided. They must never be written again.
KEPT = json.loads(Path(__file__).with_name("images_v1.json").read_text(encoding="utf-8"))


def random_tables(seed, *, abf, sticky, states=None, channels=None, most_cells=12):
    """Arguments for `build_image`: off-centre boxes, mixed scales, patchy or ragged choices."""
    rng = np.random.default_rng(seed)
    states = states or int(rng.integers(1, 4))
    channels = channels or int(rng.integers(1, 3))
    shape = tuple(rng.integers(1, most_cells + 1, states).tolist())
    cells, count = math.prod(shape), int(rng.integers(1, 12))
    sides = 10.0 ** rng.uniform(-2, 2, states)
    low = sides * rng.uniform(-3, 3, states)
    run = int(rng.choice([1, 3, 20]))
    choice = rng.integers(0, count, cells)
    choice[rng.random(cells) < 0.15] = LOSING
    choice[rng.random(cells) < 0.05] = TARGET
    choice = np.repeat(choice, run)[:cells]
    tables = {
        "low": low,
        "high": low + sides,
        "shape": shape,
        "inputs": rng.integers(-50, 50, (count, channels)) / 10,
        "safe_input": rng.integers(-5, 5, channels) / 10,
        "period": 0.01,
        "model": "",
        "choice": choice,
    }
    if sticky:
        tables["allowed"] = np.repeat(rng.random((cells, count)) < 0.5, run, axis=0)[:cells]
    if abf:
        widths = sides / shape
        root = (np.eye(states) + 0.3 * rng.normal(size=(states, states))) / widths
        winning = np.flatnonzero(choice != LOSING)
        goals = winning if len(winning) else np.arange(cells)
        near = np.searchsorted(goals, np.arange(cells)) + rng.integers(-1, 2, (count + 1, cells))
        near = goals[near.clip(0, len(goals) - 1)]
        tables["successor"] = near[1:]
        tables["nearest"] = np.where(rng.random(cells) < 0.8, near[0], -1)
        quartic = rng.choice([0.0, 0.1]) / widths**4
        tables["relation"] = Relation(root.T @ root, quartic, 1.1 * states, 2.3 * states)
    return tables


def memory_tables(seed, inputs, states, *, sticky=False, dimensions=None):
    """`random_tables` for a static table that looks at so many earlier `inputs` and `states`."""
    rng = np.random.default_rng(seed)
    dimensions = dimensions or 1 + seed % 2
    tables = random_tables(seed, abf=False, sticky=False, states=dimensions, most_cells=3)
    tables["inputs"] = tables["inputs"][:4]
    count = len(tables["inputs"])
    size = math.prod(tables["shape"]) ** (1 + states) * count**inputs
    odds = np.r_[0.02, 0.03, np.ones(count) / count]
    odds[2] *= count == 1 or seed % 3 > 0  # Then input 0 is left out of the image.
    tables["choice"] = rng.choice(np.arange(TARGET, count), size, p=odds / odds.sum())
    if sticky:
        tables["allowed"] = rng.random((size, count)) < 0.5
    first = int(rng.integers(count))
    return tables | {"earlier_inputs": inputs, "earlier_states": states, "first_input": first}


def shield_tables(seed, inputs=0, states=0, *, channels=None):
    """Arguments for `build_shield`: levels and ranges, with whole, patchy and empty sets."""
    rng = np.random.default_rng(seed)
    small = {"states": 1, "most_cells": 3} if inputs or states else {"most_cells": 4}
    tables = random_tables(seed, abf=False, sticky=False, channels=channels, **small)
    del tables["inputs"], tables["choice"]
    found = []
    for _ in tables["safe_input"]:
        ranged, most = bool(rng.integers(2)), 3 if inputs else 24 // len(tables["safe_input"]) ** 2
        points = rng.choice(np.arange(-20, 21), ranged + rng.integers(1, max(most, 2) + 1), False)
        found.append(Channel(np.sort(points) / rng.choice([4, 10]), ranged))
    options = math.prod(channel.options for channel in found)
    rows = math.prod(tables["shape"]) ** (1 + states) * options**inputs
    return tables | {
        "channels": found,
        "allowed": rng.random((rows, options)) < rng.choice([0.3, 0.7, 1], (rows, 1)),
        "recovers": rng.random(rows) < 0.2,
        "targets": rng.random(rows) < 0.05,
        "earlier_inputs": inputs,
        "earlier_states": states,
    }


def with_modes(tables, seed, modes):
    """The same kind of controller or shield, with another table in each mode."""
    rng, cells = np.random.default_rng(seed), math.prod(tables["shape"])
    shifts = rng.integers(0, cells, modes) * ("relation" not in tables)
    found = {}
    for key in {"choice", "allowed", "nearest", "recovers", "targets"} & set(tables):
        rows = tables[key].reshape(cells, -1, *tables[key].shape[1:])
        stacked = np.stack([np.roll(rows, shift, axis=0) for shift in shifts], axis=1)
        found[key] = stacked.reshape(-1, *tables[key].shape[1:])
    if "choice" in found:
        other = (found["choice"] >= 0) & (rng.random(len(found["choice"])) < 0.3)
        found["choice"][other] = rng.integers(0, len(tables["inputs"]), other.sum())
    stays = rng.random((cells, 1)) < 0.5
    found["next_mode"] = np.where(stays, np.arange(modes), rng.integers(0, modes, (cells, modes)))
    return tables | found


def with_ends(tables, seed):
    """At least one periodic state, and overhangs of up to two cells on the others."""
    rng, states = np.random.default_rng(seed), len(tables["shape"])
    periodic = np.flatnonzero((rng.random(states) < 0.4) | (np.arange(states) == seed % states))
    widths = (tables["high"] - tables["low"]) / tables["shape"]
    beyond = rng.choice([0, 0.02, 2], (2, states)) * widths
    return tables | {"periodic": periodic.tolist(), "beyond": beyond}


def wishful_walk(tables, seed, steps):
    """An awkward `random_walk`, then wanted inputs: on points, half-way, beside those, and odd."""
    rng = np.random.default_rng(seed)
    shape = steps, len(tables["channels"])
    wanted = (rng.integers(-60, 61, shape) / rng.choice([8, 20, 7.3], shape)).astype(np.float32)
    wanted = np.nextafter(wanted, wanted + rng.choice([-1, 0, 0, 1], shape).astype(np.float32))
    odd = rng.random(shape) < 0.15
    wanted[odd] = rng.choice([np.nan, -np.nan, np.inf, -np.inf, 3e38, 1e-42, -0.0, 0], odd.sum())
    return np.hstack([random_walk(tables, seed, steps, awkward=True), wanted])


def random_walk(tables, seed, steps, *, awkward=False):
    """States that wander about the grid. `awkward` adds cell edges, NaN, infinity and extremes."""
    rng = np.random.default_rng(seed)
    low, high, shape = tables["low"], tables["high"], np.array(tables["shape"])
    place = np.cumsum(rng.normal(0, 0.6, (steps, len(shape))), axis=0) + shape * rng.random()
    place = place % (shape + 0.1) - 0.05
    for state in tables.get("periodic", ()):
        turns = [0, 0, 0, -1, 1, 7, -MOST_TURNS, MOST_TURNS]
        place[:, state] += shape[state] * rng.choice(turns, steps)
    if not awkward:
        return low + place * (high - low) / shape
    on_edge = rng.random(place.shape) < 0.3
    x = (low + np.where(on_edge, place.round(), place) * (high - low) / shape).astype(np.float32)
    x = np.nextafter(x, x + rng.integers(-1, 2, x.shape).astype(np.float32))
    odd = rng.random(x.shape) < 0.01
    x[odd] = rng.choice([np.nan, np.inf, -np.inf, 3e38, -3e38, 1e-42, -0.0, 1e12], odd.sum())
    return x.astype(float)


def banded_tables(cells=600, *, abf=False, sticky=False):
    """A table like the jet engine's: curved bands of five inputs, no two rows alike."""
    rng = np.random.default_rng(0)
    a, b = np.meshgrid(*[(np.arange(cells) + 0.5) / cells - 0.5] * 2, indexing="ij", sparse=True)
    wobble = 0.02 * np.sin(20 * b + rng.uniform(0, 7, (cells, 1)))
    height = b - 0.2 * a + 0.5 * a**3 + wobble
    choice = np.digitize(height, [-0.3, -0.15, 0.15, 0.3])
    choice[np.abs(height) > 0.42] = LOSING
    tables = {
        "low": np.full(2, -0.5),
        "high": np.full(2, 0.5),
        "shape": (cells, cells),
        "inputs": np.linspace(-0.5, 0.5, 5)[:, None],
        "safe_input": np.zeros(1),
        "period": 0.01,
        "model": "",
        "choice": choice.ravel(),
    }
    if sticky:
        tables["allowed"] = np.abs(choice.reshape(-1, 1) - np.arange(5)) <= 1
    if abf:
        own = np.arange(cells * cells).reshape(cells, cells)
        step = np.where(height > 0, -1, 1)
        tables["successor"] = np.tile((own + step).clip(0, own.size - 1).ravel(), (5, 1))
        rim = (np.abs(height) > 0.42) & (np.abs(height) < 0.42 + 1 / cells)
        tables["nearest"] = np.where(rim, (own + step).clip(0, own.size - 1), -1).ravel()
        quadratic = np.array([[1.1, 0.2], [0.2, 0.9]]) * cells**2
        tables["relation"] = Relation(quadratic, np.full(2, 0.01 * cells**4), 4.0, 9.0)
    return tables


class Reference:
    """The rules of the docs on the plain tables, with no compression and no float32."""

    def __init__(self, tables):
        self.tables = tables
        self.reset()

    def reset(self):
        self.tracked = self.previous = None
        self.faulted, self.recoveries, self.mode = False, 0, 0
        self.past = []  # (cell, input), the latest first

    def tick(self, x):
        outcome, index = (Outcome.FAULT, None) if self.faulted else self._decide(x)
        self.faulted, self.previous = outcome == Outcome.FAULT, index
        return outcome, self.tables["safe_input"] if index is None else self.tables["inputs"][index]

    def value(self, x, cell):
        t = self.tables
        place = np.array(np.unravel_index(cell, t["shape"])) + 0.5
        d = x - (t["low"] + place * (t["high"] - t["low"]) / t["shape"])
        return d @ t["relation"].quadratic @ d + t["relation"].quartic @ d**4

    def _cell_of(self, x):
        t = self.tables
        wraps = np.isin(np.arange(len(x)), t.get("periodic", ()))
        turns = MOST_TURNS * (t["high"] - t["low"])
        below, above = np.where(wraps, turns, t.get("beyond", np.zeros((2, 1))))
        if not np.all((t["low"] - below <= x) & (x <= t["high"] + above)):
            return None
        index = [
            math.floor((Fraction(v) - Fraction(a)) / (Fraction(b) - Fraction(a)) * n)
            for v, a, b, n in zip(x, t["low"], t["high"], t["shape"], strict=True)
        ]
        return np.ravel_multi_index(index, t["shape"], ["wrap" if w else "clip" for w in wraps])

    def _in_mode(self, cell):
        modes = self.tables["next_mode"].shape[1] if "next_mode" in self.tables else 1
        return cell * modes + self.mode

    def _decide(self, x):
        t, outcome = self.tables, Outcome.OK
        cell, relation = self.tracked, t.get("relation")
        if cell is not None and not self.value(x, cell) <= relation.keep:
            self.recoveries += 1
            cell, outcome = None, Outcome.RECOVERED
        if cell is None:
            cell = self._cell_of(x)
            if cell is not None and relation and t["choice"][self._in_mode(cell)] == LOSING:
                cell = t["nearest"][self._in_mode(cell)]
                cell = cell if cell >= 0 else None
            if cell is None or (relation and not self.value(x, cell) <= relation.enter):
                return Outcome.FAULT, None
        row = self._row(cell)
        index, self.tracked = t["choice"][row], None
        if index < 0:
            self.past, self.mode = [], 0
            return Outcome.REACHED if index == TARGET else Outcome.FAULT, None
        if "allowed" in t and self.previous is not None and t["allowed"][row, self.previous]:
            index = self.previous
        if relation:
            self.tracked = t["successor"][index, cell]
        if "next_mode" in t:
            self.mode = t["next_mode"][cell, self.mode]
        self.past.insert(0, (cell, index))
        return outcome, index

    def _row(self, cell):
        t = self.tables
        first = (self.past[-1][0] if self.past else cell, t.get("first_input"))
        past, row = self.past[:4] + [first] * 4, self._in_mode(cell)
        for earlier, _ in past[: t.get("earlier_states", 0)]:
            row = row * math.prod(t["shape"]) + earlier
        for _, earlier in past[: t.get("earlier_inputs", 0)]:
            row = row * len(t["inputs"]) + earlier
        return row
