"""How a long stage reports its progress, without printing."""

import sys
import time
from collections.abc import Callable
from typing import Any

from hil.problem.markup import tag

Progress = Callable[[str, int, int], None]
"""Called with the stage's name, the work done and the work in all."""

_REDRAW = 0.2  # seconds


def quiet(stage: str, done: int, total: int) -> None:
    """Ignore a report of progress."""


def in_notebook(stage: str, done: int, total: int) -> None:
    """Show a bar under the running cell of a notebook. Anywhere else, ignore the report."""
    ipython = sys.modules.get("IPython")  # A notebook has imported it, and a script need not.
    shell = None if ipython is None else ipython.get_ipython()
    if shell is not None and hasattr(shell, "kernel"):
        _BAR.update(shell.execution_count, stage, done, total)


class _NotebookBar:
    """One output for each cell, which shows the current stage and is emptied when that ends."""

    def __init__(self) -> None:
        self._output: Any = None
        self._cell: int | None = None
        self._stage, self._drawn = "", 0.0

    def update(self, cell: int, stage: str, done: int, total: int) -> None:
        now, is_new_cell = time.monotonic(), cell != self._cell
        if done >= total:
            if self._stage and not is_new_cell:
                self._output.update({"text/plain": "", "text/html": ""}, raw=True)
            self._stage = ""
        elif is_new_cell or stage != self._stage or now - self._drawn >= _REDRAW:
            # A bar with no value moves to and fro, which suits a stage that has only one step.
            text = f"{stage}: {done:,} of {total:,}" if done else stage
            bar = tag("progress", max=total, **({"value": done} if done else {}))
            shown = {"text/plain": text, "text/html": tag("div", bar, " ", text)}
            if is_new_cell:
                display = sys.modules["IPython.display"].display
                self._output = display(shown, raw=True, display_id=True)
            else:
                self._output.update(shown, raw=True)
            self._cell, self._stage, self._drawn = cell, stage, now


_BAR = _NotebookBar()
