"""The terms that a note may add to the worst-of autocallable."""

import dataclasses
import pickle

import numpy as np
import pytest

import corrmodels as cm
from tests.payoffs.plain import DAY, RICH, RICH_MARKET, assert_pays_as, fixings_on, level_of
from tests.payoffs.scenarios import GENERATOR, RATE, SPOTS, exact_price

DAILY = {"knock_in_observed": "daily"}
LIZARDS = {"lizard_periods": [2, 3], "lizard_barrier": [0.95, 0.88]}
SHEETS = {
    "best": {"underlying": "best", "trigger": 1.12, "knock_in": 1.0},
    "basket": {"underlying": "basket", "weights": np.array([0.2, 0.5, 0.3]), "knock_in": 0.95, **DAILY},
    "index": {"underlying": "index", "knock_in": 0.95, "memory": True, **DAILY},
    "reverse convertible": {"trigger": None, "coupon_barrier": None, **DAILY},
    "lizards": {**LIZARDS, "lizard_coupon": [0.05, 0.07], "memory": True},
    "lizards that pay what is owed": {**LIZARDS, "coupon_barrier": 1.02, "memory": True, **DAILY},
    "maturity coupon": {"maturity_coupon": 0.1, "coupon_barrier": None, **DAILY},
    "averaged strike": {"strike_days": [0, 10, 20], **DAILY},
    "lookback strike": {"strike_days": [10, 20], "strike_rule": "lowest"},
    "highest strike, averaged end": {"strike_days": [0, 20], "strike_rule": "highest", "final_days": [90, 100, 120]},
    "averaged end on the index": {"final_days": [100, 110], "underlying": "index", "knock_in": 0.97, **DAILY},
    "upside": {"underlying": "basket", "participation": 1.5, "upside_strike": 0.98, "upside_cap": 1.04},
    "swap": {"funding_spread": 0.01, "funding_rate": 0.03, **LIZARDS, **DAILY},
}


def note_of(start, strike_days=None, final_days=None, **terms):
    def times(days):
        return None if days is None else [(start + day) * DAY for day in days]

    terms = {"trigger": 1.05, "coupon": 0.02, "coupon_barrier": 0.92, "knock_in": 0.85} | terms
    if "knock_in_observed" in terms or "lizard_periods" in terms:
        terms["knock_in_schedule"] = times(range(10, 121, 10))
    terms |= {"strike_schedule": times(strike_days), "final_schedule": times(final_days)}
    fixings = fixings_on(range(start, 0, 10))
    return cm.Autocallable(times([30, 60, 90, 120]), start_date=start * DAY, fixings=fixings, **terms)


def payments(note, start, strike_days, final_days, spots, index):
    closes = {day - start: np.append(spots[day], index[day]) for day in spots}
    rule = {"average": np.mean, "lowest": np.min, "highest": np.max}[note.strike_rule]
    initial = rule([closes[day] for day in strike_days], axis=0)

    def level(*days):
        performances = np.mean([closes[day] for day in days], axis=0) / initial
        return level_of(note.underlying, note.weights, performances[:3], performances[3])

    par, missed = float(note.funding_spread is None), 0.0
    for period, day in enumerate([30, 60, 90, 120], start=1):
        now = level(*final_days) if day == 120 else level(day)
        lowest = min(level(each) for each in closes if strike_days[-1] < each <= day)
        called = note.trigger is not None and now >= note.trigger
        owed = note.coupon + missed
        coupon = owed if now >= (note.coupon_barrier or note.trigger or 0) else 0.0
        missed = owed - coupon if note.memory else 0.0
        if not par:
            floating = note.funding_rate * 30 * DAY if start + day < 30 else np.expm1(RATE * 30 * DAY)
            yield start + day, -floating - note.funding_spread * 30 * DAY
        if not called and period in (note.lizard_periods or ()) and lowest >= note.lizard_barrier[period - 2]:
            called, coupon = True, note.lizard_coupon[period - 2] if note.lizard_coupon else owed
        yield start + day, coupon
        if day == 120:
            knocked_in = (lowest if note.knock_in_observed == "daily" else now) < note.knock_in
            if not called:
                yield start + day, min(now - 1, 0) if knocked_in else note.maturity_coupon
            yield start + day, note.participation * max(min(now, note.upside_cap or 9) - note.upside_strike, 0)
        if called or day == 120:
            yield start + day, par
            return


@pytest.mark.parametrize("start", [0, -50, *(pytest.param(day, marks=pytest.mark.study) for day in (-10, 10))])
@pytest.mark.parametrize("terms", SHEETS.values(), ids=SHEETS)
def test_a_note_pays_as_its_term_sheet_says(terms, start):
    note, days = note_of(start, **terms), (terms.get("strike_days", [0]), terms.get("final_days", [120]))
    assert_pays_as(note, range(start, start + 121, 10), lambda *closes: payments(note, start, *days, *closes))


def prices(*notes, generator=GENERATOR):
    return cm.price({str(k): note for k, note in enumerate(notes)}, generator, 512, seed=1, workers=1).price.values


