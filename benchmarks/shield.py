"""What a shield costs in Python, how it holds Gymnasium's pendulum, and the guide's picture.

python -m benchmarks.shield [picture]
"""

import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from matplotlib.figure import Figure

import hil
from hil.reporting.scene import BLUE, INK, ORANGE, RED
from hil_simulators.catalog import find_plant

STEPS, PERIOD, LIMIT = 100_000, 0.02, 110.0


def shield_for(url: str, period: float, ranges: dict[str, list[float]], stay: Any) -> hil.Shield:
    """The last of `ranges` is the input's."""
    *states, channel = ({"name": name, "range": ends} for name, ends in ranges.items())
    tables = {"rig": {"url": url, "period": period}, "state": states, "input": [channel]}
    more = {"method": {"kind": "calibrated"}, "spec": {"stay": stay}, "deploy": {"steps": 0}}
    with tempfile.TemporaryDirectory() as folder:
        return hil.load(hil.run(tables | more, folder).folder).shield()


def motor_shield() -> hil.Shield:
    ranges = {"speed": [-40.0, 160.0], "drive": [-10.0, 10.0]}
    return shield_for("sim:bench-motor", PERIOD, ranges, {"speed": [-10.0, LIMIT]})


def measure() -> None:
    ranges = {"angle": [-0.6, 0.6], "speed": [-3.0, 3.0], "torque": [-2.0, 2.0]}
    pendulum = shield_for("gym:Pendulum-v1", 0.05, ranges, {"angle": [-0.3, 0.3]})
    for name, shield, x, wanted in (
        ("one state, passed", motor := motor_shield(), [50.0], [3.3]),
        ("one state, changed", motor, [108.0], [10.0]),
        ("two states", pendulum, [0.1, 0.1], [0.5]),
    ):
        call = partial(shield.filter, np.array(x), np.array(wanted))
        print(f"filter, {name}: {min(timeit.repeat(call, number=10_000)) * 100:.1f} µs")
    for agent in ("random", "pushing"):
        bare = gymnasium.make("Pendulum-v1")
        for label, env in (("unshielded", bare), ("shielded", hil.shield_env(bare, pendulum))):
            env.reset(seed=0, options={"x_init": 0.05, "y_init": 0.05})
            env.action_space.seed(0)
            inner: Any = env.unwrapped
            made, most = 0, 0.0
            while made < STEPS and most < np.pi / 2:
                push = 2 * np.sign(inner.state[:1])
                env.step(env.action_space.sample() if agent == "random" else push)
                made, most = made + 1, max(most, abs(inner.state[0]))
            print(f"{agent} agent, {label}: at most {most:.3f} rad in {made:,} steps")


def picture(file: Path) -> None:
    shield, plant, x, integral, rows = motor_shield(), find_plant("bench-motor"), 0.0, 0.0, []
    for step, goal in enumerate(np.repeat([60.0, 95.0, 140.0, 40.0], 40)):
        wanted = 0.08 * (goal - x) + integral
        applied = shield.filter([x], [wanted])
        # The integrator follows what was applied, so it does not wind up against the shield.
        integral += 0.016 * (goal - x) + 0.2 * (applied[0] - wanted)
        rows.append((step * PERIOD, goal, x, wanted, applied[0]))
        x = plant.advance(np.array([[x]]), applied[None], PERIOD).item()
    time, goals, speeds, asked, given = np.array(rows).T
    figure = Figure((7.5, 4.2), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    top.axhspan(LIMIT, 150, color=RED, alpha=0.12, lw=0, label="forbidden")
    top.step(time, goals, where="post", color=INK, ls=":", label="set-point")
    top.plot(time, speeds, color=BLUE, label="speed")
    top.set(ylabel="speed (rad/s)", ylim=(0, 150))
    bottom.step(time, asked, where="post", color=ORANGE, lw=2.5, label="wanted")
    bottom.step(time, given, where="post", color=BLUE, lw=1.2, label="applied")
    bottom.set(xlabel="time (s)", ylabel="drive (V)")
    for axes in (top, bottom):
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    figure.savefig(file, dpi=110)


if __name__ == "__main__":
    if sys.argv[1:] == ["picture"]:
        picture(Path(__file__).parents[1] / "docs" / "images" / "shield.png")
    else:
        measure()
