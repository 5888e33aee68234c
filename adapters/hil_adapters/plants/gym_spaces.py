"""Between a Gymnasium environment's states and actions and the arrays of `hil`."""

from typing import Any

import numpy as np

from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput


def state_of(env: Any) -> Floats:
    try:
        return np.array(env.unwrapped.state, dtype=float).reshape(-1)
    except (AttributeError, TypeError, ValueError):
        raise BadInput(
            f"{type(env.unwrapped).__name__} keeps no array `state` that can be read and set. "
            "Write it as a hil.Adapter, or as a hil.StreamAdapter over its observations."
        ) from None


def limits_of(space: Any) -> tuple[tuple[float, float], ...]:
    if hasattr(space, "low"):
        return tuple(zip(space.low.ravel().tolist(), space.high.ravel().tolist(), strict=True))
    if hasattr(space, "start") and not space.shape:
        return ((float(space.start), float(space.start + space.n - 1)),)
    raise BadInput(f"The action space {space} is not supported. Use a Box or a Discrete one.")


def action_of(space: Any, u: Floats) -> Any:
    if hasattr(space, "low"):
        return u.astype(space.dtype).reshape(space.shape)
    if not u[0].is_integer():
        raise BadInput("This environment's actions are whole numbers. List them as `input.values`.")
    return int(u[0])
