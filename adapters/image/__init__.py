"""The controller image, and the executor that decides as a device does. See docs/image.md."""

from adapters.image.axes import cell_edges, position_error
from adapters.image.build import LOSING, TARGET, Relation, build_image
from adapters.image.executor import Controller, Executor, Tick
from adapters.image.header import c_header
from adapters.image.layout import VERSION, Image, rig_id

__all__ = [
    "LOSING",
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
