import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import norm

import corrmodels as cm
from corrmodels.payoffs.exercise import Exercisable, Offer
from tests.helpers import assert_within_errors
from tests.quantlib import desk

# Andersen and Broadie (2004), table 2: 95% intervals for calls on the maximum, by assets and spot.
INTERVALS = {
    (2, 90): (8.053, 8.082),
    (2, 100): (13.892, 13.934),
    (2, 110): (21.316, 21.359),
    (3, 90): (11.265, 11.308),
    (3, 100): (18.661, 18.728),
    (3, 110): (27.512, 27.663),
    (5, 90): (16.602, 16.655),
    (5, 100): (26.109, 26.292),
    (5, 110): (36.704, 36.832),
}
QUARTERS = [0.25, 0.5, 0.75, 1.0]


def generator(spots, vols=0.2, rate=0.06, yields=0.0, correlation=0.0):
    market = cm.Market.flat(spots, vols, rate, yields)
    return cm.PathGenerator(market, cm.ConstantCorrelation(cm.equicorrelation(len(spots), correlation)))


@pytest.mark.parametrize(
    ("dim", "spot"),
    [case if case in [(2, 110), (3, 90)] else pytest.param(*case, marks=pytest.mark.study) for case in INTERVALS],
)
def test_max_calls_are_within_half_a_percent_of_the_published_intervals(dim, spot):
    option = cm.BermudanBasketOption("call", 100, np.arange(1, 10) / 3, basket="max")
    paths = generator([spot] * dim, rate=0.05, yields=0.1)
    result = cm.price(option, paths, 400_000, seed=1, control_variates=True)
    low, high = INTERVALS[dim, spot]
    assert 0.995 * low < result.price < 1.005 * high


def optimal_put(n_dates=25, steps=80):
    """A put at 40 on a spot of 36, on a binomial tree with ``steps`` between exercise dates."""
    n = n_dates * steps
    up, growth = np.exp(0.2 / n**0.5), np.exp(0.06 / n)
    chance, values = (growth - 1 / up) / (up - 1 / up), np.zeros(n + 1)
    for k in range(n, 0, -1):
        if k % steps == 0:
            values = np.maximum(values, 40 - 36 * up ** np.arange(-k, k + 1, 2))
        values = (chance * values[1:] + (1 - chance) * values[:-1]) / growth
    return values[0]


PUT = cm.BermudanBasketOption("put", 40, np.arange(1, 26) / 25, [1], training_paths=20_000)


def test_a_put_on_one_asset():
    result = cm.price(PUT, generator([36]), 100_000, seed=1)
    assert_within_errors(result.price, result.stderr, optimal_put())


def quantlib_put(days, engine):
    """A put at 100, exercisable on these days."""
    exercise = ql.BermudanExercise([desk.TODAY + day for day in days])
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 100), exercise)
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = desk.TODAY
        option.setPricingEngine(engine)
        return option.NPV()


@pytest.mark.parametrize("spot", [100.0, 75.0])
def test_a_ladder_trains_again_for_each_scenario(spot):
    """From the lower spot it is exercised today, but not in every scenario."""
    days, shifts = range(0, 361, 90), {"spot": [0.0, 0.2], "vol": [-0.1, 0.0, 0.2]}
    option = cm.BermudanBasketOption("put", 100, np.array(days) / 365, [1], training_paths=20_000)
    result = cm.ladder(option, generator([spot]), 40_000, seed=1, **shifts)

    def value(spot, vol):
        engine = ql.FdBlackScholesVanillaEngine(desk.process(vol, spot, 0.06, 0.0), 360, 400)
        return max(100 - spot, quantlib_put(days[1:], engine))

    expected = [[value(spot * (1 + move), 0.2 + vol) for vol in shifts["vol"]] for move in shifts["spot"]]
    assert_within_errors(result.price, result.stderr, expected, slack=1e-6)
    assert result.change[0, 1] == 0


@pytest.mark.study
def test_the_rule_sees_a_stochastic_vol():
    days, spot = range(30, 361, 30), ql.QuoteHandle(ql.SimpleQuote(100.0))
    heston = ql.HestonProcess(desk.curve(0.1), desk.curve(0.0), spot, 0.04, 1.0, 0.09, 0.6, 0.0)
    expected = quantlib_put(days, ql.FdHestonVanillaEngine(ql.HestonModel(heston), 120, 100, 40))
    paths = generator([100], rate=0.1).replace(process=cm.WishartCovariance([[0.04]], 1.0, -0.5, 0.3))
    option = cm.BermudanBasketOption("put", 100, np.array(days) / 365, [1], training_paths=30_000)
    result = cm.price(option, paths, 100_000, seed=1, control_variates=True)
    assert_within_errors(result.price, result.stderr, expected)


def test_a_call_without_dividends_is_european():
    payoffs = {
        "bermudan": cm.BermudanBasketOption("call", 150, QUARTERS, [1, 1], training_paths=20_000),
        "one date": cm.BermudanBasketOption("call", 150, [1], [1, 1]),
        "european": cm.BasketOption("call", 150, 1, [1, 1]),
    }
    prices = cm.price(payoffs, generator([100, 50]), 50_000, seed=1).price.values
    assert prices[0] == pytest.approx(prices[2], rel=2e-3)
    assert prices[1] == pytest.approx(prices[2])


