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
from corrmodels.payoffs.corridor import Corridor
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.payoff import Payoff
from corrmodels.payoffs.terms import assets_of, check_start, check_time, period, start_time, weighted_sum
from corrmodels.payoffs.underlyings import check_share, value_shares
from corrmodels.payoffs.variance import ReturnsSwap


def _check_legs(trade: "VarianceDispersion | StraddleDispersion") -> None:
    if trade.weights is not None:
        trade.assets = assets_of(trade.weights, trade.assets)
    number(trade.index_weight, "index_weight")
    one_of(trade.against, "against", ("index", "basket"))
    if trade.index_cap is not None:
        _check_cap(trade.index_cap, "index_cap")


def _check_cap(cap: float, what: str) -> None:
    number(cap, f"{what} (a decimal in the leg's units, not a multiple of a strike)", positive=True, high=10)


def _member_caps(trade: "VarianceDispersion | StraddleDispersion", market: Market) -> Array | None:
    if trade.member_cap is None:
        return None
    caps = per_asset(trade.member_cap, trade.names(market), "member_cap")
    for cap in caps:
        _check_cap(cap, "member_cap")
    return caps


def _long_less_short(
    trade: "VarianceDispersion | StraddleDispersion", state: SimpleNamespace, members: Array, index: Array
) -> Array:
    """``members`` are by path and asset."""
    members = members if state.caps is None else np.minimum(members, state.caps)
    index = index if trade.index_cap is None else np.minimum(index, trade.index_cap)
    return weighted_sum(members, state.weights) - trade.index_weight * index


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
    the basket of those weights in the index's place. Variances are realised as in ``VarianceSwap``, but
    ``dividend_adjusted`` leaves the index's returns as they are.

    ``member_cap``, one or by name, and ``index_cap`` cap each leg's variance. ``corridor`` and ``corridor_observed``
    are as in ``VarianceSwap``: with ``corridor_on="index"`` every leg accrues while the short leg's level is within
    it, and with ``"own"`` while its own is.
    """

    weights: Any = None
    _: KW_ONLY
    index_weight: float = 1.0
    against: str = "index"
    member_cap: Any = None
    index_cap: float | None = None
    corridor: Sequence[float | None] | None = None
    corridor_observed: str = "both"
    corridor_on: str = "index"

    def __post_init__(self) -> None:
        _check_legs(self)
        super().__post_init__()
        Corridor(self.corridor, self.corridor_observed)
        if one_of(self.corridor_on, "corridor_on", ("index", "own")) == "own" and self.corridor is None:
            raise CorrModelsError("corridor_on needs a corridor")

    def start(self, market: Market, n_paths: int) -> SimpleNamespace:
        state = super().start(market, n_paths)
        state.caps, state.corridor = _member_caps(self, market), Corridor(self.corridor, self.corridor_observed)
        return state

    def _weights(self, market: Market) -> Array:
        return _member_weights(self, market)

    def _product(self, state: SimpleNamespace, now: Observation) -> Array:
        """By leg, of which the short one is the last, and path."""
        returns, on_index = state.returns, self.against == "index"
        returns.observe_assets(now)
        short = returns.of_index(now) if on_index else returns.of_basket(state.weights)
        squares = np.concatenate([returns.of_assets().T, short[None]]) ** 2
        if self.corridor is None:
            return squares
        level = returns.index_performance() if on_index else returns.basket_performance(state.weights)
        if self.corridor_on == "own":
            level = np.concatenate([returns.performances().T, level[None]])
        return state.corridor.weight(now, level) * squares

    def _settle(self, mean: Array, state: SimpleNamespace) -> Array:
        return _long_less_short(self, state, mean[:-1].T, mean[-1]) - self.strike


@dataclass(eq=False)
class StraddleDispersion(Payoff):
    """Pays ``sum(weights * members' straddles) - index_weight * index's straddle``.

    A straddle is ``abs(S(maturity) / S(start_date) - strike)``. ``weights`` and ``against`` are as in
    ``VarianceDispersion``. ``member_cap``, one or by name, and ``index_cap`` cap each straddle.
    """

    maturity: Time
    strike: float = 1.0
    weights: Any = None
    _: KW_ONLY
    index_weight: float = 1.0
    against: str = "index"
    start_date: Time | None = None
    member_cap: Any = None
    index_cap: float | None = None

    def __post_init__(self) -> None:
        _check_legs(self)
        super().__post_init__()
        check_time(self.maturity, "maturity")
        check_start(self.start_date)
        check_share(self.strike, "strike")

    def dates(self, market: Market) -> Sequence[Time]:
        return period(market, self.start_date, self.maturity)

    def start(self, market: Market, n_paths: int) -> SimpleNamespace:
        return SimpleNamespace(weights=_member_weights(self, market), caps=_member_caps(self, market))

    def observe(self, state: SimpleNamespace, now: Observation) -> Array | None:
        on_index = self.against == "index"
        if not now.is_last:
            state.initial, state.index = now.spots, now.index_level if on_index else None
            return None
        members = now.spots / state.initial
        short = now.index_level / state.index if on_index else weighted_sum(members, state.weights)
        return _long_less_short(self, state, np.abs(members - self.strike), np.abs(short - self.strike))
