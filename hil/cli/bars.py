"""Progress on standard error: a bar at a terminal, a line now and then in a log."""

import sys
import time
from datetime import timedelta
from typing import Self

from rich.console import Console
from rich.progress import Progress, TaskID

LOG_EVERY = 5.0  # seconds


class Bars:
    """Shows the current stage. The bar goes when its stage ends, so a prompt can follow."""

    def __init__(self) -> None:
        self._console = Console(stderr=True)
        self._bar: tuple[Progress, TaskID] | None = None
        self._stage = ""
        self._began = self._logged = 0.0
        self._done_before = 0

    def update(self, stage: str, done: int, total: int) -> None:
        now = time.monotonic()
        if stage != self._stage:
            self._clear()
            self._stage, self._began, self._logged, self._done_before = stage, now, now, done
        if done >= total:
            self._clear()
        elif self._console.is_terminal:
            self._draw(done, total)
        elif now - self._logged >= LOG_EVERY and done > self._done_before:
            left = (now - self._began) * (total - done) / (done - self._done_before)
            wait = timedelta(seconds=round(left))
            print(f"{stage}: {done:,} of {total:,}, {wait} left", file=sys.stderr, flush=True)
            self._logged = now

    def _draw(self, done: int, total: int) -> None:
        if self._bar is None:
            bar = Progress(console=self._console, transient=True, redirect_stdout=False)
            self._bar = bar, bar.add_task(self._stage, total=total, completed=done)
            bar.start()
        bar, task = self._bar
        bar.update(task, completed=done, total=total)

    def _clear(self) -> None:
        if self._bar is not None:
            self._bar[0].stop()
            self._bar = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        self._clear()
