"""A campaign as the mathematics sees it: arrays, in the rig's own units.

Throughout, n counts states, p input channels, and m input vectors (|U|).
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from adapters.arrays import Floats
from hil.geometry import Box, Grid


@dataclass(frozen=True)
class Prior:
    """What the user vouches for, per input. At least one of the two kinds is given.

    lipschitz:    (m,), in the norm of x / scale
    jacobian_min: (m, n, n), entry [k, i, j] bounds ∂f_i/∂x_j under input k, in the rig's units
    """

    lipschitz: Floats | None = None
    jacobian_min: Floats | None = None
    jacobian_max: Floats | None = None

    def slopes(self, scale: Floats) -> Floats:
        """The least Lipschitz bound (I_x) that the prior implies for each input, as (m,)."""
        bounds = [] if self.lipschitz is None else [self.lipschitz]
        if self.jacobian_min is not None and self.jacobian_max is not None:
            to_scaled = scale[None, :] / scale[:, None]
            middle = (self.jacobian_max + self.jacobian_min) / 2 * to_scaled
            spread = (self.jacobian_max - self.jacobian_min) / 2 * to_scaled
            by_parts = _gain(middle) + _gain(spread)
            bounds.append(np.minimum(by_parts, _gain(np.abs(middle) + spread)) * (1 + 1e-12))
        return np.asarray(np.min(bounds, axis=0))


def _gain(matrices: Floats) -> Floats:
    return np.asarray(np.linalg.norm(matrices, ord=2, axis=(1, 2)))


@dataclass(frozen=True)
class Spec:
    """What the true state must do, at every sampling instant.

    It stays in `stay` (which lies in the grid) and out of each `avoid` box. With `reach`, that
    holds until it gets there, in at most `within` steps if given; with `settle` it then stays
    there for ever.
    """

    stay: Box
    avoid: tuple[Box, ...] = ()
    reach: Box | None = None
    settle: bool = False
    within: int | None = None
    prefer: Literal["least-effort", "fewest-switches"] = "least-effort"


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
