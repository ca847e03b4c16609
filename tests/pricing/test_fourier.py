import numpy as np
import pytest
import QuantLib as ql

import corrmodels as cm
from corrmodels.market import black
from tests.helpers import assert_within_errors

MARKET = cm.Market.flat([100.0, 90.0], 0.2, rate=0.03, dividend_yields=[0.01, 0.02], names=["A", "B"])
X0, A, RHO = [[0.04, 0.02], [0.02, 0.09]], [[0.25, 0.1], [-0.05, 0.3]], [-0.7, -0.4]
DIAGONAL = cm.WishartCovariance(X0, 1.5, [-1.0, -0.7], A, RHO)
FULL = DIAGONAL.replace(b=[[-1.5, 0.4], [0.7, -1.0]], alpha=2.5)
ROUGH = cm.WishartCovariance(X0, 1.0, [-2.0, -1.5], [[0.45, 0.2], [0.0, 0.4]], [-0.8, -0.3])


@pytest.fixture
def today():
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = date = ql.Date(2, 1, 2025)
        yield date


def curve(today, rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed()))


def vanillas(asset, t, moneyness):
    forward = MARKET.forwards(t)[asset]
    weights = {MARKET.names[asset]: 1.0}
    return {f"{asset} {m}": cm.BasketOption("put" if m < 1 else "call", m * forward, t, weights) for m in moneyness}


def heston(process, asset, option, today):
    variance = (process.a.T @ process.a)[asset, asset]
    speed, link = -2 * process.b[asset, asset], (process.a.T @ process.rho)[asset] / np.sqrt(variance)
    carry = curve(today, 0.03), curve(today, [0.01, 0.02][asset]), ql.makeQuoteHandle(MARKET.spots[asset])
    dynamics = process.x0[asset, asset], speed, process.alpha * variance / speed, 2 * np.sqrt(variance), link
    kind = ql.Option.Call if option.kind == "call" else ql.Option.Put
    peer = ql.VanillaOption(
        ql.PlainVanillaPayoff(kind, option.strike), ql.EuropeanExercise(today + round(365 * option.maturity))
    )
    peer.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(ql.HestonProcess(*carry, *dynamics)), 1e-12, 10**6))
    return peer.NPV()


@pytest.mark.parametrize("t", [7 / 365, 1.0, 10.0])
@pytest.mark.parametrize("process", [DIAGONAL, ROUGH])
def test_vanillas_match_quantlibs_heston_engine(process, t, today):
    for asset in (0, 1):
        options = vanillas(asset, t, np.exp(np.array([-0.4, 0, 0.3]) * np.sqrt(t)))
        expected = [heston(process, asset, option, today) for option in options.values()]
        np.testing.assert_allclose(cm.fourier_price(options, MARKET, process).price, expected, rtol=0, atol=1e-7)


def vol_errors(process, t, n_paths, today):
    """Monte Carlo vols less Heston's, by asset and strike, and their standard errors."""
    moneyness = np.exp(np.array([-0.22, 0, 0.18]) * np.sqrt(t))
    options = {**vanillas(0, t, moneyness), **vanillas(1, t, moneyness)}
    result = cm.price(options, cm.PathGenerator(MARKET, process), n_paths, 1, control_variates=True, sobol=True)
    exact = [heston(process, int(name[0]), option, today) for name, option in options.items()]
    scale = MARKET.discount(t) * MARKET.forwards(t)[:, None]
    ours, error, theirs = (np.reshape(x, (2, 3)) / scale for x in (result.price.values, result.stderr.values, exact))
    vols = black.implied_vol(theirs, moneyness, t)
    return black.implied_vol(ours, moneyness, t) - vols, error / black.vega(moneyness, vols, t)


def test_monte_carlo_matches_heston(today):
    errors, stderr = vol_errors(DIAGONAL, 73 / 365, 60_000, today)
    assert stderr.max() < 1e-3
    assert_within_errors(errors, stderr, 0.0, slack=2e-4)


