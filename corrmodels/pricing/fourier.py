"""Prices without simulation, where the model has a characteristic function."""

import numpy as np
import xarray as xr

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels.engine.generator import PathGenerator
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME
from corrmodels.models.wishart.process import WishartCovariance
from corrmodels.payoffs.basket import BasketOption
from corrmodels.payoffs.worst_and_best import BestOfOption, WorstOfOption
from corrmodels.pricing.expected_minimum import ExpectedMinimum
from corrmodels.pricing.portfolio import Payoffs, Portfolio
from corrmodels.pricing.trade import Trade

_SUPPORTED = (
    "fourier_price takes a BasketOption with one positive weight and no others, or a BestOfOption or "
    "WorstOfOption on two assets that starts today; use price"
)


def fourier_price(payoffs: Payoffs, market: Market, process: WishartCovariance) -> xr.Dataset:
    """The ``price`` of vanillas, and of best-of and worst-of options on two assets, by Fourier inversion.

    A vanilla is a ``BasketOption`` on one asset, such as ``weights={"SAP": 1}``. Errors are about 1e-10 of
    the forward for vanillas, and 1e-7 for two assets.
    """
    if not isinstance(process, WishartCovariance):
        raise CorrModelsError(f"process must be a WishartCovariance, not a {type(process).__name__}; use price")
    generator = PathGenerator(market, process)
    portfolio = Portfolio(payoffs, generator, seed=0, needs=["index"])
    prices = [trade.guarded(_price, trade, generator.process) for trade in portfolio.trades]
    result = portfolio.dataset({"price": ((), np.array(prices))})
    return result.assign_attrs(method="Fourier", process=type(process).__name__)


def _holdings(trade: Trade) -> tuple[list[int], Array]:
    """The places in the market of the assets that are compared, and how many of each."""
    payoff, places = trade.payoff, np.array(trade.places)
    if type(payoff) is BasketOption:
        weights = payoff.start(trade.market, 0)
        if np.count_nonzero(weights) == 1 and weights.min() >= 0:
            return places[weights > 0].tolist(), weights[weights > 0]
    elif isinstance(payoff, BestOfOption | WorstOfOption) and type(payoff) in (BestOfOption, WorstOfOption):
        if places.size <= 2 and not payoff.relative:
            return trade.places, np.ones(places.size)
        if places.size <= 2 and abs(trade.dates[0]) <= SAME_TIME and payoff.fixings is None:
            return trade.places, 1 / trade.market.spots[places]
    raise CorrModelsError(_SUPPORTED)


def _price(trade: Trade, process: WishartCovariance) -> float:
    market, maturity = trade.market, float(trade.dates[-1])
    places, amounts = _holdings(trade)
    payoff = trade.payoff
    assert isinstance(payoff, BasketOption | BestOfOption | WorstOfOption)
    if maturity <= SAME_TIME:
        raise CorrModelsError("it has been fixed already; use price")
    for asset in (market.assets[place] for place in places):
        if asset.quanto or any(paid.cash and paid.time <= maturity + SAME_TIME for paid in asset.dividends):
            raise CorrModelsError(f"{asset.name} is quanto or pays cash dividends, so it has no transform; use price")

    loadings = np.vstack([np.eye(market.dim)[places], np.zeros(market.dim)])  # the strike comes last
    means = np.append(amounts * market.forwards(maturity)[places], payoff.strike)
    least = ExpectedMinimum(means, lambda powers: process.law.price_moments(powers @ loadings, maturity))

    def call_or_put(*assets: int) -> float:
        """On the least of these assets."""
        capped = least(*assets, len(places)) if payoff.strike > 0 else payoff.strike
        return (least(*assets) if payoff.kind == "call" else payoff.strike) - capped

    value = call_or_put(*range(len(places)))
    if isinstance(payoff, BestOfOption) and len(places) == 2:
        value = call_or_put(0) + call_or_put(1) - value
    paid_at = payoff.payment_times(market, trade.dates)[-1]
    return float(payoff.notional * market.discount(paid_at) * max(value, 0.0))
