"""Markets and written-out paths for the tests of exotic payoffs."""

from types import SimpleNamespace

import numpy as np
import QuantLib as ql

import corrmodels as cm
from tests.helpers import assert_within_errors

TODAY = ql.Date(15, 1, 2025)
SPOTS, VOLS, YIELDS, RATE = np.array([100.0, 50.0, 80.0]), np.array([0.2, 0.35, 0.28]), [0.01, 0.03, 0], 0.04
WEIGHTS = np.array([0.5, 0.3, 0.2])
MATRIX = np.array([[1, 0.6, 0.2], [0.6, 1, -0.1], [0.2, -0.1, 1]])
MARKET = cm.Market.flat(SPOTS, VOLS, RATE, YIELDS, ["A", "B", "C"], WEIGHTS, date=TODAY)
GENERATOR = cm.PathGenerator(MARKET, cm.ConstantCorrelation(MATRIX))


def assert_price(payoff, expected, n_paths=200_000, slack=0.0, generator=GENERATOR, **options):
    result = cm.price(payoff, generator, n_paths, seed=1, **options)
    assert_within_errors(result.price, result.stderr, expected, slack + 1e-12)


def exact_price(payoff, generator=GENERATOR):
    """The price of a payoff whose cash is already fixed."""
    result = cm.price(payoff, generator, 64, seed=1)
    assert result.stderr < 1e-12 * max(payoff.notional, 1)
    return float(result.price)


def cash_flows(payoff, path, smoothing=0.0):
    """The cash on each of the payoff's dates, where ``path(time)`` gives its assets' spots."""
    state, times, flows = payoff.start(MARKET, 1), [MARKET.time(t) for t in payoff.dates(MARKET)], []
    for number, time in enumerate(times):
        snapshot = SimpleNamespace(spots=np.array([path(time)], dtype=float))
        now = cm.Observation(snapshot, MARKET, None, 1, time, number, time == times[-1], smoothing)
        cash = payoff.observe(state, now)
        flows.append(0.0 if cash is None else float(cash[0]))
    return flows


def black(kind, forward, strike, deviation):
    """Undiscounted."""
    return ql.blackFormula(ql.Option.Call if kind == "call" else ql.Option.Put, strike, forward, deviation)


def quantlib_process(place, rate=RATE, spot=None, vol=None):
    """That of the asset at ``place``."""
    days = ql.Actual365Fixed()
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, each, days)) for each in (YIELDS[place], rate))
    vols = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol or VOLS[place], days))
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot or SPOTS[place])), *curves, vols)
