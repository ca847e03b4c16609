"""Log returns between observations, with dividends added back if the contract says so."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from corrmodels._checks import Array
from corrmodels.market.asset import Dividend
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME, TRADING_DAYS_PER_YEAR
from corrmodels.payoffs.fixings import Fixings
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.terms import weighted_sum

_Price = TypeVar("_Price", float, Array)
_CLEAR_ODDS = 20
"""How much likelier a return must be with a dividend's drop than without, to show that the closes are as traded."""


def added_back(price: _Price, dividends: Sequence[Dividend], start: float, end: float) -> _Price:
    """The ``price`` at ``end``, had the dividends since ``start`` not been paid."""
    for paid in reversed(dividends):
        if start + SAME_TIME < paid.time <= end + SAME_TIME:
            price = (price + paid.cash) / (1 - paid.proportional)
    return price


def past_index_dividends(market: Market, fixings: Callable[[], Fixings]) -> list[Dividend]:
    """The index's own, if it lists any dividends. Otherwise its members', in points on today's numbers of shares."""
    if market.index and (market.index.dividends or market.index.past_dividends):
        return list(market.index.past_dividends)
    needs_closes = any(paid.proportional for asset in market.assets for paid in asset.past_dividends)
    closes, found = fixings() if needs_closes else None, []
    for asset, units in zip(market.assets, market.index_units, strict=True):
        for time in {paid.time for paid in asset.past_dividends}:
            close = closes.prices(time).get(asset.name, asset.spot) if closes else asset.spot
            drop = added_back(close, asset.past_dividends, time - 2 * SAME_TIME, time) - close
            found.append(Dividend(time, units * drop))
    return sorted(found, key=lambda paid: paid.time)


def unclear_drops(closes: Iterable[tuple[float, float]], dividends: Sequence[Dividend], vol: float) -> list[float]:
    """The times of ``closes``, pairs of time and price, that follow an ex-date and may not have dropped with it."""
    unclear = []
    for (start, before), (end, after) in itertools.pairwise(closes):
        if (whole := added_back(after, dividends, start, end)) != after:
            variance = vol**2 * max(end - start, 1 / TRADING_DAYS_PER_YEAR)
            if math.log(after / before) ** 2 - math.log(whole / before) ** 2 <= 2 * variance * math.log(_CLEAR_ODDS):
                unclear.append(end)
    return unclear


class Returns:
    """Log returns from one observation to the next: of the assets, a basket of them, and the index.

    ``dividends``, by the asset's place, and ``index_dividends`` are added back.
    """

    def __init__(self, dividends: dict[int, list[Dividend]], index_dividends: Sequence[Dividend] = ()) -> None:
        self._dividends, self._index_dividends = dividends, index_dividends
        self._time, self._index_time, self._index = math.inf, math.inf, np.ones(1)

    def observe_assets(self, now: Observation) -> None:
        spots = now.spots
        if now.number == 0:
            self._initial = self._spots = spots
        self._before, self._spots, self._after = self._spots, spots, self._whole(spots, self._time, now.time)
        self._time = now.time

    def _whole(self, spots: Array, start: float, end: float) -> Array:
        whole = spots
        for i, dividends in self._dividends.items():
            column = spots[:, i]
            if (restored := added_back(column, dividends, start, end)) is not column:
                whole = np.where(np.arange(spots.shape[1])[:, None] == i, restored, whole.T).T
        return whole

    def performances(self) -> Array:
        """Of the assets, with nothing added back."""
        return self._spots / self._initial

    def basket_performance(self, shares: Array) -> Array:
        """Exactly 1 at the start, where a corridor may have an edge."""
        return 1 + weighted_sum(self.performances() - 1, shares)

    def index_performance(self) -> Array:
        return self._index / self._initial_index

    def of_assets(self) -> Array:
        return np.log(self._after / self._before)

    def of_basket(self, shares: Array) -> Array:
        after, before = (weighted_sum(spots / self._initial, shares) for spots in (self._after, self._before))
        return np.log(after / before)

    def of_index(self, now: Observation, through_members: bool = False) -> Array:
        """Call it on every date. ``through_members`` adds back the assets' ``dividends`` too, on its shares."""
        before, self._index = self._index, now.index_level
        if now.number == 0:
            self._initial_index = self._index
        after = added_back(self._index, self._index_dividends, self._index_time, now.time)
        if through_members and self._dividends and now.time > SAME_TIME:
            spots = now.spots
            after = after + weighted_sum(self._whole(spots, self._index_time, now.time) - spots, now.market.index_units)
        self._index_time = now.time
        return np.log(after / before)
