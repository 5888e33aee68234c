"""The experiments of a run, in SQLite. Each batch is one transaction, and none is ever changed."""

import hashlib
import json
import os
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from itertools import islice
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from hil.problem.grid import product
from hil.store.series import Series, SeriesSlice
from hil.store.versions import VERSION, check_version, damaged
from hil_adapters.interface.adapter import Steps
from hil_adapters.interface.arrays import Floats, Ints
from hil_adapters.interface.errors import BadInput

POINTS_PER_ROW = 1 << 20
# Keys of the `facts` table. They are stored, so their spelling must not change.
LOAN = "loan of "  # followed by a series' name: which other store holds its first rows
APPLIED = "inputs as applied"  # true if the rig was given float32 inputs throughout
_TABLES = ("points", "batches")
_RESTORE = "Restore it from a copy, or use another folder."

_SCHEMA = f"""
PRAGMA page_size = 16384;
BEGIN;
CREATE TABLE facts (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE series (name TEXT PRIMARY KEY, axes TEXT);
CREATE TABLE points (
    series TEXT, first INTEGER, count INTEGER, crc INTEGER, input_index BLOB, points BLOB,
    PRIMARY KEY (series, first));
CREATE TABLE batches (
    series TEXT, first INTEGER, count INTEGER, crc INTEGER, reached BLOB, starts BLOB, ends BLOB,
    PRIMARY KEY (series, first));
INSERT INTO facts VALUES ('{APPLIED}', 'true');
PRAGMA user_version = {VERSION};
COMMIT;
"""


class LenderAbsent(BadInput):
    """Borrowed samples can't be read, since the store that holds them is gone."""


def sqlite_uri(path: PurePath, mode: str) -> str:
    """Return SQLite's URI for an absolute path.

    SQLite accepts no host name, so the host of a network share goes into the path.
    """
    rest = path.as_uri().removeprefix("file://")
    return f"file://{rest if rest.startswith('/') else f'//{rest}'}?mode={mode}"


