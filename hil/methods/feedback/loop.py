"""A law together with a plant, which need not be the model that the law was designed for."""

from collections.abc import Sequence

import numpy as np

from hil.identification import StateSpace
from hil.identification.linear import System
from hil_adapters.interface.arrays import Floats


class Loop:
    """The loop, in deviations from an equilibrium. Its state is the plant's, and then the law's.

    Attributes:
        closed: The system from [load, noise, set-point] to [y, input, residual], while the input
            does not saturate. The noise is the plant's own prediction error.
        load, noise, set_point: Where those are among its inputs.
        y, input, residual: Where those are among its outputs.
    """

    def __init__(self, plant: StateSpace, law: System) -> None:
        system, p, n = plant.system, plant.B.shape[1], plant.L.shape[1]
        self.load, self.noise, self.set_point = slice(p), slice(p, p + n), slice(p + n, None)
        self.y, self.input, self.residual = slice(n), slice(n, n + p), slice(n + p, None)
        # Each signal is a matrix, which gives it from the states and the inputs side by side.
        ends = np.cumsum([len(system.A), len(law.A), p, n, p])
        x, own, load, noise, set_point = np.split(np.eye(ends[-1]), ends[:-1])
        y = system.C @ x + noise
        told = np.vstack([y, set_point])
        out = np.vstack([y, law.C @ own + law.D[:, :-p] @ told])
        self._by_input = np.vstack([system.B[:, :p], law.B[:, -p:]])
        plant_after = system.A @ x + system.B @ np.vstack([load, noise])
        after = np.vstack([plant_after, law.A @ own + law.B[:, :-p] @ told])
        after += self._by_input @ out[self.input]
        size = len(after)
        self.closed = System(after[:, :size], after[:, size:], out[:, :size], out[:, size:])

    def saturating(
        self, state: Floats, held: Floats, limits: tuple[Floats, Floats], steps: int
    ) -> tuple[Floats, Floats]:
        """Return y (steps, n, runs) and the last state, of runs whose input saturates.

        state, held: (states, runs) and (inputs, runs): each run's start, and its constant inputs
        limits:      the lowest and the highest input, each (p, 1)
        """
        A, B, C, D = self.closed
        push, through = B @ held, D @ held
        outputs = np.empty((steps, len(C), state.shape[1]))
        for step in range(steps):
            outputs[step] = C @ state + through
            wanted = outputs[step, self.input]
            cut = np.minimum(np.maximum(wanted, limits[0]), limits[1]) - wanted
            state = A @ state + push + self._by_input @ cut
        return outputs[:, self.y], state

    def sensitivity(self, impulse_response: Floats) -> np.ndarray:
        """Return how the loop passes a disturbance at the input on, as (frequencies, p, p).

        The frequencies are evenly spaced, from 0 to π radians a step.
        """
        response = impulse_response[:, self.input, self.load]
        spectrum = np.fft.rfft(response, 4 * (len(response) - 1), axis=0)
        return np.asarray(spectrum + np.eye(response.shape[1]))

    def peak_sensitivity(self, impulse_response: Floats, units: Floats) -> float:
        """Return the sensitivity's largest gain, with each input in its one of the `units` (p,)."""
        sensitivity = self.sensitivity(impulse_response)
        if sensitivity.shape[1] == 1:
            return float(np.abs(sensitivity).max())
        # A slow loop has very many frequencies, and only the lowest need to be so close together.
        sensitivity = sensitivity[np.unique(np.geomspace(1, len(sensitivity), 200).astype(int)) - 1]
        return float(np.linalg.norm(sensitivity * units / units[:, None], 2, axis=(1, 2)).max())


def radii(plants: Sequence[StateSpace], law: System) -> Floats:
    """Return the size of the largest pole of the law's loop around each of `plants`."""
    if not plants:
        return np.empty(0)
    (p, n), own = (plants[0].B.shape[1], plants[0].L.shape[1]), len(law.A)
    from_state, from_y = law.C[:p], law.D[:p, :n]
    size = own + max(len(plant.system.A) for plant in plants)
    # The smaller loops are padded with poles at 0, so that one call serves them all.
    loops = np.zeros((len(plants), size, size))
    loops[:, :own, :own] = law.A + law.B[:, -p:] @ from_state
    loops[:, :own, own : own + n] = law.B[:, :n] + law.B[:, -p:] @ from_y
    for loop, plant in zip(loops, plants, strict=True):
        A, B = plant.system.A, plant.system.B[:, :p]
        rows = slice(own, own + len(A))
        loop[rows, rows], loop[rows, :own] = A, B @ from_state
        loop[rows, own : own + n] += B @ from_y
    return np.asarray(np.abs(np.linalg.eigvals(loops)).max(axis=1))
