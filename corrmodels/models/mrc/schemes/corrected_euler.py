"""The Euler scheme, as the paper corrects it."""

import math

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.step import Step
from corrmodels.models.mrc.coefficients import MRCCoefficients, pair_sums
from corrmodels.models.mrc.schemes.base import MRCScheme, MRCTerms

_COARSEST = 0.01
"""The largest ``2 kappa dt`` and ``d a^2 dt`` that pass without a warning."""


def _corrected_root(matrices: Array) -> Array:
    """A factor with unit rows, of the positive part of each matrix."""
    eigenvalues, vectors = np.linalg.eigh(matrices)
    root = (vectors * np.sqrt(np.maximum(eigenvalues, 0))[..., None, :]) @ vectors.swapaxes(-1, -2)
    return root / np.linalg.norm(root, axis=-1, keepdims=True)


class CorrectedEuler(MRCScheme[Array]):
    """Euler's step for any MRC process, with negative eigenvalues set to 0 and the diagonal rescaled to 1.

    First order where matrices stay clear of singular ones. Where they do not, the correction has a large bias
    of a lower order. It is slow too, and is here for comparison.
    One eigendecomposition a step gives the correction and every row's noise, so it is O(d^3).
    """

    weak_order = 1.0
    _takes_matrix_functions = True

    def _design(self, coefficients: MRCCoefficients, dt: float) -> MRCCoefficients:
        return coefficients

    def _is_accurate(self, coefficients: MRCCoefficients, x0: Array, dt: float) -> bool:
        return dt * coefficients.fastest_rate() <= _COARSEST

    def state_size(self, process: MRCTerms, dim: int) -> int:
        return 4 * dim * dim

    def start(self, process: MRCTerms, step: Step) -> Array:
        return np.broadcast_to(_corrected_root(process.x0), (step.n_paths, step.dim, step.dim))

    def correlation(self, process: MRCTerms, state: Array, step: Step) -> Array:
        matrices = state @ state.swapaxes(1, 2)
        np.einsum("pii->pi", matrices)[:] = 1.0
        return matrices

    def advance(self, process: MRCTerms, state: Array, step: Step) -> Array:
        x = self.correlation(process, state, step)
        coefficients = step.coefficients or self._frozen(process, x, step)
        np.einsum("pij,pj->pi", state, step.normals, out=step.shocks)
        mixed = state @ step.rng.standard_normal(state.shape)
        # Column n now has covariance X, and without its part along X e_n it has X - X e_n X.
        noise = (mixed - x * np.einsum("pnn->pn", mixed)[:, None]) * coefficients.a[..., None, :]
        drift = pair_sums(coefficients.kappa) * (coefficients.c - x)
        return _corrected_root(x + drift * step.dt + (noise + noise.swapaxes(1, 2)) * math.sqrt(step.dt))
