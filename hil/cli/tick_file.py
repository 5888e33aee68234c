"""The CSV file in which `hil monitor` records each tick."""

import csv
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from hil.deployment.device_setup import Names
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.spreadsheet import as_text
from hil_adapters.interface.trace import Outcome, Trace
from hil_adapters.link.watching import Snapshot


def _wanted_names(names: Names) -> tuple[str, ...]:
    return tuple(f"wanted_{name}" for name in names.inputs)


def _wanted(trace: Trace) -> Floats:
    return np.full(trace.inputs.shape, np.nan) if trace.wanted is None else trace.wanted


def _value_names(held: Sequence[str]) -> tuple[str, ...]:
    """Return the names of `_values`. A feedback law has a residual and set-points in place of V."""
    return ("residual", *(f"set_{name}" for name in held)) if held else ("V",)


def _values(trace: Trace, held: Sequence[str]) -> Floats:
    set_points = np.full((len(trace.ticks), len(held)), np.nan)
    if trace.set_points is not None and trace.set_points.shape == set_points.shape:
        set_points = trace.set_points
    return np.column_stack([trace.values, set_points])


@contextmanager
def recording(
    path: Path, names: Names, shielded: bool = False, held: Sequence[str] = ()
) -> Iterator[Callable[[Snapshot], None]]:
    """Yield a function that appends a snapshot's ticks to a new CSV file.

    Rows are written as they come, so a crash loses none. If `shielded`, the wanted inputs are the
    last columns. `held` names the states that have set-points, if the image is a feedback law.
    """
    try:
        file = path.open("x", encoding="utf-8", newline="")
    except FileExistsError:
        raise BadInput(f"{path} exists. Name a new file: a recording never overwrites.") from None
    except OSError as error:
        raise BadInput(f"{path} can't be written ({error.strerror}). Name another.") from None
    writer = csv.writer(file)

    def record(snapshot: Snapshot) -> None:
        trace = snapshot.trace
        columns = trace.states, trace.inputs, _values(trace, held)
        values = np.column_stack(columns).astype(np.float32)
        wanted = _wanted(trace).astype(np.float32) if shielded else np.empty((len(values), 0))
        try:
            for tick, row, outcome, asked in zip(
                trace.ticks, values, trace.outcomes, wanted, strict=True
            ):
                when = f"{tick * snapshot.period:.12g}"
                word = Outcome(outcome).name.lower()
                writer.writerow([snapshot.run, tick, when, *row, word, *asked])
            file.flush()
        except OSError as error:
            raise BadInput(f"Writing {path} failed ({error.strerror}). Free some space.") from None

    try:
        signals = map(as_text, (*names.states, *names.inputs, *_value_names(held)))
        more = map(as_text, _wanted_names(names) if shielded else ())
        writer.writerow(["run", "tick", "time", *signals, "outcome", *more])
        yield record
    finally:
        with suppress(OSError):  # Only rows whose failure has been reported are still unwritten.
            file.close()
