"""A user's own basis for V."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput


@dataclass(frozen=True)
class Basis:
    """Basis functions q_j for V(x, x̂) = Σ η_j·q_j(x, x̂) + constant, for the `scenario` method.

    terms:     (x (k, n), x_hat (k, n)) -> (k, z), with both arguments in the rig's units
    lipschitz: for each q_j, a bound on its slope in x, in the norm of x / scale. You vouch for it
               on X and wherever one step from X can land.
    """

    terms: Callable[[Floats, Floats], Floats]
    lipschitz: Sequence[float]

    def __post_init__(self) -> None:
        try:
            slopes = np.asarray(self.lipschitz, dtype=float)
        except (TypeError, ValueError):
            slopes = np.empty(0)
        if slopes.ndim != 1 or not slopes.size or not np.all(np.isfinite(slopes) & (slopes >= 0)):
            raise BadInput("Basis.lipschitz: give one finite bound, 0 or more, for each term.")
