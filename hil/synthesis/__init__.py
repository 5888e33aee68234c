"""From an abstraction and a spec to the inputs that each cell may use."""

from hil.synthesis.solve import synthesize_abf, synthesize_enclosure
from hil.synthesis.strategy import Strategy

__all__ = ["Strategy", "synthesize_abf", "synthesize_enclosure"]
