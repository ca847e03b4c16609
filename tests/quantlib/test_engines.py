"""Products and trade terms against QuantLib's engines."""

import numpy as np
import pytest
import QuantLib as ql

import corrmodels as cm
import corrmodels_quantlib as cmql
from tests.helpers import assert_within_errors
from tests.quantlib.desk import ACT365, TODAY, curve, flat_vol, process, surface

EXPIRY = TODAY + 365
EUROPEAN = ql.EuropeanExercise(EXPIRY)
MATRIX = [[1, 0.6, 0.2], [0.6, 1, -0.1], [0.2, -0.1, 1]]
MONTHLY = [TODAY + 30 * k for k in range(1, 13)]


@pytest.fixture
def assets():
    return {"A": process(0.2), "B": process(0.35, 90.0, 0.03, 0.04), "C": process(0.28, 110.0, 0.03, 0.0)}


def vanilla(kind, strike):
    return ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, strike)


def npv(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


def assert_price(payoff, processes, expected, n_paths=400_000, error=0.0, slack=0.0, matrix=None, **terms):
    """``error`` is the standard error of ``expected``."""
    matrix = matrix or np.array(MATRIX)[: len(processes), : len(processes)]
    generator = cm.PathGenerator(cmql.market(processes, horizon=1.1, **terms), cm.ConstantCorrelation(matrix))
    result = cm.price(payoff, generator, n_paths, seed=1)
    assert_within_errors(result.price, np.hypot(result.stderr, error), expected, slack)


def process_array(assets):
    return ql.StochasticProcessArray(list(assets.values()), MATRIX)


def test_himalaya(assets):
    dates = [TODAY + 120, TODAY + 240, EXPIRY]
    option = ql.HimalayaOption(dates, 101.0)
    expected = npv(option, ql.MCHimalayaEngine(process_array(assets), "pr", requiredSamples=100_000, seed=1))
    payoff = cm.HimalayaOption("call", 101, dates, relative=False)
    assert_price(payoff, assets, expected, error=option.errorEstimate())


def test_everest(assets):
    option = ql.EverestOption(1e6, 0.1, EUROPEAN)
    engine = ql.MCEverestEngine(process_array(assets), "pr", 1, ql.nullInt(), requiredSamples=200_000, seed=1)
    expected = npv(option, engine)
    assert_price(cm.EverestOption(EXPIRY, 0.1, notional=1e6), assets, expected, error=option.errorEstimate())


@pytest.mark.parametrize(("ranks", "basket"), [([1, 0], ql.MaxBasketPayoff), ([0, 1], ql.MinBasketPayoff)])
def test_a_rainbow_on_a_subset_against_stulz(assets, ranks, basket):
    engine = ql.StulzEngine(process(0.28, 1.0, 0.03, 0.0), process(0.2, 1.0), MATRIX[0][2])
    expected = npv(ql.BasketOption(basket(vanilla("call", 0.95)), EUROPEAN), engine)
    assert_price(cm.RainbowOption("call", 0.95, EXPIRY, ranks, assets=["C", "A"]), assets, expected)


def test_outperformance_against_margrabe(assets):
    engine = ql.AnalyticEuropeanMargrabeEngine(assets["C"], assets["B"], MATRIX[1][2])
    expected = npv(ql.MargrabeOption(9, 11, EUROPEAN), engine)
    assert_price(cm.OutperformanceOption("C", "B", EXPIRY, notional=990), assets, expected)


def test_a_forward_start_with_a_payment_lag(assets):
    option = ql.ForwardVanillaOption(1.05, TODAY + 100, vanilla("put", 0), EUROPEAN)
    per_unit = npv(option, ql.ForwardEuropeanEngine(assets["B"])) / (90 * np.exp(-0.01 * 100 / 365))
    payoff = cm.RainbowOption("put", 1.05, EXPIRY, [1], assets=["B"], start_date=TODAY + 100, payment_lag_days=146)
    assert_price(payoff, assets, per_unit * np.exp(-0.03 * 0.4))


def test_a_geometric_asian(assets):
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Geometric, MONTHLY, vanilla("put", 92), ql.EuropeanExercise(MONTHLY[-1])
    )
    expected = npv(option, ql.AnalyticDiscreteGeometricAveragePriceAsianEngine(assets["B"]))
    assert_price(cm.AsianBasketOption("put", 92, MONTHLY, {"B": 1}, average="geometric"), assets, expected)


