"""A first-order lag as a rig that a test can change, and small campaigns that certify on it."""

import numpy as np

import hil

METHODS = {
    "scenario": {"kind": "scenario", "samples": 600, "gammas": [0.5, 0.65]},
    "covering": {"kind": "covering", "gammas": [0.5, 0.65]},
    "enclosure": {"kind": "enclosure"},
}


class Lag(hil.Adapter):
    """x ← pole·x + u + shift. It comes to rest at −0.8 or 1.2, so only switching keeps it in X.

    `made` lists every experiment. The rig fails once it has made `fails_after` of them.
    """

    def __init__(self, pole=0.5, shift=0.0, noise=0.0, *, hardware=False, identity="lag"):
        self.pole, self.shift, self.noise = pole, shift, noise
        self.moves_hardware, self.identity = hardware, identity
        self.made, self.fails_after, self.reach = [], None, np.inf
        self._random = np.random.default_rng(5)

    def info(self):
        return hil.RigInfo(identity=self.identity)

    def step(self, x, u):
        if self.fails_after is not None and len(self.made) + len(x) > self.fails_after:
            raise hil.RigFault("The cable is out.")
        self.made += map(tuple, np.hstack([x, u]).tolist())
        start, end = (
            values + self.noise * self._random.choice([-1, 1], x.shape)
            for values in (x, self.pole * x + u[:, :1] + self.shift)
        )
        return hil.Steps(start, end, x[:, 0] < self.reach)


def campaign(kind="enclosure", changes=None, states=1):
    names = ["level", "flow", "heat", "load"][:states]
    tables = {
        "name": "lag",
        "rig": {"url": "sim:none", "period": 0.1},
        "state": [{"name": n, "unit": "m", "range": [-0.7, 1.1], "cells": 60} for n in names],
        "input": [{"name": "valve", "unit": "V", "values": [-0.4, 0.6]}],
        "prior": {"lipschitz": 0.52},
        "method": METHODS[kind],
        "deploy": {"steps": 30},
    }
    return hil.load_campaign(tables, changes)


def run(folder, kind="enclosure", changes=None, rig=None, states=1, **more):
    hil.run(campaign(kind, changes, states), folder, rig=rig or Lag(), yes=True, **more)
    return hil.load(folder)


def own_basis():
    return hil.Basis(lambda x, x_hat: (x - x_hat) ** 2, lipschitz=[5.0])
