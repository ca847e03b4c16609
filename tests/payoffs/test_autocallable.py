import dataclasses

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal, norm

import corrmodels as cm
from tests.payoffs.scenarios import (
    GENERATOR,
    MATRIX,
    RATE,
    SPOTS,
    TODAY,
    VOLS,
    YIELDS,
    assert_price,
    cash_flows,
    exact_price,
)

NOTE = cm.Autocallable([1, 2, 3], trigger=[1.0, 0.9, 0.8], coupon=0.05, coupon_barrier=0.7, knock_in=0.6)
DAILY = {"knock_in_observed": "daily"}
DRIFTS = RATE - np.array(YIELDS) - VOLS**2 / 2


def flows(worsts, between=0.95, smoothing=0.0, **changes):
    """The note's cash on its three dates. The worst asset changes from date to date."""
    note = dataclasses.replace(NOTE, **changes)
    on_dates = dict(enumerate([1.0, *worsts]))

    def path(time):
        performances = [on_dates.get(time, between), 1.5, 1.25] if time else [1, 1, 1]
        return np.roll(performances, int(time)) * [128, 64, 32]

    cash = dict(zip(note.dates(GENERATOR.market), cash_flows(note, path, smoothing), strict=True))
    on_schedule = [cash.pop(time) for time in (1, 2, 3)]
    assert not any(cash.values())
    return on_schedule


@pytest.mark.parametrize(
    ("worsts", "changes", "expected"),
    [
        pytest.param([1.1, 1.1, 0.1], {}, [1.05, 0, 0], id="called at once"),
        pytest.param([1.0, 0.1, 0.1], {}, [1.05, 0, 0], id="exactly on the trigger"),
        pytest.param([0.95, 0.95, 0.1], {}, [0.05, 1.05, 0], id="called by the step-down"),
        pytest.param([0.7, 0.69, 0.85], {}, [0.05, 0, 1.05], id="a missed coupon is lost"),
        pytest.param([0.65, 0.65, 0.75], {"memory": True}, [0, 0, 1.15], id="remembered to maturity"),
        pytest.param([0.65, 0.75, 0.75], {"memory": True}, [0, 0.1, 1.05], id="memory is paid once"),
        pytest.param([0.65, 0.95, 0.95], {"memory": True}, [0, 1.1, 0], id="memory is paid on a call"),
        pytest.param([0.65, 0.65, 0.65], {"memory": True}, [0, 0, 1], id="memory is never paid"),
        pytest.param([0.5, 0.5, 0.6], {}, [0, 0, 1], id="exactly on the knock-in"),
        pytest.param([0.75, 0.75, 0.5], {}, [0.05, 0.05, 0.5], id="knocked in"),
        pytest.param([0.5, 0.5, 0.4], {"put_strike": 0.8}, [0, 0, 0.5], id="a geared put"),
        pytest.param([0.5, 0.5, 0.4], {"knock_in": None}, [0, 0, 1], id="protected capital"),
        pytest.param([1.1, 1.1, 0.1], {"no_call_periods": 1}, [0.05, 1.05, 0], id="not yet callable"),
        pytest.param([0.95, 0.85, 0.85], {"coupon_barrier": None, "memory": True}, [0, 0, 1.15], id="snowball"),
        pytest.param([0.1, 0.1, 0.1], {"coupon_barrier": 0}, [0.05, 0.05, 0.15], id="fixed coupons"),
        pytest.param([0.5, 0.8, 0.8], {"coupon": [0.01, 0.02, 0.04], "memory": True}, [0, 0.03, 1.04]),
        pytest.param([0.75, 0.75, 0.75], {"between": 0.5}, [0.05, 0.05, 1.05], id="a dip is not observed"),
        pytest.param([0.75, 0.75, 0.75], {"between": 0.5, **DAILY}, [0.05, 0.05, 0.8], id="a dip knocks in"),
        pytest.param([0.5, 0.75, 0.75], DAILY, [0, 0.05, 0.8], id="knocked in on a coupon date"),
        pytest.param([0.75, 0.75, 0.75], {"between": 1.2, **DAILY}, [0.05, 0.05, 1.05], id="no call between"),
        pytest.param([0.75, 0.95, 0.1], {"between": 0.5, **DAILY}, [0.05, 1.05, 0], id="in, then called"),
        pytest.param([0.5, 0.5, 0.85], DAILY, [0, 0, 1.05], id="in, then called at maturity"),
        pytest.param([0.5, 0.5, 1.1], {"trigger": 1.2, **DAILY}, [0, 0, 1.05], id="in, and recovered"),
    ],
)
def test_cash_flows_on_written_out_paths(worsts, changes, expected):
    assert flows(worsts, **changes) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("path", "changes"),
    [
        (lambda x: [x, 0.75, 0.5], {"level": 1.0}),
        (lambda x: [x, 0.75, 0.5], {"level": 0.7, "memory": True}),
        (lambda x: [x, 0.95, 0.5], {"level": 1.0, "memory": True, "coupon_barrier": None}),
        (lambda x: [0.5, 0.5, x], {"level": 0.6}),
        (lambda x: [x, x, 0.75], {"level": 0.6, **DAILY}),
    ],
)
def test_a_smoothed_trigger_weighs_both_outcomes(path, changes):
    terms = dict(changes)
    level = terms.pop("level")
    either = [flows(path(level + side), **terms) for side in (-1e-9, 1e-9)]
    assert either[0] != pytest.approx(either[1], abs=1e-3)
    assert flows(path(level), smoothing=0.02, **terms) == pytest.approx(np.mean(either, axis=0))


