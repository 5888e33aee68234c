"""Reads the truth that the emulated bench logs."""

import time

import numpy as np


def read_log(path, since=0.0):
    """Rows of time, drive, speed and sync cycles, less a last one that may be half written."""
    lines = path.read_text(encoding="ascii").split("\n")[1:-1]
    rows = np.loadtxt(lines, delimiter=",", ndmin=2) if lines else np.empty((0, 4))
    log = np.rec.fromarrays(rows.T, names="time,drive,speed,sync")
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
