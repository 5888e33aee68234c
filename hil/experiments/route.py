"""Chooses a walk's inputs: varied, heading all over the range, and turning back in time.

It steers by a rough linear model that it learns as it goes. No claim rests on that model.
"""

import itertools
from collections.abc import Callable

import numpy as np

from hil.campaign import Campaign
from hil_adapters.interface.arrays import Floats

CANDIDATES = 16
AHEAD = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)  # steps at which the coasting state is looked at
PATIENCE = 8  # steps without getting nearer, before a goal is given up
FORGETTING = 0.99
SECTORS = 12  # of a turn, in which visits are counted


def input_drawer(campaign: Campaign) -> Callable[[Floats], Floats]:
    """From uniform draws (k, p) to inputs that are spread evenly over what each channel allows."""
    channels = [(channel.levels(), channel.continuous) for channel in campaign.input]

    def draw(unit: Floats) -> Floats:
        return np.column_stack(
            [
                levels[0] + share * (levels[1] - levels[0])
                if continuous
                else np.sort(levels)[np.minimum(share * len(levels), len(levels) - 1).astype(int)]
                for share, (levels, continuous) in zip(unit.T, channels, strict=True)
            ]
        )

    return draw


class Route:
    """Inside, states and inputs are scaled to run from −1 to 1.

    A periodic state has no limits, and no slope in the model. Its pull shows in the last change.
    """

    def __init__(self, campaign: Campaign, random: np.random.Generator) -> None:
        problem = campaign.problem()
        self._random, self._draw, self._safe = random, input_drawer(campaign), problem.safe_input
        self._continuous = np.array([channel.continuous for channel in campaign.input])
        box, inputs = problem.grid.box, problem.inputs
        self._x_middle, self._x_half = (box.low + box.high) / 2, box.sides / 2
        self._u_half = np.maximum(np.ptp(inputs, axis=0), 1e-30) / 2
        self._set_point = problem.spec.hold
        self._bounded = problem.grid.turns == 0
        n, p = len(box.low), len(self._safe)
        corners = itertools.islice(itertools.product((0.0, 1.0), repeat=p), 16)
        self._corners = self._draw(np.array(list(corners)))
        # The columns are 1, the state, its last change, the last input and the input.
        self._gram = np.zeros((1 + 2 * n + 2 * p,) * 2)
        self._moments = np.zeros((len(self._gram), n))
        self._model, self._scatter = np.zeros_like(self._moments), np.zeros(n)
        self._change, self._last = np.zeros(n), np.zeros(p)
        self._visits = {state: np.zeros(SECTORS) for state in problem.grid.periodic}
        self.learnt, self._nearest = 0, np.inf
        self._new_goal()

    def restart(self) -> None:
        """The rig has been left under the safe input since the last step."""
        self._change, self._last = 0 * self._change, 0 * self._last

    def learn(self, x: Floats, u: Floats, y: Floats) -> None:
        start, end, applied = self._scaled(x), self._scaled(y), self._drive(u)
        row = np.concatenate([[1], start * self._bounded, self._change, self._last, applied])
        self._change, self._last = self._shortest(end - start), applied
        self.learnt += 1
        for state, visits in self._visits.items():
            visits[int((start[state] + 1) % 2 / 2 * SECTORS) % SECTORS] += 1
        error = self._change - row @ self._model
        self._scatter += (error**2 - self._scatter) / min(self.learnt, 10)
        self._gram = FORGETTING * self._gram + np.outer(row, row)
        self._moments = FORGETTING * self._moments + np.outer(row, self._change)
        self._model = np.linalg.solve(self._gram + 1e-5 * np.eye(len(row)), self._moments)

    def plan(self, x: Floats, steps: int) -> Floats:
        """The inputs (steps, p) to apply from `x`, with no measurement heeded in between."""
        n, p = len(x), len(self._safe)
        powers = self._powers()
        now = np.concatenate([[1], self._scaled(x), self._change, self._last, np.zeros(p)])
        brakes, inputs = self._drive(np.vstack([self._corners, self._safe])), []
        for step in range(steps):
            candidates = self._candidates(self.learnt + step)
            rows = np.tile(now, (len(candidates), 1))
            rows[:, -p:] = self._drive(candidates)
            after = rows @ powers[0]
            # Each limit is kept if some input, held from the next step on, stays short of it.
            coasting = after[:, :-p] @ powers[:, :-p, 1 : 1 + n]
            paths = coasting[:, :, None] + (brakes @ powers[:, -p:, 1 : 1 + n])[:, None]
            peaks = np.maximum(paths.max(axis=0).min(axis=1), (-paths).max(axis=0).min(axis=1))
            margin = np.minimum(0.04 + 3 * np.sqrt(self._scatter * (1 + step)), 0.4)
            reach = np.maximum(peaks, np.abs(after[:, 1 : 1 + n]))
            excess = np.maximum(reach + margin - 1, 0)[:, self._bounded].sum(axis=1)
            fine = np.flatnonzero(excess <= excess.min() + 1e-3)
            pick = fine[0]
            if self._heads_for_goal(now[1 : 1 + n]):
                astray = self._shortest(rows[fine] @ powers[2][:, 1 : 1 + n] - self._goal)
                pick = fine[(astray**2).sum(axis=1).argmin()]
            inputs.append(candidates[pick])
            now = after[pick]
        return np.array(inputs)

    def _candidates(self, made: int) -> Floats:
        """The evenly drawn ones first. While nothing is known they stay near the safe input."""
        unit = self._random.uniform(-0.1, 1.1, (CANDIDATES, len(self._safe))).clip(0, 1)
        drawn = self._draw(unit)
        # A strong input may leave only a sliver of its range safe, so some are kept small.
        shares = np.geomspace(1, 1e-2, CANDIDATES)[:, None] * self._continuous + ~self._continuous
        drawn = np.vstack([drawn, self._corners, self._safe + shares * (drawn[::-1] - self._safe)])
        boldness = min(0.04 * 1.4 ** min(made, 20), 1)
        gentle = np.where(self._continuous, self._safe + boldness * (drawn - self._safe), drawn)
        gentle = gentle.clip(self._corners.min(axis=0), self._corners.max(axis=0))
        effort = np.abs(self._drive(gentle)).max(axis=1)
        least = effort[effort > 0].min(initial=np.inf)
        return np.asarray(gentle[effort <= max(2 * boldness + 1e-9, least)])

    def _powers(self) -> Floats:
        """For each of `AHEAD`, the matrix that takes a row so far on with its input held."""
        n, p = len(self._x_half), len(self._safe)
        step = np.zeros_like(self._gram)
        step[: 1 + n, : 1 + n] = np.eye(1 + n)
        step[:, 1 : 1 + n] += self._model
        step[:, 1 + n : 1 + 2 * n] = self._model
        step[-p:, -2 * p :] = np.tile(np.eye(p), 2)
        powers = {1: step}
        for count in AHEAD[1:]:
            powers[count] = (powers[count // 2] @ powers[count - count // 2]).clip(-1e9, 1e9)
        return np.array(list(powers.values()))

    def _heads_for_goal(self, x: Floats) -> bool:
        distance = float(np.linalg.norm(self._shortest(x - self._goal)))
        if distance < self._nearest - 0.01:
            self._nearest, self._waited = distance, 0
        self._waited += 1
        if self._waited > PATIENCE:
            self._new_goal()
        return bool(self._random.uniform() < self._keenness)

    def _new_goal(self) -> None:
        self._goal = self._random.uniform(-1.1, 1.1, len(self._x_half)).clip(-1, 1)
        # A wheel falls back into its hollow, and goals drawn evenly would leave the rest unseen.
        for state, visits in self._visits.items():
            self._goal[state] = (visits.argmin() + self._random.uniform()) * 2 / SECTORS - 1
        if self._random.uniform() < 0.25:
            for state, at in self._set_point.items():
                self._goal[state] = (at - self._x_middle[state]) / self._x_half[state]
        self._keenness = self._random.uniform(0.3, 0.8)
        self._nearest, self._waited = np.inf, 0

    def _scaled(self, x: Floats) -> Floats:
        return np.asarray((x - self._x_middle) / self._x_half)

    def _shortest(self, difference: Floats) -> Floats:
        return np.asarray(difference - 2 * np.rint(difference / 2) * ~self._bounded)

    def _drive(self, u: Floats) -> Floats:
        return np.asarray((u - self._safe) / self._u_half)
