"""Both games against brute force."""

import itertools

import numpy as np
import pytest

from hil.problem import Spec
from hil.problem.grid import Box
from hil.synthesis import box_game
from hil.synthesis.box_game import BoxGame
from hil.synthesis.point_game import PointGame
from hil.synthesis.solve import solve
from hil.synthesis.strategy import UNRANKED

ANY = Box(np.zeros(1), np.ones(1))
SHAPES = [(40,), (9, 7), (5, 4, 6), (1, 14)]


def random_boxes(rng, shape, inputs, span):
    here = np.indices(shape).reshape(len(shape), -1).T
    first = np.clip(here + rng.integers(-3, 3, (inputs, *here.shape)), 0, np.array(shape) - 1)
    more = rng.integers(0, span + 1, first.shape) * (rng.random(first.shape) < 0.6)
    boxes = np.stack([first, np.minimum(first + more, np.array(shape) - 1)], axis=2)
    none = rng.random(boxes.shape[:2]) < 0.15
    boxes[none] = 0
    boxes[none, 0, 0] = 1
    return boxes.astype(np.uint16)


def transitions(boxes, shape):
    """(m, cells, cells): whether each cell succeeds each pair."""
    here = np.indices(shape).reshape(len(shape), -1).T
    return np.all((here >= boxes[:, :, None, 0]) & (here <= boxes[:, :, None, 1]), axis=-1)


def by_sweeps(post, safe, target, settle, within):
    def into(cells):
        return post.any(axis=2) & ~(post & ~cells).any(axis=2)

    def invariant(cells):
        while not np.array_equal(cells, kept := cells & into(cells).any(axis=0)):
            cells = kept
        return cells, into(cells) & cells

    if target is None:
        return *invariant(safe), None
    won, allowed = invariant(target) if settle else (target, np.zeros(post.shape[:2], dtype=bool))
    rank = np.where(won, 0, UNRANKED)
    for steps in range(1, (within or len(safe)) + 1):
        fresh = into(won) & safe & ~won
        if not fresh.any():
            break
        rank[fresh.any(axis=0)] = steps
        allowed, won = allowed | fresh, won | fresh.any(axis=0)
    return won, allowed, rank


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("span", [0, 1, 4])
def test_fixed_points_equal_brute_force(shape, span):
    rng, telling = np.random.default_rng([span, *shape]), 0
    for inputs, share in itertools.product((1, 2, 3, 6), (0.7, 0.85, 0.95, 1.0)):
        boxes = random_boxes(rng, shape, inputs, span)
        post = transitions(boxes, shape)
        games = [BoxGame(boxes, shape)]
        if span == 0:
            games.append(PointGame(np.where(post.any(axis=2), post.argmax(axis=2), -1)))
        assert all(0 <= game.likely_successor(0).min() < post.shape[1] for game in games)
        safe = rng.random(post.shape[1]) < share
        goal = safe & (np.arange(len(safe)) < 0.4 * len(safe))
        for target, settle, within in [
            (None, False, None),
            (goal, False, None),
            (goal, False, 2),
            (goal, True, None),
            (goal, True, 1),
        ]:
            spec = Spec(ANY, reach=None if target is None else ANY, settle=settle, within=within)
            wanted = by_sweeps(post, safe, target, settle, within)
            for game in games:
                for got, expected in zip(solve(spec, game, safe, target), wanted, strict=True):
                    np.testing.assert_array_equal(got, expected)
            telling += 0 < wanted[0].sum() < safe.sum() and wanted[1].any()
    assert telling > 20


def test_large_boxes_fall_back_on_whole_passes_and_give_the_same(monkeypatch):
    shape, outcomes = (30, 30), []
    here = np.indices(shape).reshape(2, -1).T
    middle = 12 + (here - 12) * np.where(here < 18, 0.1, 1.0) - 2 * (here >= 18)
    boxes = np.clip(np.stack([middle - 5, middle + 5], axis=1), 0, 29)[None].astype(np.uint16)
    safe = here.max(axis=1) < 29
    erode = box_game._erode
    monkeypatch.setattr(box_game, "_erode", lambda *a: outcomes.append(erode(*a)) or outcomes[-1])
    wanted = by_sweeps(transitions(boxes, shape), safe, None, False, None)[1]
    np.testing.assert_array_equal(BoxGame(boxes, shape).invariant(safe), wanted)
    assert wanted.any()
    assert False in outcomes


def test_a_long_chain_of_losses_takes_one_work_list(monkeypatch):
    cells, calls = 60_000, []
    following = np.minimum(np.arange(cells) + 1, cells - 1).astype(np.uint16)
    game = BoxGame(np.repeat(following, 2).reshape(1, cells, 2, 1), (cells,))
    leads_into = game._leads_into
    monkeypatch.setattr(game, "_leads_into", lambda c: calls.append(1) or leads_into(c))
    assert not game.invariant(np.arange(cells) < cells - 1).any()
    assert len(calls) == 2
