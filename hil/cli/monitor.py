"""`hil monitor`: a live view at a terminal, a line a second elsewhere, and a CSV file."""

import csv
import signal
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from hil.cli.device_setting import Names
from hil.cli.device_views import activity
from hil.cli.keyboard import keyboard
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.spreadsheet import as_text
from hil_adapters.interface.trace import Outcome
from hil_adapters.link.device import Device
from hil_adapters.link.messages import Ending, Identity, Mode, Status
from hil_adapters.link.watching import Snapshot, Watcher

_REDRAW = 0.1  # seconds
_LOG_EVERY = 1.0
_HISTORY = 200  # points


class Screen:
    """The latest value of each signal, its extremes since the monitor began, and its history."""

    def __init__(self, rig: Identity, names: Names, status: Status) -> None:
        self.ticks = 0
        self._rig, self._status = rig, status
        self._labels = (*names.states, *names.inputs, "V")
        self._history: deque[Floats] = deque(maxlen=_HISTORY)
        self._low = self._high = np.full(len(self._labels), np.nan)

    def add(self, snapshot: Snapshot) -> None:
        status, trace = snapshot.status, snapshot.trace
        self._status = status
        rows = np.column_stack([trace.states, trace.inputs, trace.values])
        self.ticks += len(rows)
        if status.mode != Mode.RUNNING:
            rows = np.vstack([rows, [*status.state, *status.input, np.nan]])
        self._history.extend(rows[-_HISTORY:])
        self._low = np.fmin.reduce([self._low, *rows])
        self._high = np.fmax.reduce([self._high, *rows])

    def line(self) -> str:
        now = self._history[-1] if self._history else ()
        values = " ".join(f"{k}={_number(v)}" for k, v in zip(self._labels, now, strict=False))
        return f"tick {self._status.ticks}: {values} ({activity(self._status)})"

    def render(self, console: Console, missed: int, has_keys: bool) -> Group:
        status = self._status
        failed = status.mode == Mode.IDLE and status.ending in (Ending.FAULT, Ending.FAILED)
        colour = "bold red" if failed else "green" if status.mode == Mode.RUNNING else "yellow"
        table = Table(box=None, pad_edge=False)
        table.add_column("", no_wrap=True)
        for title in ("now", "least", "most"):
            table.add_column(title, justify="right", width=10, no_wrap=True)
        table.add_column("latest", no_wrap=True, style="cyan")
        width = max(console.width - 38 - max(map(len, self._labels)), 1)
        history = np.array(self._history).reshape(-1, len(self._labels))[-width:]
        bars = "_.-=#" if console.options.ascii_only else "▁▂▃▄▅▆▇█"
        for i, label in enumerate(self._labels):
            now = history[-1, i] if len(history) else np.nan
            figures = map(_number, (now, self._low[i], self._high[i]))
            table.add_row(Text(label), *figures, sparkline(history[:, i], bars))
        counts = (
            f"ticks {status.ticks:,}   recoveries {status.recoveries:,}   "
            f"worst tick {status.worst_tick_us:,} us   not seen {missed:,}"
        )
        stopping = "The key s" if has_keys else "`hil stop`, once this has ended,"
        return Group(
            Text.assemble((self._rig.label, "bold"), "  ", (activity(status), colour)),
            Text(counts, "yellow" if status.recoveries else ""),
            Text(),
            table,
            Text(f"\n{stopping} stops the device. Ctrl-C ends only the monitor.", "dim"),
        )


def _number(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.4g}"


def sparkline(values: Floats, bars: str) -> str:
    finite = values[np.isfinite(values)]
    if not len(finite):
        return ""
    low, span = finite.min(), np.ptp(finite) or 1.0
    return "".join(
        bars[round((value - low) / span * (len(bars) - 1))] if np.isfinite(value) else " "
        for value in values
    )


@contextmanager
def recording(path: Path, names: Names) -> Iterator[Callable[[Snapshot], None]]:
    """Rows reach the file as they come, so a crash loses none."""
    try:
        file = path.open("x", encoding="utf-8", newline="")
    except FileExistsError:
        raise BadInput(f"{path} exists. Name a new file: a recording never overwrites.") from None
    except OSError as error:
        raise BadInput(f"{path} can't be written ({error.strerror}). Name another.") from None
    writer = csv.writer(file)

    def record(snapshot: Snapshot) -> None:
        trace = snapshot.trace
        values = np.column_stack([trace.states, trace.inputs, trace.values]).astype(np.float32)
        try:
            for tick, row, outcome in zip(trace.ticks, values, trace.outcomes, strict=True):
                when = f"{tick * snapshot.period:.12g}"
                writer.writerow([snapshot.run, tick, when, *row, Outcome(outcome).name.lower()])
            file.flush()
        except OSError as error:
            raise BadInput(f"Writing {path} failed ({error.strerror}). Free some space.") from None

    try:
        signals = map(as_text, (*names.states, *names.inputs))
        writer.writerow(["run", "tick", "time", *signals, "V", "outcome"])
        yield record
    finally:
        with suppress(OSError):  # Only rows whose failure has been reported are still unwritten.
            file.close()


def watch(device: Device, names: Names, path: Path | None, seconds: float | None) -> None:
    console, rig = Console(), device.identity
    screen, watcher = Screen(rig, names, device.status()), Watcher(device)
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        record = stack.enter_context(recording(path, names)) if path else None
        live = Live(console=console, auto_refresh=False) if console.is_terminal else None
        if live is not None:
            # The usual handler prints a line, which would tear the live view.
            usual = signal.signal(signal.SIGINT, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGINT, usual)
            stack.enter_context(live)
        pressed = stack.enter_context(keyboard())
        began = due = time.monotonic()
        over = False
        while not over:
            if pressed is not None and "s" in pressed().lower():
                device.stop()
            snapshot = watcher.look()
            if record is not None:
                record(snapshot)
            screen.add(snapshot)
            now = time.monotonic()
            over = seconds is not None and now - began >= seconds
            if now >= due or over:
                if live is not None:
                    view = screen.render(console, watcher.missed, pressed is not None)
                    live.update(view, refresh=True)
                else:
                    print(screen.line(), flush=True)
                due = now + (_REDRAW if live else _LOG_EVERY)
            # A small device keeps only a few ticks, so a running one is asked every period.
            running = snapshot.status.mode == Mode.RUNNING
            time.sleep(min(snapshot.period / 2, 0.05) if running else 0.05)
    if path is not None:
        print(f"Recorded {screen.ticks:,} ticks to {path}; {watcher.missed:,} were not seen.")
