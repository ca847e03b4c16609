"""Early exercise against QuantLib's finite differences, and against the European where holding is known to be best."""

import numpy as np
import pytest
import QuantLib as ql

import corrmodels as cm
import corrmodels_desk
import corrmodels_quantlib as cmql
from tests.helpers import assert_within_errors
from tests.quantlib import desk
from tests.quantlib.desk import TODAY

KINDS = {"call": ql.Option.Call, "put": ql.Option.Put}
YEARS = [TODAY + 365 * k for k in range(1, 11)]


def plain(kind, strike=100.0):
    return ql.PlainVanillaPayoff(KINDS[kind], strike)


def finite_differences(kind, exercise, source, paid=()):
    option = ql.VanillaOption(plain(kind), exercise)
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(source, ql.DividendSchedule(list(paid)), 300, 600))
    return option.NPV()


def generator(market, correlation=0.4):
    return cm.PathGenerator(market, cm.ConstantCorrelation(cm.equicorrelation(market.dim, correlation)))


def price(payoff, market):
    return cm.price(payoff, generator(market), 2**15, 1, 1, sobol=True, control_variates=True)


@pytest.mark.parametrize(
    ("kind", "vol", "rate", "dividend_yield", "cash", "training_paths"),
    [
        pytest.param("call", 0.6, 0.03, 0.01, 0.0, 10_000, marks=pytest.mark.study),
        ("call", 0.6, 0.03, 0.01, 0.0, 1_000),
        pytest.param("call", 0.6, 0.03, 0.06, 0.0, 10_000, marks=pytest.mark.study),
        pytest.param("call", 0.4, -0.02, 0.0, 0.0, 10_000, marks=pytest.mark.study),
        ("call", 0.4, 0.03, 0.0, 3.0, 10_000),
        pytest.param("put", 0.6, 0.05, 0.0, 0.0, 10_000, marks=pytest.mark.study),
        ("put", 0.3, -0.01, -0.04, 0.0, 10_000),
        ("put", 0.25, 0.06, 0.0, 2.0, 10_000),
    ],
)
def test_ten_years(kind, vol, rate, dividend_yield, cash, training_paths):
    source, exercise = desk.process(vol, 100.0, rate, dividend_yield), ql.BermudanExercise(YEARS)
    paid = [ql.FixedDividend(cash, day - 350) for day in YEARS if cash]
    market = cmql.market({"A": source}, horizon=YEARS[-1], dividends={"A": paid})
    result = price(cmql.payoff(plain(kind), exercise, training_paths=training_paths), market)
    expected = finite_differences(kind, exercise, source, paid)
    assert_within_errors(result.price, result.stderr, expected, slack=0.003 * expected)


@pytest.mark.study
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("basket", [ql.MinBasketPayoff, ql.MaxBasketPayoff])
def test_the_worst_and_the_best_of_two_at_high_vols(kind, basket):
    sources = [desk.process(0.5, 100.0, 0.04, 0.02), desk.process(0.4, 110.0, 0.04, 0.04)]
    payoff, exercise = basket(plain(kind)), ql.BermudanExercise(YEARS[:5])
    option = ql.BasketOption(payoff, exercise)
    option.setPricingEngine(ql.Fd2dBlackScholesVanillaEngine(*sources, 0.4, 120, 120, 40))
    result = price(cmql.payoff(payoff, exercise, training_paths=20_000), cmql.market(sources, horizon=YEARS[4]))
    assert_within_errors(result.price, result.stderr, option.NPV(), slack=0.005 * option.NPV())


@pytest.mark.parametrize(("kind", "correlation"), [("call", 0.6), ("put", -0.6)])
def test_a_quanto_drift_acts_as_a_yield(kind, correlation):
    exercise = ql.BermudanExercise(YEARS[:5])
    market = cm.Market.flat({"A": 100.0}, 0.4, 0.01, date=TODAY).with_asset("A", quanto=cm.Quanto(0.2, correlation))
    result = price(cmql.payoff(plain(kind), exercise, training_paths=10_000), market)
    expected = finite_differences(kind, exercise, desk.process(0.4, 100.0, 0.01, correlation * 0.2 * 0.4))
    assert_within_errors(result.price, result.stderr, expected, slack=0.003 * expected)


