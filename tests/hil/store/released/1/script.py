"""A user's script for the first release. It calls each public name, and prints what it decided."""

import json

import numpy as np

import hil

CAMPAIGN = {
    "rig": {"url": "sim:none", "period": 0.1},
    "state": [{"name": "x", "range": [-1.0, 1.0], "cells": 20}],
    "input": [{"name": "u", "values": [-0.25, 0.25]}],
    "prior": {"lipschitz": 0.5},
    "method": {"kind": "enclosure"},
    "spec": {"stay": {"x": [-0.6, 0.6]}},
    "deploy": {"steps": 5},
}


class Rig(hil.Adapter):
    def info(self):
        return hil.RigInfo(identity="mine")

    def step(self, x, u):
        return hil.Steps(x, 0.5 * x + u)


def refused(error, call, *arguments):
    try:
        call(*arguments)
    except error as caught:
        return isinstance(caught, hil.HilError)
    return False


campaign = hil.load_campaign(CAMPAIGN, {"name": "mine"})
plan, sampled = hil.plan(campaign), hil.sample(campaign, "run", rig=Rig(), yes=True, workers=1)
said = {"planned": plan.experiments, "stored": sampled.stored, "finished": sampled.finished}
said["early"] = refused(hil.NoGuarantee, sampled.controller)
said["transitions"] = int(hil.abstract("run").exists.sum())
said["abf"] = hil.certify("run")
said["synthesized"] = hil.synthesize("run").verdict
result = hil.run(campaign, "run", rig=Rig(), progress=lambda stage, done, total: None)
said["result"] = [result.certified, result["winning_cells"], result.cells, result.confidence]
loop = hil.deploy("run", rig=Rig(), steps=3).closed_loop
said["loop"] = [loop[key] for key in ("steps", "faults", "recoveries", "reached", "running")]
found = hil.validate("run", rig=Rig(), experiments=20, loops=1, steps=5)
said["validation"] = [found.passed, found.withdrawn, found.prior.checked, found.spec.violations]
run = hil.load("run")
controller = hil.Controller(run.image())
said["inputs"] = [run.controller().step([x]).tolist() for x in (-0.45, 0.45)]
said["outside"] = refused(hil.OutsideDomain, controller.step, [0.9])
said["parts"] = [run.samples().count, int(run.strategy().winning.sum()), len(run.trace().ticks)]
hil.export(run, "samples.npz", format="npz", force=True)
said["exported"] = sorted(np.load("samples.npz"))
said["report"] = hil.report("run").name
estimate = hil.estimate("run")
rig = hil.FunctionAdapter(lambda x, u: 0.5 * x + u, vectorized=True, identity="mine")
swept = hil.sweep("run", {"prior.lipschitz": [0.4, 0.6]}, "sweep", rig=rig)
said["sweep"] = [[row["verdict"], row["folder"]] for row in swept.rows]
said["absent"] = refused(hil.BadInput, hil.load, "absent")
values = campaign, plan, run, result, found, estimate, swept
kinds = hil.Campaign, hil.Plan, hil.Run, hil.Result, hil.Validation, hil.Estimate, hil.Sweep
said["kinds"] = all(map(isinstance, values, kinds))
said["others"] = [kind.__name__ for kind in (hil.Basis, hil.ControlAdapter, hil.RigFault)]
print(json.dumps(said))
