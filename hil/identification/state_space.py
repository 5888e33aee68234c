"""An ARMAX model in state-space form, and the loop that a controller makes with it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hil.identification.armax import Armax
from hil.identification.linear import System
from hil_adapters.interface.arrays import Floats


@dataclass(frozen=True)
class StateSpace:
    """x⁺ = A x + B u₋delay + constant + L w, and y = C x + w, where C picks the first n states.

    held: the p outputs whose values choose an equilibrium. The others follow from them.
    """

    A: Floats  # (m, m)
    B: Floats  # (m, p)
    L: Floats  # (m, n)
    constant: Floats  # (m,)
    delay: int
    held: tuple[int, ...] = (0,)

    @classmethod
    def of(cls, model: Armax, held: tuple[int, ...] = (0,)) -> Self:
        """Return the observer canonical form, with the offset that the recording ended on."""
        n, order = len(model.offset), max(len(model.a), len(model.b), len(model.c))

        def column(blocks: Floats) -> Floats:
            return np.vstack(list(np.pad(blocks, ((0, order - len(blocks)), (0, 0), (0, 0)))))

        A = np.eye(order * n, k=n)
        A[:, :n] = column(model.a)
        constant = np.pad(model.offset + model.drift / 2, (0, (order - 1) * n))
        L = column(model.a) + column(model.c)
        return cls(A, column(model.b), L, constant, model.delay, held)

    @property
    def C(self) -> Floats:
        return np.eye(self.L.shape[1], len(self.A))

    @cached_property
    def H(self) -> Floats:
        """(p, n), which picks the held outputs."""
        return np.eye(self.L.shape[1])[list(self.held)]

    @property
    def not_held(self) -> Floats:
        """(n,), 1 for each output that is not held, and 0 for the others."""
        return np.asarray(1 - self.H.sum(axis=0))

    def varied(self, gain: float = 1.0, later: int = 0) -> Self:
        """Return the model with `gain` times its gain, and `later` more periods of delay."""
        return replace(self, B=gain * self.B, delay=self.delay + later)

    def equilibrium(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the state and the input at which the held outputs rest at `y` (p,)."""
        return self._resting(np.concatenate([-self.constant, y]))

    @cached_property
    def equilibrium_slopes(self) -> tuple[Floats, Floats]:
        """How that state and that input change with `y`, as (m, p) and (p, p)."""
        m, p = self.B.shape
        return self._resting(np.eye(m + p, p, k=-m))

    @cached_property
    def still_state(self) -> Floats:
        """(m, n), the state if the outputs have long been kept at some deviations, as by a hand.

        The input has been that of the equilibrium for the held outputs.
        """
        (m, n), Nz = self.L.shape, self.equilibrium_slopes[0]
        # Each block of the state sums what is still to come of the past outputs.
        kept = self.A[:, :n].reshape(-1, n, n)[::-1].cumsum(axis=0)[::-1].reshape(m, n)
        kept[:n] = np.eye(n)
        return np.asarray(Nz @ self.H + kept @ (np.eye(n) - Nz[:n] @ self.H))

    def _resting(self, right: Floats) -> tuple[Floats, Floats]:
        m, p = self.B.shape
        left = np.block([[self.A - np.eye(m), self.B], [self.H @ self.C, np.zeros((p, p))]])
        solution = np.asarray(np.linalg.solve(left, right), float)
        return solution[:m], solution[m:]

    @cached_property
    def system(self) -> System:
        """The system from [u, w] to y, in deviations from an equilibrium.

        Its state is x, and then the inputs that are on their way, latest first.
        """
        (m, p), n, queue = self.B.shape, self.L.shape[1], self.delay * self.B.shape[1]
        # The columns of `step` are x, this step's input, and the earlier inputs.
        step = np.zeros((m + queue, m + p + queue))
        step[:m, :m], step[:m, -p:] = self.A, self.B
        step[m:, m : m + queue] = np.eye(queue)
        A = np.hstack([step[:, :m], step[:, m + p :]])
        B = np.hstack([step[:, m : m + p], np.vstack([self.L, np.zeros((queue, n))])])
        return System(A, B, np.eye(n, m + queue), np.eye(n, p + n, k=p))
