"""Theta, rho, dividend risk and cross gamma, against closed forms and against pricing in moved markets."""

import datetime
from dataclasses import dataclass

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import multivariate_normal

import corrmodels as cm
import corrmodels_quantlib as cmql
from tests.greeks.black_risk import assert_figures, black_put, figures_of

SPOTS, VOLS, YIELDS, RATE, RHO, T = (
    np.array([100.0, 90.0]),
    np.array([0.2, 0.35]),
    np.array([0.01, 0.04]),
    0.06,
    0.4,
    0.5,
)
CONSTANT = cm.ConstantCorrelation(cm.equicorrelation(2, RHO))
STUDY = pytest.mark.study


def market_of(spots=SPOTS, vols=0.0, yields=0.0, rate=0.0, elapsed=0.0, cash=0.0, quanto=None):
    """The second asset pays any ``cash``, or is a ``quanto``, whose growth is at a foreign rate."""
    growths, vols = RATE + rate * np.array([1, quanto is None]) - YIELDS - yields, VOLS + vols
    terms = [{}, {"dividends": [cm.Dividend(0.2 - elapsed, cash)] if cash else [], "quanto": quanto}]
    assets = [
        cm.Asset(name, spots[k], cm.Curve.exponential(growths[k]), cm.LocalVol.flat(vols[k]), **terms[k])
        for k, name in enumerate("AB")
    ]
    return cm.Market(assets, cm.Curve.exponential(-RATE - rate))


def stulz(spots, vols=0.0, yields=0.0, rate=0.0, elapsed=0.0, lag=0.0, quanto_drift=None):
    """A call on the lower of two, struck at 85 and paid ``lag`` years late."""
    t, vols = T - elapsed, VOLS + vols
    growths = RATE + rate - YIELDS - yields - ([0, rate + quanto_drift * vols[1]] if quanto_drift else 0 * vols)
    forwards, own = spots * np.exp(growths * t), vols * t**0.5
    spread = np.sqrt(own @ own - 2 * RHO * own.prod())
    above = np.log(forwards / 85) / own + own / 2

    def both(x, y, rho):
        return multivariate_normal.cdf([x, y], cov=[[1, rho], [rho, 1]], abseps=1e-12, releps=1e-12)

    legs = [
        forwards[i]
        * both(above[i], np.log(forwards[j] / forwards[i]) / spread - spread / 2, (RHO * own[j] - own[i]) / spread)
        for i, j in ((0, 1), (1, 0))
    ]
    return np.exp(-(RATE + rate) * (t + lag)) * (sum(legs) - 85 * both(*(above - own), RHO))


@dataclass(eq=False)
class OwnWorstOf(cm.Payoff):
    def dates(self, market):
        return [T]

    def observe(self, state, now):
        return np.maximum(now.spots.min(axis=1) - 85, 0)


class OwnConstant(cm.ConstantCorrelation):
    pass


@pytest.mark.parametrize(
    "case",
    [
        "lag",
        "own payoff",
        "strike quanto",
        *(
            pytest.param(case, marks=STUDY)
            for case in ("plain", "quanto", "bumps", "own process", "strike", "moneyness")
        ),
    ],
)
def test_every_figure_matches_stulz(case):
    lag, quanto = 180 * (case == "lag"), cm.Quanto(0.2, 0.6) if "quanto" in case else None
    option = OwnWorstOf() if case == "own payoff" else cm.WorstOfOption("call", 85.0, T, False, payment_lag_days=lag)
    process = OwnConstant(CONSTANT.matrix) if case == "own process" else CONSTANT
    hold = case.split()[0] if case.startswith(("strike", "moneyness")) else "model"
    options = {"figures": "all", "hold": hold, "method": "bumps" if case == "bumps" else None}
    risk = cm.risk(option, cm.PathGenerator(market_of(quanto=quanto), process), 100_000, 1, **options)
    terms = {"lag": lag / 365, "quanto_drift": quanto and 0.2 * 0.6}
    assert_figures(risk, figures_of(lambda spots, **shifts: stulz(spots, **shifts, **terms), SPOTS))
    assert risk.attrs["method"] == "bumps" or case != "bumps"


def asian(elapsed):
    """Two of its five closes are past."""
    times, fixings = np.array([-0.2, -0.1, 0.1, 0.3, T]) - elapsed, {"A": 104.0, "B": 95.0}
    past = dict.fromkeys(times[:2].tolist(), fixings)
    return cm.AsianBasketOption("put", 97.0, schedule=times.tolist(), weights=[0.5, 0.5], fixings=past)


