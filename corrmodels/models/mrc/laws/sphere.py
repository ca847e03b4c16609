"""Moments of a unit vector that is given Gaussian noise and normalised, as MRC's schemes do to each row."""

import math

import numpy as np
from scipy.special import gammaln, hyp1f1

from corrmodels._checks import Array

_SMALL_NOISE = 0.01
"""Below this ``dim * variance``, SciPy's ``hyp1f1`` is slow, and its expansion is exact to rounding."""
_TERMS = 12


def _kummer(a: float, variance: Array, dim: int) -> Array:
    """``M(a, d / 2 + 1, -1 / (2 variance))`` over its leading term for small variances."""
    b, small = dim / 2 + 1, variance * dim < _SMALL_NOISE
    inverse, expansion = np.where(small, 2 * variance, 0.0), np.ones_like(variance)
    for n in reversed(range(_TERMS)):
        expansion = 1 + (a + n) * (a - b + 1 + n) / (n + 1) * inverse * expansion
    x = 0.5 / np.where(small, 1.0, variance)
    return np.where(small, expansion, math.exp(gammaln(b - a) - gammaln(b)) * x**a * hyp1f1(a, b, -x))


def mean_shrink(variance: Array, dim: int) -> Array:
    """``E[u'] / u``, for ``u'`` the unit vector ``u`` plus Gaussian noise of this variance, normalised."""
    return _kummer(0.5, variance, dim)


def isotropic_share(variance: Array, dim: int) -> Array:
    """The ``g`` in ``E[u' u'^T] = (1 - g) u u^T + g I / d``."""
    return dim * variance * _kummer(1.0, variance, dim)


def second_order_variance(clock: Array, dim: int) -> Array:
    """The noise that makes this a second-order step of Brownian motion on the sphere over ``clock``."""
    if dim >= 4:
        return clock + (dim - 4) * clock**2 / 2
    return 2 * clock / (1 + np.sqrt(1 + 2 * (4 - dim) * clock))
