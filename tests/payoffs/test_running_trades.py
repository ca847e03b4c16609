"""Starts, fixings, dividends, quantos, lags and subsets of names, together."""

import dataclasses
import functools
import math

import numpy as np
import pytest
import QuantLib as ql

import corrmodels as cm
from tests.helpers import assert_mean, assert_within_errors
from tests.payoffs.scenarios import (
    GENERATOR,
    MARKET,
    MATRIX,
    RATE,
    SPOTS,
    TODAY,
    VOLS,
    YIELDS,
    assert_price,
    black,
    cash_flows,
)

PAST = {-60: [110.0, 45.0, 90.0], -30: [95.0, 40.0, 85.0]}
FIXINGS = {TODAY + day: dict(zip("ABC", prices, strict=True)) for day, prices in PAST.items()}
RUNNING = {"start_date": TODAY - 60, "fixings": FIXINGS}
N_PATHS = 200_000


def months(first, last):
    return [TODAY + day for day in range(first, last + 1, 30)]


def discount(day):
    return math.exp(-RATE * day / 365) * (day > 0)


def plain_paths():
    """Every 30 days, with a cash dividend on A, and a proportional one on B, which is a quanto."""
    rng, dt = np.random.default_rng(1), 30 / 365
    paths = {day: np.tile(prices, (N_PATHS, 1)) for day, prices in (PAST | {0: SPOTS}).items()}
    drift = RATE - np.array(YIELDS) - VOLS**2 / 2 + np.array([0, 0.6 * 0.2 * VOLS[1], 0])
    for day in range(30, 151, 30):
        shocks = rng.multivariate_normal(np.zeros(3), MATRIX, N_PATHS)
        paths[day] = paths[day - 30] * np.exp(drift * dt + VOLS * dt**0.5 * shocks)
        paths[day][:, 0] -= 4 * (day == 60)
        paths[day][:, 1] *= 1 - 0.05 * (day == 120)
    return paths


def note_value(paths):
    alive, owed, value = np.ones(N_PATHS), 0, 0
    for day in range(-30, 121, 30):
        worst = (paths[day] / paths[-60])[:, :2].min(axis=1)
        earned, called, owed = worst >= 0.92, worst >= 0.97, owed + 0.02
        repaid = np.where(worst >= 0.8, 1, worst) if day == 120 else called
        value += alive * (earned * owed + repaid) * discount(day + 40)
        alive, owed = alive * ~called, owed * ~earned
    return value


@functools.cache
def book():
    """Each trade, with the mean and the standard error of its value on plain paths."""
    paths = plain_paths()
    returns = np.array([np.log(paths[day + 30] / paths[day]) for day in range(-60, 150, 30)])
    index = {day: paths[day] / SPOTS @ MARKET.weights for day in (30, 120)}
    trades = {
        "running": (
            cm.WorstOfOption("put", 1, TODAY + 150, assets=["C", "B"], payment_lag_days=200, **RUNNING),
            discount(350) * np.maximum(1 - (paths[150] / paths[-60])[:, 1:].min(axis=1), 0),
        ),
        "forward start": (
            cm.BestOfOption("call", 1, 120 / 365, assets=["B", "A"], start_date=TODAY + 60, notional=-3),
            -3 * discount(120) * np.maximum((paths[120] / paths[60])[:, :2].max(axis=1) - 1, 0),
        ),
        "asian spread": (
            cm.AsianBasketOption("call", 0, months(-30, 90), {"B": 2, "A": -1}, fixings=FIXINGS),
            discount(90) * np.maximum(sum(paths[day] @ [-1, 2, 0] for day in range(-30, 91, 30)) / 5, 0),
        ),
        "note": (
            cm.Autocallable(
                months(-30, 120), 0.97, 0.02, 0.92, 0.8, memory=True, assets=["B", "A"], payment_lag_days=40, **RUNNING
            ),
            note_value(paths),
        ),
        "covariance": (
            cm.CovarianceSwap(TODAY + 150, pairs=("B", "A"), schedule=months(-60, 150), annualisation=12, **RUNNING),
            discount(150) * 12 * (returns[..., 0] * returns[..., 1]).mean(axis=0),
        ),
        "over the index": (
            cm.OutperformanceOption("B", None, TODAY + 120, start_date=TODAY + 30),
            discount(120) * np.maximum((paths[120] / paths[30])[:, 1] - index[120] / index[30], 0),
        ),
    }
    return {name: (trade, values.mean(), values.std() / N_PATHS**0.5) for name, (trade, values) in trades.items()}


@pytest.mark.parametrize("reductions", [(), ("control_variates",), ("antithetic", "control_variates", "sobol")])
def test_a_mixed_book_against_plain_paths(reductions):
    market = MARKET.with_asset("A", dividends=[cm.Dividend(TODAY + 60, cash=4)]).with_asset(
        "B", dividends=[cm.Dividend(120 / 365, proportional=0.05)], quanto=cm.Quanto(0.2, -0.6)
    )
    trades, means, errors = zip(*book().values(), strict=True)
    options = dict.fromkeys(reductions, True)
    result = cm.price(dict(zip(book(), trades, strict=True)), GENERATOR.replace(market=market), 2**16, 1, **options)
    assert_within_errors(result.price, np.hypot(result.stderr.values, errors), means)


