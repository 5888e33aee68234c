"""Rigs with several states, most of which fall over, from the campaign to a true closed loop.

Each is learned with no prior and no orders, and its controller is then judged on the true state of
a fresh copy of the rig.

python -m benchmarks.unstable_rigs [--seeds 3] [--loops 100] [--verdicts] [RIG ...]
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

import hil
from hil_adapters.interface.arrays import Floats
from hil_simulators.ball_and_beam import Ball, BallAndBeam
from hil_simulators.four_tanks import CrossedTanks, FourTanks
from hil_simulators.lab_rig import COUNT, LabRig
from hil_simulators.rotary_pendulum import RotaryPendulum

FRESH = 1000  # is added to the seed of the rig that judges

CART_POLE = {
    "name": "cart-pole",
    "rig": {"url": "gym:CartPole-v1", "period": 0.02},
    "state": [
        {"name": "cart", "unit": "m", "range": [-2.4, 2.4]},
        {"name": "speed", "unit": "m/s", "range": [-3.0, 3.0]},
        {"name": "pole", "unit": "rad", "range": [-0.209, 0.209]},
        {"name": "turning", "unit": "rad/s", "range": [-3.5, 3.5]},
    ],
    "input": [{"name": "push", "values": [0, 1]}],
    "method": {"kind": "feedback", "sampling": "episodes"},
    "spec": {"hold": {"cart": 0.0}},
}


def true_loop(rig: LabRig, controller: hil.Controller, steps: int) -> Floats | None:
    """Return the true states (steps, ...) under the controller, or None if it gives up."""
    states = []
    for _ in range(steps):
        try:
            rig.hold(controller.step(rig.measure()))
        except hil.OutsideDomain:
            return None
        states.append(rig.state)
    return np.array(states)


def releases(run: hil.Run, rig: LabRig, loops: int, *, move: float) -> str:
    """Release the rig for 10 s at a time, and then move its set-point to and fro."""
    controller, steps = run.controller(), round(10 / rig.period)
    name, errors = run.campaign.state_names[0], []
    for _ in range(loops):
        controller.reset()
        rig.restart()
        if (states := true_loop(rig, controller, steps)) is not None:
            errors.append(np.abs(states[steps // 2 :, 0]).max())
    text = f"{len(errors)} of {loops} up, ± {max(errors, default=np.nan):.2g} after 5 s"
    errors = []
    for goal in (move, 0.0, -move):
        try:
            controller.set(**{name: goal})
        except hil.BadInput:
            return f"{text}; the set-point {goal:g} is refused"
        if (states := true_loop(rig, controller, 2 * steps)) is None:
            return f"{text}; it fell in a move"
        errors.append(np.abs(states[steps:, 0] - goal).max())
    return f"{text}; ± {max(errors):.2g} from 10 s after moves of {move:g}"


def leak(run: hil.Run, rig: LabRig, loops: int) -> str:
    """Hold the levels, and then open a further outlet, a fifth of the first tank's own."""
    assert isinstance(rig, FourTanks)
    controller, hold, found = run.controller(), list((run.campaign.spec.hold or {}).values()), []
    for outlet in (0.0, 0.0142):
        rig.leak = outlet
        if (states := true_loop(rig, controller, 1500)) is None:
            return "it gave up"
        found.append(states[500:, :2] - hold)
    offset = np.abs(found[1].mean(axis=0)).max()
    widest = [f"± {np.abs(errors).max():.2g}" for errors in found]
    return f"{widest[0]}; under a leak {widest[1]}, with an offset of {offset:.1g}"


def scores(run: hil.Run, loops: int) -> str:
    """Play Gymnasium's own episodes."""
    import gymnasium

    env, controller, full = gymnasium.make("CartPole-v1"), run.controller(), 0
    for seed in range(loops):
        (x, _), score, over = env.reset(seed=seed), 0.0, False
        controller.reset()
        while not over:
            x, reward, fell, ended, _ = env.step(int(controller.step(x)[0]))
            score, over = score + float(reward), fell or ended
        full += score == 500
    return f"a score of 500 on {full} of {loops} seeds"


