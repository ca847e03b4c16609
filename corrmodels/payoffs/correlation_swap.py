"""Correlation swaps."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from corrmodels._checks import Array, number
from corrmodels._errors import CorrModelsError
from corrmodels._labels import positions
from corrmodels.engine.generator import PathGenerator
from corrmodels.market.market import Market
from corrmodels.market.times import Time
from corrmodels.models.process import CorrelationProcess
from corrmodels.payoffs.realised import RealisedCorrelationPayoff, average_weights
from corrmodels.payoffs.terms import period


@dataclass(eq=False)
class CorrelationSwap(RealisedCorrelationPayoff):
    """Pays the correlation realised from ``start_date`` to ``maturity``, averaged over ``pairs``, less the strike.

    ``pairs`` is None for all pairs with equal weights, one pair, a list of them, or ``{pair: weight}``.
    ``realised="returns"`` is the contracts' sample correlation of daily log returns, on ``schedule`` if there
    is one; ``"instantaneous"`` is the time average of the process itself.
    """

    maturity: Time
    strike: float = 0.0
    pairs: Any = None
    realised: str = "returns"
    _: KW_ONLY
    start_date: Time | None = None
    schedule: Sequence[Time] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        number(self.strike, "strike (a decimal: 0.6 for 60%)", low=-1, high=1)

    def _pair_weights(self, market: Market) -> Array:
        return average_weights(self.pairs, self.names(market))

    def _settle(self, correlation: Array) -> Array:
        return correlation - self.strike

    def closed_form(self, market: Market, process: CorrelationProcess) -> float:
        """The exact price on instantaneous correlation, under a process that has ``mean_time_average``."""
        if not self.observes_every_step:
            raise CorrModelsError('only a swap with realised="instantaneous" has a closed form; use price')
        mean_time_average = getattr(PathGenerator(market, process).process, "mean_time_average", None)
        if mean_time_average is None:
            raise CorrModelsError(f"{type(process).__name__} has no closed form for this swap; use price")
        first, last = period(market, self.start_date, self.maturity)
        if first < 0:
            raise CorrModelsError("instantaneous correlation has no fixings, so start_date cannot be in the past")
        own = positions(self.names(market), market.names, "the market")
        mean = (np.asarray(mean_time_average(last, first))[np.ix_(own, own)] * self._pair_weights(market)).sum()
        paid = self.payment_times(market, np.array([last]))[0]
        return float(self.notional * market.discount(paid) * (mean - self.strike))
