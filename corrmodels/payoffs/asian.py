"""Options on a basket's average."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from corrmodels._checks import Array, one_of
from corrmodels._errors import CorrModelsError
from corrmodels._labels import per_asset
from corrmodels.market.market import Market
from corrmodels.market.times import Time
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.payoff import Payoff
from corrmodels.payoffs.schedules import start_and_schedule, times_after
from corrmodels.payoffs.terms import assets_of, check_option, vanilla
from corrmodels.payoffs.underlyings import Basket, basket_exposures, check_units


@dataclass(eq=False)
class AsianBasketOption(Payoff):
    """An option on the ``"arithmetic"`` or ``"geometric"`` average of ``sum(weights * spots)``.

    Every date of ``schedule`` is in the average, and the last is the maturity. With ``relative=True`` the
    weights apply to the performances ``S(t) / S(start_date)``, and the first date of a QuantLib ``Schedule``
    is the start, outside the average.
    """

    kind: str
    strike: float
    schedule: Sequence[Time]
    weights: Any
    _: KW_ONLY
    average: str = "arithmetic"
    relative: bool = False
    start_date: Time | None = None

    def __post_init__(self) -> None:
        self.assets = assets_of(self.weights, self.assets)
        super().__post_init__()
        self.start_date, self.schedule = start_and_schedule(self.start_date, self.schedule, self.relative)
        check_option(self.kind, self.strike, self.schedule[-1])
        one_of(self.average, "average", ("arithmetic", "geometric"))

    def dates(self, market: Market) -> Sequence[Time]:
        return times_after(market, self.start_date, self.schedule).tolist() if self.relative else self.schedule

    def start(self, market: Market, n_paths: int) -> SimpleNamespace:
        weights = per_asset(self.weights, self.names(market), "weights")
        if self.relative:
            check_units(weights, strike=self.strike)
        if self.average == "geometric" and (weights.min() < 0 or not weights.any()):
            raise CorrModelsError("a geometric average needs a positive basket, with no negative weight")
        return SimpleNamespace(basket=Basket(weights, self.relative), total=np.zeros(n_paths))

    def observe(self, state: SimpleNamespace, now: Observation) -> Array | None:
        level, geometric = state.basket.level(now), self.average == "geometric"
        if now.number or not self.relative:
            state.total = state.total + (np.log(level) if geometric else level)
        if not now.is_last:
            return None
        mean = state.total / len(self.schedule)
        return vanilla(self.kind, np.exp(mean) if geometric else mean, self.strike)

    def exposures(self, market: Market) -> Array:
        return basket_exposures(market, self.names(market), self.weights, self.relative)
