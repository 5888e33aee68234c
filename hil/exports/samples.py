"""The experiments of a run, one to a row, grouped by input."""

import csv
import io
from typing import Any, BinaryIO

import numpy as np

from hil.runs.run import Run
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.spreadsheet import as_text

VERSION = 1
ROWS_AT_A_TIME = 50_000
MAT_LIMIT = 2**31 - 1024  # bytes in one variable of a version 5 MAT file


def write_csv(run: Run, file: BinaryIO) -> list[str]:
    """A table of pairs that `log:FILE` reads back. Every number keeps all its digits."""
    samples, states = run.samples(), run.campaign.state_names
    header = io.StringIO()
    names = [*states, *run.campaign.input_names, *(f"{name}_next" for name in states)]
    csv.writer(header, lineterminator="\n").writerow(map(as_text, names))
    file.write(header.getvalue().encode())
    for u, starts, ends in zip(run.problem.inputs, samples.starts, samples.ends, strict=True):
        row = ",".join(["%r"] * len(states) + [*map(repr, u.tolist())] + ["%r"] * len(states))
        for first in range(0, len(ends), ROWS_AT_A_TIME):
            part = slice(first, first + ROWS_AT_A_TIME)
            values = np.hstack([starts[part], ends[part]])
            file.write((f"{row}\n" * len(values) % tuple(values.ravel().tolist())).encode())
    return _summary(run, samples.count)


def write_npz(run: Run, file: BinaryIO) -> list[str]:
    variables = _variables(run)
    np.savez(file, **variables)
    return _summary(run, len(variables["x"]))


def write_mat(run: Run, file: BinaryIO) -> list[str]:
    from scipy.io import savemat

    if 8 * run.stored * max(len(run.campaign.state), len(run.campaign.input)) > MAT_LIMIT:
        raise BadInput(f"{run.stored:,} experiments are too many for a MAT file. Export to NPZ.")
    variables = _variables(run)
    for key in ("state_names", "state_units", "input_names", "input_units"):
        variables[key] = variables[key].astype(object)  # a cell array, not padded characters
    savemat(file, variables)  # type: ignore[arg-type, unused-ignore]  # It takes streams too.
    return _summary(run, len(variables["x"]))


def _variables(run: Run) -> dict[str, Any]:
    samples, campaign = run.samples(), run.campaign
    return {
        "format": VERSION,
        "x": np.concatenate(samples.starts),
        "u": np.repeat(run.problem.inputs, [len(ends) for ends in samples.ends], axis=0),
        "x_next": np.concatenate(samples.ends),
        "period": campaign.rig.period,
        "state_names": np.array(campaign.state_names),
        "state_units": np.array([state.unit for state in campaign.state]),
        "input_names": np.array(campaign.input_names),
        "input_units": np.array([channel.unit for channel in campaign.input]),
    }


def _summary(run: Run, count: int) -> list[str]:
    lines = [f"{count:,} experiments"]
    if run.stored < run.planned:
        lines.append(f"The run is unfinished: it plans {run.planned:,}.")
    return lines