def test_a_day_of_results_adds_variance_and_little_covariance():
    ends, vols, maturity = np.array([10, 11, 30]) / 365, np.array([0.2, 1.5, 0.2]), 30 / 365
    market = cm.Market.flat([100, 100], 0.3, 0.0).with_asset("S0", vol=cm.LocalVol.piecewise(ends, vols))
    generator = cm.PathGenerator(market, cm.ConstantCorrelation(cm.equicorrelation(2, 0.9)))
    variance = np.diff(ends, prepend=0) @ (vols**2 + 0.3**2 - 2 * 0.9 * 0.3 * vols)
    exchange = cm.BasketOption("call", 0, maturity, [1, -1])
    assert_price(exchange, black("call", 100, 100, variance**0.5), 2**16, generator=generator, sobol=True)
    spots = generator.generate([maturity], 100_000, seed=1, record="spot").spot.values[:, 0]
    assert_mean(np.maximum(spots[:, 0] - spots[:, 1], 0), black("call", 100, 100, variance**0.5))


def test_a_knock_in_is_not_observed_on_a_coupon_date_outside_its_schedule():
    note = cm.Autocallable(
        [0.5, 1], knock_in=0.6, knock_in_observed="daily", knock_in_schedule=[0.8, 0.9], assets=["A"]
    )
    for low_at, repaid in ((0.5, 1.0), (0.8, 0.9), (1, 0.5)):
        flows = cash_flows(note, lambda t, low_at=low_at: [50 if t == low_at else 90 if t else 100])
        assert flows[-1] == pytest.approx(repaid)


def test_a_quantlib_schedule_starts_a_swap_or_a_barrier():
    schedule = ql.MakeSchedule(TODAY + 7, TODAY + 35, ql.Period("1D"), calendar=ql.WeekendsOnly())
    swap = cm.VarianceSwap(TODAY + 35, schedule=schedule, assets=["A"])
    assert_price(swap, discount(35) * VOLS[0] ** 2 * 28 / 365 * 252 / 20, 20_000)
    option = cm.BarrierBasketOption("call", 1, TODAY + 35, {"A": 1}, 5, "up-and-out", schedule=schedule, relative=True)
    life = 28 / 365
    forward = math.exp((RATE - YIELDS[0]) * life)
    assert_price(option, discount(35) * black("call", forward, 1, VOLS[0] * life**0.5), 20_000)
    assert cm.CorrelationSwap(TODAY + 35, schedule=schedule).dates(MARKET)[0] == 7 / 365


@pytest.mark.parametrize(
    "trade",
    [
        cm.WorstOfOption("put", 1, 0.5),
        cm.Autocallable([0.5, 1]),
        cm.VarianceSwap(0.1, assets=["A"]),
        cm.CorrelationSwap(0.1),
        cm.BarrierBasketOption("call", 100, 0.1, {"A": 1}, 98, "down-and-out"),
        cm.BermudanBasketOption("put", 1, [0.5, 1], basket="min", relative=True, training_paths=1000),
    ],
    ids=lambda trade: type(trade).__name__,
)
def test_past_fixings_need_a_start_date(trade):
    with pytest.raises(cm.CorrModelsError, match="past fixings but no start_date"):
        cm.price(dataclasses.replace(trade, fixings=FIXINGS), GENERATOR, 64)
    new = dataclasses.replace(trade, fixings=FIXINGS, start_date=TODAY)
    assert cm.price(new, GENERATOR, 64, seed=1).price == cm.price(trade, GENERATOR, 64, seed=1).price


def test_index_fixings_need_the_indexs_level():
    trade = cm.OutperformanceOption("A", None, 0.5, start_date=-0.5, fixings={-0.5: {"A": 100, "index": 18_000}})
    with pytest.raises(cm.CorrModelsError, match="index_level"):
        cm.price(trade, GENERATOR, 64)
    running = cm.price(trade, GENERATOR.replace(market=MARKET.replace(index_level=18_000)), 64, seed=1)
    new = cm.price(cm.OutperformanceOption("A", None, 0.5), GENERATOR, 64, seed=1)
    assert running.price == pytest.approx(new.price.item())


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cm.WorstOfOption("put", 100, 1), "needs relative=False"),
        (lambda: cm.IndexOption("call", 100, 365), "365 years away"),
        (lambda: cm.BasketOption("call", 0, 1, [1, -1], assets={"A", "B"}), "list of names"),
        (lambda: cm.VarianceSwap(1, assets={"A": 0.7, "B": 0.3}), "list of names"),
        (lambda: cm.EverestOption(1, assets=2), "list of names, not 2"),
        (lambda: cm.VarianceDispersion(1, weights=[50, 30, 20]), "0.3 for 30%"),
        (lambda: cm.EverestOption(1, fixings={TODAY: {"a": 98, "B": 50}}), "'a', which the market lacks"),
        (lambda: cm.BermudanBasketOption("put", 1, [-0.5, 0.5], basket="min", relative=True), "give start_date"),
    ],
)
def test_terms_that_would_price_another_trade_are_refused(build, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        cm.price(build(), GENERATOR, 64)


def test_a_running_swap_on_instantaneous_correlation_has_no_closed_form():
    with pytest.raises(cm.CorrModelsError, match="no fixings"):
        cm.CorrelationSwap(1, realised="instantaneous", start_date=-0.5).closed_form(MARKET, GENERATOR.process)
