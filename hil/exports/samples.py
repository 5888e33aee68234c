"""The experiments of a run, one to a row: grouped by input, or in the order made."""

import csv
import io
from typing import Any, BinaryIO

import numpy as np

from hil.methods.models import LinearModel
from hil.runs.run import Run
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.spreadsheet import as_text

VERSION = 1
ROWS_AT_A_TIME = 50_000
MAT_LIMIT = 2**31 - 1024  # bytes in one variable of a version 5 MAT file


def write_csv(run: Run, file: BinaryIO) -> list[str]:
    """Write a table of transitions that `log:FILE` reads back, with every digit kept."""
    states = run.campaign.state_names
    header = io.StringIO()
    names = [*states, *run.campaign.input_names, *(f"{name}_next" for name in states)]
    csv.writer(header, lineterminator="\n").writerow(map(as_text, names))
    file.write(header.getvalue().encode())
    if run.campaign.traits.keeps_order:
        table = np.column_stack(list(run.columns().values()))
        _write_rows(file, ",".join(["%r"] * table.shape[1]), table)
        return _summary(run, len(table))
    samples = run.samples()
    for u, starts, ends in zip(run.problem.inputs, samples.starts, samples.ends, strict=True):
        row = ",".join(["%r"] * len(states) + [*map(repr, u.tolist())] + ["%r"] * len(states))
        _write_rows(file, row, starts, ends)
    for transitions in samples.between:
        row = ",".join(["%r"] * len(names))
        _write_rows(file, row, transitions.start, transitions.input, transitions.end)
    return _summary(run, samples.count)


def _write_rows(file: BinaryIO, row: str, *columns: Floats) -> None:
    for first in range(0, len(columns[0]), ROWS_AT_A_TIME):
        values = np.hstack([each[first : first + ROWS_AT_A_TIME] for each in columns])
        file.write((f"{row}\n" * len(values) % tuple(values.ravel().tolist())).encode())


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
    lines = _summary(run, len(variables["x"]))
    try:
        model = run._linear_model()
    except BadInput as error:  # The samples can be had even if the result's files are damaged.
        model = None
        lines.append(f"It has no model. {error}")
    if model is not None:
        variables["model"] = _as_struct(model)
        lines[0] += ", and the linear model"
    savemat(file, variables)  # type: ignore[arg-type, unused-ignore]  # It takes streams too.
    return lines


def _as_struct(model: LinearModel) -> dict[str, Any]:
    """Return the model's fields as MATLAB expects them: in doubles, with vectors as columns."""
    struct = {name: getattr(model, name) for name in ("A", "B", "C", "D", "dt")}
    struct["delay"] = float(model.delay)
    struct["state_origin"] = model.state_origin[:, None]
    struct["input_origin"] = model.input_origin[:, None]
    if model.input_map is not None:
        struct["input_map"] = model.input_map._asdict()
    return struct


def _variables(run: Run) -> dict[str, Any]:
    campaign, made = run.campaign, run._experiments()
    return {
        "format": VERSION,
        "x": made.start,
        "u": made.input,
        "x_next": made.end,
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
