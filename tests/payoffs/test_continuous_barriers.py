import dataclasses

import numpy as np
import pytest
import QuantLib as ql
import scipy

import corrmodels as cm
from tests.helpers import assert_within_errors
from tests.payoffs.scenarios import GENERATOR, MARKET, MATRIX, RATE, SPOTS, TODAY, VOLS, assert_price, quantlib_process

YEARS = 73 / 365
TYPES = {"down-and-out": "DownOut", "down-and-in": "DownIn", "up-and-out": "UpOut", "up-and-in": "UpIn"}
ALONE = cm.ConstantCorrelation(np.eye(1))


def option(kind, strike, barrier, barrier_type, weights=None, **terms):
    weights = {"B": 1.0} if weights is None else weights
    return cm.BarrierBasketOption(
        kind, strike, YEARS, weights, barrier, barrier_type, barrier_observed="continuous", **terms
    )


def quantlib_price(trade, engine=ql.AnalyticBarrierEngine, **market):
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = TODAY
        payoff = ql.PlainVanillaPayoff(getattr(ql.Option, trade.kind.title()), trade.strike)
        kind = getattr(ql.Barrier, TYPES[trade.barrier_type])
        instrument = ql.BarrierOption(kind, trade.barrier, trade.rebate, payoff, ql.EuropeanExercise(TODAY + 73))
        instrument.setPricingEngine(engine(quantlib_process(1, **market)))
        return instrument.NPV()


def test_one_name_is_quantlibs_barrier_option():
    book = {
        f"{kind} {name}": option(kind, 50, 46 if "down" in name else 56, name, rebate=1.0)
        for kind in ("call", "put")
        for name in TYPES
    }
    result = cm.price(book, GENERATOR, 60_000, seed=1, control_variates=True)
    assert_within_errors(result.price, result.stderr, [quantlib_price(each) for each in book.values()], 3e-4)


def test_its_risk_is_quantlibs():
    """Vega is far off unless the bridge sees the scenario's vols."""
    trade = option("call", 48, 47, "down-and-out")
    result = cm.risk(trade, GENERATOR, 60_000, seed=1, assets=["B"]).squeeze()
    for name, term, centre, bump in (("delta", "spot", SPOTS[1], 0.01), ("vega", "vol", VOLS[1], 1e-4)):
        up, down = (quantlib_price(trade, **{term: centre + move}) for move in (bump, -bump))
        assert_within_errors(result[name], result[f"{name}_stderr"], (up - down) / (2 * bump), 0.003)


def test_a_dividend_is_a_jump_as_in_quantlibs_finite_differences():
    market = MARKET.with_asset("B", dividends=[cm.Dividend(TODAY + 33, 3.0)])
    dividends, trade = ql.DividendVector([TODAY + 33], [3.0]), option("put", 50, 44, "down-and-out")
    expected = quantlib_price(trade, lambda process: ql.FdBlackScholesBarrierEngine(process, dividends, 400, 800))
    assert_price(trade, expected, 200_000, 5e-4, cm.PathGenerator(market, GENERATOR.process))


def chance_above(vol, barrier, years, nodes=400):
    """That a driftless spot stays above ``barrier`` from 1, by the exponential of a finite-difference generator."""
    x, h = np.linspace(np.log(barrier), 0.8, nodes, retstep=True)
    half = vol(np.exp(x[1:-1])) ** 2 / 2
    bands = [half[1:] * (1 / h**2 + 0.5 / h), -2 * half / h**2, half[:-1] * (1 / h**2 - 0.5 / h)]
    generator = sum(np.diag(band, k) for k, band in zip((-1, 0, 1), bands, strict=True))
    generator[-1, -1] = -generator[-1, -2]
    return np.interp(0, x[1:-1], scipy.linalg.expm(years * generator).sum(axis=1))


def no_touch(barrier, years, **terms):
    """Pays 1 more than par if it never knocks in, and has next to no put."""
    terms |= {"knock_in_observed": "continuous", "maturity_coupon": 1.0, "put_strike": 1e-6}
    return cm.Autocallable([years], None, knock_in=barrier, **terms)


@pytest.mark.parametrize(("barrier", "years"), [(0.97, 0.1), (0.9, 0.25)])
def test_a_steep_skew_leaves_no_bias(barrier, years):
    """Vols at the end of each bridge alone are 0.008 off."""
    levels = np.exp(np.linspace(-1, 1, 81))
    vol = cm.LocalVol([0], levels, [np.maximum(0.25 - np.log(levels), 0.08)])
    market = cm.Market.flat({"A": 1.0}, 0.25, 0.0).with_asset("A", vol=vol)
    expected = 1 + chance_above(lambda level: vol(0, level), barrier, years, 200)
    assert_price(
        no_touch(barrier, years), expected, 150_000, 5e-4, cm.PathGenerator(market, ALONE), control_variates=True
    )


