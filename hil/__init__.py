"""From a black-box rig to a certified controller running on the device.

The names in `__all__` are the whole public surface. Each is imported when it is first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from adapters.base import Adapter, RigInfo, Steps
    from adapters.control_system import ControlAdapter
    from adapters.errors import BadInput, HilError, NoGuarantee, OutsideDomain, RigFault
    from adapters.function import FunctionAdapter
    from adapters.image import Controller
    from hil.abf.own_basis import Basis
    from hil.campaign import Campaign, load_campaign
    from hil.estimation import Estimate, estimate
    from hil.exports import export
    from hil.pipeline import abstract, certify, deploy, plan, run, sample, synthesize
    from hil.planning import Plan
    from hil.reporting import report
    from hil.result import Result
    from hil.runs import Run, load
    from hil.sweeping import Sweep, sweep
    from hil.validation.bench import validate
    from hil.validation.outcome import Validation

__all__ = [
    "Adapter",
    "BadInput",
    "Basis",
    "Campaign",
    "ControlAdapter",
    "Controller",
    "Estimate",
    "FunctionAdapter",
    "HilError",
    "NoGuarantee",
    "OutsideDomain",
    "Plan",
    "Result",
    "RigFault",
    "RigInfo",
    "Run",
    "Steps",
    "Sweep",
    "Validation",
    "abstract",
    "certify",
    "deploy",
    "estimate",
    "export",
    "load",
    "load_campaign",
    "plan",
    "report",
    "run",
    "sample",
    "sweep",
    "synthesize",
    "validate",
]

_HOMES = {
    "adapters.base": ("Adapter", "RigInfo", "Steps"),
    "adapters.control_system": ("ControlAdapter",),
    "adapters.function": ("FunctionAdapter",),
    "hil.estimation": ("Estimate", "estimate"),
    "hil.exports": ("export",),
    "adapters.errors": ("BadInput", "HilError", "NoGuarantee", "OutsideDomain", "RigFault"),
    "adapters.image": ("Controller",),
    "hil.abf.own_basis": ("Basis",),
    "hil.campaign": ("Campaign", "load_campaign"),
    "hil.pipeline": ("abstract", "certify", "deploy", "plan", "run", "sample", "synthesize"),
    "hil.planning": ("Plan",),
    "hil.reporting": ("report",),
    "hil.sweeping": ("Sweep", "sweep"),
    "hil.validation.bench": ("validate",),
    "hil.validation.outcome": ("Validation",),
    "hil.result": ("Result",),
    "hil.runs": ("Run", "load"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'hil' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
