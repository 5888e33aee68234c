"""The folder of a sweep: a run folder for each point, the samples that they share, and a table."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

from hil.store.folder import RunFolder
from hil_adapters.interface.errors import BadInput

SHARED, TABLE = "samples", "sweep.csv"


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
        writer = csv.DictWriter(text := io.StringIO(), list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
        with self._writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
        # With a byte-order mark, Excel reads the Greek letters of a reason rightly.
        self._save(TABLE, text.getvalue().encode("utf-8-sig", errors="replace"))
        return self.path / TABLE