@pytest.mark.study
@pytest.mark.parametrize("t", [73 / 365, 1.0])
@pytest.mark.parametrize("process", [DIAGONAL, ROUGH])
def test_default_monte_carlo_is_within_a_tenth_of_a_vol_point_of_heston(process, t, today):
    errors, stderr = vol_errors(process, t, 400_000, today)
    print(f"largest error {np.abs(errors).max():.5f}, standard error {stderr.max():.5f}")
    assert np.abs(errors).max() < 1e-3


def test_fourier_and_monte_carlo_agree_with_a_full_b():
    options = {
        **vanillas(0, 0.4, [0.85, 1.1]),
        **vanillas(1, 0.4, [0.85, 1.1]),
        "best call": cm.BestOfOption("call", 105.0, 0.4, relative=False),
        "best put": cm.BestOfOption("put", 1.0, 0.4, notional=100.0, payment_lag_days=200),
        "worst call": cm.WorstOfOption("call", 0.0, 0.4, assets=["B", "A"], notional=100.0),
    }
    simulated = cm.price(options, cm.PathGenerator(MARKET, FULL), 40_000, 1, control_variates=True)
    assert_within_errors(simulated.price, simulated.stderr, cm.fourier_price(options, MARKET, FULL).price)


@pytest.mark.parametrize("correlation", [-0.9, 0.3, 0.98])
def test_a_frozen_matrix_gives_stulzs_prices(correlation, today):
    vols, day_count = np.array([0.2, 0.3]), ql.Actual365Fixed()
    frozen = cm.WishartCovariance(cm.equicorrelation(2, correlation) * np.outer(vols, vols), 1.0, 0.0, 0.0)
    processes = [
        ql.BlackScholesMertonProcess(
            ql.makeQuoteHandle(spot),
            curve(today, dividend_yield),
            curve(today, 0.03),
            ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, day_count)),
        )
        for spot, dividend_yield, vol in zip(MARKET.spots, (0.01, 0.02), vols, strict=True)
    ]
    for ours, theirs in ((cm.BestOfOption, ql.MaxBasketPayoff), (cm.WorstOfOption, ql.MinBasketPayoff)):
        peer = ql.BasketOption(theirs(ql.PlainVanillaPayoff(ql.Option.Call, 95.0)), ql.EuropeanExercise(today + 365))
        peer.setPricingEngine(ql.StulzEngine(*processes, correlation))
        result = cm.fourier_price(ours("call", 95.0, 1.0, relative=False), MARKET, frozen)
        assert float(result.price) == pytest.approx(peer.NPV(), abs=1e-6)


def test_identical_assets_make_a_vanilla():
    market = cm.Market.flat([100.0, 90.0], 0.2)
    twins = cm.WishartCovariance(np.full((2, 2), 0.04), 1.5, -1.0, [[0.2, 0.2], [0.0, 0.0]], [-0.5, 0.0])
    options = {
        "best": cm.BestOfOption("call", 100.0, 1.0, False),
        "one": cm.BasketOption("call", 100.0, 1.0, [1, 0]),
    }
    best, vanilla = cm.fourier_price(options, market, twins).price.values
    assert best == pytest.approx(vanilla, abs=1e-9)


@pytest.mark.parametrize(
    ("payoff", "market", "process", "message"),
    [
        (cm.BasketOption("call", 100.0, 1.0, [1, 1]), MARKET, FULL, "one positive weight"),
        (cm.BestOfOption("call", 1.0, 1.0, start_date=0.5), MARKET, FULL, "starts today"),
        (
            cm.BestOfOption("call", 1.0, 1.0),
            MARKET,
            cm.Wishart(X0, 2, -1, 0.1),
            "must be a WishartCovariance",
        ),
        (
            cm.BestOfOption("call", 1.0, 1.0),
            MARKET.with_asset("B", dividends=[cm.Dividend(0.5, cash=2.0)]),
            FULL,
            "B is quanto or pays cash dividends",
        ),
    ],
)
def test_what_has_no_transform_is_refused(payoff, market, process, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        cm.fourier_price(payoff, market, process)
