"""Dispersion trades: long the members' volatility, and short the index's."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from corrmodels._checks import Array, number, one_of
from corrmodels._errors import CorrModelsError
from corrmodels._labels import per_asset, positions
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME, Time
from corrmodels.payoffs._terms import assets_of, check_start, check_time, period, start_time, weighted_sum
from corrmodels.payoffs._underlyings import check_share, value_shares
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.payoff import Payoff
from corrmodels.payoffs.variance import Returns, ReturnsSwap


def _check_legs(trade: "VarianceDispersion | StraddleDispersion") -> None:
    if trade.weights is not None:
        trade.assets = assets_of(trade.weights, trade.assets)
    number(trade.index_weight, "index_weight")
    one_of(trade.against, "against", ("index", "basket"))


def _member_weights(trade: "VarianceDispersion | StraddleDispersion", market: Market) -> Array:
    names = trade.names(market)
    if trade.weights is not None:
        weights = (value_shares if trade.against == "basket" else per_asset)(trade.weights, names, "weights")
        if trade.index_weight == 1 and weights.sum() > 10:
            raise CorrModelsError(
                f"weights sum to {weights.sum():.6g} against an index_weight of 1; give decimals: 0.3 for 30%"
            )
        return weights
    if start_time(market, trade.start_date) < -SAME_TIME:
        raise CorrModelsError("a running trade needs its weights, as the index's have moved since it started")
    weights = market.weights[positions(names, market.names, "the market")]
    if not weights.any():
        raise CorrModelsError("its assets have no weight in the index; give weights")
    return weights / weights.sum()


@dataclass(eq=False)
class VarianceDispersion(ReturnsSwap):
    """Pays ``sum(weights * members' variances) - index_weight * index's variance - strike``.

    ``weights`` are by default the members' shares of the index, scaled to sum to 1. ``against="basket"`` puts
    the basket of those weights in the index's place. Variances are realised as in ``VarianceSwap``.
    """

    weights: Any = None
    _: KW_ONLY
    index_weight: float = 1.0
    against: str = "index"

    def __post_init__(self) -> None:
        _check_legs(self)
        super().__post_init__()

    def _weights(self, market: Market) -> Array:
        return _member_weights(self, market)

    def _product(self, returns: Returns, weights: Array, now: Observation) -> Array:
        returns.observe_assets(now)
        short = returns.of_index(now) if self.against == "index" else returns.of_basket(weights)
        return weighted_sum(returns.of_assets() ** 2, weights) - self.index_weight * short**2


@dataclass(eq=False)
class StraddleDispersion(Payoff):
    """Pays ``sum(weights * members' straddles) - index_weight * index's straddle``.

    A straddle is ``abs(S(maturity) / S(start_date) - strike)``. ``weights`` and ``against`` are as in
    ``VarianceDispersion``.
    """

    maturity: Time
    strike: float = 1.0
    weights: Any = None
    _: KW_ONLY
    index_weight: float = 1.0
    against: str = "index"
    start_date: Time | None = None

    def __post_init__(self) -> None:
        _check_legs(self)
        super().__post_init__()
        check_time(self.maturity, "maturity")
        check_start(self.start_date)
        check_share(self.strike, "strike")

    def dates(self, market: Market) -> Sequence[Time]:
        return period(market, self.start_date, self.maturity)

    def start(self, market: Market, n_paths: int) -> SimpleNamespace:
        return SimpleNamespace(weights=_member_weights(self, market))

    def observe(self, state: SimpleNamespace, now: Observation) -> Array | None:
        on_index = self.against == "index"
        if not now.is_last:
            state.initial, state.index = now.spots, now.index_level if on_index else None
            return None
        members = now.spots / state.initial
        short = now.index_level / state.index if on_index else weighted_sum(members, state.weights)
        long = weighted_sum(np.abs(members - self.strike), state.weights)
        return long - self.index_weight * np.abs(short - self.strike)
