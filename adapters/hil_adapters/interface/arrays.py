"""Names for the array types that every layer passes around."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


def nominal(values: ArrayLike) -> Floats:
    """The shortest decimals that round to the same float32 as `values`.

    An input level travels to a device as a float32. Reading it back this way gives 0.3 and not
    0.30000001, so a simulated plant sees the very same level when sampled and when controlled.
    """
    single = np.asarray(values, dtype=np.float32)
    levels, where = np.unique(single, return_inverse=True)
    return np.array([float(str(level)) for level in levels])[where].reshape(single.shape)
