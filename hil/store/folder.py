"""The files of a run folder. Each is replaced in one step, and `result.json` last of all."""

import io
import json
import os
import sqlite3
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hil.store.database import SampleStore, sqlite_uri
from hil.store.versions import VERSION, check_version, damaged
from hil_adapters.interface.arrays import Ints
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.trace import Trace

if TYPE_CHECKING:
    from hil.synthesis import Strategy

SAMPLES, LOCK = "samples.sqlite", "lock"
RESULT, IMAGE, STRATEGY = "result.json", "controller.bin", "strategy.npz"
TRACE, REPORT = "trace.npz", "report.html"
DERIVED = (RESULT, IMAGE, STRATEGY, TRACE, REPORT)
BREACH, BREACH_BYTES = "breach.json", 1 << 14
_REBUILD = "Rebuild it from the samples with `hil synthesize`."


class RunFolder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)

    @property
    def holds_run(self) -> bool:
        return (self.path / SAMPLES).is_file()

    @contextmanager
    def read(self) -> Iterator[SampleStore]:
        """The samples, for reading. A run may be adding to them meanwhile."""
        if not self.holds_run:
            raise BadInput(
                f"{self.path} is not a run folder: it has no {SAMPLES}. Check the path, or make "
                f"one with `hil run CAMPAIGN --out {self.path}`."
            )
        with closing(SampleStore(self.path / SAMPLES)) as store:
            yield store

    @contextmanager
    def claim(self) -> Iterator[SampleStore]:
        """The samples, for writing, with every other run kept out of the folder."""
        others = [name for name in DERIVED if (self.path / name).exists()]
        if others and not self.holds_run:
            raise BadInput(
                f"{self.path} holds a {others[0]} but no {SAMPLES}, and a run would overwrite it. "
                "Choose another --out."
            )
        with self._writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
        with self._lock(wait=0.5), closing(SampleStore(self.path / SAMPLES, create=True)) as store:
            self.refuse_newer_result()
            yield store

    @property
    def busy(self) -> bool:
        """Whether a run holds the folder now."""
        try:
            address = sqlite_uri((self.path / LOCK).resolve(), "ro")
            with closing(sqlite3.connect(address, uri=True, timeout=0)) as lock:
                lock.execute("PRAGMA user_version")
        except sqlite3.Error as error:
            return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
        return False

    def remove(self, names: tuple[str, ...] = DERIVED) -> None:
        """Remove files that were derived from the samples: by default all, the result first."""
        for name in names:
            with self._writing(self.path / name):
                (self.path / name).unlink(missing_ok=True)

    @contextmanager
    def room_for_breach(self) -> Iterator[Callable[[object], None]]:
        """A function that keeps one value, even if the disk fills or turns read-only meanwhile.

        Its file is written out and held open beforehand. It is removed if it is never used.
        """
        self._save(BREACH, b" " * BREACH_BYTES)
        with self._writing(self.path / BREACH):
            file = (self.path / BREACH).open("r+b", buffering=0)

        def keep(value: object) -> None:
            with self._writing(self.path / BREACH):
                file.seek(0)
                file.write(json.dumps(value).encode().ljust(BREACH_BYTES))
                os.fsync(file.fileno())

        try:
            with file:
                yield keep
        finally:
            with suppress(BadInput):
                if self.breach() is None:
                    self.remove((BREACH,))

    def breach(self) -> Any:
        """What `room_for_breach` has kept, or None."""
        try:
            return json.loads((self.path / BREACH).read_bytes().strip() or b"null")
        except FileNotFoundError:
            return None
        except (OSError, ValueError) as error:
            cure = "It told of a closed loop that failed. Delete it only if the rig was at fault."
            raise damaged(self.path / BREACH, error, cure) from error

    def save_result(self, result: Mapping[str, Any]) -> None:
        text = json.dumps({"format": VERSION, **result}, indent=2, allow_nan=False)
        self._save(RESULT, f"{text}\n".encode())

    def save_image(self, image: bytes) -> None:
        self._save(IMAGE, image)

    def save_strategy(self, strategy: "Strategy", successor: Ints | None) -> None:
        counts = [strategy.steps, strategy.safe_cells, strategy.target_cells]
        self._save_arrays(
            STRATEGY,
            winning=strategy.winning,
            allowed=np.packbits(strategy.allowed),
            inputs=strategy.allowed.shape[1],
            choice=strategy.choice.astype(np.int16),
            counts=[-1 if count is None else count for count in counts],
            **({} if successor is None else {"successor": successor}),
        )

    def save_trace(self, trace: Trace) -> None:
        arrays = {item.name: getattr(trace, item.name) for item in fields(Trace)}
        self._save_arrays(TRACE, **{name: a for name, a in arrays.items() if a is not None})

    def save_report(self, html: str) -> Path:
        self._save(REPORT, html.encode("utf-8", errors="replace"))
        return self.path / REPORT

    def result(self) -> dict[str, Any] | None:
        if not (path := self.path / RESULT).is_file():
            return None
        try:
            result = dict(json.loads(path.read_bytes()))
            check_version(result["format"], path)
        except (ValueError, KeyError, TypeError) as error:
            raise damaged(path, repr(error), _REBUILD) from error
        return result

    def image(self) -> bytes:
        try:
            return (self.path / IMAGE).read_bytes()
        except OSError as error:
            raise damaged(self.path / IMAGE, error.strerror, _REBUILD) from error

    def strategy(self) -> "Strategy":
        from hil.synthesis import Strategy

        arrays = self._arrays(STRATEGY)
        shape = len(arrays["winning"]), int(arrays["inputs"])
        allowed = np.unpackbits(arrays["allowed"], count=shape[0] * shape[1]).reshape(shape)
        steps, safe, target = arrays["counts"].tolist()
        return Strategy(
            winning=arrays["winning"],
            allowed=allowed.view(bool),
            choice=arrays["choice"].astype(np.int32),
            steps=None if steps < 0 else steps,
            safe_cells=safe,
            target_cells=None if target < 0 else target,
        )

    def strategy_content(self) -> list[int]:
        """The checksums of the strategy's arrays, which reading them verifies.

        There are none where the controller is no table.
        """
        if not (self.path / STRATEGY).exists():
            return []
        try:
            with zipfile.ZipFile(self.path / STRATEGY) as file:
                return [member.CRC for member in file.infolist()]
        except (OSError, zipfile.BadZipFile) as error:
            raise damaged(self.path / STRATEGY, error, _REBUILD) from error

    def successor(self) -> Ints | None:
        return self._arrays(STRATEGY).get("successor")

    def trace(self) -> Trace | None:
        return Trace(**self._arrays(TRACE)) if (self.path / TRACE).is_file() else None

    def refuse_newer_result(self) -> None:
        try:
            found = int(json.loads((self.path / RESULT).read_bytes())["format"])
        except (OSError, ValueError, KeyError, TypeError):
            return  # An absent or damaged result is simply made again.
        check_version(found, self.path / RESULT)

    def _arrays(self, name: str) -> dict[str, Any]:
        try:
            with np.load(self.path / name) as file:
                arrays = dict(file)
            check_version(int(arrays.pop("format")), self.path / name)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise damaged(self.path / name, error, _REBUILD) from error
        return arrays

    def _save_arrays(self, name: str, **arrays: Any) -> None:
        np.savez(buffer := io.BytesIO(), format=VERSION, **arrays)
        self._save(name, buffer.getvalue())

    def _save(self, name: str, content: bytes) -> None:
        draft = self.path / f"{name}.{os.getpid()}.part"
        with self._writing(self.path / name):
            try:
                with draft.open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                draft.replace(self.path / name)
            finally:
                draft.unlink(missing_ok=True)

    @contextmanager
    def _lock(self, wait: float) -> Iterator[None]:
        # SQLite's lock works on every system, and goes when its process does, even on kill -9.
        try:
            lock = sqlite3.connect(self.path / LOCK, timeout=wait, isolation_level=None)
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise BadInput(
                    f"{self.path} is in use by another run. Wait for it, or choose another --out."
                ) from None
            raise BadInput(
                f"{self.path} can't be locked ({error}). Choose another --out."
            ) from None
        with closing(lock):
            yield

    @contextmanager
    def _writing(self, path: Path) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise BadInput(
                f"{path} can't be written ({error.strerror}). Check the free space and your "
                "permissions, or choose another --out."
            ) from error