@pytest.mark.parametrize("past", [[], [70.0, 85.0]])
@pytest.mark.skipif(not hasattr(ql, "ChoiAsianEngine"), reason="this QuantLib lacks the engine to compare with")
def test_an_arithmetic_asian_new_and_running(assets, past):
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic,
        sum(past),
        len(past),
        MONTHLY,
        vanilla("call", 88),
        ql.EuropeanExercise(MONTHLY[-1]),
    )
    fixings = {TODAY - 40 + 30 * k: {"B": fixing} for k, fixing in enumerate(past)}
    payoff = cm.AsianBasketOption("call", 88, [*fixings, *MONTHLY], {"B": 1}, fixings=fixings)
    assert_price(payoff, assets, npv(option, ql.ChoiAsianEngine(assets["B"], 5)))


@pytest.mark.skipif(not hasattr(ql, "ChoiBasketEngine"), reason="this QuantLib lacks the engine to compare with")
def test_an_asian_basket_is_a_basket_of_assets_and_dates(assets):
    """Over one year, an asset at time t has the law of one with its drift and variance scaled by t."""
    cells = [(i, t) for i in (0, 1) for t in (0.4, 1.0)]
    terms = [(100.0, 0.2, 0.01), (90.0, 0.35, 0.04)]
    stopped = [process(terms[i][1] * t**0.5, terms[i][0], 0.03, 0.03 - (0.03 - terms[i][2]) * t) for i, t in cells]
    matrix = [[MATRIX[i][j] * min(s, t) / (s * t) ** 0.5 for j, s in cells] for i, t in cells]
    option = ql.BasketOption(ql.AverageBasketPayoff(vanilla("call", 280), [0.5, 0.5, 1, 1]), EUROPEAN)
    expected = npv(option, ql.ChoiBasketEngine(stopped, matrix))
    assert_price(cm.AsianBasketOption("call", 280, [0.4, 1], {"A": 1, "B": 2}), assets, expected)


BARRIERS = {
    "down-and-out": (ql.Barrier.DownOut, 93, "call"),
    "down-and-in": (ql.Barrier.DownIn, 90, "put"),
    "up-and-out": (ql.Barrier.UpOut, 112, "call"),
    "up-and-in": (ql.Barrier.UpIn, 108, "put"),
}


def test_daily_barriers_on_a_basket_that_moves_as_one():
    """Broadie, Glasserman and Kou's (1997) shift turns a continuous barrier into a daily one."""
    payoffs, expected = {}, []
    for name, (barrier_type, level, kind) in BARRIERS.items():
        shifted = level * np.exp(np.sign(level - 100) * 0.5826 * 0.2 / 252**0.5)
        option = ql.BarrierOption(barrier_type, shifted, 1.5, vanilla(kind, 100), ql.EuropeanExercise(TODAY + 146))
        expected.append(npv(option, ql.AnalyticBarrierEngine(process())))
        payoffs[name] = cm.BarrierBasketOption(kind, 100, TODAY + 146, [1, 2], level, name, rebate=1.5)
    twins = [process(spot=40.0), process(spot=30.0)]
    assert_price(payoffs, twins, expected, 100_000, slack=0.005, matrix=[[1, 1], [1, 1]])


def test_a_barrier_on_a_schedule():
    dates = [TODAY + 73 * k for k in range(1, 6)]
    option = ql.BarrierOption(ql.Barrier.UpOut, 125, 0, vanilla("call", 95), EUROPEAN)
    engine = ql.MCBarrierEngine(process(), "pr", timeSteps=5, requiredSamples=100_000, isBiased=True, seed=1)
    expected = npv(option, engine)
    payoff = cm.BarrierBasketOption("call", 95, EXPIRY, [1], 125, "up-and-out", schedule=dates)
    assert_price(payoff, [process()], expected, error=option.errorEstimate())


def cash_dividends():
    return [ql.FixedDividend(4.0, TODAY + 100), ql.FixedDividend(6.0, TODAY + 280)]


def test_cash_dividends_against_finite_differences():
    engine = ql.FdBlackScholesVanillaEngine(process(0.3), cash_dividends(), 200, 400)
    options = [("put", 70), ("put", 95), ("call", 120)]
    expected = [npv(ql.VanillaOption(vanilla(*terms), EUROPEAN), engine) for terms in options]
    payoffs = {str(terms): cm.BasketOption(*terms, EXPIRY, [1]) for terms in options}
    assert_price(payoffs, [process(0.3)], expected, 2_000_000, dividends={"S0": cash_dividends()})


