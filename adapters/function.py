"""`python:FILE:FUNCTION`: the user's own `step(x, u)` as a rig."""

import difflib
import importlib
import linecache
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from adapters.arrays import Floats
from adapters.base import Adapter, RigInfo
from adapters.errors import BadInput, HilError
from adapters.fingerprint import hash_callable, hash_files, local_files, read_source
from adapters.foreign import at_point, describe, foreign_code

# The top-level modules that earlier plants imported from beside them.
_NEIGHBOURS: set[str] = set()


class FunctionAdapter(Adapter):
    """A rig made of `step(x, u)`, which returns the state one period later.

    vectorized: `step` takes (k, n) and (k, p) and returns (k, n); otherwise (n,), (p,) and (n,)
    identity:   text that changes whenever the dynamics do; by default a hash of `step`
    """

    file: Path | None = None  # what it was loaded from

    def __init__(
        self,
        step: Callable[[Floats, Floats], Any],
        *,
        vectorized: bool = False,
        identity: str | None = None,
    ) -> None:
        if not callable(step):
            raise BadInput(f"A plant is a function step(x, u), not a {type(step).__name__}.")
        name = getattr(step, "__name__", type(step).__name__)
        self._function = step
        self._vectorized = vectorized
        self._identity = identity or f"python:{name}:{hash_callable(step)}"

    @property
    def _folder(self) -> Path | None:
        return None if self.file is None else self.file.parent

    def info(self) -> RigInfo:
        return RigInfo(identity=self._identity)

    def step(self, x: Floats, u: Floats) -> Floats:
        if len(x) == 0:
            return np.empty(x.shape)
        with foreign_code(self._folder):
            end = self._all_at_once(x, u) if self._vectorized else self._one_by_one(x, u)
        finite = np.isfinite(end)
        if not finite.all():
            row = int(np.argmin(finite.all(axis=1)))
            raise BadInput(
                f"The plant returned {end[row].tolist()} {at_point(x[row], u[row])}. It must "
                "return finite numbers, never NaN or infinity: mend it, or narrow the ranges."
            )
        return end

    def _one_by_one(self, x: Floats, u: Floats) -> Floats:
        end = np.empty(x.shape)
        # The plant gets copies and its answer is copied, so it may do with them as it likes.
        for row, point in enumerate(zip(np.array(x, float), np.array(u, float), strict=True)):
            try:
                answer = self._function(*point)
            except HilError:
                raise
            except (Exception, SystemExit) as error:
                raise self._failure(error, at_point(x[row], u[row])) from error
            value = _numbers(answer, x[row], u[row])
            if value.shape != point[0].shape and np.squeeze(value).shape != x[row].squeeze().shape:
                raise BadInput(
                    f"The plant returned shape {value.shape} {at_point(x[row], u[row])}. It must "
                    f"return one value per [[state]], which is shape {x[row].shape}."
                )
            end[row] = value.ravel()
        return end

    def _all_at_once(self, x: Floats, u: Floats) -> Floats:
        count, states = x.shape
        if count == states > 1:
            # In a square batch, a plant that mixes up rows and columns would pass unnoticed.
            rows = [*range(count), 0]
            return self._all_at_once(x[rows], u[rows])[:count]
        try:
            answer = self._function(np.array(x, float), np.array(u, float))
        except HilError:
            raise
        except (Exception, SystemExit) as error:
            raise self._failure(error, self._culprit(x, u, error)) from error
        value = _numbers(answer, x[0], u[0])
        if value.shape != x.shape and not (states == 1 and value.shape == (count,)):
            raise BadInput(
                f"The plant returned shape {value.shape} for x of shape {x.shape}. A vectorized "
                "plant returns one row per row of x. If it takes one point at a time, remove "
                "`vectorized` from [rig]."
            )
        return np.array(value.reshape(x.shape))

    def _culprit(self, x: Floats, u: Floats, error: BaseException) -> str:
        """Halve a failed batch until one row is left that fails in the same way."""
        rows = np.arange(len(x))
        while len(rows) > 1:
            for half in np.array_split(rows, 2):
                try:
                    self._function(x[half], u[half])
                except (Exception, SystemExit) as again:
                    if type(again) is type(error):
                        rows = half
                        break
            else:
                return (
                    f"on x of shape {x.shape} and u of shape {u.shape}, "
                    "as `vectorized = true` passes them"
                )
        return f"{at_point(x[rows[0]], u[rows[0]])} (one row of a vectorized batch)"

    def _failure(self, error: BaseException, where: str) -> BadInput:
        return BadInput(
            f"The plant {describe(error, self._folder)} {where}. step(x, u) must return the next "
            "state for every state in the ranges and every input."
        )


