"""Converted payoffs, against QuantLib's value of the originals."""

import pickle

import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import corrmodels as cm
import corrmodels_quantlib as cmql
from tests.helpers import assert_within_errors
from tests.quantlib.desk import TODAY, process

CALL, PUT = ql.Option.Call, ql.Option.Put
EUROPEAN = ql.EuropeanExercise(TODAY + 365)
BERMUDAN = ql.BermudanExercise([TODAY + 73 * k for k in range(1, 6)])
AMERICAN = ql.AmericanExercise(TODAY - 10, TODAY + 365)
PLAIN = ql.PlainVanillaPayoff(PUT, 105)
MATRIX = [[1, 0.4], [0.4, 1]]


def pair():
    return [process(0.2, rate=0.06), process(0.3, 95.0, rate=0.06)]


def assert_same_value(option, engine, payoff, processes, slack=0.0):
    option.setPricingEngine(engine)
    ours = cmql.Instrument(pickle.loads(pickle.dumps(payoff)), processes, 0.4)
    assert_within_errors(ours.NPV(), ours.errorEstimate(), option.NPV(), slack)


@given(st.sampled_from([CALL, PUT]), st.floats(-1e6, 1e6).map(lambda strike: round(strike, 6)))
def test_kind_and_strike_are_recovered_exactly(sign, strike):
    converted = cmql.payoff(ql.SpreadBasketPayoff(ql.PlainVanillaPayoff(sign, strike)), EUROPEAN)
    assert (converted.kind, converted.strike) == ("call" if sign == CALL else "put", strike)


@pytest.mark.parametrize("exercise", [EUROPEAN, BERMUDAN])
@pytest.mark.parametrize(
    ("basket", "weights"),
    [
        (ql.MinBasketPayoff(PLAIN), None),
        (ql.MaxBasketPayoff(PLAIN), None),
        (ql.AverageBasketPayoff(PLAIN, [0.3, 0.7]), [0.3, 0.7]),
        (ql.SpreadBasketPayoff(ql.PlainVanillaPayoff(PUT, 12)), None),
    ],
)
def test_baskets(basket, weights, exercise):
    engine = ql.Fd2dBlackScholesVanillaEngine(*pair(), 0.4, 60, 60, 25)
    converted = cmql.payoff(basket, exercise, weights)
    assert_same_value(ql.BasketOption(basket, exercise), engine, converted, pair())


@pytest.mark.parametrize("sign", [CALL, PUT])
@pytest.mark.parametrize(
    "build",
    [
        lambda sign: ql.PlainVanillaPayoff(sign, 105),
        lambda sign: ql.CashOrNothingPayoff(sign, 105, 7),
        lambda sign: ql.AssetOrNothingPayoff(sign, 105),
        lambda sign: ql.GapPayoff(sign, 105, 95),
    ],
)
def test_options_on_one_asset(build, sign):
    option = ql.VanillaOption(build(sign), EUROPEAN)
    assert_same_value(option, ql.AnalyticEuropeanEngine(pair()[1]), cmql.payoff(option, assets=["S1"]), pair())


@pytest.mark.parametrize(("kind", "basket"), [("min", ql.MinBasketPayoff), ("max", ql.MaxBasketPayoff)])
def test_a_digital_from_an_option_that_hides_its_basket(kind, basket):
    option = ql.BasketOption(basket(ql.CashOrNothingPayoff(CALL, 98, 1)), EUROPEAN)
    array = ql.StochasticProcessArray(pair(), MATRIX)
    engine = ql.MCEuropeanBasketEngine(array, "ld", timeSteps=1, requiredSamples=2**15 - 1)
    assert_same_value(option, engine, cmql.payoff(option, basket=kind), pair())


def test_an_american_exercise_on_request():
    option, source = ql.VanillaOption(PLAIN, AMERICAN), pair()[0]
    converted = cmql.payoff(option, exercise_every_days=14, training_paths=20_000)
    assert converted.schedule[:2] == [TODAY.to_date(), (TODAY + 14).to_date()]
    assert_same_value(option, ql.FdBlackScholesVanillaEngine(source), converted, [source], slack=0.03)


@pytest.mark.parametrize(
    ("arguments", "terms", "message"),
    [
        ([ql.BasketOption(ql.MinBasketPayoff(PLAIN), EUROPEAN)], {}, "does not reveal its kind"),
        ([ql.BasketOption(ql.MinBasketPayoff(PLAIN), EUROPEAN)], {"basket": "sum"}, "pass them again"),
        ([ql.AverageBasketPayoff(PLAIN, 2), EUROPEAN], {}, "pass them again"),
        ([ql.MinBasketPayoff(PLAIN), EUROPEAN], {"basket": "max"}, "is a MinBasketPayoff"),
        ([ql.MinBasketPayoff(PLAIN), EUROPEAN, [1, 2]], {}, "takes no weights"),
        ([ql.BarrierOption(ql.Barrier.DownIn, 90, 0, PLAIN, EUROPEAN)], {}, "not a BarrierOption"),
        ([ql.QuantoVanillaOption(PLAIN, EUROPEAN)], {}, "not a QuantoVanillaOption"),
        ([ql.VanillaOption(PLAIN, EUROPEAN), BERMUDAN], {}, "its own exercise"),
        ([PLAIN], {}, "exercise must be"),
        ([PLAIN, AMERICAN], {}, "exercise_every_days"),
        ([ql.CashOrNothingPayoff(CALL, 1, 1), BERMUDAN], {}, "early exercise needs a PlainVanillaPayoff"),
        ([ql.SuperSharePayoff(CALL, 100, 110), EUROPEAN], {}, "subclass corrmodels.Payoff"),
        ([ql.VanillaForwardPayoff(CALL, 100), EUROPEAN], {}, "subclass corrmodels.Payoff"),
        ([ql.PercentageStrikePayoff(CALL, 0.9), EUROPEAN], {}, "subclass corrmodels.Payoff"),
        ([ql.FloatingTypePayoff(CALL), EUROPEAN], {}, "could not evaluate the payoff"),
    ],
)
def test_what_cannot_be_converted_is_refused(arguments, terms, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        cmql.payoff(*arguments, **terms)
