"""A shield's image, and the filter that executes it."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hil_adapters.image.axes import make_axes, make_circles
from hil_adapters.image.build import check_sizes, count_modes, needed_modes
from hil_adapters.image.diagram import make_levels
from hil_adapters.image.executor import Controller
from hil_adapters.image.layout import AT_TARGET, FIRST_INPUT, NO_INPUT, Image, Memory, rig_id
from hil_adapters.image.safe_sets import Channel, make_sets
from hil_adapters.interface.arrays import Flags, Floats, Ints, as_applied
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
    periodic: Sequence[int] = (),
    beyond: ArrayLike | None = None,
    next_mode: Ints | None = None,
) -> bytes:
    """As `build_image`, with a row of `allowed` (rows, options) in place of each choice.

    recovers: (rows,), where the inputs only lead back after a miss, so no run may start
    targets:  (rows,), where a plain reach spec is met
    """
    channels = [Channel(as_applied(points), ranged) for points, ranged in channels]
    sets, numbers = make_sets(channels, allowed, recovers)
    axes = make_axes(low, high, shape, periodic=periodic, beyond=beyond)
    check_sizes(len(axes), np.zeros((sets.options, len(channels))), safe_input, period)
    if len(sets.starts) > MAX_SETS:
        raise BadInput("This shield is too irregular for an image. Use fewer cells or inputs.")
    codes = np.where(targets, AT_TARGET, np.where(numbers < 0, NO_INPUT, FIRST_INPUT + numbers))
    earlier = tuple(shape) * earlier_states
    rows = math.prod([*shape, count_modes(next_mode, shape), *earlier])
    if len(codes) != rows * sets.options**earlier_inputs:
        raise ValueError("`allowed` must have a row for each cell, mode and memory")
    next_mode = needed_modes(next_mode, codes)
    codes = codes.reshape(-1, *[sets.options] * earlier_inputs)
    for axis in range(1, codes.ndim):  # The place after the last option stands for none.
        codes = codes.take([*range(sets.options), first_input], axis=axis)
    levels, modes = make_levels(codes.ravel(), shape, (*earlier, *codes.shape[1:]), next_mode)
    memory = (
        Memory(earlier_inputs, earlier_states) if earlier_states or earlier_inputs > 1 else None
    )
    none = np.empty((0, len(channels)))
    parts = axes, safe_input, none, levels, None, memory, sets
    return Image(rig_id(model), period, *parts, make_circles(low, high, periodic), modes).to_bytes()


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
