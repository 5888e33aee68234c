"""The methods that turn samples into a controller. `interface.py` says what each must do."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hil.methods.interface import Method

# By `method.kind`. Each is imported when it is used, since it loads heavy libraries.
_METHODS = {
    "scenario": ("abf", "Scenario"),
    "covering": ("abf", "Covering"),
    "enclosure": ("enclosure", "Enclosing"),
    "calibrated": ("calibrated", "Calibrated"),
}


def method_class(kind: str) -> type["Method"]:
    folder, name = _METHODS[kind]
    found: type[Method] = getattr(importlib.import_module(f"{__name__}.{folder}.method"), name)
    return found
