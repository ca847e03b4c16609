import dataclasses

import numpy as np
import pytest
from scipy.stats import norm

import corrmodels as cm
from tests.helpers import assert_within_errors
from tests.payoffs.plain import DAY, RICH, fixings_on
from tests.payoffs.scenarios import exact_price

RATE, VOL, STEP = 0.03, 0.3, 0.25
GENERATOR = cm.PathGenerator(cm.Market.flat({"A": 100.0}, VOL, RATE), cm.ConstantCorrelation(np.eye(1)))
NOTE = cm.Autocallable(STEP * np.arange(1, 7), None, 0.03, 0.7, 0.7, callable_by_issuer=True, training_paths=20_000)


def by_quadrature(note, spot=1.0):
    """Backwards on a grid of log levels, by knock-in and number of coupons missed. Barriers lie between nodes."""
    x = np.log(0.7) * (1 - (np.arange(-400, 500) + 0.5) / 100)
    deviation, level = VOL * STEP**0.5, np.exp(x)
    mean, gap, count = (RATE - VOL**2 / 2) * STEP, np.maximum(x - np.log(note.knock_in), 0), len(note.schedule)
    moves = norm.pdf(x, x[:, None] + mean, deviation)
    moves *= np.exp(-RATE * STEP) / moves.sum(axis=1, keepdims=True)
    clear = moves * -np.expm1(-2 * np.outer(gap, gap) / deviation**2)
    earns, is_continuous = level >= note.coupon_barrier, note.knock_in_observed == "continuous"
    waiting = np.empty((2, count + 1, x.size))
    waiting[:] = np.array([np.where(gap > 0, 1, level), np.minimum(level, 1)])[:, None]
    for date in range(count, 0, -1):
        if note.no_call_periods < date < count:
            waiting = np.where(level >= (note.trigger or np.inf), 1, np.minimum(waiting, 1))
        missed = np.arange(count + 1)[:, None] * note.memory
        values = np.where(earns, (missed + 1) * note.coupon + waiting[:, :1], np.roll(waiting, -note.memory, axis=1))
        waiting = values @ moves.T
        if is_continuous:
            waiting[0] = waiting[1] + (values[0] - values[1]) @ clear.T
    return np.interp(np.log(spot), x, waiting[0, 0])


@pytest.mark.parametrize(
    "changes",
    [{}, {"memory": True, "no_call_periods": 2}, {"knock_in_observed": "continuous"}, {"trigger": 1.0, "coupon": 0.05}],
    ids=str,
)
def test_the_regression_is_close_to_the_best_rule(changes):
    note = dataclasses.replace(NOTE, **changes)
    best = by_quadrature(note)
    book = {"callable": note, "plain": dataclasses.replace(note, callable_by_issuer=False)}
    result = cm.price(book, GENERATOR, 50_000, seed=1, control_variates=True)
    assert_within_errors(result.price[0], result.stderr[0], best + 2e-4, 2e-4)
    assert result.price[1] - result.price[0] > 0.002


@pytest.mark.study
def test_delta_and_the_ladder_follow_the_best_rule():
    delta = (by_quadrature(NOTE, 1.01) - by_quadrature(NOTE, 0.99)) / 2
    result = cm.risk(NOTE, GENERATOR, 50_000, seed=1)
    assert_within_errors(result.delta, result.delta_stderr, delta, 0.03 * delta)
    ladder = cm.ladder(NOTE, GENERATOR, 50_000, seed=1, spot=[-0.2])
    assert_within_errors(ladder.price, ladder.stderr, by_quadrature(NOTE, 0.8), 4e-4)


@pytest.mark.parametrize(("coupon", "last"), [(0.02, 2), (0.001, 4)])
def test_a_bond_is_called_at_the_first_chance_or_never(coupon, last):
    bond = cm.Autocallable([0.25, 0.5, 0.75, 1], None, coupon, callable_by_issuer=True, no_call_periods=1)
    discounts = np.exp(-RATE * STEP * np.arange(1, last + 1))
    bond = dataclasses.replace(bond, training_paths=1000)
    assert exact_price(bond, GENERATOR) == pytest.approx(coupon * discounts.sum() + discounts[-1])


def test_a_call_sees_an_average_that_began_in_the_past():
    terms = {"start_date": -0.5, "fixings": {-0.5: [100], -0.1: [80]}, "final_schedule": [-0.1]}
    note = dataclasses.replace(NOTE, schedule=[0.25, 0.5], knock_in=1.0, training_paths=1000, **terms)
    book = {"callable": note, "plain": dataclasses.replace(note, callable_by_issuer=False)}
    first, second = cm.price(book, GENERATOR, 256, seed=1).price.values
    assert first == pytest.approx(second)  # the loss is fixed, so a call would cost more


def test_the_issuer_may_call_today_but_has_not_in_the_past():
    terms = {"start_date": -0.5, "fixings": {-0.5: [100]}, "payment_lag_days": 5, "training_paths": 1000}
    bond = cm.Autocallable([-0.25, 0, 0.25], None, 0.05, callable_by_issuer=True, **terms)
    assert exact_price(bond, GENERATOR) == pytest.approx(1.05 * np.exp(-RATE * 5 * DAY))


@pytest.mark.parametrize("underlying", ["worst", "best", "basket", "index"])
def test_a_running_swap_is_called_as_its_note_is(underlying):
    terms = {"knock_in_observed": "continuous", "knocked_in": False, "underlying": underlying, "training_paths": 2000}
    terms |= {"start_date": -30 * DAY, "fixings": fixings_on([-30]), "callable_by_issuer": True}
    note = cm.Autocallable([30 * DAY, 60 * DAY, 90 * DAY], None, 0.02, knock_in=0.9, **terms)
    rate = (1 / RICH.market.discount(30 * DAY) - 1) / (60 * DAY)
    book = {
        "note": note,
        "swap": dataclasses.replace(note, funding_spread=0.0, funding_rate=rate),
        "plain": dataclasses.replace(note, callable_by_issuer=False),
    }
    funded, swap, plain = cm.price(book, RICH, 2000, seed=1).price.values
    assert swap == pytest.approx(funded - 1, abs=2e-4)
    assert funded < plain - 5e-4
