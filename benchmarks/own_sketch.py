"""From `hil init` to a held speed, on boards that run their owner's sketch.

    python -m benchmarks.own_sketch habits   # mock sketches and links, in virtual time
    python -m benchmarks.own_sketch delay    # what is left of a controller once the link is gone
    python -m benchmarks.own_sketch uno      # a plain sketch on the emulated Uno, in real time

Each controller is judged by the true speed, under a load that comes and goes, beside a PI that is
tuned by the SIMC rule from the true motor and the true delay.
"""

import argparse
import math
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import hil
from benchmarks.mock_sketches import GAIN, MockBoard, Sketch, in_virtual_time
from benchmarks.single_loops import Pid
from hil.experiments.draft_from_text import Dialogue, Wishes, draft_from_text
from hil.experiments.rigs import open_rig
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.stream import StreamAdapter
from hil_simulators.firmware.emulated_bench import emulate
from hil_simulators.firmware.sources import copy_sketch, write_sources
from hil_simulators.firmware.toolchain import build_emulator, build_sketch

SET_POINT, LOAD = 1500.0, 30.0  # rpm, and units of pwm
SETTLE, SPELL, SPELLS = 3.0, 2.0, 10  # seconds before the first load, of each, and how many
PLAIN_SKETCH = Path(__file__).parent.parent / "tests" / "firmware" / "c" / "Plain.ino"
UNO_SET_POINT, UNO_LOAD = 1200.0, 0.004  # rpm, and N·m
UNO_GAIN, UNO_LAG = 10.7, 0.1  # rpm for each unit of pwm, and seconds

HABITS = {
    "time,pwm,rpm every 20 ms": Sketch(),
    "20 ms of jitter": Sketch(jitter=0.02),
    "1 row in 100 garbled": Sketch(garbled=0.01),
    "both": Sketch(jitter=0.02, garbled=0.01),
    "both, with no time column": Sketch(row="{pwm},{rpm:.1f}", jitter=0.02, garbled=0.01),
    "a loop that is up to 20 ms late": Sketch(unsteady=0.02, garbled=0.01, delays=True),
    "Speed: 61.2 rpm, OK, 9600 baud": Sketch(
        row="Speed: {rpm:.1f} rpm", greeting="Motor test v1.2", reply="OK", baud=9600, interval=0.05
    ),
    "plotter labels every 5 ms": Sketch(row="rpm:{rpm:.0f},pwm:{pwm}", greeting="", interval=0.005),
    "one label a line": Sketch(row="RPM: {rpm:.1f}\r\nPWM: {pwm}", greeting=""),
    "Serial.parseInt": Sketch(reads="parseInt"),
    "Serial.parseInt and delay(20)": Sketch(reads="parseInt", delays=True, baud=9600),
    "one line read for each row": Sketch(reads="line", delays=True, garbled=0.01),
    "it only answers": Sketch(interval=0, row="{rpm:.1f}", greeting="ready"),
    "no pause at 9600 baud": Sketch(interval=0.0001, baud=9600, row="{pwm} {rpm:.2f}", greeting=""),
}

Law = Callable[[float], float]


def first_run(
    port: str, folder: Path, set_point: float, changes: dict[str, int] | None = None
) -> hil.Run:
    """Do what `hil init --hold rpm=... --yes` and `hil run --yes` do."""
    dialogue = Dialogue(tell=lambda text: None, ask=None, agrees=lambda what: True)
    draft = draft_from_text(port, Wishes({"rpm": set_point}), dialogue)
    hil.run(hil.load_campaign(draft.campaign(folder), changes), folder / "run", yes=True)
    return hil.load(folder / "run")


def law_of(run: hil.Run) -> Law:
    controller = run.controller()
    return lambda rpm: float(controller.step([rpm])[0])


def simc(gain: float, lag: float, period: float, delay: float) -> Pid:
    """Return the PI for a first-order motor. `lag` and `delay` are in seconds."""
    dead_time, pole = delay / period + 0.5, math.exp(-period / lag)
    response = max(dead_time, 3) + dead_time
    kp = 1 / (gain * (1 - pole) * response)
    return Pid(kp, kp * max(1 - pole, 1 / (4 * response)), (0.0, 255.0))


