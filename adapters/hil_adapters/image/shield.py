"""A shield's image, and the filter that executes it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hil_adapters.image.axes import make_axes
from hil_adapters.image.build import check_sizes
from hil_adapters.image.diagram import make_levels
from hil_adapters.image.executor import Controller
from hil_adapters.image.layout import AT_TARGET, FIRST_INPUT, NO_INPUT, Image, Memory, rig_id
from hil_adapters.image.safe_sets import Channel, make_sets
from hil_adapters.interface.arrays import Flags, Floats, as_applied
from hil_adapters.interface.errors import BadInput

MAX_SETS = 65_000


def build_shield(
    *,
    low: ArrayLike,
    high: ArrayLike,
    shape: Sequence[int],
    safe_input: Floats,
    period: float,
    model: str,
    channels: Sequence[Channel],
    allowed: Flags,
    recovers: Flags,
    targets: Flags,
    earlier_states: int = 0,
    earlier_inputs: int = 0,
    first_input: int = 0,
) -> bytes:
    """As `build_image`, with a row of `allowed` (rows, options) in place of each choice.

    recovers: (rows,), where the inputs only lead back after a miss, so no run may start
    targets:  (rows,), where a plain reach spec is met
    """
    channels = [Channel(as_applied(points), ranged) for points, ranged in channels]
    sets, numbers = make_sets(channels, allowed, recovers)
    axes = make_axes(low, high, shape)
    check_sizes(len(axes), np.zeros((sets.options, len(channels))), safe_input, period)
    if len(sets.starts) > MAX_SETS:
        raise BadInput("This shield is too irregular for an image. Use fewer cells or inputs.")
    codes = np.where(targets, AT_TARGET, np.where(numbers < 0, NO_INPUT, FIRST_INPUT + numbers))
    codes = codes.reshape(-1, *[sets.options] * earlier_inputs)
    for axis in range(1, codes.ndim):  # The place after the last option stands for none.
        codes = codes.take([*range(sets.options), first_input], axis=axis)
    levels = make_levels(codes.ravel(), (*tuple(shape) * (1 + earlier_states), *codes.shape[1:]))
    memory = (
        Memory(earlier_inputs, earlier_states) if earlier_states or earlier_inputs > 1 else None
    )
    none = np.empty((0, len(channels)))
    image = Image(rig_id(model), period, axes, safe_input, none, tuple(levels), None, memory, sets)
    return image.to_bytes()


class Shield(Controller):
    """Stands between a controller of your own and the rig. It executes a device's very image.

    steps:         calls of `filter` that gave an input, since it was made
    interventions: those of them that did not give the one wanted
    """

    def __init__(self, blob: bytes) -> None:
        super().__init__(blob)
        if self._executor.image.sets is None:
            raise BadInput("This image is a plain controller. Take a shield from `Run.shield()`.")
        self.steps = self.interventions = 0

    @property
    def safe_input(self) -> Floats:
        return self._executor.image.safe_input.copy()

    def filter(self, x: ArrayLike, wanted: ArrayLike) -> Floats:
        """`wanted` (p,) if it is safe at the measured state `x` (n,), else the nearest that is.

        Raises `OutsideDomain` where no input is known to be safe, and from then on until `reset`.
        """
        executor = self._executor
        asked = self._numbers("wanted input", wanted, executor.image.channels)
        applied = self._tick(x, asked)
        self.steps += 1
        if executor.changed:
            self.interventions += 1
            return applied
        return np.array(asked) if executor.covers(asked) else applied
