"""The exact Wishart scheme."""

import math

import numpy as np

from corrmodels._checks import Array
from corrmodels.schemes._wishart import WishartScheme
from corrmodels.schemes.step import Step

_LARGEST_RATE = 1e15


class WishartExact(WishartScheme):
    """Draws the matrix from its exact law over a step of any length, for every ``alpha >= d - 1``; O(d^3).

    Assets still need short steps. Its draws use rejection, so bumped runs share less of their noise than
    under ``WishartSecondOrder``.
    """

    weak_order = math.inf
    _gaussian = True

    def _bessel(self, roots: Array, noise: Array, dimension: float, time: float, step: Step) -> Array:
        rng, moved = step.rng, roots + math.sqrt(time) * noise  # its square is the step in dimension 1
        if dimension >= 1:
            return np.copysign(
                np.sqrt(moved**2 + rng.gamma((dimension - 1) / 2, 2 * time, moved.size)), moved
            )
        # That square is a chi-square with 1 + 2 N degrees of freedom, for a Poisson N. Given the square,
        # 2 N is a Poisson variable conditioned to be even; a beta variable then removes the surplus degrees.
        rates = np.minimum(np.abs(roots * moved) / time, _LARGEST_RATE)
        counts = rng.poisson(rates)
        while (odd := np.flatnonzero(counts & 1)).size:
            counts[odd] = rng.poisson(rates[odd])
        kept, surplus = rng.gamma((dimension + counts) / 2), rng.gamma((1 - dimension) / 2, size=moved.size)
        return moved * np.sqrt(np.divide(kept, kept + surplus, out=np.zeros_like(kept), where=kept > 0))