@pytest.mark.parametrize("observed", ["daily", "continuous"])
@pytest.mark.parametrize("knocked_in", [True, False])
def test_a_stated_past_stands_for_its_closes(knocked_in, observed):
    closes = {day * DAY: SPOTS * (0.5 if knocked_in and day == -7 else 0.95) for day in range(-19, 0)}
    terms = {"knock_in": 0.8, "knock_in_observed": observed, "start_date": -20 * DAY, "maturity_coupon": 0.1}
    stated = cm.Autocallable([0.1, 0.2], knocked_in=knocked_in, fixings={-20 * DAY: SPOTS}, **terms)
    replayed = dataclasses.replace(stated, knocked_in=None, fixings=stated.fixings | closes)
    first, second, opposite = prices(stated, replayed, dataclasses.replace(stated, knocked_in=not knocked_in))
    assert first == pytest.approx(second)
    assert (opposite - first) * (1 if knocked_in else -1) > 0.03
    with pytest.raises(cm.CorrModelsError, match="no fixing"):
        prices(dataclasses.replace(stated, knocked_in=None))


def test_a_stated_past_is_checked_against_the_coupon_dates_and_leaves_today_open():
    fixings = {-20 * DAY: SPOTS / 0.7, -5 * DAY: SPOTS}
    note = cm.Autocallable([0.1], 9, knock_in=0.8, knocked_in=False, start_date=-20 * DAY, fixings=fixings, **DAILY)
    today, before = prices(note, dataclasses.replace(note, knocked_in=True))
    assert today == pytest.approx(before)
    with pytest.raises(cm.CorrModelsError, match="knocked_in is False, but the fixings of 2025-01-10"):
        prices(dataclasses.replace(note, schedule=[-5 * DAY, 0.1]))


def test_a_stated_lizard_needs_no_closes():
    terms = {"start_date": -20 * DAY, "fixings": {-20 * DAY: SPOTS}, "lizard_periods": 1, "lizard_barrier": 0.1}
    note = cm.Autocallable([0.1, 0.2], None, lizard_coupon=0.05, lizard_touched=False, **terms)
    assert exact_price(note) == pytest.approx(1.05 * np.exp(-0.1 * RATE))
    assert exact_price(dataclasses.replace(note, lizard_touched=True)) == pytest.approx(np.exp(-0.2 * RATE))


def test_a_swap_with_no_spread_is_the_note_less_par():
    note = note_of(0, **SHEETS["lizards"])
    funded, swap = (
        cm.price(each, RICH, 4000, seed=1) for each in (note, dataclasses.replace(note, funding_spread=0.0))
    )
    assert float(swap.price) == pytest.approx(float(funded.price) - 1, abs=1e-12)


def test_a_subclass_and_a_pickle_replay_the_same_past():
    class Own(cm.Autocallable):
        pass

    note = note_of(-50, **SHEETS["lizards that pay what is owed"], payment_lag_days=30)
    note.coupon_barrier = 0.9
    own = Own(**{field.name: getattr(note, field.name) for field in dataclasses.fields(note)})
    book = {"note": note, "own": own, "pickled": pickle.loads(pickle.dumps(note))}
    values = cm.price(book, cm.PathGenerator(RICH_MARKET, GENERATOR.process), 20_000, seed=1).price.values
    assert values == pytest.approx(values[0], rel=1e-12)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"underlying": "average"}, "underlying must be one of"),
        ({"underlying": "index", "assets": ["A"]}, "takes no assets"),
        ({"weights": [0.5, 0.3, 0.2]}, 'weights need underlying="basket"'),
        ({"underlying": "basket", "weights": [50, 30, 20]}, "must sum to 1"),
        ({"knocked_in": True}, "one at maturity has no past"),
        ({"knocked_in": "no", **DAILY}, "knocked_in must be True or False"),
        ({"knocked_in": True, "start_date": 0.5, **DAILY}, "not watched until"),
        ({"knock_in": None, "maturity_coupon": 0.1}, "need knock_in"),
        ({"lizard_barrier": 0.8}, "needs lizard_periods"),
        ({"lizard_periods": 3, "lizard_barrier": 0.8}, "before the last"),
        ({"lizard_periods": [1, 2], "lizard_barrier": 0.8}, "below the one before"),
        ({"lizard_periods": 1, "lizard_barrier": 80}, "0.7 for 70%"),
        ({"participation": 1, "upside_cap": 0.3}, "1.3 for 130%"),
        ({"upside_cap": 1.3}, "need participation"),
        ({"strike_rule": "lowest"}, "needs strike_schedule"),
        ({"strike_schedule": [0.5, 1]}, "before the first date"),
        ({"final_schedule": [2.9, 3.1]}, "end by the last date"),
        ({"funding_spread": 50}, "basis points"),
        ({"funding_rate": 0.03}, "needs funding_spread"),
        ({"funding_spread": 0, "start_date": -0.1, "fixings": {-0.1: SPOTS}}, "give its floating rate"),
    ],
)
def test_bad_terms_are_named(terms, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        prices(cm.Autocallable([1, 2, 3], **{"knock_in": 0.6} | terms))
