"""What leverage adds to a sweep.

A factor's noise is held, and so is its path. What moves is the noise's covariance with the shocks, which is the
leverage times ``C e / sqrt(e' C e)`` for the index's exposures ``e``. That is a percent or two of vega, so ``C`` is
taken roughly: the block's own correlation, blended toward all ones until it gives each path's ``e' C e``.
"""

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.trace import Tie
from corrmodels.kernels.sums import add_products


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("ip,ip->p", first, second)


class Exposures:
    """Those that the steps share from a ``tie`` that is fresh until the next."""

    def __init__(self, tie: Tie) -> None:
        assert tie.shocks is not None
        covariance = np.einsum("ip,jp->ij", tie.shocks, tie.shocks)
        deviations = np.sqrt(np.diag(covariance))
        self._gaps = covariance / np.outer(deviations, deviations) - 1
        self._exposures, self._variances, self._total = tie.exposures, tie.variances, tie.exposures.sum(axis=0)
        apart = self._times_gaps(tie.exposures)
        self._room = np.minimum(_dot(apart, tie.exposures), -1e-12 * self._total**2)
        self._apart = apart / self._room

    def _times_gaps(self, vectors: Array) -> Array:
        out = np.zeros(vectors.shape)
        add_products(self._gaps, vectors, out)
        return out

    def _onto_index(self, vectors: Array, variances: Array) -> Array:
        """``v' C e``."""
        return vectors.sum(axis=0) * self._total + (variances - self._total**2) * _dot(vectors, self._apart)

    def in_logs(self, in_covariances: Array) -> Array:
        """The derivatives in the exposures' logs, from the sum over steps of those in shocks times the ties' duals."""
        rest = in_covariances - self._exposures * (self._onto_index(in_covariances, self._variances) / self._variances)
        kept = (self._variances - self._total**2) / self._room
        return self._exposures * (rest.sum(axis=0) + kept * self._times_gaps(rest))

    def in_blend(self, tie: Tie, in_shocks: Array) -> Array:
        """What the tie adds to the derivative in the factor that mixed a step, times one less that factor."""
        along = self._onto_index(in_shocks, tie.variances) * self._total / tie.variances
        return tie.duals * self._total * (in_shocks.sum(axis=0) - along) / 2
