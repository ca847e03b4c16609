import dataclasses
import datetime
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from scipy.stats import multivariate_normal, norm

import corrmodels as cm

RATE, VOL, TODAY = 0.03, 0.25, datetime.date(2025, 2, 7)
MARKET = cm.Market.flat([100.0, 50.0], VOL, rate=RATE, names=["A", "B"], date=TODAY)
GENERATOR = cm.PathGenerator(MARKET, cm.ConstantCorrelation(cm.equicorrelation(2, 0.5)))
NOTE = cm.Autocallable([1.0, 2.0], 1.0, 0.05, knock_in=0.8, assets=["A"], notional=100, payment_lag_days=73)


def day(offset):
    return TODAY + datetime.timedelta(offset)


def below(level, t):
    return (np.log(level) - (RATE - VOL**2 / 2) * t) / (VOL * np.sqrt(t))


def assert_close(result, name, expected):
    assert (abs(result[name] - expected) <= 4 * result[f"{name}_stderr"] + 1e-12).all()


@dataclasses.dataclass(eq=False)
class Touch(cm.Payoff):
    """Pays 1 on each date with the first asset above 100, and ends on the first of them if it ``reports``."""

    reports: object = None

    def dates(self, market):
        return [0.25, 0.5, 0.75]

    def start(self, market, n_paths):
        return SimpleNamespace(touched=np.zeros(n_paths))

    def observe(self, state, now):
        cash = now.above(now.spots[:, 0], 100.0)
        np.maximum(state.touched, cash, out=state.touched)
        return cash

    def events_so_far(self, state):
        return self.reports(state.touched) if self.reports else {}


def test_a_note_on_one_asset_has_its_closed_forms():
    flows = cm.cash_flows(NOTE, GENERATOR, 50_000, seed=1)
    called, joint = norm.sf(below(1, 1)), multivariate_normal(cov=[[1, 0.5**0.5], [0.5**0.5, 1]])
    np.testing.assert_allclose(flows.time, [1.2, 2.2])
    assert flows.date.values[0] == np.datetime64(day(438))
    assert_close(flows, "call_probability", [called, 0])
    assert_close(flows.isel(time=0), "expected_cash", 105 * called)
    assert_close(flows, "knock_in_probability", joint.cdf([below(1, 1), below(0.8, 2)]))
    assert_close(flows, "expected_life", 2.2 - called)
    assert flows.call_probability_stderr[0] == pytest.approx(np.sqrt(called * (1 - called) / 50_000), rel=0.01)
    np.testing.assert_allclose(flows.present_value, flows.expected_cash * np.exp(-RATE * flows.time))


@pytest.mark.parametrize("antithetic", [False, True])
def test_a_books_flows_sum_to_its_prices_on_any_threads(antithetic):
    book = {
        "note": NOTE,
        "daily": cm.Autocallable([0.05, 0.1], 1.0, 0.01, knock_in=0.95, knock_in_observed="daily"),
        "swap": cm.CorrelationSwap(0.1),
        "Bermudan": cm.BermudanBasketOption("put", 110, [0.25, 0.5], [1, 0], training_paths=1000),
        "own": Touch(payment_dates=[1.0, 0.5, 1.0]),
    }
    flows = cm.cash_flows(book, GENERATOR, 9001, 1, workers=1, antithetic=antithetic)
    prices = cm.price(book, GENERATOR, 9001, 1, antithetic=antithetic)
    np.testing.assert_allclose(flows.present_value.sum("time"), prices.price, rtol=1e-12)
    np.testing.assert_allclose(flows.stderr, prices.stderr, rtol=1e-9)
    np.testing.assert_allclose(flows.time, [0.05, 0.1, 0.25, 0.5, 1.0, 1.2, 2.2])
    xr.testing.assert_identical(flows, cm.cash_flows(book, GENERATOR, 9001, 1, workers=2, antithetic=antithetic))
    assert flows.call_probability.sel(payoff="swap").sum(skipna=False) == 0
    assert flows.call_probability.sel(payoff="own").isnull().all()


def test_cash_paid_together_has_the_error_of_its_sum():
    flows = cm.cash_flows(Touch(payment_dates=[1.0]), GENERATOR, 1000, seed=1)
    assert flows.present_value_stderr.item() == pytest.approx(flows.stderr.item())


def test_payments_on_one_date_are_listed_once():
    assets = [dataclasses.replace(MARKET.assets[0], dividends=[cm.Dividend(10 / 365, 3.0)]), MARKET.assets[1]]
    dated = MARKET.replace(assets=assets)
    option = cm.BarrierBasketOption(
        "call", 100, 0.1, {"A": 1}, 96, "down-and-out", rebate=2, barrier_observed="continuous"
    )
    flows, apart = (
        cm.cash_flows(option, GENERATOR.replace(market=market), 2000, seed=1)
        for market in (dated, dated.replace(date=None))
    )
    by_day = apart[["present_value", "expected_cash"]].groupby(np.round(365 * apart.time).rename("day")).sum()
    assert len(set(flows.date.values)) == flows.time.size < apart.time.size
    np.testing.assert_allclose(flows.present_value, by_day.present_value, rtol=1e-12)
    np.testing.assert_allclose(flows.expected_cash, by_day.expected_cash, rtol=1e-12)


def test_a_users_events_are_counted():
    flows = cm.cash_flows(Touch(lambda touched: {"called": touched, "sure": 1.0}), GENERATOR, 20_000, seed=1)
    assert_close(flows.isel(time=0), "call_probability", norm.sf(below(1, 0.25)))
    assert flows.call_probability[1] > 0.1
    np.testing.assert_allclose(flows.event_probability, [flows.call_probability.sum(), 1])


@pytest.mark.parametrize(
    ("reports", "message"),
    [(lambda touched: {"odd": 2 * touched}, "from 0 to 1"), (lambda touched: {"called": 1 - touched}, "never fall")],
)
def test_bad_events_are_refused(reports, message):
    with pytest.raises(cm.CorrModelsError, match=f"Touch.*{message}"):
        cm.cash_flows(Touch(reports), GENERATOR, 100, seed=1)


@pytest.mark.parametrize(("level", "lag"), [(90, 5), (110, 5), (110, 0)])
def test_a_running_note_shows_only_what_is_to_come(level, lag):
    fixings = {day(-200): {"A": 100}, day(-100): {"A": 80}, day(-2): {"A": level}}
    terms = {"start_date": day(-200), "fixings": fixings, "assets": ["A"], "payment_lag_days": lag}
    note = cm.Autocallable([day(-100), day(-2), day(100), day(200)], 1.0, 0.05, 0.7, **terms)
    flows = cm.cash_flows(note, GENERATOR, 5000, seed=1)
    assert flows.present_value.sum() == pytest.approx(cm.price(note, GENERATOR, 5000, seed=1).price.item())
    if level < 100:
        np.testing.assert_allclose(flows.time * 365, [3, 105, 205])
        assert_close(flows, "call_probability", [0, norm.sf(below(1, 100 / 365)), 0])
        assert_close(flows.isel(time=0), "expected_cash", 0.05)
    else:
        assert flows.expected_cash.sum() == pytest.approx(1.05 * bool(lag))
        assert flows.call_probability.sum() == bool(lag)
        assert flows.expected_life == pytest.approx(3 / 365 * bool(lag))
