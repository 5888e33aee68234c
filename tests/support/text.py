"""Campaigns for a mock board that prints lines, and that board as an open rig."""

from contextlib import contextmanager

import hil
from benchmarks.mock_sketches import MockBoard, Sketch, in_virtual_time
from hil.experiments.rigs import open_rig

TABLES = {
    "rig": {"url": "text:mock", "period": 0.02},
    "log": {"columns": {"rpm": 3, "pwm": 2}},
    "state": [{"name": "rpm", "range": [-300.0, 3000.0]}],
    "input": [{"name": "pwm", "range": [0.0, 255.0]}],
    "method": {"kind": "feedback", "budget": 500},
    "spec": {"hold": {"rpm": 1500.0}},
    "deploy": {"steps": 100, "trials": 0},
}


def campaign(changes=None):
    return hil.load_campaign(TABLES, changes)


@contextmanager
def opened(changes=None, seed=0, **habits):
    """Yield a board with these habits, and its rig, in virtual time."""
    board = MockBoard(Sketch(**habits), seed)
    with in_virtual_time(board), open_rig(campaign(changes)) as rig:
        yield board, rig
