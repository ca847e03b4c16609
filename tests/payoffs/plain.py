"""Term sheets written out for one path at a time, and priced on the same paths as the library's payoffs."""

from dataclasses import dataclass

import numpy as np
import pytest

import corrmodels as cm
from tests.payoffs.scenarios import MARKET, MATRIX, SPOTS

DAY = 1 / 365
_SKEW = cm.LocalVol([0], [20, 50, 80], [[0.6, 0.35, 0.25]])
RICH_MARKET = (
    MARKET.replace(index_level=1000.0)
    .with_asset("A", dividends=[cm.Dividend(40 * DAY, 3.0)])
    .with_asset("B", vol=_SKEW)
    .with_asset("C", quanto=cm.Quanto(0.1, -0.4))
)
RICH = cm.PathGenerator(RICH_MARKET, cm.MRC(MATRIX, 2.0, MATRIX, 0.3))


def fixings_on(days):
    """Closes on those of ``days`` that are past, which wander up to the spots."""
    closes = {day: SPOTS * (1 + 0.02 * np.sin(day * np.array([0.3, 0.7, 1.1]))) for day in days if day < 0}
    return {day * DAY: dict(zip("ABC", row, strict=True), index=row @ [5, 6, 2.5]) for day, row in closes.items()}


@dataclass(eq=False)
class Plain(cm.Payoff):
    """``sheet(spots, index)`` takes one path's closes by day, and yields its payments as pairs of day and cash."""

    days: list
    sheet: object

    def dates(self, market):
        return [day * DAY for day in self.days]

    def start(self, market, n_paths):
        return []

    def observe(self, state, now):
        state.append((now.spots, now.index_level))
        if not now.is_last:
            return None
        discounts = {day: float(now.market.discount(day * DAY)) if day > 0 else 0.0 for day in self.days}
        values = []
        for path in range(now.n_paths):
            closes = ({day: row[k][path] for day, row in zip(self.days, state, strict=True)} for k in (0, 1))
            values.append(sum(cash * discounts[day] for day, cash in self.sheet(*closes)))
        return np.array(values) / discounts[self.days[-1]]


def assert_pays_as(payoff, days, sheet):
    book = {"library": payoff, "plain": Plain(list(days), sheet, fixings=fixings_on(days))}
    result = cm.price(book, RICH, 128, seed=1, workers=1)
    for values in (result.price.values, result.stderr.values):
        assert values[0] == pytest.approx(values[1], rel=1e-9)
    assert result.stderr[0] > 1e-6


def level_of(underlying, weights, spots, index):
    """``spots`` and ``index`` are performances."""
    shares = np.full(3, 1 / 3) if weights is None else weights
    return {"worst": min(spots), "best": max(spots), "basket": spots @ shares, "index": index}[underlying]