def errors_under_load(board: MockBoard, go_on: Callable[[], object]) -> Floats:
    """Call `go_on` while a load comes and goes, and return the true speed's errors."""
    began = board.now + SETTLE
    for spell in range(SPELLS):
        board.at(SETTLE + spell * SPELL, lambda: setattr(board, "load", LOAD - board.load))
    while board.now < began + SPELLS * SPELL:
        go_on()
    return np.array([speed - SET_POINT for time, _, speed in board.history if time >= began])


def over_link(run: hil.Run, sketch: Sketch, law: Law, seed: int) -> Floats:
    board = MockBoard(sketch, seed)
    with in_virtual_time(board), open_rig(run.campaign) as rig:
        assert isinstance(rig, StreamAdapter)
        return errors_under_load(
            board, lambda: rig.hold(np.array([law(float(np.ravel(rig.measure())[0]))]))
        )


def on_board(run: hil.Run, sketch: Sketch, law: Law, seed: int) -> Floats:
    board = MockBoard(replace(sketch, interval=run.campaign.rig.period), seed)
    board.law = law
    return errors_under_load(board, lambda: board.read(board.now + 1))


def rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def mock_run(sketch: Sketch, folder: Path, seed: int) -> tuple[hil.Run, float]:
    """Return the run of a mock board, and the seconds of rig time that it took from `hil init`."""
    board = MockBoard(sketch, seed)
    with in_virtual_time(board) as port:
        return first_run(port, folder, SET_POINT), board.now


def habits(seeds: int, only: list[str]) -> None:
    print("| Sketch | Held | Period, ms | Rig time, s | Claimed ± | RMS under load | The PI's |")
    for name, sketch in HABITS.items():
        if only and name not in only:
            continue
        rows = []
        for seed in range(seeds):
            with tempfile.TemporaryDirectory() as folder:
                run, seconds = mock_run(sketch, Path(folder), seed)
                if not run.result.tried or run.result.band is None or run.result.model is None:
                    continue
                period = run.campaign.rig.period
                delay = 2 * sketch.latency + sketch.jitter / 2 + run.result.model["delay"] * period
                pi = partial(simc(GAIN, sketch.time_constant, period, delay), SET_POINT)
                ours, theirs = (rms(over_link(run, sketch, law, seed)) for law in (law_of(run), pi))
                band = run.result.band["rpm"][1] - SET_POINT
                rows.append([1000 * period, seconds, band, ours, theirs])
        figures = " | ".join(f"{each:.0f}" for each in np.mean(rows, axis=0)) if rows else ""
        print(f"| {name} | {len(rows)} of {seeds} | {figures} |", flush=True)


def delay(seeds: int) -> None:
    print("| Round trip, ms | Model's delay | RMS over the link | RMS on the board | Worst error |")
    for latency in (0.002, 0.01, 0.02, 0.04, 0.06, 0.1):
        sketch, rows = Sketch(latency=latency), []
        for seed in range(seeds):
            with tempfile.TemporaryDirectory() as folder:
                run, _ = mock_run(sketch, Path(folder), seed)
                if run.result.model is None or not run.result.has_controller:
                    continue
                linked, alone = (
                    way(run, sketch, law_of(run), seed) for way in (over_link, on_board)
                )
                rows.append([run.result.model["delay"], rms(linked), rms(alone), abs(alone).max()])
        figures = " | ".join(f"{each:.1f}" for each in np.mean(rows, axis=0))
        print(f"| {2000 * latency:.0f} | {figures} |", flush=True)


def build(folder: Path, name: str, pasted: str = "") -> Path:
    """Build the plain sketch with `pasted` above it, and return its ELF file."""
    (folder / name).mkdir()
    sketch = folder / name / "Plain.ino"
    sketch.write_text(pasted + PLAIN_SKETCH.read_text(encoding="utf-8"), encoding="utf-8")
    write_sources(folder / name)
    return build_sketch(
        folder / name, folder / name / "build", sketch=copy_sketch(sketch, folder / name)
    )


