"""MRC's ergodic law where ``c = I`` and ``kappa = alpha a^2 / 2``.

It is that of a Wishart matrix with ``alpha + 1`` degrees of freedom, scaled to a unit diagonal: the LKJ
law, with density proportional to ``det^((alpha - d) / 2)``.
"""

import numpy as np
from scipy.special import gammaln, multigammaln, xlogy

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels.models.mrc.coefficients import MRCCoefficients, pair_sums

_ROUNDING = 1e-9


def ergodic_alpha(coefficients: MRCCoefficients) -> float:
    pairs = np.tril_indices(coefficients.dim, -1)
    speed, noise = pair_sums(coefficients.kappa)[pairs], pair_sums(coefficients.a**2)[pairs]
    if speed.size == 0 or speed.min() == 0 or noise.min() == 0:
        fault = "it needs two or more assets, and positive kappa and a"
    elif np.abs(coefficients.c[pairs]).max() > _ROUNDING:
        fault = "c is not the identity"
    elif np.ptp(ratios := 2 * speed / noise) > _ROUNDING * ratios.max():
        fault = "kappa / a^2 differs between assets"
    else:
        return float(ratios.mean())
    raise CorrModelsError(
        f"the ergodic law is known only where c = I and kappa = alpha a^2 / 2, but {fault}; "
        "use moment with t=inf, or simulate to a distant time"
    )


def log_density(x: Array, alpha: float) -> Array:
    """With respect to the entries below the diagonal; minus infinity where ``x`` is not semidefinite."""
    dim, half = x.shape[-1], (alpha + 1) / 2
    if alpha < dim - 2 + _ROUNDING:
        raise CorrModelsError(
            f"with alpha = d - 2 = {dim - 2} the ergodic matrices are singular and have no density; "
            "sample_ergodic still draws them"
        )
    eigenvalues = np.linalg.eigvalsh(x)
    inside = xlogy((alpha - dim) / 2, np.maximum(eigenvalues, 0)).sum(axis=-1)
    return np.where(eigenvalues[..., 0] < 0, -np.inf, inside + dim * gammaln(half) - multigammaln(half, dim))


def sample(alpha: float, dim: int, n_samples: int, rng: np.random.Generator) -> Array:
    """By Bartlett's decomposition."""
    factors = np.tril(rng.standard_normal((n_samples, dim, dim)), -1)
    freedom = np.maximum(alpha + 1 - np.arange(dim), 0)
    np.einsum("pii->pi", factors)[:] = np.sqrt(2 * rng.gamma(freedom / 2, size=(n_samples, dim)))
    factors /= np.linalg.norm(factors, axis=2, keepdims=True)
    matrices = factors @ factors.swapaxes(1, 2)
    np.einsum("pii->pi", matrices)[:] = 1.0
    return matrices
