"""Whole `calibrated` commands: their bands, their time after sampling, and their memory.

python -m benchmarks.calibrated
"""

import json
import tempfile
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from benchmarks.scenario import whole

CAMPAIGN = """
[rig]
url = "{url}"
period = {period}
{states}
[[input]]
name = "{input}"
range = {levels}
[method]
kind = "calibrated"
[spec]
hold = {{ {hold} }}
"""


def campaign(
    file: Path, url: str, period: float, ranges: dict[str, list[float]], hold: str
) -> Path:
    """The last of `ranges` is the input's."""
    *states, (channel, levels) = ranges.items()
    tables = "".join(f'[[state]]\nname = "{name}"\nrange = {ends}\n' for name, ends in states)
    keys = {"states": tables, "input": channel, "levels": levels, "hold": hold}
    file.write_text(CAMPAIGN.format(url=url, period=period, **keys), encoding="utf-8")
    return file


def write_log(file: Path, rows: int) -> str:
    """A motor that lags by a step, behind a noisy sensor."""
    random = np.random.default_rng(0)
    drive = random.uniform(0, 10, rows // 5).repeat(5)
    speed = lfilter([0, 1.0, 1.0], [1, -0.9], drive) + 0.1 * random.standard_t(4, rows)
    table = np.column_stack([np.arange(rows) / 100, drive, speed])
    np.savetxt(file, table, "%.3f", ",", header="time,drive,speed", comments="")
    return f"log:{file.name}"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        motor, servo = {"speed": [0.0, 200.0]}, {"angle": [-1.2, 1.2], "speed": [-25.0, 25.0]}
        cases = {
            "bench-motor": (
                "sim:bench-motor",
                0.02,
                motor | {"drive": [-10.0, 10.0]},
                "speed = 80.0",
            ),
            "servo": ("sim:servo-position", 0.02, servo | {"drive": [-6.0, 6.0]}, "angle = 0.5"),
            "tclab": ("tclab:model", 20.0, {"T1": [20.0, 80.0], "Q1": [0.0, 100.0]}, "T1 = 50.0"),
        }
        for rows in (100_000, 1_000_000):
            url = write_log(scratch / f"{rows}.csv", rows)
            cases[f"{rows} rows"] = url, 0.01, motor | {"drive": [0.0, 10.0]}, "speed = 100.0"
        for label, case in cases.items():
            file = campaign(scratch / f"{label}.toml", *case)
            result = json.loads(whole(label, "run", file, "--out", scratch / label, "--json"))
            failures = result["trials"] and result["trials"]["failures"]
            print(
                f"    {result['experiments']:,} pairs, {result['band']}, {failures} failed trials"
            )


if __name__ == "__main__":
    main()
