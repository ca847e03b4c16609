"""One-factor stochastic correlation."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from corrmodels._checks import Array, number
from corrmodels._errors import CorrModelsError
from corrmodels.engine.grid import Resolution
from corrmodels.engine.scheme import Scheme
from corrmodels.market.market import Market
from corrmodels.models.constant import ConstantCorrelation
from corrmodels.models.inputs import checked_period, in_order
from corrmodels.models.jacobi.averages import FactorAverages
from corrmodels.models.jacobi.scheme import JacobiMatched, JacobiTerms
from corrmodels.models.local.process import LocalCorrelation
from corrmodels.models.mrc.coefficients import MRCCoefficients
from corrmodels.models.mrc.process import MRC
from corrmodels.models.mrc.schedule import Schedule
from corrmodels.models.process import CorrelationProcess


class JacobiCorrelation(JacobiTerms):
    """One random ``rho`` for all pairs: ``d rho = kappa (target - rho) dt + a sqrt(rho (1 - rho)) dW``.

    It exists for all ``kappa`` and ``a``, and a step costs O(d). ``target`` is a number or a
    ``LocalCorrelation``, between 0 and 1. On a ``base`` the correlation is ``(1 - rho) base + rho``. That is a
    matrix, or any process, whose step it then costs: over ``MRC``, pairs move both together and apart.
    ``leverage`` is the correlation of ``W`` with the index's own noise: a negative one steepens the index's
    skew. ``names`` labels a plain ``base``.

    For leverage, the index's make-up by asset is read every month, or every 21 steps if sooner. In ``simulate``,
    which has no index, leverage plays no part. ``generate`` and ``simulate`` also record ``rho``, as they do for
    local correlation.
    """

    family = "Jacobi"

    def __init__(
        self,
        rho0: float,
        kappa: float,
        target: float | LocalCorrelation,
        a: float,
        base: Any = None,
        leverage: float = 0.0,
        *,
        names: Sequence[str] | None = None,
    ) -> None:
        self._set_base(base, names)
        self.rho0 = number(rho0, "rho0", low=0, high=1)
        self.kappa, self.a = number(kappa, "kappa", low=0), number(a, "a", low=0)
        self.leverage = number(leverage, "leverage", low=-1, high=1)
        if not isinstance(target, LocalCorrelation):
            target = number(target, "target (if not a LocalCorrelation)", low=0, high=1)
        elif target.base is not None:
            raise CorrModelsError("target must have no base; give the base to JacobiCorrelation itself")
        self.target = target

    def time_averages(self) -> FactorAverages:
        """:meta private:"""
        if isinstance(self.target, LocalCorrelation):
            raise CorrModelsError("with a local target the mean has no closed form; use price")
        factor, base = (self.rho0, self.kappa, self.target, self.a), self.base
        if isinstance(base, MRC):
            return FactorAverages(*factor, base.coefficient_schedule.piecewise("an exact time average"), base.x0)
        if isinstance(base, CorrelationProcess) and not isinstance(base, ConstantCorrelation):
            raise CorrModelsError(f"over a {type(base).__name__} the mean has no closed form; use price")
        if self.dim is None:
            raise CorrModelsError("this process takes its size from a market; call bind(market) first")
        matrix = base.matrix if isinstance(base, ConstantCorrelation) else self.base_matrix(self.dim)
        still = MRCCoefficients(np.zeros(self.dim), matrix, np.zeros(self.dim))
        return FactorAverages(*factor, Schedule([], [still]), matrix)

    def mean_time_average(self, t: float, start: float = 0.0) -> Array:
        """The exact mean of the matrix averaged from ``start`` to ``t``, for a constant target over a matrix or MRC."""
        return self.time_averages().mean(*checked_period(t, start))

    def variance_time_average(self, t: float, start: float = 0.0, *, weights: Any = None) -> Any:
        """The exact variance of each entry's average from ``start`` to ``t``, where the mean is exact.

        With a matrix of ``weights``, the one variance of the average of ``sum(weights * X)``.
        """
        averages, period = self.time_averages(), checked_period(t, start)
        if weights is None:
            return averages.variance(*period, None)
        return float(averages.variance(*period, in_order(weights, "weights", self.names, self.dim)))

    def default_scheme(self) -> Scheme[Self, Any]:
        return self._scheme_on_base(JacobiMatched())

    def resolution(self) -> Resolution:
        # The assets should see rho move within its own memory, down to a thousandth of a year.
        memory = 0.5 / max(self.kappa, self.a**2, 1.0)
        # The last step's leverage is lost, which shows in a short smile's wing if it is strong.
        fewest = 26 if abs(self.leverage) * self.a > 1 else 16
        own = super().resolution().finest(Resolution(min(1 / 52, max(memory, 1e-3)), fewest))
        return own.finest(self.target.resolution()) if isinstance(self.target, LocalCorrelation) else own

    def breakpoints(self) -> Sequence[float]:
        of_target = self.target.breakpoints() if isinstance(self.target, LocalCorrelation) else ()
        return [*of_target, *super().breakpoints()]

    def for_assets(self, places: list[int]) -> Self | None:
        return None if self.leverage or isinstance(self.target, LocalCorrelation) else self._with_base_for(places)

    def bind(self, market: Market) -> Self:
        bound = copy.copy(super().bind(market))
        bound.dim = market.dim
        if isinstance(self.target, LocalCorrelation):
            bound.target = self.target.bind(market)
        return bound
