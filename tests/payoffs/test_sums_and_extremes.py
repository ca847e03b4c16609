"""Lookbacks, cliquets, corridors and capped legs."""

import itertools

import numpy as np
import pytest
import QuantLib as ql

import corrmodels as cm
from tests.payoffs.plain import DAY, assert_pays_as, fixings_on, level_of
from tests.payoffs.scenarios import GENERATOR, SPOTS, TODAY, VOLS, WEIGHTS, assert_price, quantlib_process

UNDERLYINGS = [("worst", None), ("best", None), ("basket", WEIGHTS), ("index", None)]
new_and_running = pytest.mark.parametrize("start", [0, -30])


def terms_of(start):
    days = list(range(start, start + 91, 10))
    schedule = [day * DAY for day in days[1:]]
    return days, {"schedule": schedule, "start_date": start * DAY, "fixings": fixings_on(days)}


@new_and_running
@pytest.mark.parametrize(("underlying", "weights"), UNDERLYINGS)
def test_a_cliquet_bounds_each_return_and_their_sum(underlying, weights, start):
    days, terms = terms_of(start)

    def sheet(spots, index):
        total = 0.0
        for before, after in itertools.pairwise(days):
            growth = level_of(underlying, weights, spots[after] / spots[before], index[after] / index[before])
            if underlying == "basket":
                growth = (spots[after] / spots[start]) @ weights / ((spots[before] / spots[start]) @ weights)
            total += np.clip(growth - 1, -0.02, 0.03)
        yield days[-1], np.clip(total, -0.12, 0.2)

    bounds = {"local_floor": -0.02, "local_cap": 0.03, "global_floor": -0.12, "global_cap": 0.2}
    assert_pays_as(cm.CliquetOption(underlying=underlying, weights=weights, **bounds, **terms), days, sheet)


@new_and_running
@pytest.mark.parametrize(
    ("kind", "strike", "underlying", "pays"),
    [
        ("call", 1.02, "index", lambda levels: max(max(levels) - 1.02, 0)),
        ("put", 0.95, "worst", lambda levels: max(0.95 - min(levels), 0)),
        ("call", None, "best", lambda levels: levels[-1] - min(levels)),
        ("put", None, "basket", lambda levels: max(levels) - levels[-1]),
    ],
)
def test_a_lookback_pays_on_its_extreme(kind, strike, underlying, pays, start):
    days, terms = terms_of(start)

    def sheet(spots, index):
        yield (
            days[-1],
            pays([level_of(underlying, None, spots[d] / spots[start], index[d] / index[start]) for d in days]),
        )

    assert_pays_as(cm.LookbackOption(kind, strike, days[-1] * DAY, underlying=underlying, **terms), days, sheet)


def test_daily_lookbacks_are_quantlibs_after_the_shift_of_broadie_glasserman_and_kou():
    spot, shift, years = SPOTS[0], np.exp(0.5826 * VOLS[0] / 252**0.5), 91 * DAY
    exercise, process = ql.EuropeanExercise(TODAY + 91), quantlib_process(0)
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = TODAY
        fixed = ql.ContinuousFixedLookbackOption(spot, ql.PlainVanillaPayoff(ql.Option.Call, 105 * shift), exercise)
        fixed.setPricingEngine(ql.AnalyticContinuousFixedLookbackEngine(process))
        floating = ql.ContinuousFloatingLookbackOption(spot, ql.FloatingTypePayoff(ql.Option.Call), exercise)
        floating.setPricingEngine(ql.AnalyticContinuousFloatingLookbackEngine(process))
        share = spot * process.dividendYield().discount(years)
        expected = {1.05: fixed.NPV() / shift, None: floating.NPV() * shift - (shift - 1) * share}
    for strike, value in expected.items():
        assert_price(cm.LookbackOption("call", strike, years, assets=["A"], notional=spot), value, 50_000, slack=0.02)


def test_a_cliquet_with_a_local_floor_is_quantlibs_performance_option():
    """Which pays each period at its end, so rates are 0."""
    market = cm.Market.flat({"A": SPOTS[0]}, VOLS[0], 0.0, 0.01, date=TODAY)
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = TODAY
        payoff, resets = ql.PercentageStrikePayoff(ql.Option.Call, 1.0), [TODAY + 30, TODAY + 120, TODAY + 210]
        option = ql.CliquetOption(payoff, ql.EuropeanExercise(TODAY + 300), resets)
        option.setPricingEngine(ql.AnalyticPerformanceEngine(quantlib_process(0, rate=0.0)))
        expected = option.NPV()
    cliquet = cm.CliquetOption([*resets[1:], TODAY + 300], local_floor=0.0, start_date=resets[0])
    assert_price(cliquet, expected, generator=cm.PathGenerator(market, cm.ConstantCorrelation(np.eye(1))))