@pytest.mark.parametrize(
    ("rho", "underlying", "power"),
    [(0, "worst", 3), (1, "worst", 1), (1, "best", 1), (1, "basket", 1), (1, "index", 1)],
)
def test_names_that_are_independent_or_the_same_have_a_closed_form(rho, underlying, power):
    generator = cm.PathGenerator(
        cm.Market.flat([10, 20, 30], 0.3, 0.0), cm.ConstantCorrelation(cm.equicorrelation(3, rho))
    )
    deviation, depth = 0.3 * 0.1**0.5, -np.log(0.9)
    cdf = scipy.stats.norm.cdf
    chance = cdf(depth / deviation - deviation / 2) - cdf(-depth / deviation - deviation / 2) / 0.9
    assert_price(no_touch(0.9, 0.1, underlying=underlying), 1 + chance**power, 40_000, generator=generator)


def test_a_spread_that_knocks_out_at_zero_is_a_martingale():
    """Stopped at 0, a call struck there is worth today's spread, whatever the vols and the correlation."""
    market = cm.Market.flat(SPOTS, VOLS, RATE, names=["A", "B", "C"])
    generator = cm.PathGenerator(market, cm.MRC(MATRIX, 2.0, MATRIX, 0.4))
    assert_price(
        option("call", 0, 0, "down-and-out", {"A": 1, "B": -1.9}), 5.0, 20_000, 0, generator, control_variates=True
    )


@pytest.mark.parametrize("count", [3, pytest.param(8, marks=pytest.mark.study)])
def test_a_basket_that_knocks_out_at_its_strike_is_a_martingale_under_stochastic_vols(count):
    vols = np.linspace(0.2, 0.4, count)
    covariance = cm.equicorrelation(count, 0.4) * np.outer(vols, vols)
    process = cm.WishartCovariance(covariance, alpha=count + 2, b=-np.eye(count), a=0.08 * np.eye(count))
    generator = cm.PathGenerator(cm.Market.flat([100.0] * count, 0.1, 0.0), process)
    trade = option("call", 97, 97, "down-and-out", np.full(count, 1 / count))
    assert_price(trade, 3.0, 20_000, 0, generator, control_variates=True)


@pytest.mark.parametrize("observed", ["daily", "continuous"])
@pytest.mark.parametrize("barrier_type", ["down-and-in", "down-and-out"])
@pytest.mark.parametrize("crossed", [True, False])
def test_a_running_option_is_replayed_or_stated(crossed, barrier_type, observed):
    closes = {TODAY - day: SPOTS * (0.5 if crossed and day == 2 else 1) for day in range(1, 8)}
    fresh = cm.BarrierBasketOption(
        "put", 1, 0.1, [0.5, 0.3, 0.2], 0.95, barrier_type, rebate=0.01, relative=True, barrier_observed=observed
    )
    running = dataclasses.replace(fresh, start_date=TODAY - 7, fixings=closes)
    stated = dataclasses.replace(running, barrier_crossed=crossed, fixings={TODAY - 7: SPOTS})
    if crossed:
        fresh = cm.AsianBasketOption(
            "put", 1, [0.1], [0.5, 0.3, 0.2], relative=True, notional=int("in" in barrier_type)
        )
    prices = cm.price({"fresh": fresh, "running": running, "stated": stated}, GENERATOR, 256, seed=1).price.values
    assert prices == pytest.approx(prices[0])


@pytest.mark.study
@pytest.mark.parametrize("rho", [-0.2, 0.5, 0.9, 0.99])
@pytest.mark.parametrize(("underlying", "slack"), [("worst", 0.003), ("best", 0.003), ("basket", 0.001)])
def test_bridges_on_several_names_are_close_to_those_twenty_times_shorter(underlying, slack, rho):
    market = cm.Market.flat([100.0] * 4, [0.3, 0.3, 0.28, 0.32])
    generator = cm.PathGenerator(market, cm.ConstantCorrelation(cm.equicorrelation(4, rho)))
    note = no_touch(0.8 if underlying == "worst" else 0.9, 0.5, underlying=underlying)
    fine = dataclasses.replace(note, schedule=np.linspace(0, 0.5, 505)[1:])
    result = cm.price({"note": note, "fine": fine}, generator, 30_000, seed=1, batch_errors=True)
    difference = result.isel(payoff=0) - result.isel(payoff=1)
    assert_within_errors(difference.price, np.linalg.norm(difference.batch_error), 0, slack)
