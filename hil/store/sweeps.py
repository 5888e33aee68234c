"""The folder of a sweep: a run folder for each point, the samples that they share, and a table."""

import csv
import io
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path

from hil.store.database import SampleStore
from hil.store.folder import SAMPLES, RunFolder
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.spreadsheet import as_text

SHARED, TABLE = "samples", "sweep.csv"
ORIGIN = "origin"  # The fact that names the store of the run that a point's sweep began from.
TESTED = "tested"  # An empty file in a point, so that the others need not open every one.


def related_stores(store: SampleStore) -> list[Path]:
    """The other stores that may know something of a sweep's point: the shared ones, those of the
    points that have been tested on the rig, and that of the run which the sweep began from."""
    own = store.path.resolve()
    found = [own.parent / origin] if (origin := store.fact(ORIGIN)) else []
    for pool in (path.resolve() for path in store.lenders() if path.is_file()):
        with closing(SampleStore(pool)) as lender:
            found += lender.lenders()
        sweep = pool.parents[2]
        found += sweep.glob(f"{SHARED}/*/{SAMPLES}")
        found += (mark.with_name(SAMPLES) for mark in sweep.glob(f"*/{TESTED}"))
    return sorted({path.resolve() for path in found if path.is_file()} - {own})


def mark_tested(folder: RunFolder, store: SampleStore) -> None:
    """Have the other points of a sweep look at what this one is about to find."""
    if store.lenders():
        folder._save(TESTED, b"")


class SweepFolder(RunFolder):
    def require_usable(self) -> None:
        if self.holds_run or self.path.is_file():
            what = "a run folder" if self.holds_run else "a file"
            raise BadInput(f"{self.path} is {what}. Give the sweep a folder of its own with --out.")

    def point(self, name: str) -> RunFolder:
        return RunFolder(self.path / name)

    def shared(self, name: str) -> RunFolder:
        """It holds one series, and no campaign."""
        return RunFolder(self.path / SHARED / name)

    def every_store(self) -> list[RunFolder]:
        folders = map(RunFolder, sorted([*self.path.glob("*"), *self.path.glob(f"{SHARED}/*")]))
        return [folder for folder in folders if folder.holds_run]

    def save_table(self, rows: Sequence[Mapping[str, object]]) -> Path:
        lines: list[list[object]] = [
            list({key: 0 for row in rows for key in row}),
            *([row[key] for key in rows[0]] for row in rows),
        ]
        csv.writer(text := io.StringIO()).writerows(map(as_text, line) for line in lines)
        with self._writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
        # With a byte-order mark, Excel reads the Greek letters of a reason rightly.
        self._save(TABLE, text.getvalue().encode("utf-8-sig", errors="replace"))
        return self.path / TABLE
