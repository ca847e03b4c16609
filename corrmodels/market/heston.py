"""Heston's variance."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from corrmodels._checks import Array, array, number
from corrmodels._errors import CorrModelsError
from corrmodels._labels import Names, labelled_matrix, positions
from corrmodels.market.correlation import checked_correlation

_LOWEST_VARIANCE, _HIGHEST_VARIANCE = 1e-6, 4.0


@dataclass(frozen=True)
class Heston:
    """``dv = kappa (theta - v) dt + sigma sqrt(v) dZ`` from ``v0``, where ``dZ`` has the correlation ``rho`` with
    its asset's shock. Feller's condition need not hold.

    The asset's vol is ``leverage(t, S) sqrt(v)``: see ``Asset``.
    """

    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float

    def __post_init__(self) -> None:
        variance = "a variance (0.04 for a vol of 20%)"
        for name, meaning, low, high in (
            ("v0", variance, _LOWEST_VARIANCE, _HIGHEST_VARIANCE),
            ("kappa", "a speed for each year", 0, 100),
            ("theta", variance, _LOWEST_VARIANCE, _HIGHEST_VARIANCE),
            ("sigma", "the vol of variance (0.5 for 50%)", 0, 10),
            ("rho", "a correlation", -1, 1),
        ):
            value = number(getattr(self, name), f"Heston's {name}, {meaning},", low=low, high=high)
            object.__setattr__(self, name, value)

    def decay(self, t: ArrayLike) -> tuple[Array, Array]:
        """``exp(-kappa t)``, and its integral from 0. :meta private:"""
        t = np.asarray(t, dtype=float)
        return np.exp(-self.kappa * t), -np.expm1(-self.kappa * t) / self.kappa if self.kappa else t

    def mean(self, t: ArrayLike) -> Array:
        """The variance that is expected at ``t`` years."""
        return self.theta + (self.v0 - self.theta) * self.decay(t)[0]

    def spread_terms(self, t: ArrayLike) -> tuple[Array, Array]:
        """The variance of ``v`` after ``t`` years is the first of these, plus the second times its start.

        :meta private:
        """
        kept, span = self.decay(t)
        return self.sigma**2 * span * self.theta * (1 - kept) / 2, self.sigma**2 * span * kept

    def relative_deviation(self, t: ArrayLike) -> Array:
        """The standard deviation of ``v`` at ``t`` years, over its mean. :meta private:"""
        base, slope = self.spread_terms(t)
        return np.sqrt(base + slope * self.v0) / self.mean(t)


def checked_variance_correlation(given: Any, names: Names, stochastic: Sequence[str]) -> Any:
    """A number for every pair, or a labelled matrix that covers the ``stochastic`` names."""
    what = "variance_correlation"
    if isinstance(given, Real | str) or given is None or getattr(given, "shape", None) == ():
        return number(given, f"{what}, as one number for every pair,", low=0, high=1)
    matrix, labels = checked_correlation(given, what)
    if labels is None:
        labels = names if len(matrix) == len(names) else tuple(stochastic)
        if len(matrix) != len(labels):
            raise CorrModelsError(
                f"{what} has {len(matrix)} rows, but there are {len(names)} assets, of which {len(stochastic)} have "
                "a stochastic variance"
            )
    positions(stochastic, labels, what)
    return labelled_matrix(array(matrix, what), labels)
