"""The memory that `hil plan` expects, against the peak of `hil run`. Linux only.

python -m benchmarks.memory
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import hil

PLANT = "def step(x, u):\n    return 0.5 * x + 0.2 * u\n"
RUN = """import json, resource, sys, hil
hil.run(json.loads(sys.argv[1]), out="run")
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"""

# method, states, cells per state, inputs, samples per input (None for one a cell), further keys
JACOBIAN = {"prior": {"jacobian_min": 0.49 * np.eye(2), "jacobian_max": 0.51 * np.eye(2)}}
REACH = {"spec": {"reach": {"x0": [-0.6, 0.6]}, "settle": True}}
CASES: list[tuple[str, int, int, int, int | None, dict[str, Any]]] = [
    ("enclosure", 2, 1500, 2, 100, REACH),
    ("enclosure", 2, 2000, 4, 100, JACOBIAN),
    ("enclosure", 3, 130, 10, 125, {}),
    ("enclosure", 2, 2000, 2, None, REACH),
    ("enclosure", 3, 130, 10, None, {}),
    ("enclosure", 2, 1000, 4, None, {"state.noise": 0.001}),
    ("enclosure", 2, 70, 2, 3_000_000, {}),
    ("covering", 2, 1000, 4, 100, {}),
    ("covering", 3, 80, 10, 125, REACH),
    ("covering", 2, 20, 4, 500_000, {}),
    ("scenario", 2, 6, 2, 2_500_000, {}),
]


def _campaign(
    kind: str, states: int, cells: int, inputs: int, samples: int | None, changes: dict[str, Any]
) -> hil.Campaign:
    tables = {
        "rig": {"url": "python:plant.py:step", "period": 1.0, "vectorized": True},
        "state": [{"name": f"x{i}", "range": [-1, 1], "cells": cells} for i in range(states)],
        "input": [{"name": "u", "values": np.linspace(-1, 1, inputs)}],
        "prior": {"lipschitz": 0.5},
        "method": {"kind": kind, "samples": samples},
        "deploy": {"steps": 0},
    }
    return hil.load_campaign(tables, changes)


def main() -> None:
    print(f"{'method':10}{'cells':>12}{'inputs':>8}{'experiments':>13}{'plan':>8}{'peak, MB':>10}")
    for case in CASES:
        campaign = _campaign(*case)
        plan = hil.plan(campaign)
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "plant.py").write_text(PLANT, encoding="utf-8")
            command = [sys.executable, "-c", RUN, campaign.model_dump_json(exclude_unset=True)]
            peak = 1024 * int(subprocess.check_output(command, cwd=folder).split()[-1])
        shape = f"{case[2]}^{case[1]}"
        print(
            f"{plan.method:10}{shape:>12}{plan.inputs:8}{plan.experiments:13,}"
            f"{plan.memory_bytes / 1e6:8.0f}{peak / 1e6:10.0f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