def pi_in_c(pi: Pid) -> str:
    """Return a PI with anti-windup, behind the names of an exported controller."""
    return f"""
        #define LAW_PERIOD 0.02
        #define LAW_PERIOD_US 20000
        float integral;
        void law_reset() {{ integral = 0; }}
        void law_step(const float *x, float *u) {{
            float error = {UNO_SET_POINT} - *x, wanted = {pi.kp + pi.ki} * error + integral;
            *u = constrain(wanted, 0, 255);
            if (*u == wanted) integral += {pi.ki} * error;
        }}
    """


def true_errors(log: Path) -> Floats:
    """Return the time and the true speed's error in rpm, as the two columns of the bench's log."""
    lines = log.read_text(encoding="ascii").split("\n")[1:-1] if log.exists() else []
    rows = np.loadtxt(lines, delimiter=",", ndmin=2) if lines else np.zeros((1, 3))
    return np.column_stack([rows[:, 0], rows[:, 2] * 30 / math.pi - UNO_SET_POINT])


def by_itself(emulator: Path, firmware: Path, log: Path, seconds: float, load: float) -> Floats:
    """Run a sketch with no host, and return the true speed's errors after its first second."""
    with emulate(emulator, firmware, log=log, load=load, fast=True) as bench:
        while true_errors(log)[-1, 0] < 1 + seconds and bench.process.poll() is None:
            time.sleep(0.2)
    times, errors = true_errors(log).T
    return np.asarray(errors[(times >= 1) & (times <= 1 + seconds)])


def from_host(emulator: Path, plain: Path, run: hil.Run, law: Law, log: Path) -> Floats:
    """Close the loop over the link for 20 s under load, and return the true speed's errors."""
    with emulate(emulator, plain, log=log, load=UNO_LOAD) as bench:
        campaign = hil.load_campaign(run.campaign, {"rig.url": f"text:{bench.port}"})
        with open_rig(campaign) as rig:
            assert isinstance(rig, StreamAdapter)
            for _ in range(round(22 / campaign.rig.period)):
                rig.hold(np.array([law(float(np.ravel(rig.measure())[0]))]))
    times, errors = true_errors(log).T
    began = times[np.argmax(errors > -UNO_SET_POINT / 2)] + 1
    return np.asarray(errors[(times >= began) & (times <= began + 20)])


def uno() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        emulator, plain = build_emulator(folder), build(folder, "plain")
        with emulate(emulator, plain, checks_baud=True) as bench:
            run = first_run(bench.port, folder, UNO_SET_POINT)
        print(run.result, flush=True)
        # The speed is averaged over the last 20 ms, which is half of that in delay.
        pi = partial(simc(UNO_GAIN, UNO_LAG, run.campaign.rig.period, 0.012), UNO_SET_POINT)
        for who, law in (("hil", law_of(run)), ("PI", pi)):
            errors = from_host(emulator, plain, run, law, folder / f"{who}.csv")
            print(f"{who} over the link: RMS {rms(errors):.1f} rpm under load", flush=True)
        hil.export(run, folder / "law.c")
        exported = (folder / "law.c").read_text(encoding="utf-8")
        for who, code in (("hil", exported), ("PI", pi_in_c(simc(UNO_GAIN, UNO_LAG, 0.02, 0.01)))):
            firmware = build(folder, who, code)
            free, loaded = (
                rms(by_itself(emulator, firmware, folder / f"{who}-{load}.csv", 20, load))
                for load in (0.0, UNO_LOAD)
            )
            print(
                f"{who} on the board: RMS {free:.1f} rpm, and {loaded:.1f} under load", flush=True
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["habits", "delay", "uno"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", action="append", choices=list(HABITS), default=[])
    options = parser.parse_args()
    if options.table == "habits":
        habits(options.seeds, options.only)
    elif options.table == "delay":
        delay(options.seeds)
    else:
        uno()


if __name__ == "__main__":
    main()
