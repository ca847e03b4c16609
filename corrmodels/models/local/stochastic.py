"""Stochastic-local correlation."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from corrmodels._checks import number
from corrmodels._errors import CorrModelsError
from corrmodels.engine.scheme import Scheme
from corrmodels.market.market import Market
from corrmodels.models.local.process import LocalCorrelation
from corrmodels.models.local.stochastic_scheme import LocalMomentMatched
from corrmodels.models.process import CorrelationProcess


class StochasticLocalCorrelation(CorrelationProcess[None]):
    """MRC that starts at the matrix of a ``LocalCorrelation``, and reverts to it at speed ``2 kappa``.

    Its noise is ``a^2 = 2 kappa epsilon (1 - rho) / (d - 1)``: ``epsilon``, from 0 to 1, is the share of the
    most that the fast schemes allow. On a base matrix, ``a^2`` is also multiplied by that matrix's smallest
    eigenvalue. The local ``rho`` must not be negative.
    """

    family = "stochastic local"

    def __init__(self, local: LocalCorrelation, kappa: float, epsilon: float) -> None:
        if not isinstance(local, LocalCorrelation):
            raise CorrModelsError(f"local must be a LocalCorrelation of any kind, not a {type(local).__name__}")
        if isinstance(local.base, CorrelationProcess):
            raise CorrModelsError(
                "the base of local must be a matrix, whose smallest eigenvalue bounds the noise; "
                "on a process, the local correlation alone already has pairs that move at random"
            )
        self.local, self.dim, self.names = local, local.dim, local.names
        self.kappa = number(kappa, "kappa", low=0)
        self.epsilon = number(epsilon, "epsilon", low=0, high=1)
        room = 1.0 if local.base is None else float(np.clip(np.linalg.eigvalsh(local.base)[0], 0, 1))
        self.noise_share = self.epsilon * room

    def default_scheme(self) -> Scheme[Self, Any]:
        return LocalMomentMatched()

    def breakpoints(self) -> Sequence[float]:
        return self.local.breakpoints()

    def bind(self, market: Market) -> Self:
        bound = self.replace(local=self.local.bind(market))
        bound.dim = market.dim
        return bound
