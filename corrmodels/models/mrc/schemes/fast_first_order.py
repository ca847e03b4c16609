"""The paper's fast first-order scheme."""

import numpy as np

from corrmodels.models.mrc.coefficients import MRCCoefficients
from corrmodels.models.mrc.schemes.sphere import SphereScheme
from corrmodels.models.mrc.schemes.splitting import Splitting, remaining_drift


class FastFirstOrder(SphereScheme):
    """First-order splitting for MRC, at the same O(d^3) cost as ``FastSecondOrder``; for comparison.

    A step of each row of the factor on its sphere, with no change of clock, and then a step of the drift.
    Needs ``kappa c + c kappa - (d - 1) a^2`` positive semidefinite, and ``kappa * dt`` far below 1.
    """

    weak_order = 1.0

    def _splitting(self, coefficients: MRCCoefficients, dt: float) -> Splitting:
        dim, noise = coefficients.dim, coefficients.a**2 * dt
        before, after = remaining_drift(coefficients, 0.0, dim), remaining_drift(coefficients, dt, dim)
        return Splitting(before, noise, np.zeros(dim), dim, after)
