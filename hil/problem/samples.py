"""Measured one-step pairs, grouped by input."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.problem.pairs import Pairs
from hil_adapters.interface.arrays import Floats


@dataclass(frozen=True)
class Samples:
    """Under input k, the rig went from `starts[k][i]` to `ends[k][i]`, both as measured.

    Each array is (N_k, n) and finite; N_k may be 0. Inputs that share their starts may share one
    array, so never write to them.

    rounding: (n,), error that transport and arithmetic add to each value, on top of sensor noise
    lattice:  if set, each `starts[k]` is exactly the centres of `Grid(X, lattice)`, in order
    between:  further experiments, under inputs that are none of the levels
    """

    starts: Sequence[Floats]
    ends: Sequence[Floats]
    rounding: Floats
    lattice: tuple[int, ...] | None = None
    between: tuple[Pairs, ...] = ()

    @property
    def count(self) -> int:
        return sum(map(len, self.ends)) + sum(map(len, self.between))

    def as_pairs(self, inputs: Floats) -> Pairs:
        """Every experiment with its input, where `inputs` (m, p) are the levels."""
        applied = np.repeat(inputs, [len(ends) for ends in self.ends], axis=0)
        levels = Pairs.apart(np.concatenate(self.starts), applied, np.concatenate(self.ends))
        return Pairs.pooled([levels, *self.between]) if self.between else levels

    def joined(self, other: "Samples") -> "Samples":
        """These pairs, followed by those of `other`."""
        return Samples(
            [np.concatenate(parts) for parts in zip(self.starts, other.starts, strict=True)],
            [np.concatenate(parts) for parts in zip(self.ends, other.ends, strict=True)],
            np.maximum(self.rounding, other.rounding),
            between=self.between + other.between,
        )
