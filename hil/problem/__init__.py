"""A campaign as the mathematics sees it: arrays, in the rig's own units.

Throughout, n counts states, p input channels, and m input vectors (|U|).
"""

from dataclasses import dataclass

import numpy as np

from hil.problem.grid import Grid
from hil.problem.prior import Prior
from hil.problem.spec import Spec
from hil_adapters.interface.arrays import Floats

__all__ = ["Prior", "Problem", "Spec"]


@dataclass(frozen=True)
class Problem:
    """The grid on X, the inputs U, the prior and the spec."""

    grid: Grid
    inputs: Floats  # (m, p), last channel fastest
    safe_input: Floats  # (p,)
    scale: Floats  # (n,)
    noise: Floats  # (n,), bounds |measured − true|, when sampling and when controlling
    period: float
    prior: Prior
    spec: Spec
    state_names: tuple[str, ...]

    def noise_radius(self, rounding: Floats) -> float:
        """How far a stored value can be from the true state, in the norm of x / scale."""
        return float(np.linalg.norm((self.noise + rounding) / self.scale))