@pytest.mark.parametrize(
    ("kind", "rate", "basket", "european"),
    [
        ("call", 0.03, "sum", cm.BasketOption("call", 100, 10, [0.5, 0.5])),
        ("call", 0.0, "max", cm.BestOfOption("call", 100, 10, relative=False)),
        ("put", -0.01, "sum", cm.BasketOption("put", 100, 10, [0.5, 0.5])),
        ("put", 0.0, "min", cm.WorstOfOption("put", 100, 10, relative=False)),
    ],
)
def test_no_path_is_exercised_where_forwards_say_to_hold(kind, rate, basket, european):
    weights = [0.5, 0.5] if basket == "sum" else None
    bermudan = cm.BermudanBasketOption(kind, 100, np.arange(1, 11), weights, basket, training_paths=1000)
    paths = generator(cm.Market.flat([100, 90], [0.6, 0.8], rate))
    result = cm.risk({"bermudan": bermudan, "european": european}, paths, 1000, seed=1)
    for figure in ("price", "delta", "vega"):
        assert result[figure][0].values == pytest.approx(result[figure][1].values)


def test_a_put_on_a_share_too_low_to_pay_its_dividend_is_exercised():
    """The forward net of the dividend is negative there, and would promise more than the strike."""
    market = cm.Market.flat({"A": 100.0}, 0.1, 0.1).with_asset("A", dividends=[cm.Dividend(1.5, 50.0)])
    put = cm.BermudanBasketOption("put", 100, [1, 2], [1], training_paths=1000)
    result = cm.ladder(put, generator(market), 1000, seed=1, spot=[-0.98])
    assert_within_errors(result.price, result.stderr, 100 * np.exp(-0.1) - 2)


def test_a_put_has_the_delta_and_gamma_of_finite_differences():
    source, exercise = desk.process(0.5, 100.0, 0.05, 0.0), ql.BermudanExercise(YEARS[:5])
    option = ql.VanillaOption(plain("put"), exercise)
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(source, 300, 600))
    payoff, market = cmql.payoff(option, training_paths=10_000), cmql.market([source], horizon=YEARS[4])
    result = cm.risk(payoff, generator(market), 50_000, seed=1)
    assert_within_errors(result.delta, result.delta_stderr, option.delta())
    assert_within_errors(result.gamma, result.gamma_stderr, option.gamma())


@pytest.mark.parametrize(("kind", "ex_days"), [("call", [1]), ("call", [12]), ("call", [3, 20]), ("put", [9])])
def test_an_american_is_exercised_around_each_ex_date(kind, ex_days):
    source, exercise = desk.process(0.25, dividend_yield=0.0), ql.AmericanExercise(TODAY, TODAY + 20)
    paid = [ql.FixedDividend(3.0, TODAY + day) for day in ex_days]
    live = cmql.LiveMarket({"A": source}, horizon=1.0, dividends={"A": paid})
    payoff = cmql.payoff(plain(kind), exercise, exercise_every_days=7, training_paths=10_000)
    option = cmql.Instrument(payoff, live, 0.0, 2**14, sobol=True)
    expected = finite_differences(kind, exercise, source, paid)
    assert_within_errors(option.NPV(), option.errorEstimate(), expected, slack=0.004 * expected)


def test_an_american_keeps_to_its_window_and_may_be_exercised_on_any_today():
    market = cm.Market.flat({"A": 100.0, "B": 100.0}, 0.2, date=TODAY)
    market = market.with_asset("A", dividends=[cm.Dividend(TODAY + day, 1.0) for day in (5, 10, 15, 25)])
    market = market.with_asset("B", dividends=[cm.Dividend(TODAY + 17, 1.0)])

    def days(first):
        option = cm.BermudanBasketOption("call", 100, [TODAY + first, TODAY + 20], {"A": 1}, american=True)
        return 365 * np.array(option.dates(market))

    assert days(10) == pytest.approx([10, 15, 15, 20], abs=1e-3)
    assert days(-3) == pytest.approx([0, 5, 5, 10, 10, 15, 15, 20], abs=1e-3)


def test_an_american_in_a_book(tmp_path):
    (tmp_path / "book.toml").write_text(
        "format_version = 1\nrun = { n_paths = 16384, seed = 1, sobol = true }\n"
        'models.flat = { type = "ConstantCorrelation", matrix = 0.0 }\n'
        '[trades.call]\ntype = "BermudanBasketOption"\nkind = "call"\nstrike = 100\nweights = 1\namerican = true\n'
        'schedule = [0, "20D"]\ntraining_paths = 10000\n'
    )
    source, paid = desk.process(0.25, dividend_yield=0.0), [ql.FixedDividend(3.0, TODAY + 12)]
    market = cmql.market({"A": source}, horizon=1.0, dividends={"A": paid})
    result = corrmodels_desk.read_book(tmp_path / "book.toml", market).price()
    expected = finite_differences("call", ql.AmericanExercise(TODAY, TODAY + 20), source, paid)
    assert_within_errors(result.price, result.stderr, expected, slack=0.004 * expected)
