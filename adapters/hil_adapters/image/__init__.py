"""The controller image, and an executor that decides as a device does (docs/reference/image.md)."""

from hil_adapters.image.axes import cell_edges, position_error
from hil_adapters.image.build import LOSING, TARGET, Relation, build_image
from hil_adapters.image.executor import Controller, Executor, Tick
from hil_adapters.image.header import c_header
from hil_adapters.image.layout import MAX_MEMORY, VERSION, Image, rig_id

__all__ = [
    "LOSING",
    "MAX_MEMORY",
    "TARGET",
    "VERSION",
    "Controller",
    "Executor",
    "Image",
    "Relation",
    "Tick",
    "build_image",
    "c_header",
    "cell_edges",
    "position_error",
    "rig_id",
]
