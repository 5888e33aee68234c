"""Prediction errors that allow for how little is known at the start of a stretch.

The errors before a stretch are unknown. The plain recursion takes them for 0, and a slow predictor
is then wrong for dozens of rows, which is all that a falling pendulum has. The Cholesky factor of
the errors' banded covariance gives the exact predictor, which is cautious at first.
"""

import numpy as np

from hil_adapters.interface.arrays import Flags, Floats

JITTER = 1e-9  # of each variance, which keeps the factorisation from failing by rounding


class Innovations:
    """Whitens e[k] = w[k] + Σ c[l] w[k−1−l], whose rows are in separate stretches.

    Args:
        c: (lags, n, n).
        covariance: (n, n), about that of w. Its scale does not matter.
        follows: (k,), which rows come just after the one before, in the same stretch.

    Attributes:
        doubt: (k,), how much larger the log det of each row's errors is than that of w.
    """

    def __init__(self, c: Floats, covariance: Floats, follows: Flags) -> None:
        from scipy.linalg import cholesky_banded

        (lags, n, _), k = c.shape, len(follows)
        covariance = covariance + np.diag(JITTER * np.diag(covariance) + 1e-200)
        terms = np.concatenate([np.eye(n)[None], c])
        blocks = [
            np.einsum("lij,jk,lmk->im", terms[lag:], covariance, terms[: len(terms) - lag])
            for lag in range(lags + 1)
        ]
        below = np.concatenate([*blocks, np.zeros((n, n))])
        bands = np.array([below[j : j + (lags + 1) * n, j] for j in range(n)])
        # Two rows are correlated only if they are in one stretch.
        stretch = np.pad(np.cumsum(~follows), (0, lags + 1), constant_values=-1)
        same = np.lib.stride_tricks.sliding_window_view(stretch, lags + 2) == stretch[:k, None]
        lag_of_entry = (np.arange(n)[:, None] + np.arange((lags + 1) * n)) // n
        table = (same[:, lag_of_entry] * bands).reshape(k * n, -1)
        self._factor = cholesky_banded(table.T, lower=True, check_finite=False)
        self._root = np.linalg.cholesky(covariance)
        sizes = self._factor[0].reshape(k, n) / np.diag(self._root)
        self.doubt = np.asarray(2 * np.log(sizes).sum(axis=1))

    def whitened(self, signals: Floats) -> Floats:
        """Return the w of each of the m columns of `signals` (k, n, m), at its usual size."""
        from scipy.linalg.lapack import dtbtrs

        solved = dtbtrs(self._factor, signals.reshape(len(signals) * len(self._root), -1), uplo="L")
        return np.asarray(self._root @ solved[0].reshape(signals.shape))
