"""Moments of a unit vector that is given Gaussian noise and normalised, as MRC's schemes do to each row."""

import math

import numpy as np
from scipy.special import gammaln, hyp1f1

from corrmodels._checks import Array

_SMALL_NOISE = 1e-7


def mean_shrink(variance: Array, dim: int) -> Array:
    """``E[u'] / u``, where ``u'`` is the unit vector ``u`` plus Gaussian noise of this variance, normalised."""
    half_ratio = 0.5 / np.maximum(variance, _SMALL_NOISE / dim)
    constant = math.exp(gammaln((dim + 1) / 2) - gammaln(dim / 2 + 1))
    exact = constant * np.sqrt(half_ratio) * hyp1f1(0.5, dim / 2 + 1, -half_ratio)
    return np.where(variance > _SMALL_NOISE / dim, exact, 1 - (dim - 1) * variance / 2)


def isotropic_share(variance: Array, dim: int) -> Array:
    """The ``g`` in ``E[u' u'^T] = (1 - g) u u^T + g I / d``."""
    exact = hyp1f1(1, dim / 2 + 1, -0.5 / np.maximum(variance, _SMALL_NOISE / dim))
    return np.where(variance > _SMALL_NOISE / dim, exact, dim * variance)


def second_order_variance(clock: Array, dim: int) -> Array:
    """The noise that makes such a step one of Brownian motion on the sphere over ``clock``, to second order."""
    if dim >= 4:
        return clock + (dim - 4) * clock**2 / 2
    return 2 * clock / (1 + np.sqrt(1 + 2 * (4 - dim) * clock))
