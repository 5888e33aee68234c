"""The README's picture: a step and a load on a simulated motor, under `feedback` and two PIs.

    python -m benchmarks.step_and_load [--loop motor] [--out docs/images/step-and-load.png]

All three controllers come from the same samples, and run on the true plant with the same noise.
One PI follows the SIMC rule. The other is the run's `result.pid`, which is optimised for loads.
Another loop gets only the table, since the picture's labels are the motor's.
"""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import hil
from benchmarks.feedback import (
    LOAD,
    SAMPLES,
    Control,
    baseline,
    closed_loop,
    figures,
    true_peak_sensitivity,
)
from benchmarks.single_loops import LOOPS, Loop, Pid, Rig

SEED, TEST_SEED = 1, 1001
SHOWN, BEFORE_LOAD = 35, 3  # steps
COLOURS = ("#1f6fb2", "#e08a00", "#8a939e")


def controllers(loop: Loop) -> dict[str, Callable[[], Control]]:
    """Sample the loop's rig once, and return a maker of each controller by its name."""
    rig = Rig(loop, SEED)
    campaign = loop.campaign(kind="feedback") | {"seed": SEED, "deploy": {"steps": 0}}
    with tempfile.TemporaryDirectory() as folder:
        gains = hil.run(campaign, folder, rig=rig)["pid"]
        controller = hil.load(folder).controller()
    y, u, _ = np.array(rig.history)[:SAMPLES].T
    print(f"{loop.name}: {len(rig.history):,} steps were sampled.")

    def ours() -> Control:
        controller.reset()
        return lambda measured: float(controller.step([measured])[0])

    def optimised() -> Control:
        ki, kd = gains["ki"] * loop.period, gains["kd"] / loop.period
        pid = Pid(gains["kp"], ki, loop.input_range, kd)
        return lambda measured: pid(loop.set_point, measured)

    return {
        "hil": ours,
        "PID, optimised for loads" if gains["kd"] else "PI, optimised for loads": optimised,
        "PI, by the SIMC rule": lambda: baseline(loop, y, u),
    }


def print_table(loop: Loop, makers: dict[str, Callable[[], Control]]) -> None:
    print("controller                IAE of the step  under load  overshoot  RMS    chatter  Ms")
    for name, make in makers.items():
        found = figures(loop, make(), TEST_SEED)
        usual_input = closed_loop(loop, make(), TEST_SEED, 500)[1, 300:].mean()
        print(
            f"{name:<26}{found.step * loop.period:<17.3g}{found.load * loop.period:<12.3g}"
            f"{found.overshoot:<11.1%}{found.rms:<7.3f}{found.chatter:<9.2%}"
            f"{true_peak_sensitivity(loop, make(), usual_input):.2f}"
        )


def draw(loop: Loop, makers: dict[str, Callable[[], Control]], file: Path) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    grid = figure.subplots(2, 2, sharex="col", height_ratios=(2.2, 1))
    parts = np.arange(SHOWN), LOAD.start + np.arange(-BEFORE_LOAD, SHOWN)
    for order, (name, make) in enumerate(makers.items()):
        _, drive, speed = closed_loop(loop, make(), TEST_SEED, LOAD.stop)
        for (top, bottom), rows, first in zip(grid.T, parts, (0, LOAD.start), strict=True):
            time, width = (rows - first) * loop.period, 1.4 if order else 2.2
            style = {"color": COLOURS[order], "linewidth": width, "zorder": 5 - order}
            top.plot(time, speed[rows], label=name, **style)
            bottom.step(time, drive[rows], where="post", **style)
    titles = (
        f"A step from rest to {loop.set_point:g} rad/s",
        "A sudden load, which was never sampled",
    )
    for (top, bottom), title in zip(grid.T, titles, strict=True):
        top.axhline(loop.set_point, color="#1c2530", linestyle="--", linewidth=0.8)
        top.set(title=title, ylabel="speed (rad/s)")
        bottom.set(xlabel="time (s)", ylabel="drive (V)")
        for axes in (top, bottom):
            axes.spines[["top", "right"]].set_visible(False)
    grid[0, 0].legend(loc="lower right", frameon=False)
    grid[0, 1].text(0.98, 0.06, "simulated motor", ha="right", transform=grid[0, 1].transAxes)
    figure.savefig(file, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loop", choices=LOOPS, default="motor")
    parser.add_argument("--out", type=Path, default=Path("docs/images/step-and-load.png"))
    options = parser.parse_args()
    loop = LOOPS[options.loop]
    makers = controllers(loop)
    print_table(loop, makers)
    if options.loop == "motor":
        draw(loop, makers, options.out)


if __name__ == "__main__":
    main()
