"""`python:FILE:NAME`: loads a plant or an adapter from the user's own file."""

import difflib
import importlib
import inspect
import linecache
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

from hil_adapters.interface.adapter import Adapter
from hil_adapters.interface.errors import BadInput, HilError
from hil_adapters.interface.user_code import describe, running_user_code
from hil_adapters.plants.fingerprint import hash_files, local_files, read_source
from hil_adapters.plants.function import FunctionAdapter

# The top-level modules that earlier plants imported from beside them.
_NEIGHBOURS: set[str] = set()


def file_and_name(rest: str) -> tuple[Path, str]:
    """Split what follows `python:` in a URL."""
    path, _, name = rest.rpartition(":")
    if not path or not name.isidentifier():
        raise BadInput("rig.url: write it as python:FILE:NAME, such as python:plant.py:step.")
    return Path(path), name


def load_function(file: Path, name: str, *, vectorized: bool, period: float) -> Adapter:
    """Return an adapter, not yet open, for what is called `name` in `file`.

    That is a function step(x, u), a python-control system, an adapter, its class, or a function
    that returns one. The last two are given the campaign's `period` if they have that parameter.
    """
    source = read_source(file)
    file = file.resolve()
    files = local_files(file)
    module = _execute(source, files)
    if not hasattr(module, name):
        defined = [
            key
            for key, value in vars(module).items()
            if _is_plant(value, module) and not key.startswith("_")
        ]
        choice = ", ".join(difflib.get_close_matches(name, defined) or defined)
        cure = f"Use one of: {choice}." if choice else f"Add `def {name}(x, u):` to it."
        raise BadInput(f"{file} defines no '{name}'. {cure}")
    plant = getattr(module, name)
    if _makes_adapter(plant):
        plant = _made(plant, name, file, period)
    if isinstance(plant, Adapter):
        return plant
    identity = f"python:{name}:{hash_files(files)}"
    adapter: FunctionAdapter
    if _is_system(plant):
        from hil_adapters.plants.control_system import ControlAdapter

        adapter = ControlAdapter(plant, period=period, identity=identity)
    elif callable(plant) and not isinstance(plant, type):
        adapter = FunctionAdapter(plant, vectorized=vectorized, identity=identity)
    else:
        raise BadInput(
            f"'{name}' in {file} is of type {type(plant).__name__}. "
            "Name a function step(x, u), a python-control system, or a subclass of hil.Adapter "
            "or hil.StreamAdapter."
        )
    adapter.file = file
    return adapter


def _makes_adapter(value: object) -> bool:
    """Return whether `value` is an adapter's class, or a function that needs no x or u."""
    if isinstance(value, type):
        return issubclass(value, Adapter)
    if not inspect.isfunction(value):
        return False
    parameters = inspect.signature(value).parameters
    needed = {name for name, each in parameters.items() if each.default is each.empty}
    return needed <= {"period"} and "u" not in parameters


def _made(make: Callable[..., object], name: str, file: Path, period: float) -> Adapter:
    """Call an adapter's class or factory."""
    options = {"period": period} if "period" in inspect.signature(make).parameters else {}
    try:
        with running_user_code(file.parent):
            made = make(**options)
    except HilError:
        raise
    except (Exception, SystemExit) as error:
        raise BadInput(
            f"Calling {name}() in {file} {describe(error, file.parent)}. Mend it. If it needs "
            "arguments other than `period`, name an instance, or a function that returns one."
        ) from error
    if not isinstance(made, Adapter):
        raise BadInput(
            f"{name}() in {file} returned {repr(made)[:60]}. A function must either return a "
            "hil.Adapter or hil.StreamAdapter, or take x and u and return the next state."
        )
    return made


def _is_system(value: object) -> bool:
    base = getattr(sys.modules.get("control"), "InputOutputSystem", None)
    return base is not None and isinstance(value, base)


def _is_plant(value: object, module: ModuleType) -> bool:
    own = getattr(value, "__module__", None) == module.__name__
    return _is_system(value) or isinstance(value, Adapter) or (callable(value) and own)


def _execute(source: str, files: list[Path]) -> ModuleType:
    file = files[0]
    module = ModuleType(f"hil_plant_{file.stem}")
    module.__file__ = str(file)
    writes_bytecode = sys.dont_write_bytecode
    with running_user_code(file.parent):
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
    """Unload the modules that earlier plants imported, so a stale `params.py` is not reused."""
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