@given(st.lists(st.floats(0.3, 1.2), min_size=3, max_size=3), st.booleans(), st.sampled_from([0, 0.2]))
def test_protected_capital_is_repaid_exactly_once(worsts, memory, smoothing):
    assert sum(flows(worsts, smoothing=smoothing, coupon=0, knock_in=None, memory=memory)) == pytest.approx(1)


def test_one_date_on_three_assets_is_a_gaussian_probability():
    above = multivariate_normal(cov=MATRIX, seed=0).cdf((DRIFTS - np.log(0.8)) / VOLS)
    assert_price(cm.Autocallable([1], 1.0, 0.1, 0.8), np.exp(-RATE) * (1 + 0.1 * above))


def test_two_dates_on_one_asset_have_a_closed_form():
    first, trigger, barrier = (
        (np.log(level) - DRIFTS[1] * t) / (VOLS[1] * t**0.5) for level, t in ((1, 1), (0.9, 2), (0.6, 2))
    )
    both = multivariate_normal(cov=[[1, 0.5**0.5], [0.5**0.5, 1]], seed=0).cdf
    alive, knocked_in = norm.cdf(first), both([first, barrier])
    recovered = np.exp(2 * (RATE - YIELDS[1])) * both([first - VOLS[1], barrier - VOLS[1] * 2**0.5])
    at_maturity = alive + 0.16 * (alive - both([first, trigger])) - knocked_in + recovered
    expected = 1.08 * (1 - alive) * np.exp(-RATE) + at_maturity * np.exp(-2 * RATE)
    note = cm.Autocallable([1, 2], [1, 0.9], 0.08, knock_in=0.6, memory=True, assets=["B"])
    assert_price(note, expected, 400_000)


def test_each_date_has_its_own_payment():
    note = cm.Autocallable([1, 2], 9, 0.1, 0, notional=1000, payment_dates=[1.1, 2.3])
    expected = 100 * np.exp(-1.1 * RATE) + 1100 * np.exp(-2.3 * RATE)
    assert exact_price(note) == pytest.approx(expected)
    assert exact_price(dataclasses.replace(note, knock_in=0, **DAILY)) == pytest.approx(expected)


def quarterly(start):
    return ql.MakeSchedule(start, start + ql.Period("1Y"), ql.Period("3M"), calendar=ql.TARGET())


def test_a_quantlib_schedule_opens_with_the_start():
    schedule = quarterly(TODAY + 30)
    dates = [date.to_date() for date in schedule]
    note = cm.Autocallable(schedule)
    assert (note.start_date, note.schedule) == (dates[0], dates[1:])
    with pytest.raises(cm.CorrModelsError, match="opens with the start date, 2025-02-14"):
        cm.Autocallable(schedule, start_date=TODAY)


def test_a_running_note_remembers_its_coupon_and_its_initial_levels():
    start, first, *rest = quarterly(TODAY - 120)
    fixings = {start: SPOTS / 0.8, first: SPOTS * 0.5}
    running = cm.Autocallable(quarterly(start), 1.0, 0.02, 0.7, 0.6, memory=True, fixings=fixings)
    fresh = cm.Autocallable(rest, 1.25, [0.04, 0.02, 0.02], 0.875, 0.75, memory=True, put_strike=1.25)
    prices = cm.price({"running": running, "fresh": fresh}, GENERATOR, 5000, seed=1).price.values
    assert prices[0] == pytest.approx(prices[1])
    with pytest.raises(cm.CorrModelsError, match=f"no fixing of 'A', 'B', 'C' on {first.ISO()}"):
        cm.price(dataclasses.replace(running, fixings={start: SPOTS}), GENERATOR)


def test_a_note_that_was_called_is_worth_what_is_still_to_be_paid():
    start, first, *_ = schedule = quarterly(TODAY - 95)
    note = cm.Autocallable(schedule, 1.0, 0.02, fixings={start: SPOTS, first: SPOTS * 1.1})
    assert exact_price(note) == 0
    lagged = dataclasses.replace(note, payment_lag_days=10)
    assert exact_price(lagged) == pytest.approx(1.02 * np.exp(-RATE * (first + 10 - TODAY) / 365))


def test_a_past_knock_in_holds_and_needs_no_later_fixing():
    fixings = {TODAY - 30: SPOTS, TODAY - 29: SPOTS * 0.5}
    note = cm.Autocallable([0.25], 9, knock_in=0.6, start_date=TODAY - 30, fixings=fixings, **DAILY)
    put = cm.WorstOfOption("put", 1.0, 0.25)
    prices = cm.price({"note": note, "put": put}, GENERATOR, 5000, seed=1).price.values
    assert prices[0] == pytest.approx(np.exp(-RATE / 4) - prices[1])
    with pytest.raises(cm.CorrModelsError, match=r"no fixing .* on 2024-12-18"):
        cm.price(dataclasses.replace(note, knock_in=0.4), GENERATOR)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trigger": 100}, "trigger .*0.7 for 70%"),
        ({"trigger": [1, 0.9]}, "one for each of 3 dates, not 2"),
        ({"coupon": 5}, "coupon .*at most 1"),
        ({"knock_in": 60}, "knock_in .*0.7 for 70%"),
        ({"knock_in": None, **DAILY}, "need knock_in"),
        ({"knock_in_schedule": [0.5]}, "needs knock_in_observed"),
        ({"schedule": [1, 3, 2]}, "schedule must increase"),
        ({"schedule": [-1, 1, 2]}, "give start_date for a running trade"),
        ({"schedule": 3}, "schedule must be a list"),
        ({"schedule": [-3, -2, -1], "start_date": -4}, "expired"),
    ],
)
def test_bad_terms_are_named(changes, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        cm.price(dataclasses.replace(NOTE, **changes), GENERATOR)
