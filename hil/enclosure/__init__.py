"""The `enclosure` method: boxes of successors from experiments and bounds on the slopes of f."""

from hil.enclosure.boxes import Enclosure
from hil.enclosure.build import build_enclosure
from hil.enclosure.diagnosis import diagnose
from hil.enclosure.refinement import propose

__all__ = ["Enclosure", "build_enclosure", "diagnose", "propose"]
