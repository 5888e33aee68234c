"""A user's script for the fourth release. It calls the names that earlier releases lacked, and
prints what it decided."""

import json

import hil

CAMPAIGN = {
    "rig": {"url": "virtual:bench-motor", "period": 0.02},
    "state": [{"name": "speed", "range": [-40.0, 160.0]}],
    "input": [{"name": "drive", "range": [-10.0, 10.0]}],
    "method": {"kind": "feedback"},
    "spec": {"hold": {"speed": 80.0}, "tolerance": {"speed": 20.0}},
    "deploy": {"steps": 100, "trials": 3},
}

result = hil.run(CAMPAIGN, "speed", yes=True)
said = {"verdict": [result.verdict, result.tried, result.has_controller, result.advice]}
said["trials"] = [result.trials[key] for key in ("episodes", "failures")]
said["model"] = [round(result.model["static_gain"]), result.model["delay"]]
said["lag"] = round(result.model["time_constants"][0], 1)
said["pid"] = [result.pid["kp"] > 0, result.pid["ki"] > 0, result.pid["kd"] >= 0]
low, high = result.set_points["speed"]["measured"]
said["set_points"] = [low < 80 < high, sorted(result.set_points["speed"])]

run = hil.load("speed")
said["trace"] = [run.trace().set_points.shape[1], float(run.trace().set_points[-1, 0])]
controller = hil.Controller(run.image(), ["speed"])
controller.set(speed=100.0)
controller.reset()
speed = 50.0
for _ in range(300):
    speed = 0.82 * speed + 4.3 * (controller.step([speed])[0] - 1.0)
said["held"] = round(float(speed), 1)
said["validation"] = hil.validate("speed", experiments=50, loops=1, yes=True).passed

narrow = hil.load_campaign(CAMPAIGN, {"spec.tolerance": {"speed": 0.001}})
said["narrow"] = hil.run(narrow, "narrow", yes=True).verdict
print(json.dumps(said))
