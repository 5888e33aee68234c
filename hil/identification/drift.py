"""Takes a slow disturbance out of a single loop's model.

A drift that is no straight line, such as a room's temperature, is fitted as a pole at 1 which the
input does not move: a zero cancels it. Their ratio is chance, and would decide the static gain.
"""

from dataclasses import replace

import numpy as np

from hil.identification.armax import Armax
from hil.identification.selection import Fit
from hil_adapters.interface.arrays import Floats

NEAR_ONE = 0.01  # the pole's distance from 1
CANCELLING = 0.001  # its distance from the zero
NEARLY_CANCELLING = 0.03


def without_drift_pole(fit: Fit) -> Fit:
    """Return the fit without such a pole and zero, or the fit itself if it has none."""
    model = fit.model
    if model.b.shape[1:] != (1, 1) or min(len(model.a), len(model.b)) < 2:
        return fit
    a, b, c = np.r_[1.0, -model.a.ravel()], model.b.ravel(), np.r_[1.0, model.c.ravel()]
    pole, zero = _real_root_nearest_one(a), _real_root_nearest_one(b)
    if abs(1 - pole) > NEAR_ONE or abs(pole - zero) > CANCELLING:
        return fit

    def without(polynomial: Floats, root: float) -> Floats:
        return np.asarray(np.polydiv(polynomial, [1.0, -root])[0][:, None, None])

    none = np.zeros(1)
    plain = Armax(-without(a, pole)[1:], without(b, zero), 0 * model.c, model.delay, none, none)
    levels = plain.residuals(fit.recording, fit.rows)
    drift, offset = np.polyfit(fit.recording.time[fit.rows] - 0.5, levels, 1)
    slowest = _real_root_nearest_one(c)
    noise = without(c, slowest)[1:] if np.isfinite(slowest) else plain.c[1:]
    return Fit.of(replace(plain, c=noise, offset=offset, drift=drift), fit.recording, fit.rows)


def drift_turns_the_sign(model: Armax) -> bool:
    """Return whether a pole and a zero nearly cancel across 1, and so reverse the static gain."""
    if model.b.shape[1:] != (1, 1) or min(len(model.a), len(model.b)) < 2:
        return False
    pole = _real_root_nearest_one(np.r_[1.0, -model.a.ravel()])
    return pole < 1 < _real_root_nearest_one(model.b.ravel()) < pole + NEARLY_CANCELLING


def _real_root_nearest_one(polynomial: Floats) -> float:
    roots = np.roots(polynomial)
    return float(min(roots[roots.imag == 0].real, key=lambda root: abs(1 - root), default=np.inf))
