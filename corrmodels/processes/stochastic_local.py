"""Stochastic-local correlation."""

from collections.abc import Sequence

import numpy as np

from corrmodels._checks import number
from corrmodels._errors import CorrModelsError
from corrmodels.market.market import Market
from corrmodels.processes.local import LocalCorrelation
from corrmodels.processes.process import CorrelationProcess
from corrmodels.schemes._stochastic_local import LocalMomentMatched
from corrmodels.schemes.scheme import Scheme


class StochasticLocalCorrelation(CorrelationProcess):
    """MRC that starts at the matrix of a ``LocalCorrelation``, and reverts to it at speed ``2 kappa``.

    Its noise is ``a^2 = 2 kappa epsilon (1 - rho) / (d - 1)``: ``epsilon``, from 0 to 1, is the share of the
    most that the fast schemes allow. On a base matrix, ``a^2`` is also multiplied by that matrix's smallest
    eigenvalue. The local ``rho`` must not be negative.
    """

    family = "stochastic local"

    def __init__(self, local: LocalCorrelation, kappa: float, epsilon: float) -> None:
        if not isinstance(local, LocalCorrelation):
            raise CorrModelsError(f"local must be a LocalCorrelation of any kind, not a {type(local).__name__}")
        self.local, self.dim, self.names = local, local.dim, local.names
        self.kappa = number(kappa, "kappa", low=0)
        self.epsilon = number(epsilon, "epsilon", low=0, high=1)
        room = 1.0 if local.base is None else float(np.clip(np.linalg.eigvalsh(local.base)[0], 0, 1))
        self._noise_share = self.epsilon * room

    def default_scheme(self) -> Scheme:
        return LocalMomentMatched()

    def breakpoints(self) -> Sequence[float]:
        return self.local.breakpoints()

    def bind(self, market: Market) -> "StochasticLocalCorrelation":
        bound = self.replace(local=self.local.bind(market))
        bound.dim = market.dim
        return bound