@pytest.mark.parametrize("method", [None, "bumps"])
@pytest.mark.parametrize(
    ("trade", "terms"),
    [
        (lambda elapsed: cm.BasketOption("put", 95.0, T - elapsed, [0.4, 0.6]), {"cash": 6.0}),
        (asian, {}),
        (asian, {"cash": 6.0, "quanto": cm.Quanto(0.2, -0.5)}),
    ],
    ids=["cash dividend", "running", "running quanto with cash"],
)
@STUDY
def test_figures_match_prices_in_moved_markets(trade, terms, method):
    def value(spots, **shifts):
        generator = cm.PathGenerator(market_of(spots, **shifts, **terms), CONSTANT)
        return cm.price(trade(shifts.get("elapsed", 0.0)), generator, 2**16, 1, sobol=True).price.item()

    generator = cm.PathGenerator(market_of(**terms), CONSTANT)
    risk = cm.risk(trade(0.0), generator, 200_000, 2, figures="all", method=method)
    assert_figures(risk, figures_of(value, SPOTS, 0.01, 0.005), 0.02)


@pytest.mark.parametrize("method", [None, "bumps"])
@pytest.mark.parametrize("hold", ["model", "strike"])
@pytest.mark.parametrize("day", [15, 19], ids=["Tuesday", "Saturday"])
@STUDY
def test_business_day_vols_decay_as_they_are_held(day, hold, method):
    """Local vols lose the coming day's variance. Implied vols, on calendar time, lose an even share."""
    today, count = ql.Date(day, 1, 2030), ql.Actual365Fixed()
    business, expiry = ql.Business252(ql.WeekendsOnly()), ql.Date(15, 3, 2030)
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        dividend, rate = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, count)) for r in (0.02, RATE))
        vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.WeekendsOnly(), 0.25, business))
        process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100.0)), dividend, rate, vol)
        market = cmql.market({"A": process}, horizon=0.5)
    t, variance = count.yearFraction(today, expiry), 0.25**2 * business.yearFraction(today, expiry)
    decay = 0.25**2 * 365 * business.yearFraction(today, today + 1) if hold == "model" else variance / t

    def value(spots, vols=0.0, yields=0.0, rate=0.0, elapsed=0.0):
        left = t - elapsed
        forward = np.sum(spots * np.exp((RATE + rate - 0.02 - yields) * left))
        vol = np.sqrt((variance - decay * elapsed) / left) + np.sum(vols)
        return np.exp(-(RATE + rate) * left) * black_put(forward, 100.0, vol, left)

    expected = figures_of(value, SPOTS[:1])
    if hold == "model":
        del expected["vega"]
    put = cm.BasketOption("put", 100.0, datetime.date(2030, 3, 15), [1.0])
    generator = cm.PathGenerator(market, cm.ConstantCorrelation(np.eye(1)))
    assert_figures(cm.risk(put, generator, 40_000, 1, figures="all", hold=hold, method=method), expected, 0.02)


@dataclass(eq=False)
class OwnFloatingCoupon(cm.Payoff):
    def dates(self, market):
        return [1.0]

    def observe(self, state, now):
        return float(now.market.discount(0.5) / now.market.discount(1.0) - 1)


@pytest.mark.parametrize("method", [None, "bumps"])
def test_rho_counts_the_floating_rates_that_a_trade_pays(method):
    """A floating leg is worth the discount factor at its start less that at its end."""
    terms = {"trigger": None, "funding_spread": 0.0}
    running = {"start_date": -0.25, "fixings": {-0.25: SPOTS.tolist()}, "funding_rate": 0.04}
    trades = {
        "new": cm.Autocallable([0.5, 1.0], **terms),
        "running": cm.Autocallable([0.25, 1.0], **terms, **running),
        "own": OwnFloatingCoupon(),
    }
    risk = cm.risk(trades, cm.PathGenerator(market_of(), CONSTANT), 64, 1, figures="rho", method=method)
    quarter, half, year = (-t * np.exp(-RATE * t) for t in (0.25, 0.5, 1.0))
    np.testing.assert_allclose(risk.rho, [year, year - 1.02 * quarter, half - year], rtol=1e-5)
