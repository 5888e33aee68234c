"""Reads the truth that the emulated bench logs."""

import time

import numpy as np

PERIOD = 0.02


def read_log(path, since=0.0):
    """The rows, less one that may be half written. Columns are named without their units."""
    header, _, rest = path.read_text(encoding="ascii").partition("\n")
    names = [column.split("_")[0] for column in (header or "time,drive,speed,sync").split(",")]
    lines = rest.split("\n")[:-1]
    rows = np.loadtxt(lines, delimiter=",", ndmin=2) if lines else np.empty((0, len(names)))
    log = np.rec.fromarrays(rows.T, names=names)
    return log[log.time >= since]


def bench_time(path):
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 200))
        lines = file.read().split(b"\n")[1:-1]
    return float(lines[-1].split(b",")[0]) if lines else 0.0


def let_pass(bench, path, seconds):
    """Wait for emulated time to pass. Returns the log of it."""
    began = bench_time(path)
    while bench_time(path) < began + seconds:
        assert bench.process.poll() is None
        time.sleep(0.05)
    return read_log(path, began)


def pulses(log):
    """The rows at which an input was applied, and which of those were then held for a period."""
    applied = log[log.sync > 0]
    return applied, np.abs(np.diff(applied.time) - PERIOD) < 0.0005


def ticks_of(log):
    """The longest series of pulses that are a period apart."""
    applied, held = pulses(log)
    return max(np.split(applied, np.flatnonzero(~held) + 1), key=len)


def steps_of(log):
    """The rows at which each step began, straight after steering, and those at which it ended."""
    applied, held = pulses(log)
    begun = np.flatnonzero(held[1:] & (np.diff(applied.time)[:-1] < PERIOD / 4)) + 1
    return applied[begun], applied[begun + 1]
