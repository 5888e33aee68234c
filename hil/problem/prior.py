"""What the user vouches for."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hil_adapters.interface.arrays import Floats


class InputBounds(NamedTuple):
    """How far the next state can move with the input. At least one of the two kinds is given.

    lipschitz:    from the plain norm of u to the norm of x / scale (I_u)
    jacobian_min: (n, p), entry [i, j] bounds ∂f_i/∂u_j, in the rig's units
    """

    lipschitz: float | None = None
    jacobian_min: Floats | None = None
    jacobian_max: Floats | None = None


@dataclass(frozen=True)
class Prior:
    """What the user vouches for, per input. At least one of the two kinds is given.

    lipschitz:    (m,), in the norm of x / scale
    jacobian_min: (m, n, n), entry [k, i, j] bounds ∂f_i/∂x_j under input k, in the rig's units
    in_input:     if given, the others are the same for every k, and hold between the inputs too
    """

    lipschitz: Floats | None = None
    jacobian_min: Floats | None = None
    jacobian_max: Floats | None = None
    in_input: InputBounds | None = None

    def under(self, k: int) -> "Prior":
        """What it says of input k alone."""
        bounds = self.lipschitz, self.jacobian_min, self.jacobian_max
        lipschitz, least, most = (None if each is None else each[k : k + 1] for each in bounds)
        return Prior(lipschitz, least, most, self.in_input)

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