def corridor_variance(closes, levels, observed="both", edges=(0.97, 1.04)):
    """With the share of the returns that count."""
    inside = (np.array(levels) / levels[0] >= edges[0]) & (np.array(levels) / levels[0] <= edges[1])
    counts = {"both": inside[:-1] & inside[1:], "previous": inside[:-1], "current": inside[1:]}[observed]
    return 36 * np.mean(counts * np.diff(np.log(closes)) ** 2), counts.mean()


@new_and_running
@pytest.mark.parametrize(
    ("observed", "conditional", "weights"),
    [("both", False, None), ("previous", True, WEIGHTS), ("current", True, None)],
)
def test_corridor_variance_counts_the_returns_within(observed, conditional, weights, start):
    days, terms = terms_of(start)

    def sheet(spots, index):
        closes = [index[day] if weights is None else spots[day] / spots[start] @ weights for day in days]
        variance, share = corridor_variance(closes, closes, observed)
        share = share if conditional else 1
        yield days[-1], min(variance, 0.02 * share) - 0.01 * share

    terms |= {"corridor": [0.97, 1.04], "corridor_observed": observed, "conditional": conditional, "cap": 0.02}
    assert_pays_as(cm.VarianceSwap(days[-1] * DAY, 0.01, weights, annualisation=36, **terms), days, sheet)


def test_corridors_that_meet_make_the_whole_variance():
    def swap(corridor):
        observed = {"corridor_observed": "previous"} if corridor else {}
        return cm.VarianceSwap(0.1, assets=["B"], corridor=corridor, **observed)

    book = {"down": swap([None, 0.98]), "up": swap([0.98, np.inf]), "all": swap(None)}
    result = cm.risk(book, GENERATOR, 512, seed=1, assets=["B"])
    for values in (result.price.values, result.vega.values):
        assert values[0] + values[1] == pytest.approx(values[2])
        assert values.min() > 0


@new_and_running
@pytest.mark.parametrize(("against", "on"), [("index", "index"), ("basket", "index"), ("index", "own")])
def test_corridor_dispersion_caps_each_leg(against, on, start):
    (days, terms), caps = terms_of(start), {"B": 0.05, "A": 0.02, "C": 0.03}

    def sheet(spots, index):
        members = np.array([spots[day] for day in days]).T
        short = [index[day] if against == "index" else spots[day] / spots[start] @ WEIGHTS for day in days]
        legs = [corridor_variance(each, each if on == "own" else short)[0] for each in members]
        long = WEIGHTS @ np.minimum(legs, [0.02, 0.05, 0.03])
        yield days[-1], long - 1.2 * min(corridor_variance(short, short)[0], 0.01) - 0.003

    terms |= {"corridor": [0.97, 1.04], "corridor_on": on, "member_cap": caps, "index_cap": 0.01, "against": against}
    trade = cm.VarianceDispersion(days[-1] * DAY, 0.003, WEIGHTS, index_weight=1.2, annualisation=36, **terms)
    assert_pays_as(trade, days, sheet)


@new_and_running
def test_straddles_are_capped(start):
    def sheet(spots, index):
        long = WEIGHTS @ np.minimum(np.abs(spots[60] / spots[start] - 1), 0.1)
        yield 60, long - min(abs(index[60] / index[start] - 1), 0.05)

    terms = {"start_date": start * DAY, "fixings": fixings_on([start]), "member_cap": 0.1, "index_cap": 0.05}
    assert_pays_as(cm.StraddleDispersion(60 * DAY, weights=WEIGHTS, **terms), [start, 60], sheet)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cm.VarianceSwap(1, corridor=[70, 110]), "lower level .*0.7 for 70%"),
        (lambda: cm.VarianceSwap(1, corridor=[1.1, 0.7]), "must exceed its lower"),
        (lambda: cm.VarianceSwap(1, corridor=0.7), "a lower and an upper level"),
        (lambda: cm.VarianceSwap(1, conditional=True), "needs a corridor"),
        (lambda: cm.VarianceDispersion(1, corridor_observed="previous"), "needs a corridor"),
        (lambda: cm.VarianceDispersion(1, member_cap=25), "member_cap .*at most 10"),
        (lambda: cm.StraddleDispersion(1, index_cap=0), "index_cap .*positive"),
        (lambda: cm.CliquetOption([1], local_cap=5), "0.05 for 5%"),
        (lambda: cm.CliquetOption([1], global_floor=0.2, global_cap=0.1), "at least global_floor"),
        (lambda: cm.LookbackOption("call", 100, 1), "0.7 for 70%"),
    ],
)
def test_bad_terms_are_named(build, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        cm.price(build(), GENERATOR, 64)