@dataclass(frozen=True)
class Case:
    """A rig, the example whose campaign it takes with some `changes`, and its true test."""

    rig: Callable[..., LabRig]
    example: str
    judge: Callable[[hil.Run, LabRig, int], str]
    changes: dict[str, Any] = field(default_factory=dict)


def _pendulum(**parameters: Any) -> Case:
    return Case(
        partial(RotaryPendulum, **parameters), "rotary-pendulum", partial(releases, move=0.5)
    )


CASES = {
    "pendulum": _pendulum(),
    # About the size of Quanser's larger rotary pendulum, behind a gearbox.
    "large-pendulum": _pendulum(
        arm_length=0.216,
        arm_mass=0.257,
        arm_damping=0.0024,
        pendulum_length=0.337,
        pendulum_mass=0.127,
        pendulum_damping=0.0024,
        resistance=2.6,
        motor_constant=0.33,
        friction=0.01,
        count=COUNT / 2,
        delay=0,
    ),
    "harsh-pendulum": _pendulum(delay=2, friction=0.001, dead_band=0.4, upright_error=0.02),
    "ball-and-beam": Case(BallAndBeam, "ball-and-beam", partial(releases, move=0.1)),
    "ball": Case(
        Ball,
        "ball-and-beam",
        partial(releases, move=0.1),
        {
            "state": [{"name": "ball", "unit": "m", "range": [-0.2, 0.2]}],
            "input": [{"name": "tilt", "unit": "rad", "range": [-0.05, 0.05]}],
        },
    ),
    "tanks": Case(FourTanks, "four-tanks", leak),
    # As a user might first write it: the tanks' whole height, and the pumps off as the safe input.
    "whole-tanks": Case(
        FourTanks,
        "four-tanks",
        leak,
        {f"state.level{i}.range": [0.0, 20.0] for i in (1, 2, 3, 4)}
        | {f"input.pump{i}.safe": 0.0 for i in (1, 2)},
    ),
    "crossed-tanks": Case(
        CrossedTanks, "four-tanks", leak, {"spec.hold": {"level1": 12.6, "level2": 13.0}}
    ),
}


def measure(name: str, seed: int, loops: int, folder: str) -> tuple[hil.Result, str]:
    """Run one campaign, and return its result and a line on it."""
    began, case = time.process_time(), CASES.get(name)
    if case is None:
        result = hil.run(hil.load_campaign(CART_POLE, {"seed": seed}), folder)
    else:
        campaign = hil.load_campaign(case.example, case.changes | {"seed": seed})
        result = hil.run(campaign, folder, rig=case.rig(seed=seed))
    run, seconds = hil.load(folder), time.process_time() - began
    line = f"{result.experiments:,} steps ({result.experiments * run.campaign.rig.period:.0f} s)"
    if result.episodes:
        falls = sum(each["fell"] for each in result.episodes)
        line += f" in {len(result.episodes)} releases, {falls} falls"
    line += f", {seconds:.0f} s of CPU; "
    if not result.has_controller:
        return result, f"{line}{result.verdict} ({result.cause})"
    half = max(high - low for low, high in (result.band or {}).values()) / 2
    truth = (
        scores(run, loops) if case is None else case.judge(run, case.rig(seed=seed + FRESH), loops)
    )
    return result, f"{line}claimed ± {half:.2g}; true: {truth}"


def main() -> None:
    names = [*CASES, "cart-pole"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rigs", nargs="*", metavar="RIG", help=f"of {', '.join(names)}")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--loops", type=int, default=100, help="fresh releases for each seed")
    parser.add_argument("--verdicts", action="store_true", help="print each verdict too")
    options = parser.parse_args()
    if unknown := set(options.rigs) - set(names):
        parser.error(f"there is no rig {unknown.pop()}")
    for name in options.rigs or names:
        for seed in range(1, options.seeds + 1):
            with tempfile.TemporaryDirectory() as folder:
                result, line = measure(name, seed, options.loops, folder)
            if options.verdicts:
                print(result)
            print(f"{name:<15} seed {seed}: {line}", flush=True)


if __name__ == "__main__":
    main()
