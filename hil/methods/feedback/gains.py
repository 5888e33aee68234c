"""The gains of an observer and of state feedback, from three weights, and the law that they make.

The law is that of `hil_adapters.image.Law`, whose docstring gives each step of a tick.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hil.identification import StateSpace
from hil.identification.linear import System, kalman, riccati
from hil_adapters.interface.arrays import Floats


class Observer(NamedTuple):
    """How far a residual moves the estimates of the state, (m, n), and of the load, (p, n)."""

    L: Floats
    load_gain: Floats


@dataclass(frozen=True)
class Gains:
    """A law's gains, for n outputs, p inputs, m states and a delay of d.

    Attributes:
        L: (m, n), as in `Observer`.
        load_gain: (p, n), as in `Observer`.
        K: (p, m + d·p), on the state and on the inputs that are on their way.
        K_residual: (p, n).
        smoothing: The share of the way to the set-point that the reference goes in each step.
    """

    L: Floats
    load_gain: Floats
    K: Floats
    K_residual: Floats
    smoothing: float


def observer(
    model: StateSpace, noise: Floats, load_drift: Floats, distrust: float, jitter: Floats
) -> Observer:
    """Return the Kalman filter for the model with a load at its input that drifts at random.

    noise, load_drift: (n,) and (p,), the deviations of the residual and of the load's steps
    distrust:          further noise that the sensor is assumed to have, in units of `noise`
    jitter:            (p,), the deviation of further noise that the inputs are assumed to have
    """
    (m, p), n = model.B.shape, len(noise)
    A = np.block([[model.A, model.B], [np.zeros((p, m)), np.eye(p)]])
    by_residual = np.vstack([model.L, np.zeros((p, n))])
    # Only this share of the sensor's whole noise is the residual that also moves the state.
    share = 1 / (1 + distrust**2)
    drive = (1 - share) * (by_residual * noise**2) @ by_residual.T
    drive[:m, :m] += (model.B * jitter**2) @ model.B.T
    drive[m:, m:] = np.diag(load_drift**2)
    gain, _ = kalman(A, np.eye(n, m + p), drive, share * by_residual, np.diag(noise**2 / share))
    return Observer(gain[:m], gain[m:])


def state_feedback(model: StateSpace, outputs: Floats, inputs: Floats) -> Floats:
    """Return the optimal gain on the state that the next step would have with no input.

    outputs, inputs: (n,) and (p,), the deviations that cost alike
    """
    plant, weight = model.system, np.diag(inputs**-2.0)
    B = plant.B[:, : len(inputs)]
    cost = riccati(plant.A, B, plant.C.T @ np.diag(outputs**-2.0) @ plant.C, weight)
    return np.asarray(np.linalg.solve(weight + B.T @ cost @ B, B.T @ cost), float)


def set_point_filter(model: StateSpace, feedback: Floats) -> float:
    """Return the smoothing with which a step takes 3 + delay/2 periods on average, after the delay.

    The filter adds only what the state feedback does not take already.
    """
    plant, p = model.system, model.B.shape[1]
    closed = plant.A - plant.B[:, :p] @ feedback @ plant.A
    away = np.linalg.solve(np.eye(len(closed)) - closed, resting_state(model, np.eye(p)))
    lags = np.diag(model.H @ plant.C @ away) - model.delay
    return float(1 / (1 + max(3 + model.delay / 2 - lags.min(), 0)))


def combined(model: StateSpace, estimator: Observer, feedback: Floats, smoothing: float) -> Gains:
    """Return the gains that act on this step's residual at once, and not a step later."""
    plant, p = model.system, model.B.shape[1]
    # What a residual does to the next error, if the input at once makes up for the new load.
    push = _error_push(model, estimator.L, estimator.load_gain)
    push -= plant.B[:, :p] @ estimator.load_gain
    K_residual = estimator.load_gain + feedback @ push
    return Gains(*estimator, feedback @ plant.A, K_residual, smoothing)


def without_offset(model: StateSpace, gains: Gains, noise: Floats) -> Gains:
    """Return the gains, changed so that no steady residual moves the held outputs.

    The estimate of the load rests once load_gain·w = 0. With more outputs than inputs that leaves
    some w, as under a leak or with a sensor's zero wrong. The input must then make up for it.
    Of the changes that do so, this one passes the least of the `noise` (n,) on.
    """
    p, n = gains.load_gain.shape
    if n == p:
        return gains
    F, _, C, _ = error_system(model, gains)
    by_input = model.H @ C @ np.linalg.solve(np.eye(len(F)) - F, model.system.B[:, :p])
    change = np.linalg.solve(by_input, offsets(model, gains, noise) / noise)
    return replace(gains, K_residual=gains.K_residual + change)


