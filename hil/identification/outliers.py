"""Finds the rows of a recording in which the rig was unlike itself at work.

Dry friction at a reversal, an end stop, an empty tank and a sensor's glitch all leave errors far
larger than the noise. Fitted along with the rest, they pass for dynamics and for noise that the
rig does not have at its set-point.
"""

import numpy as np

from hil.identification.fitting import HIGHEST_ORDER
from hil.identification.recording import lagged
from hil.identification.selection import MEDIAN_OF_NORMAL, Fit
from hil_adapters.interface.arrays import Flags, Floats

OUTLYING = 3.5  # deviations
ROUNDS = 8
FAR_OUT, REFITS = 5.0, 2  # deviations of a model's own errors, and how often it is fitted again


def ordinary_rows(fit: Fit, working_point: Floats) -> Flags:
    """Return which rows of the fit's recording follow the same linear law as those near a point.

    A generous regression starts from the half of the rows whose outputs are nearest to
    `working_point`, and then takes in every row that it explains as well as those.
    """
    recording, delay = fit.recording, fit.model.delay
    lags = range(max(delay - 1, 0), delay + HIGHEST_ORDER)
    rows = np.flatnonzero(recording.age >= lags[-1])
    y, u = recording.y - recording.y.mean(axis=0), recording.u - recording.u.mean(axis=0)
    trend = np.vander(recording.time[rows], 2)
    columns = np.hstack([lagged(y, rows, range(HIGHEST_ORDER)), lagged(u, rows, lags), trend])
    columns /= np.linalg.norm(columns, axis=0) + 1e-300
    target, spread = recording.y_next[rows] - recording.y.mean(axis=0), y.std(axis=0)

    distance = np.linalg.norm((recording.y[rows] - working_point) / spread, axis=1)
    kept = distance <= np.median(distance)
    for _ in range(ROUNDS):
        weights = np.linalg.lstsq(columns[kept], target[kept], rcond=None)[0]
        errors = np.abs(target - columns @ weights)
        deviation = np.median(errors[kept], axis=0) / MEDIAN_OF_NORMAL + 1e-6 * spread
        kept = (errors <= OUTLYING * deviation).all(axis=1)
    ordinary = np.zeros(len(recording), dtype=bool)
    ordinary[rows[kept]] = True
    return ordinary


def explained_rows(fit: Fit) -> Flags:
    """Return which rows of the fit's recording are not far out, by the model's own errors.

    With several outputs, a plain regression's errors are too large to show a violent fall or a
    hand on the rig. The model is fitted again without such rows, which may then show more.
    """
    explained = np.ones(len(fit.recording), dtype=bool)
    for _ in range(REFITS + 1):
        far_out = (np.abs(fit.residuals) > FAR_OUT * fit.noise).any(axis=1)
        # Where the errors are mostly 0, as with a coarse sensor at rest, none is an outlier.
        if not 0 < far_out.mean() < 0.25:
            break
        explained[fit.rows[far_out]] = False
        fit = fit._replace(rows=fit.rows[~far_out]).repeated_on(fit.recording, steps=3)
    return explained
