"""What a result says of the model, and the PID gains that it suggests."""

from typing import Any

import numpy as np

from hil.identification import Armax, StateSpace, tune_pid
from hil.methods.feedback.linear_model import input_slopes
from hil.methods.feedback.loop import Loop
from hil.methods.feedback.plant import SLOWEST_REST
from hil.methods.feedback.regulator import Regulator

LEAST_POLE = 0.05  # A lag of under a third of a period can't be told from the delay.
CANCELLED = (
    0.1  # A zero hides a pole if it is nearer than this share of the pole's distance from 1.
)


def model_summary(regulator: Regulator) -> dict[str, Any]:
    """Return the result's `model`.

    orders:           how many past outputs, inputs and errors it uses
    delay:            in whole periods
    poles:            in discrete time, slowest first, each as its real and imaginary part
    time_constants:   in seconds, of the poles that decay and that show in a step response.
                      A complex pair gives one.
    static_gain:      at the first set-point, or None if the output does not come to rest.
                      With several signals it has a row for each output.
    peak_sensitivity: of the loop on this model
    """
    model, plant = regulator.plant.model, regulator.plant.state_space
    order = model.a.shape[0] * model.a.shape[1]
    found = np.linalg.eigvals(plant.A[:order, :order]).astype(complex).tolist()
    poles = sorted(found, key=lambda pole: (-abs(pole), -pole.imag))
    lags = [pole for pole in poles if _is_a_lag(pole, model)]
    static_gain = None
    if abs(poles[0]) <= SLOWEST_REST:
        gains = plant.system.static_gain()[:, : plant.B.shape[1]] * input_slopes(regulator)
        static_gain = gains.item() if gains.size == 1 else gains.tolist()
    loop = Loop(plant, regulator.law_system)
    response = loop.closed.impulse_response()
    assert response is not None
    return {
        "orders": [len(model.a), len(model.b), len(model.c)],
        "delay": model.delay,
        "poles": [[pole.real, pole.imag] for pole in poles],
        "time_constants": (-regulator.ranges.period / np.log(np.abs(lags))).tolist(),
        "static_gain": static_gain,
        "peak_sensitivity": loop.peak_sensitivity(response, regulator.ranges.inputs.sides),
    }


def pid_gains(regulator: Regulator) -> dict[str, float] | None:
    """Return the result's `pid`: u = kp·e + ki·∫e dt + kd·de/dt, with e = set-point − output.

    They suit the first set-point. Return None if no PID is robust, or if this is no single loop.
    """
    plant, ranges = regulator.plant, regulator.ranges
    if not ranges.is_single_loop:
        return None
    slope = float(input_slopes(regulator)[0])
    models = [StateSpace.of(model).varied(slope) for model in (plant.model, *plant.rivals)]
    pid = tune_pid(models, float(plant.noise[0] / ranges.inputs.sides[0]))
    if pid is None:
        return None
    # Adding 0 turns the −0 of a plant with a negative gain into 0.
    return {name: gain + 0.0 for name, gain in pid.per_second(ranges.period)._asdict().items()}


def _is_a_lag(pole: complex, model: Armax) -> bool:
    """Return whether a pole decays, and shows in a step response. Of a pair, only one does."""
    if not LEAST_POLE < abs(pole) <= SLOWEST_REST or not 0 <= np.angle(pole) < np.pi:
        return False
    if model.b.shape[1:] != (1, 1):
        return True
    return bool((np.abs(np.roots(model.b.ravel()) - pole) > CANCELLED * abs(1 - pole)).all())
