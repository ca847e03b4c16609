"""Asian, barrier and ranked payoffs on written-out paths. tests/quantlib compares them with engines."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import corrmodels as cm
from tests.payoffs.scenarios import GENERATOR, RATE, SPOTS, TODAY, cash_flows, exact_price

PATH = {0: [100, 50, 80], 1: [110, 60, 72], 2: [90, 70, 76], 3: [120, 40, 88]}
BASKET = [1, 2, -1]  # 120, 158, 154, 112
THIRDS = [1 / 3] * 3


@pytest.mark.parametrize(
    ("payoff", "expected"),
    [
        (cm.AsianBasketOption("call", 130, [1, 2, 3], BASKET), (158 + 154 + 112) / 3 - 130),
        (cm.AsianBasketOption("put", 150, [0, 1], BASKET), 11),
        (cm.AsianBasketOption("call", 0, [1, 2], [1, 1, 0], average="geometric"), (170 * 160) ** 0.5),
        (cm.AsianBasketOption("put", 1, [2, 3], [0, 1, 0], relative=True, start_date=1), 1 - 55 / 60),
        (cm.RainbowOption("call", 1, 3, [0.5, 0.3, 0.2]), 0.6 + 0.33 + 0.16 - 1),
        (cm.RainbowOption("put", 1, 2, [0, 0, 1], start_date=1), 1 - 90 / 110),
        (cm.HimalayaOption("call", 1, [1, 2, 3]), (1.2 + 0.95 + 1.2) / 3 - 1),
        (cm.HimalayaOption("put", 100, [1, 2], relative=False), 7),
        (cm.EverestOption(3, 0.5), 1.3),
    ],
)
def test_cash_at_maturity(payoff, expected):
    *earlier, last = cash_flows(payoff, PATH.get)
    assert (any(earlier), last) == (False, pytest.approx(expected))


def barrier_option(level, kind, schedule=(1, 2), **terms):
    return cm.BarrierBasketOption("call", 100, 3, BASKET, level, kind, schedule=schedule, **terms)


@pytest.mark.parametrize(
    ("level", "kind", "expected"),
    [
        (150, "up-and-out", [5, 0, 0]),
        (158, "up-and-out", [0, 0, 12]),
        (150, "up-and-in", [0, 0, 12]),
        (160, "up-and-in", [0, 0, 5]),
        (115, "down-and-out", [0, 0, 5]),
        (110, "down-and-out", [0, 0, 12]),
        (115, "down-and-in", [0, 0, 12]),
        (110, "down-and-in", [0, 0, 5]),
    ],
)
def test_barriers_and_rebates(level, kind, expected):
    assert cash_flows(barrier_option(level, kind, rebate=5), PATH.get) == expected


@given(st.floats(100, 170), st.sampled_from(["up", "down"]), st.sampled_from([0, 0.1]))
def test_in_and_out_make_the_european(level, side, smoothing):
    both = [cash_flows(barrier_option(level, f"{side}-and-{way}"), PATH.get, smoothing) for way in ("in", "out")]
    assert np.sum(both) == pytest.approx(12)


def test_a_smoothed_barrier_weighs_both_outcomes():
    assert cash_flows(barrier_option(158, "up-and-out", rebate=5), PATH.get, 0.01) == [2.5, 0, 6]


def test_a_barrier_crossed_in_the_past_stays_crossed():
    past = {"start_date": TODAY - 2, "fixings": {TODAY - 2: SPOTS, TODAY - 1: SPOTS / 2}}
    trades = {
        way: cm.BarrierBasketOption("call", 100, 0.1, BASKET, 70, f"down-and-{way}", **past) for way in ("in", "out")
    }
    european = cm.BasketOption("call", 100, 0.1, BASKET)
    knocked_in, knocked_out, plain = cm.price({**trades, "plain": european}, GENERATOR, 1000, 1).price.values
    assert (knocked_in, knocked_out) == (pytest.approx(plain), 0)


def test_outperformance_of_a_basket_over_the_index():
    fixings = {-1: {"A": 100, "B": 50, "index": 200}, -0.1: {"A": 130, "B": 55, "index": 210}}
    option = cm.OutperformanceOption(
        {"B": 0.5, "A": 0.5}, None, -0.1, 0.02, start_date=-1, fixings=fixings, payment_dates=[0.5]
    )
    assert exact_price(option) == pytest.approx((1.2 - 1.05 - 0.02) * np.exp(-RATE / 2))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cm.AsianBasketOption("call", 1, [], BASKET), "at least one time"),
        (lambda: cm.AsianBasketOption("call", 1, [1], BASKET, average="geometric"), "no negative weight"),
        (lambda: cm.AsianBasketOption("call", 1, [1], BASKET, start_date=0.5), "needs relative=True"),
        (lambda: cm.AsianBasketOption("call", 100, [1], THIRDS, relative=True), "strike .*0.7 for 70%"),
        (lambda: cm.AsianBasketOption("call", 1, [TODAY - 9, 1], BASKET), "no fixing .* on 2025-01-06"),
        (lambda: barrier_option(90, "down-out"), "did you mean 'down-and-out'"),
        (lambda: barrier_option(90, "down-and-out", [1, 4]), "between start_date and maturity"),
        (lambda: barrier_option(90, "down-and-out", relative=True), "0.7 for 70%"),
        (lambda: cm.RainbowOption("call", 1, 1, [0.5, 0.5]), "each of 3 assets, not 2"),
        (lambda: cm.RainbowOption("call", 100, 1, THIRDS), "0.7 for 70%"),
        (lambda: cm.HimalayaOption("call", 1, [1, 2, 3, 4]), "there are only 3"),
        (lambda: cm.EverestOption(1, 10), "guarantee"),
        (lambda: cm.OutperformanceOption("A", "Z", 1), "not 'Z'"),
        (lambda: cm.OutperformanceOption({"A": 1, "B": 1}, "C", 1), "must sum to 1"),
    ],
)
def test_bad_terms_are_named(build, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        cm.price(build(), GENERATOR)