class SampleStore:
    """An open `samples.sqlite`.

    It holds facts, which are JSON values by key, and series, which are named lists of experiments.
    A
    series may begin with rows that it borrows from another store, the lender, so that the points of
    a sweep share their samples.
    """

    def __init__(self, path: Path, *, create: bool = False) -> None:
        self.path = path
        with self._guarded():
            address = sqlite_uri(path.resolve(), "rwc" if create else "rw")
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

    def need_version(self, version: int) -> None:
        """Raise the file's format version to `version`, unless it is that high already."""
        if self._query("PRAGMA user_version")[0][0] < version:
            self._query(f"PRAGMA user_version = {version}")

    def fact(self, key: str) -> Any:
        """Return the JSON value that is stored under `key`, or None."""
        rows = self._query("SELECT value FROM facts WHERE key = ?", key)
        return json.loads(rows[0][0]) if rows else None

    def note(self, **facts: object) -> None:
        """Store each of `facts` as JSON, all in one transaction."""
        with self._guarded(), self._db:
            rows = [(key, json.dumps(value)) for key, value in facts.items()]
            self._db.executemany("REPLACE INTO facts VALUES (?, ?)", rows)

    def plant(self) -> dict[str, Any]:
        """Return the set-up without its seed. Stores that agree on it sampled the same plant."""
        return {key: value for key, value in (self.fact("setup") or {}).items() if key != "seed"}

    def counts(self) -> dict[str, int]:
        """Return how many experiments each series holds, in the order that they were begun."""
        names = self._query("SELECT name FROM series ORDER BY rowid")
        return {name: self._count("batches", name) for (name,) in names}

    def slices(self) -> list[SeriesSlice]:
        """Return the parts of the series that the folder's campaign uses."""
        return [SeriesSlice(*piece) for piece in self.fact("uses")]

    def made(self, slices: Iterable[SeriesSlice]) -> int:
        """Return how many of the experiments in `slices` are stored."""
        counts = self.counts()
        return sum(min(piece.experiments, counts.get(piece.series, 0)) for piece in slices)

    def borrow(self, lender: "SampleStore", name: str) -> None:
        """Begin the series `name` with the rows that `lender` now holds of it, without copying
        them."""
        if name in self.counts():
            return
        loan = {t: lender._count(t, name) for t in _TABLES} | {
            "from": self.way_to(lender.path),
            "content": {t: _digest(lender._checksums(t, name)) for t in _TABLES},
        }
        (row,) = lender._query("SELECT name, axes FROM series WHERE name = ?", name)
        applied = lender.fact(APPLIED)
        with self._guarded(), self._db:
            self._db.execute("INSERT INTO series VALUES (?, ?)", row)
            self._db.execute("REPLACE INTO facts VALUES (?, ?)", (LOAN + name, json.dumps(loan)))
            if not applied:
                self._db.execute("DELETE FROM facts WHERE key = ?", (APPLIED,))

    def way_to(self, other: Path) -> str:
        """Return the path of `other` from this folder, so that the two can be moved together."""
        with suppress(ValueError):  # Windows has no relative path to another drive.
            return Path(os.path.relpath(other.resolve(), self.path.resolve().parent)).as_posix()
        return str(other.resolve())

    def lenders(self) -> list[Path]:
        """Return the paths of the stores that this one borrows from."""
        loans = self._query("SELECT value FROM facts WHERE key LIKE ?", f"{LOAN}%")
        return [self.path.resolve().parent / json.loads(loan)["from"] for (loan,) in loans]

    def content(self, name: str) -> str:
        """Return a digest of a series, borrowed rows included. Only checksums are read."""
        return _digest([self._checksums(table, name) for table in _TABLES])

    def own_content(self) -> dict[str, str]:
        """Return a digest of each series' experiments in this file, leaving out borrowed ones."""
        sums = "SELECT series, count(*), sum(count), sum(crc) FROM batches GROUP BY series"
        return {row[0]: _digest(row) for row in self._query(sums)}

    def forget_unsampled(self) -> None:
        """Drop the series that hold no experiment: a new set-up would ask for other points."""
        empty = [(name,) for name, count in self.counts().items() if not count]
        with self._guarded(), self._db:
            self._db.executemany("DELETE FROM points WHERE series = ?", empty)
            self._db.executemany("DELETE FROM series WHERE name = ?", empty)

    def request(self, series: Series) -> None:
        """Record what is about to be asked of the rig. Points that are there already stay."""
        axes = None if series.axes is None else json.dumps([a.tolist() for a in series.axes])
        have = len(series.points) if axes else self._count("points", series.name)
        with self._guarded(), self._db:
            self._db.execute("INSERT OR IGNORE INTO series VALUES (?, ?)", (series.name, axes))
            for first in range(have, len(series.points), POINTS_PER_ROW):
                span = slice(first, first + POINTS_PER_ROW)
                index = None if series.input_index is None else series.input_index[span]
                blobs = _blob(index, "<i4"), _blob(series.points[span], "<f8")
                row = (series.name, first, len(series.points[span]), _crc(blobs), *blobs)
                self._db.execute("INSERT INTO points VALUES (?, ?, ?, ?, ?, ?)", row)

    def series(self, name: str) -> Series:
        """Return the experiments that were requested under `name`."""
        if (axes := self.axes(name)) is not None:
            return Series(name, product(axes), axes=axes)
        rows = list(self.points(name))
        index = [each for _, each in rows if each is not None]
        points = np.concatenate([each for each, _ in rows])
        return Series(name, points, np.concatenate(index) if index else None)

    def axes(self, name: str) -> list[Floats] | None:
        """Return the axes of a series that is a lattice, or None for any other."""
        axes = self._query("SELECT axes FROM series WHERE name = ?", name)[0][0]
        return None if axes is None else [np.array(axis) for axis in json.loads(axes)]

    def points(self, name: str) -> Iterator[tuple[Floats, Ints | None]]:
        """Yield the starts of a series that is no lattice, in parts, with their inputs if
        stored."""
        for _, count, (index, points) in self._rows("points", "input_index, points", name):
            yield _floats(points, count), None if index is None else np.frombuffer(index, "<i4")

    def append(self, name: str, first: int, asked: Floats, steps: Steps) -> None:
        """Store one batch permanently. Starts that equal those `asked` for are not stored again."""
        missed = steps.reached is not None and not steps.reached.all()
        blobs = (
            _blob(steps.reached if missed else None, "u1"),
            _blob(None if np.array_equal(steps.start, asked) else steps.start, "<f8"),
            _blob(steps.end, "<f8"),
        )
        with self._guarded(), self._db:
            row = (name, first, len(asked), _crc(blobs), *blobs)
            self._db.execute("INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?, ?)", row)

    def set_aside(self, name: str, first: int) -> None:
        """Move a series' batches from row `first` on into a table that nothing reads."""
        rows = "FROM batches WHERE series = ? AND first >= ?"
        self._query("CREATE TABLE IF NOT EXISTS set_aside AS SELECT * FROM batches LIMIT 0")
        with self._guarded(), self._db:
            self._db.execute(f"INSERT INTO set_aside SELECT * {rows}", (name, first))
            self._db.execute(f"DELETE {rows}", (name, first))

    def batches(self, name: str) -> Iterator[tuple[int, Any, Floats | None, Floats]]:
        """Yield each batch as (first, reached or None, starts or None, ends), in order."""
        for first, count, blobs in self._rows("batches", "reached, starts, ends", name):
            reached = None if blobs[0] is None else np.frombuffer(blobs[0], np.bool_)
            starts = None if blobs[1] is None else _floats(blobs[1], count)
            yield first, reached, starts, _floats(blobs[2], count)

    def _rows(self, table: str, columns: str, name: str) -> Iterator[tuple[int, int, list[Any]]]:
        """Yield (first, count, blobs) for each row of a series, borrowed ones first, all
        checked."""
        # One short read per row, so that a reader never holds up a run that is sampling.
        select = f"SELECT count, crc, {columns} FROM {table} WHERE series = ? AND first = ?"
        first = 0
        for first_lent, count, blobs in self._lent_rows(table, columns, name):
            yield first_lent, count, blobs
            first += count
        while rows := self._query(select, name, first):
            count, crc, *blobs = rows[0]
            if crc != _crc(blobs):
                raise damaged(self.path, f"a checksum fails in the series '{name}'", _RESTORE)
            yield first, count, blobs
            first += count
        if self._query(f"SELECT 1 FROM {table} WHERE series = ? AND first > ?", name, first):
            raise damaged(self.path, f"the series '{name}' has a gap", _RESTORE)

    def _lent_rows(
        self, table: str, columns: str, name: str
    ) -> Iterator[tuple[int, int, list[Any]]]:
        if not (loan := self.fact(LOAN + name)) or not loan[table]:
            return
        with self._lender(table, name) as (lender, lent):
            yield from islice(lender._rows(table, columns, name), len(lent))

    def _checksums(self, table: str, name: str) -> list[Any]:
        select = f"SELECT first, count, crc FROM {table} WHERE series = ? ORDER BY first"
        if not (self.fact(LOAN + name) or {}).get(table):
            return self._query(select, name)
        with self._lender(table, name) as (_, lent):
            return lent + self._query(select, name)

    @contextmanager
    def _lender(self, table: str, name: str) -> Iterator[tuple["SampleStore", list[Any]]]:
        """Open the store that lent a series, and give it with the checksums of the lent rows.

        Raises `BadInput` if that store is gone, or no longer holds those rows.
        """
        loan = self.fact(LOAN + name)
        path = Path(os.path.normpath(self.path.resolve().parent / loan["from"]))
        where = f"{self.path.parent} keeps its samples in {path}"
        if not path.is_file():
            raise LenderAbsent(
                f"{where}, and they are not there. Put that folder back, or move the two together."
            )
        with closing(SampleStore(path)) as lender:
            lent = [row for row in lender._checksums(table, name) if row[0] < loan[table]]
            if "content" in loan:
                same = loan["content"][table] == _digest(lent)
            else:  # The first release kept no digest of a loan.
                same = sum(row[1] for row in lent) == loan[table] and lender.plant() == self.plant()
            if not same:
                raise BadInput(
                    f"{where}, which now holds other samples. Put the first ones back, or sweep "
                    "again into a new folder."
                )
            yield lender, lent

    def _count(self, table: str, name: str) -> int:
        own = self._query(f"SELECT coalesce(sum(count), 0) FROM {table} WHERE series = ?", name)
        return int(own[0][0] + (self.fact(LOAN + name) or {}).get(table, 0))

    def _query(self, sql: str, *values: object) -> list[Any]:
        with self._guarded():
            return self._db.execute(sql, values).fetchall()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Turn SQLite's errors into messages that say what to do."""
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


def _digest(rows: object) -> str:
    return hashlib.sha256(json.dumps(rows).encode()).hexdigest()[:16]


def _crc(blobs: Any) -> int:
    crc = 0
    for blob in blobs:
        crc = zlib.crc32(blob or b"", crc)
    return crc
