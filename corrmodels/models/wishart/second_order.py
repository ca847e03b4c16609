"""The second-order Wishart scheme."""

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.step import Step
from corrmodels.models.wishart.kernels import two_point_chi_square
from corrmodels.models.wishart.scheme import WishartScheme, WishartTerms

_COARSEST = 0.2
"""The most noise that a step may add to a variance, as a share of the variance's own size."""


class WishartSecondOrder(WishartScheme):
    """The exact scheme with cheaper noise, for every ``alpha >= d - 1``; O(d^3) a step, and the default.

    Bounded variables that match five moments replace the Gaussians, and two values that match three replace
    the chi-square variables. The mean is exact at any step.
    """

    weak_order = 2.0
    _gaussian = False

    def accurate_step(self, process: WishartTerms, dt: float) -> float:
        dt = super().accurate_step(process, dt)
        size = np.maximum(np.diag(process.law.x0), np.diag(process.law.mean(max(dt, 1.0))))
        for _ in range(12):
            if (np.diag(process.law.flow(dt).q) <= _COARSEST * size).all() or not process.law.alpha:
                break
            dt /= 2
        return dt

    def _chi_square(self, degrees: float, step: Step) -> Array:
        return two_point_chi_square(degrees, step.streams)
