"""Replays samples through a law's observer, to see what its residuals would be on the rig."""

import numpy as np

from hil.identification import Recording
from hil.identification.linear import System
from hil_adapters.interface.arrays import Flags, Floats

ROWS_PER_STATE = 2  # A shorter stretch can't tell its unknown start from its residuals.
FORGOTTEN = 2000  # rows, after which a start is taken to have no more effect


def observed_residuals(law: System, y: Floats, v: Floats, start: Floats | None = None) -> Floats:
    """Return the residuals (k, n) of `law_system`, given the outputs and the applied inputs."""
    # Given the applied inputs, the residuals do not depend on the set-point.
    return law.response(np.hstack([y, np.zeros_like(v), v]), start)[:, v.shape[1] :]


def held_out_residuals(law: System, recording: Recording, counted: Flags) -> Floats:
    """Return the law's residuals (k, n) in those held-out rows of deviations that are `counted`.

    Each stretch began in an unknown state, so what any start could explain is taken out.
    """
    n, p, states = recording.y.shape[1], recording.u.shape[1], len(law.A)
    by_start = [law.C[p:]]
    for _ in range(min(FORGOTTEN, recording.age.max())):
        by_start.append(by_start[-1] @ law.A)
    free = np.vstack(by_start)
    free /= np.linalg.norm(free, axis=0) + 1e-300

    found, held_out = [np.empty((0, n))], recording.held_out & counted
    for rows in np.split(np.arange(len(recording)), np.flatnonzero(recording.age == 0)[1:]):
        if len(rows) < ROWS_PER_STATE * states:
            continue
        residuals = observed_residuals(law, recording.y[rows], recording.u[rows]).ravel()
        first, columns = residuals[: len(free)], free[: len(residuals)]
        first -= columns @ np.linalg.lstsq(columns, first, rcond=None)[0]
        found.append(residuals.reshape(-1, n)[held_out[rows]])
    return np.vstack(found)
