"""The experiments of a run, in SQLite. Each batch is one transaction, and none is ever changed."""

import json
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from adapters.arrays import Floats
from adapters.base import Steps
from adapters.errors import BadInput
from hil.geometry import product
from hil.store.series import Series
from hil.store.versions import VERSION, check_version, damaged

POINTS_PER_ROW = 1 << 20
_RESTORE = "Restore it from a copy, or use another folder."

_SCHEMA = f"""
PRAGMA page_size = 65536;
BEGIN;
CREATE TABLE facts (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE series (name TEXT PRIMARY KEY, axes TEXT);
CREATE TABLE points (
    series TEXT, first INTEGER, count INTEGER, crc INTEGER, input_index BLOB, points BLOB,
    PRIMARY KEY (series, first));
CREATE TABLE batches (
    series TEXT, first INTEGER, count INTEGER, crc INTEGER, reached BLOB, starts BLOB, ends BLOB,
    PRIMARY KEY (series, first));
PRAGMA user_version = {VERSION};
COMMIT;
"""


class SampleStore:
    """An open `samples.sqlite`."""

    def __init__(self, path: Path, *, create: bool = False) -> None:
        self.path = path
        with self._guarded():
            address = f"{path.resolve().as_uri()}?mode={'rwc' if create else 'rw'}"
            self._db = sqlite3.connect(address, uri=True, timeout=60)
        try:
            version = self._query("PRAGMA user_version")[0][0]
            check_version(version, path)
            if version == 0 and not create:
                raise BadInput(f"{path.parent} holds no run yet. Start one with `hil run`.")
            with self._guarded():
                if version == 0:
                    self._db.executescript(_SCHEMA)
                self._db.execute("PRAGMA synchronous = FULL")
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._db.close()

    def fact(self, key: str) -> Any:
        """A stored JSON value, or None."""
        rows = self._query("SELECT value FROM facts WHERE key = ?", key)
        return json.loads(rows[0][0]) if rows else None

    def note(self, **facts: object) -> None:
        with self._guarded(), self._db:
            rows = [(key, json.dumps(value)) for key, value in facts.items()]
            self._db.executemany("REPLACE INTO facts VALUES (?, ?)", rows)

    def counts(self) -> dict[str, int]:
        """How many experiments each series holds, in the order that they were begun."""
        return dict(
            self._query(
                "SELECT name, (SELECT coalesce(sum(count), 0) FROM batches WHERE series = name) "
                "FROM series ORDER BY rowid"
            )
        )

    def forget_unsampled(self) -> None:
        """Drop the series that hold no experiment: a new set-up would ask for other points."""
        with self._guarded(), self._db:
            for table, column in (("points", "series"), ("series", "name")):
                self._db.execute(
                    f"DELETE FROM {table} WHERE {column} NOT IN (SELECT series FROM batches)"
                )

    def request(self, series: Series) -> None:
        """Record what is about to be asked of the rig. Points that are there already stay."""
        axes = None if series.axes is None else json.dumps([a.tolist() for a in series.axes])
        total = "SELECT coalesce(sum(count), 0) FROM points WHERE series = ?"
        have = len(series.points) if axes else self._query(total, series.name)[0][0]
        with self._guarded(), self._db:
            self._db.execute("INSERT OR IGNORE INTO series VALUES (?, ?)", (series.name, axes))
            for first in range(have, len(series.points), POINTS_PER_ROW):
                span = slice(first, first + POINTS_PER_ROW)
                index = None if series.input_index is None else series.input_index[span]
                blobs = _blob(index, "<i4"), _blob(series.points[span], "<f8")
                row = (series.name, first, len(series.points[span]), _crc(blobs), *blobs)
                self._db.execute("INSERT INTO points VALUES (?, ?, ?, ?, ?, ?)", row)

    def series(self, name: str) -> Series:
        axes = self._query("SELECT axes FROM series WHERE name = ?", name)[0][0]
        if axes is not None:
            axes = [np.array(axis) for axis in json.loads(axes)]
            return Series(name, product(axes), axes=axes)
        rows = list(self._rows("points", "input_index, points", name))
        points = np.concatenate([_floats(blobs[1], count) for _, count, blobs in rows])
        index = [np.frombuffer(blobs[0], "<i4") for _, _, blobs in rows if blobs[0] is not None]
        return Series(name, points, np.concatenate(index) if index else None)

    def append(self, name: str, first: int, asked: Floats, steps: Steps) -> None:
        """Store one batch for good. Starts that were hit exactly are not stored twice."""
        missed = steps.reached is not None and not steps.reached.all()
        blobs = (
            _blob(steps.reached if missed else None, "u1"),
            _blob(None if np.array_equal(steps.start, asked) else steps.start, "<f8"),
            _blob(steps.end, "<f8"),
        )
        with self._guarded(), self._db:
            row = (name, first, len(asked), _crc(blobs), *blobs)
            self._db.execute("INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?, ?)", row)

    def batches(self, name: str) -> Iterator[tuple[int, Any, Floats | None, Floats]]:
        """Each batch as (first, reached or None, starts or None, ends), in order."""
        for first, count, blobs in self._rows("batches", "reached, starts, ends", name):
            reached = None if blobs[0] is None else np.frombuffer(blobs[0], np.bool_)
            starts = None if blobs[1] is None else _floats(blobs[1], count)
            yield first, reached, starts, _floats(blobs[2], count)

    def _rows(self, table: str, columns: str, name: str) -> Iterator[tuple[int, int, list[Any]]]:
        # One short read per row, so that a reader never holds up a run that is sampling.
        select = f"SELECT count, crc, {columns} FROM {table} WHERE series = ? AND first = ?"
        first = 0
        while rows := self._query(select, name, first):
            count, crc, *blobs = rows[0]
            if crc != _crc(blobs):
                raise damaged(self.path, f"a checksum fails in the series '{name}'", _RESTORE)
            yield first, count, blobs
            first += count
        if self._query(f"SELECT 1 FROM {table} WHERE series = ? AND first > ?", name, first):
            raise damaged(self.path, f"the series '{name}' has a gap", _RESTORE)

    def _query(self, sql: str, *values: object) -> list[Any]:
        with self._guarded():
            return self._db.execute(sql, values).fetchall()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise BadInput(
                f"{self.path} can't be used ({error}). Check the free space and your permissions, "
                "then run again: what is stored is kept."
            ) from error
        except sqlite3.DatabaseError as error:
            raise damaged(self.path, error, _RESTORE) from error


def _blob(values: Any, dtype: str) -> memoryview | None:
    return None if values is None else np.ascontiguousarray(values, dtype).data.cast("B")


def _floats(blob: bytes, count: int) -> Floats:
    return np.frombuffer(blob, "<f8").reshape(count, -1)


def _crc(blobs: Any) -> int:
    crc = 0
    for blob in blobs:
        crc = zlib.crc32(blob or b"", crc)
    return crc