def _numbers(answer: object, x: Floats, u: Floats) -> Floats:
    try:
        value = np.asarray(answer)
        if value.dtype.kind in "fiu" and not np.ma.is_masked(answer):
            return value.astype(np.float64, copy=False)
        if value.dtype.kind == "O" and answer is not None:  # fractions, symbolic numbers
            return value.astype(np.float64)
    except Exception:  # A foreign array type may refuse in any way that it likes.
        pass
    raise BadInput(
        f"The plant returned {repr(answer)[:80]} {at_point(x, u)}. "
        "It must return the next state, as real numbers."
    )


def load_function(file: Path, name: str, *, vectorized: bool, period: float) -> Adapter:
    """The function or python-control system called `name` in `file`."""
    source = read_source(file)
    file = file.resolve()
    files = local_files(file)
    module = _execute(source, files)
    if not hasattr(module, name):
        defined = [k for k, v in vars(module).items() if _is_plant(v, module) and k[0] != "_"]
        choice = ", ".join(difflib.get_close_matches(name, defined) or defined)
        cure = f"Use one of: {choice}." if choice else f"Add `def {name}(x, u):` to it."
        raise BadInput(f"{file} defines no '{name}'. {cure}")
    plant = getattr(module, name)
    identity = f"python:{name}:{hash_files(files)}"
    adapter: FunctionAdapter
    if _is_system(plant):
        from adapters.control_system import ControlAdapter

        adapter = ControlAdapter(plant, period=period, identity=identity)
    elif callable(plant) and not isinstance(plant, type):
        adapter = FunctionAdapter(plant, vectorized=vectorized, identity=identity)
    else:
        raise BadInput(
            f"'{name}' in {file} is of type {type(plant).__name__}. "
            "Name a function step(x, u), or a python-control system."
        )
    adapter.file = file
    return adapter


def _is_system(value: object) -> bool:
    base = getattr(sys.modules.get("control"), "InputOutputSystem", None)
    return base is not None and isinstance(value, base)


def _is_plant(value: object, module: ModuleType) -> bool:
    own = getattr(value, "__module__", None) == module.__name__
    return _is_system(value) or (callable(value) and own)


def _execute(source: str, files: list[Path]) -> ModuleType:
    file = files[0]
    module = ModuleType(f"hil_plant_{file.stem}")
    module.__file__ = str(file)
    writes_bytecode = sys.dont_write_bytecode
    with foreign_code(file.parent):
        _forget_neighbours(files)
        sys.modules[module.__name__] = module  # dataclasses and pickle look it up
        # Cached bytecode is matched by size and whole seconds, so it can outlive a quick edit.
        sys.dont_write_bytecode = True
        try:
            exec(compile(source, str(file), "exec", dont_inherit=True), vars(module))
        except SyntaxError as error:
            raise BadInput(
                f"{error.filename} line {error.lineno} is not valid Python: {error.msg}. "
                "Mend it and run again."
            ) from error
        except (Exception, SystemExit) as error:
            cure = "Mend it, and keep script code under `if __name__ == '__main__':`."
            if isinstance(error, ModuleNotFoundError):
                cure = f"Install the package that holds it: {sys.executable} -m pip install "
                cure += "control" if error.name == "control" else "PACKAGE"
            raise BadInput(f"Importing {file} {describe(error, file.parent)}. {cure}") from error
        finally:
            sys.dont_write_bytecode = writes_bytecode
    return module


def _forget_neighbours(files: list[Path]) -> None:
    """Another plant's `params.py`, or an older edit of this one's, must not stand in for it."""
    for name in list(sys.modules):
        if name.partition(".")[0] in _NEIGHBOURS:
            del sys.modules[name]
    _NEIGHBOURS.clear()
    names = {
        Path(file.relative_to(files[0].parent).parts[0]).stem
        for file in files[1:]
        if files[0].parent in file.parents
    }
    _NEIGHBOURS.update(names - sys.modules.keys())
    importlib.invalidate_caches()
    linecache.checkcache()
