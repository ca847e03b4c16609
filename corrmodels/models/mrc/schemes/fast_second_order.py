"""The paper's fast second-order scheme."""

from corrmodels.models.mrc.coefficients import MRCCoefficients
from corrmodels.models.mrc.schemes.sphere import SphereScheme
from corrmodels.models.mrc.schemes.splitting import Splitting


class FastSecondOrder(SphereScheme):
    """Second-order splitting for MRC, O(d^3) a step.

    Half a step of the drift, a step of each row of the factor on its sphere, half a step of the drift.
    Needs ``kappa c + c kappa - (d - 1) a^2`` positive semidefinite, and ``kappa * dt`` well below 1.
    """

    weak_order = 2.0

    def mixes_at_midstep(self) -> bool:
        return True

    def _splitting(self, coefficients: MRCCoefficients, dt: float) -> Splitting:
        return Splitting.second_order(coefficients, dt, coefficients.dim)