def test_the_rule_never_sees_the_paths_that_it_prices(monkeypatch):
    by_observation, spots = {}, cm.Observation.spots.fget
    monkeypatch.setattr(cm.Observation, "spots", property(lambda now: by_observation.setdefault(now, spots(now))))
    cm.price(dataclasses.replace(PUT, schedule=[0.5, 1], training_paths=1000), generator([36]), 1000, seed=1)
    seen = list(by_observation.values())
    assert len(seen) == 4
    assert not np.intersect1d(seen[:2], seen[2:]).size


@pytest.mark.study
def test_the_rule_gains_from_seeing_correlation(monkeypatch):
    process = cm.MRC(np.eye(2), 0.5, np.eye(2), 1.0)
    paths = cm.PathGenerator(cm.Market.flat([100, 100], 0.3, 0.1, [0.2, 0.2]), process, dt=0.1)
    option = cm.BermudanBasketOption("call", 0, np.arange(1, 11) / 5, [1, -1], training_paths=30_000)
    seeing = cm.price(option, paths, 100_000, seed=1)
    monkeypatch.setattr(cm.Observation, "pair_sum", lambda now, weights: np.zeros(now.n_paths))
    blind = cm.price(option, paths, 100_000, seed=1)
    assert seeing.price > 1.003 * blind.price  # on the same paths


def test_exercise_today_is_a_choice_and_past_dates_are_not():
    option = cm.BermudanBasketOption("put", 100, [-0.5, 0, 0.5, 1], [1], training_paths=1000)
    assert cm.price(option, generator([40]), 100, seed=1).price == pytest.approx(60, abs=0.002)
    lagged = dataclasses.replace(option, payment_lag_days=73)
    assert cm.price(lagged, generator([40]), 100, seed=1).price == pytest.approx(60 * np.exp(-0.012), abs=0.002)
    with pytest.raises(cm.CorrModelsError, match="expired"):
        cm.price(dataclasses.replace(option, schedule=[-0.5, 0]), generator([40]))


@pytest.mark.parametrize("process", [cm.ConstantCorrelation(np.eye(2)), cm.MRC(np.eye(2), 1.0, np.eye(2), 0.5)])
def test_an_option_that_is_exercised_today_has_the_delta_of_its_basket(process):
    option = cm.BermudanBasketOption("put", 300, [0, 0.5], [1, 2], training_paths=1000)
    result = cm.risk(option, generator([40, 30]).replace(process=process), 100, seed=1)
    assert result.delta.values == pytest.approx([-1, -2], rel=1e-3)


def test_performances_from_a_past_start_are_weighted_spots():
    terms = {"basket": "min", "training_paths": 2000}
    payoffs = {
        "relative": cm.BermudanBasketOption(
            "put", 1, QUARTERS, relative=True, start_date=-1, fixings={-1: [80, 64]}, **terms
        ),
        "absolute": cm.BermudanBasketOption("put", 1, QUARTERS, [1 / 80, 1 / 64], **terms),
    }
    relative, absolute = cm.price(payoffs, generator([100, 60]), 2000, seed=1).price.values
    assert relative == pytest.approx(absolute)


def test_a_seed_fixes_the_price_on_any_number_of_threads():
    option = cm.BermudanBasketOption("put", 150, QUARTERS, [1, 1], training_paths=20_000)
    one, two = (cm.price(option, generator([100, 50]), 20_000, 1, workers).price for workers in (1, 2))
    assert one == two


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({}, "needs its weights"),
        ({"basket": "worst"}, "basket must be one of"),
        ({"weights": [1], "training_paths": 10}, "training_paths must be at least 1,000"),
        ({"weights": [1], "training_paths": 10**12}, "lower training_paths"),
        ({"weights": [1, 1]}, "weights needs one value for each of 1 assets"),
    ],
)
def test_bad_terms_are_named(terms, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        cm.price(cm.BermudanBasketOption("put", 100, QUARTERS, **terms), generator([100]))


def test_a_payoff_that_holds_a_bermudan_must_prepare_it():
    class Holder(cm.Payoff):
        def __init__(self, option):
            super().__init__()
            self.dates_of, self.start, self.observe_it = option.dates, option.start, option.observe

        def dates(self, market):
            return self.dates_of(market)

        def observe(self, state, now):
            return self.observe_it(state, now)

    paths = generator([36])
    with pytest.raises(cm.CorrModelsError, match="must call its prepare"):
        cm.price(Holder(PUT), paths, 100, seed=1)
    result = cm.price(Holder(PUT.prepare(paths, 2)), paths, 20_000, seed=1)
    assert_within_errors(result.price, result.stderr, optimal_put())


class CallableNote(Exercisable):
    """It pays 2 at half a year and the share at one year, unless the issuer ends it for 100 on the first date."""

    training_paths, ended_by_issuer = 5000, True

    def dates(self, market):
        return [0.5, 1.0]

    def start(self, market, n_paths):
        return SimpleNamespace(alive=np.ones(n_paths))

    def exercise_cash(self, state, now):
        return now.spots[:, 0] if now.is_last else np.full(now.n_paths, 2.0)

    def exercise_hedges(self, state, now):
        return [np.ones((now.n_paths, 1))]

    def exercise_offer(self, state, now):
        paths, size = np.arange(now.n_paths), 100 + now.spots[:, 0]
        return Offer(paths, np.full(paths.size, 100.0), size, now.spots.T / size, np.zeros((0, paths.size)), 0 * paths)


def test_an_issuer_ends_a_note_when_that_costs_less():
    result = cm.price(CallableNote(), generator([100], rate=0.0), 4096, seed=1, sobol=True)
    assert_within_errors(result.price, result.stderr, 102 - 100 * (2 * norm.cdf(0.1 * 0.5**0.5) - 1))
