"""One-factor stochastic correlation."""

import copy
import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from scipy.special import exprel

from corrmodels._checks import Array, number
from corrmodels._errors import CorrModelsError
from corrmodels.market.market import Market
from corrmodels.processes._one_factor import OneFactorProcess
from corrmodels.processes.local import LocalCorrelation
from corrmodels.schemes._jacobi import JacobiMatched
from corrmodels.schemes.scheme import Scheme
from corrmodels.schemes.step import Step
from corrmodels.simulation.grid import Resolution


class JacobiCorrelation(OneFactorProcess):
    """One random ``rho`` for all pairs: ``d rho = kappa (target - rho) dt + a sqrt(rho (1 - rho)) dW``.

    It exists for all ``kappa`` and ``a``, and a step costs O(d). ``target`` is a number or a
    ``LocalCorrelation``, between 0 and 1. On a ``base`` matrix the correlation is ``(1 - rho) base + rho``.
    ``leverage`` is the correlation of ``W`` with the index's own noise: a negative one steepens the index's
    skew. ``names`` labels a plain ``base``.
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
            raise CorrModelsError("target must have no base matrix; give the base to JacobiCorrelation itself")
        self.target = target

    def _target_on_paths(self, step: Step) -> Array:
        if isinstance(self.target, LocalCorrelation):
            return self.target._rho_on_paths(step, 0.0)
        return np.full(step.n_paths, self.target)

    def mean_time_average(self, t: float, start: float = 0.0) -> Array:
        """The exact mean of the matrix averaged from ``start`` to ``t``, for a constant target."""
        if isinstance(self.target, LocalCorrelation):
            raise CorrModelsError("with a local target the mean has no closed form; use price")
        if self.dim is None:
            raise CorrModelsError("this process takes its size from a market; call bind(market) first")
        start = number(start, "start", low=0)
        length = number(number(t, "t") - start, "t - start", positive=True)
        kept = math.exp(-self.kappa * start) * exprel(-self.kappa * length)
        base = self._base_or_identity(self.dim)
        return base + (self.target + (self.rho0 - self.target) * kept) * (1 - base)

    def default_scheme(self) -> Scheme:
        return JacobiMatched()

    def resolution(self) -> Resolution:
        # The assets should see rho move within its own memory, down to a thousandth of a year.
        memory = 0.5 / max(self.kappa, self.a**2, 1.0)
        own = Resolution(min(1 / 52, max(memory, 1e-3)), 16)
        return own.finest(Resolution()) if self.leverage or isinstance(self.target, LocalCorrelation) else own

    def breakpoints(self) -> Sequence[float]:
        return self.target.breakpoints() if isinstance(self.target, LocalCorrelation) else ()

    def bind(self, market: Market) -> "JacobiCorrelation":
        bound = copy.copy(cast(JacobiCorrelation, super().bind(market)))
        bound.dim = market.dim
        if isinstance(self.target, LocalCorrelation):
            bound.target = self.target.bind(market)
        return bound