def offsets(model: StateSpace, gains: Gains, noise: Floats) -> Floats:
    """Return how far (p, n) steady residuals of the size `noise` leave the held outputs off."""
    unseen = np.linalg.svd(gains.load_gain * noise)[2][len(gains.load_gain) :]
    settled = model.H @ error_system(model, gains).static_gain()
    return np.asarray(settled * noise @ unseen.T @ unseen)


def error_system(model: StateSpace, gains: Gains) -> System:
    """Return the system from the residual to the output's distance from a settled set-point.

    It holds on any plant while the input does not saturate, as its state is the law's own: how far
    z and the inputs on their way are from the equilibrium for the set-point and the estimated load.
    """
    plant, (p, n) = model.system, gains.load_gain.shape
    B = plant.B[:, :p]
    push = _error_push(model, gains.L, gains.load_gain) - B @ gains.K_residual
    return System(plant.A - B @ gains.K, push, plant.C, np.eye(n))


def tube_system(model: StateSpace, gains: Gains) -> System:
    """Return `error_system` with all that moves the loop, and with the input among its outputs.

    Its inputs are the residual, the applied input less the wanted one, and the reference's move
    in this tick. Its outputs are how far y is from the equilibrium of the reference before that
    move, and how far the wanted input is from the one that holds the reference after it.
    """
    (F, E, C, D), (p, n) = error_system(model, gains), gains.load_gain.shape
    moved = resting_state(model, np.eye(p))
    through = [[D, np.zeros((n, 2 * p))], [-gains.K_residual, np.zeros((p, p)), gains.K @ moved]]
    B = np.hstack([E, model.system.B[:, :p], -F @ moved])
    return System(F, B, np.vstack([C, -gains.K]), np.block(through))


def _error_push(model: StateSpace, L: Floats, load_gain: Floats) -> Floats:
    """Return how a residual moves that distance. A larger load lowers the inputs' equilibrium."""
    return np.vstack([L, np.tile(load_gain, (model.delay, 1))])


def law_system(model: StateSpace, gains: Gains) -> System:
    """Return the law as a system from [y, set-point, applied input] to [wanted input, residual].

    All are deviations from an equilibrium. Its state is z, the inputs on their way, the load, and
    the reference.
    """
    plant, (p, n), m = model.system, gains.load_gain.shape, len(model.A)
    Nz, Nu = model.equilibrium_slopes
    # Each signal is a matrix, which gives it from the state and the inputs side by side.
    ends = np.cumsum([len(plant.A), p, p, n, p, p])
    state, load, reference, y, set_point, applied = np.split(np.eye(ends[-1]), ends[:-1])
    residual = y - plant.C @ state
    reference = reference + gains.smoothing * (set_point - reference)
    holding = Nu @ reference - load
    error = state - np.vstack([Nz @ reference, np.tile(holding, (model.delay, 1))])
    wanted = holding - gains.K @ error - gains.K_residual @ residual
    state = plant.A @ state + plant.B[:, :p] @ applied
    state[:m] += model.B @ load + gains.L @ residual
    after = np.vstack([state, load + gains.load_gain @ residual, reference])
    out, size = np.vstack([wanted, residual]), len(after)
    return System(after[:, :size], after[:, size:], out[:, :size], out[:, size:])


def resting_state(model: StateSpace, y: Floats) -> Floats:
    """Return the state of `model.system` at rest, for held outputs that deviate by `y` (p, ...)."""
    Nz, Nu = model.equilibrium_slopes
    return np.asarray(np.vstack([Nz, np.tile(Nu, (model.delay, 1))]) @ y)


def first_state(model: StateSpace, y: Floats) -> Floats:
    """Return the state of `law_system` at its first tick, for outputs that deviate by `y`."""
    held = model.H @ y
    state = resting_state(model, held)
    if len(y) > len(held):
        state[: len(model.A)] = model.still_state @ y
    return np.concatenate([state, np.zeros_like(held), held])


def first_state_at_rest(model: StateSpace, held: Floats) -> Floats:
    """Return that state at an equilibrium, whose held outputs deviate by `held` (p, ...)."""
    return np.concatenate([resting_state(model, held), np.zeros_like(held), held])