def test_cash_dividends_under_local_vol():
    times, strikes = [0.01, 2.0], np.linspace(10, 400, 79).tolist()
    matrix = ql.Matrix([[0.25 * (100 / k) ** 0.6] * 2 for k in strikes])
    source = process(0.25, local_vol=ql.FixedLocalVolSurface(TODAY, times, strikes, matrix, ACT365))
    engine = ql.FdBlackScholesVanillaEngine(source, cash_dividends(), 100, 300, 0, ql.FdmSchemeDesc.Douglas(), True)
    expected = npv(ql.VanillaOption(vanilla("put", 85), EUROPEAN), engine)
    payoff = cm.BasketOption("put", 85, EXPIRY, [1])
    assert_price(payoff, [source], expected, dividends={"S0": cash_dividends()})


def test_a_bermudan_call_is_exercised_before_its_dividends():
    dates = [TODAY + 99, TODAY + 279, EXPIRY]
    engine = ql.FdBlackScholesVanillaEngine(process(), cash_dividends(), 365, 400)
    expected = npv(ql.VanillaOption(vanilla("call", 95), ql.BermudanExercise(dates)), engine)
    payoff = cm.BermudanBasketOption("call", 95, dates, [1])
    assert_price(payoff, [process()], expected, dividends={"S0": cash_dividends()})


def test_a_proportional_dividend_scales_the_spot():
    expected = npv(ql.VanillaOption(vanilla("call", 90), EUROPEAN), ql.AnalyticEuropeanEngine(process(spot=92.0)))
    paid = [cm.Dividend(0.3, proportional=0.08), cm.Dividend(1.05, proportional=0.5)]
    assert_price(cm.BasketOption("call", 90, EXPIRY, [1]), [process()], expected, dividends={"S0": paid})


def test_a_cash_dividend_above_the_spot_leaves_nothing():
    market = cmql.market([process(0.8)], horizon=1, dividends={"S0": [ql.FixedDividend(60.0, TODAY + 300)]})
    spots = cm.PathGenerator(market, cm.ConstantCorrelation([[1]])).generate([1.0], 1000, seed=1).spot
    assert 0 < spots.min() < 1e-9


@pytest.mark.parametrize("correlation", [-0.5, 0.7])
def test_quanto(correlation):
    fx_vol, quote = (
        ql.BlackVolTermStructureHandle(flat_vol(0.15)),
        ql.QuoteHandle(ql.SimpleQuote(correlation)),
    )
    engine = ql.QuantoEuropeanEngine(process(0.3), curve(0.06), fx_vol, quote)
    expected = npv(ql.QuantoVanillaOption(vanilla("call", 105), EUROPEAN), engine)
    processes, terms = {"EU": process(), "US": process(0.3, rate=0.06)}, {"US": cm.Quanto(0.15, correlation)}
    assert_price(cm.BasketOption("call", 105, EXPIRY, {"US": 1}), processes, expected, quanto=terms)


def test_quanto_with_cash_dividends():
    helper = ql.FdmQuantoHelper(curve(0.03).currentLink(), curve(0.06).currentLink(), flat_vol(0.15), 0.6, 1.0)
    engine = ql.FdBlackScholesVanillaEngine(process(0.3), cash_dividends(), helper, 200, 400)
    expected = npv(ql.VanillaOption(vanilla("put", 95), EUROPEAN), engine)
    terms = {"quanto": {"S0": cm.Quanto(0.15, 0.6)}, "dividends": {"S0": cash_dividends()}}
    payoff = cm.BasketOption("put", 95, EXPIRY, [1])
    assert_price(payoff, [process(0.3, rate=0.06)], expected, discount=curve(0.03), **terms)


def test_a_variance_swap_on_a_smile_is_worth_its_strip_of_options():
    source = process(surface(strikes=range(10, 305, 5), interpolation="bicubic"))
    forward, t = 100 * np.exp(0.02 * 182 / 365), 182 / 365
    strikes = forward * np.exp(np.linspace(-2.2, 1, 801))
    strip = [
        ql.blackFormula(int(np.sign(k - forward)) or 1, k, forward, source.blackVolatility().blackVol(t, k) * t**0.5)
        for k in strikes
    ]
    expected = np.exp(-0.03 * t) * 2 / t * np.trapezoid(strip / strikes, np.log(strikes))
    assert_price(cm.VarianceSwap(0.5), [source], expected, 50_000, slack=2e-4)
