"""A small rig that falls over, and its campaign. It is learned far faster than a pendulum."""

import numpy as np

import hil


class Broom(hil.StreamAdapter):
    """Its lean doubles in 7 periods. The step number `dies_at` is interrupted."""

    moves_hardware = False

    def __init__(self, pole=1.1, gain=0.2, dies_at=None):
        self.pole, self.gain, self.dies_at = pole, gain, dies_at
        self.random, self.reach, self.middle = np.random.default_rng(0), 0.05, 0.0
        self.lean, self.restarts, self.history = 0.0, 0, []

    def restart(self):
        self.restarts += 1
        self.lean = self.middle + self.random.uniform(-self.reach, self.reach)

    def measure(self):
        return [self.lean + self.random.normal(0, 0.001)]

    def hold(self, u):
        if len(self.history) == self.dies_at:
            self.dies_at = None
            raise KeyboardInterrupt
        self.history.append((self.lean, u[0]))
        self.lean = self.pole * self.lean + self.gain * u[0]

    def info(self):
        return hil.RigInfo("broom")


def campaign(changes=None):
    """Return the broom's campaign, with a small budget and any `changes` by dotted key."""
    tables = {
        "rig": {"url": "own", "period": 0.05},
        "state": [{"name": "lean", "range": [-1.0, 1.0]}],
        "input": [{"name": "push", "range": [-1.0, 1.0]}],
        "method": {"kind": "feedback", "budget": 1500},
        "spec": {"hold": {"lean": 0.0}},
        "deploy": {"steps": 50, "trials": 3},
    }
    return hil.load_campaign(tables, changes)
