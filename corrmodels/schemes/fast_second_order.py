"""The paper's fast second-order scheme."""

import numpy as np

from corrmodels._checks import Array
from corrmodels.analytics.mrc_coefficients import MRCCoefficients
from corrmodels.schemes._sphere import SphereScheme, SphereStep, remaining_drift

_COARSEST = 0.35
"""The largest ``2 kappa dt`` and ``d a^2 dt`` at which the splitting keeps means within about 1%."""


def second_order_spread(clock: Array, dim: int) -> Array:
    """The noise on a row that, once normalised, is a second-order step of Brownian motion on the sphere."""
    if dim >= 4:
        return np.sqrt(clock + (dim - 4) * clock**2 / 2)
    return np.sqrt(2 * clock / (1 + np.sqrt(1 + 2 * (4 - dim) * clock)))


class FastSecondOrder(SphereScheme):
    """Second-order splitting for MRC, O(d^3) a step.

    Half a step of the drift, a step of each row of the factor on its sphere, half a step of the drift.
    Needs ``kappa c + c kappa - (d - 1) a^2`` positive semidefinite, and ``kappa * dt`` well below 1.
    """

    weak_order = 2.0

    def _is_accurate(self, coefficients: MRCCoefficients, x0: Array, dt: float) -> bool:
        return (
            dt * max(2 * coefficients.kappa.max(), coefficients.dim * coefficients.a.max() ** 2) <= _COARSEST
        )

    def _design(self, coefficients: MRCCoefficients, dt: float) -> SphereStep:
        half = remaining_drift(coefficients, dt / 2)
        clock = coefficients.a**2 * dt * (coefficients.dim > 1)
        spreads = (second_order_spread(share * clock, coefficients.dim) for share in (1, 0.5))
        return SphereStep.of(half, next(spreads), next(spreads), half)
