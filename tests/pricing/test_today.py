"""Risk to an observation that falls today."""

import dataclasses

import numpy as np
import pytest

import corrmodels as cm
from tests.payoffs.scenarios import GENERATOR, MARKET, SPOTS, TODAY

WEEK = [TODAY - 2, TODAY - 1, TODAY, TODAY + 1, TODAY + 2]
FIXINGS = {
    TODAY - 2: {"A": 101, "B": 49, "C": 81, "index": 1010},
    TODAY - 1: {"A": 98, "B": 52, "C": 79, "index": 995},
}
RUNNING = {"start_date": WEEK[0], "fixings": FIXINGS}
LAGGED = {"payment_lag_days": 2}
LIVE = GENERATOR.replace(market=MARKET.replace(index_level=1000))


@dataclasses.dataclass(eq=False)
class Own(cm.Payoff):
    """Pays a function of today's price and a later one."""

    pays: object

    def dates(self, market):
        return [TODAY, TODAY + 30]

    def observe(self, state, now):
        if now.is_last:
            return self.pays(state.first, now.spots[:, 0])
        state.first = now.spots[:, 0]
        return None


class OwnWithNoStart(Own):
    first_date_is_start = False


class OwnAndRunning(Own):
    start_date = TODAY - 30


def moved(shift, generator=LIVE):
    """A has moved, and the index with it."""
    spots, market = SPOTS * [1 + shift, 1, 1], generator.market
    values = market.index_units * spots
    market = market.with_asset("A", spot=spots[0]).replace(weights=values / values.sum(), index_level=values.sum())
    return generator.replace(market=market)


TRADES = {
    "average": cm.AsianBasketOption("call", 90, WEEK, {"A": 1}, fixings=FIXINGS),
    "average from today": cm.AsianBasketOption("call", 90, WEEK[2:], {"A": 1}),
    "barrier": cm.BarrierBasketOption("call", 80, WEEK[-1], {"A": 1}, 95.5, "down-and-out", rebate=1, **LAGGED),
    "note": cm.Autocallable([TODAY, TODAY + 90], 0.98, 0.05, knock_in=0.9, **RUNNING, **LAGGED),
    "himalaya": cm.HimalayaOption("call", 0.9, WEEK[1:4], **RUNNING),
    "variance": cm.VarianceSwap(WEEK[-1], assets=["A"], **RUNNING),
    "index vol": cm.VolatilitySwap(WEEK[-1], **RUNNING),
    "dispersion": cm.VarianceDispersion(WEEK[-1], weights=[0.5, 0.3, 0.2], **RUNNING),
    "correlation": cm.CorrelationSwap(WEEK[-1], **RUNNING),
    "expiry": cm.IndexOption("call", 990, TODAY, **LAGGED),
    "worst at expiry": cm.WorstOfOption("put", 1, TODAY, **RUNNING, **LAGGED),
    "some fixed": cm.AsianBasketOption("call", 0, WEEK[2:], [1, 1, 0], fixings={TODAY: {"B": 51}}),
    "fixed": cm.AsianBasketOption("call", 0, WEEK[2:], {"A": 1}, fixings={TODAY: {"A": 99}}),
    "own average": Own(lambda first, last: np.maximum(first + last - 200, 0)),
    "own digitals": Own(lambda first, last: 1.0 * (first > 97) + (last > 97)),
    "own, running": OwnAndRunning(lambda first, last: last - first),
    "own, declared": OwnWithNoStart(lambda first, last: last / first),
}


def test_a_ladder_gives_the_prices_in_moved_markets():
    shifts = [-0.05, 0.03]
    grid = cm.ladder(TRADES, LIVE, 256, seed=1, spot=shifts, assets=["A"])
    for shift in shifts:
        expected = cm.price(TRADES, moved(shift), 256, seed=1).price
        np.testing.assert_allclose(grid.price.sel(spot_shift=shift), expected, atol=1e-9)


@pytest.mark.parametrize("name", ["average", "variance", "expiry", "own average"])
def test_delta_under_a_correlation_that_reads_the_index(name):
    generator = LIVE.replace(process=cm.LocalCorrelation(lambda t, level: 0.5 + 0 * level))
    up, down = (cm.price(TRADES[name], moved(shift, generator), 256, seed=1).price for shift in (1e-6, -1e-6))
    delta = cm.risk(TRADES[name], generator, 256, seed=1, assets=["A"]).delta
    assert delta.item() == pytest.approx((up - down).item() / 2e-4, rel=1e-4)


@pytest.mark.parametrize(
    "trade",
    [
        cm.WorstOfOption("put", 1, 0.1),
        cm.VarianceSwap(0.02, assets=["A"]),
        cm.BarrierBasketOption("call", 1, 0.02, {"A": 1}, 0.98, "down-and-out", relative=True),
        Own(lambda first, last: np.maximum(last / first - 1, 0)),
        Own(lambda first, last: np.maximum(last - first, 0)),
        Own(lambda first, last: np.log(last / first) ** 2),
    ],
)
def test_a_start_today_stays_struck(trade):
    struck = dataclasses.replace(trade, fixings={TODAY: SPOTS[: len(trade.names(MARKET))]})
    change = cm.ladder({"new": trade, "struck": struck}, LIVE, 256, seed=1, spot=[0.05]).change.values
    assert change[0] == change[1] != 0


def test_cash_that_a_move_would_pay_today_is_in_the_change_and_not_in_the_price():
    still = cm.PathGenerator(cm.Market.flat({"A": 100}, 0.0, 0.0, date=TODAY), cm.ConstantCorrelation([[1]]))
    note = cm.Autocallable([TODAY, TODAY + 90], 1.0, 0.05, start_date=WEEK[0], fixings={WEEK[0]: [100.5]})
    grid = cm.ladder(note, still, 16, seed=1, spot=[-0.02, 0.02])
    assert grid.price.values == pytest.approx([1, 0])
    assert grid.change.values == pytest.approx([0, 0.05])
    assert cm.risk(note, still, 16, seed=1).delta.item() > 0


@pytest.mark.parametrize("level", [30, 103, 140])
@pytest.mark.parametrize("run", [cm.price, cm.risk])
@pytest.mark.parametrize("kind", [cm.VarianceSwap, cm.StraddleDispersion])
def test_index_fixings_against_a_level_that_nobody_gave(kind, run, level):
    fixings = {day: prices | {"index": level} for day, prices in FIXINGS.items()}
    weights = {"weights": [0.5, 0.3, 0.2]} if kind is cm.StraddleDispersion else {}
    trade = kind(WEEK[-1], start_date=WEEK[0], fixings=fixings, **weights)
    with pytest.warns(cm.CorrModelsWarning, match=f"index fixed at {level} .*index_level"):
        run(trade, GENERATOR.replace(market=MARKET.with_asset("A", spot=99)), 16)
    run(trade, GENERATOR.replace(market=MARKET.replace(index_level=100)), 16)
    run(cm.EverestOption(0.1, start_date=WEEK[0], fixings=fixings), GENERATOR, 16)
