"""One entry of an MRC matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from corrmodels._checks import whole_number
from corrmodels._errors import CorrModelsError
from corrmodels.models.mrc.coefficients import MRCCoefficients
from corrmodels.models.mrc.laws import moments
from corrmodels.models.mrc.schedule import Schedule


@dataclass(frozen=True)
class WrightFisher:
    """``dX = speed (level - X) dt + volatility sqrt(1 - X^2) dW`` from ``x0``; what ``MRC.entry`` returns."""

    x0: float
    speed: float
    level: float
    volatility: float

    def moment(self, order: int, t: float) -> float:
        """The exact mean of ``X^order`` at ``t``, which may be infinite."""
        factors = ((0, 1),) * whole_number(order, "order", high=100)
        start, target = (np.array([[1, value], [value, 1]]) for value in (self.x0, self.level))
        pair = MRCCoefficients(np.array([self.speed, 0]), target, np.array([self.volatility, 0]))
        return moments.moment({moments.checked_time(t, "t"): factors}, Schedule([], [pair]), start)

    def ergodic_law(self) -> Any:
        """A SciPy beta distribution on [-1, 1]."""
        import scipy.stats  # slow to import

        if self.speed == 0 or self.volatility == 0 or abs(self.level) == 1:
            raise CorrModelsError(
                "the ergodic law is a beta only for positive speed and volatility, and a level strictly "
                "between -1 and 1; use moment with t=inf"
            )
        concentration = self.speed / self.volatility**2
        return scipy.stats.beta(concentration * (1 + self.level), concentration * (1 - self.level), -1, 2)
