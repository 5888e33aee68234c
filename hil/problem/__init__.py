"""A campaign as the mathematics sees it: arrays, in the rig's own units.

Throughout, n counts states, p input channels, and m input vectors (|U|).
"""

from dataclasses import dataclass

import numpy as np

from hil.problem.grid import Grid
from hil.problem.prior import Prior
from hil.problem.spec import Spec
from hil_adapters.interface.arrays import Flags, Floats

__all__ = ["Prior", "Problem", "Spec"]


@dataclass(frozen=True)
class Problem:
    """The grid on X, the inputs U, the prior and the spec."""

    grid: Grid
    inputs: Floats  # (m, p), last channel fastest
    safe_input: Floats  # (p,)
    scale: Floats  # (n,)
    noise: Floats  # (n,), bounds |measured − true|, when controlling and unless `exact` in samples
    period: float
    prior: Prior
    spec: Spec
    state_names: tuple[str, ...]
    disturbance: Floats | float = 0.0  # (n,), bounds w in x⁺ = f(x, u) + w
    exact: bool = False  # Samples carry neither noise nor disturbance.

    def start_error(self, rounding: Floats | float = 0.0) -> Floats:
        """How far a sample's stored start can be from the true one, as (n,)."""
        return self.noise * (not self.exact) + rounding

    def end_error(self, rounding: Floats | float = 0.0) -> Floats:
        """How far a sample's stored end can be from f at its true start, as (n,)."""
        return (self.noise + self.disturbance) * (not self.exact) + rounding

    def pinned(self, ends: Floats, rounding: Floats) -> Flags:
        """Which of `ends` (N, n) may have been stopped by a saturating low edge, and which by a
        high one, as (2, N, n). They bound the plant from one side only."""
        box, error = self.grid.box, self.end_error(rounding)
        at_edge = np.array([ends - error <= box.low, ends + error >= box.high])
        return np.asarray(at_edge & self.grid.saturates[:, None])

    def length(self, sides: Floats | float) -> float:
        """The norm of `sides` / scale."""
        return float(np.linalg.norm(sides / self.scale))
