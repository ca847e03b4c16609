"""Curves, dates, dividends and arguments."""

import datetime
import pickle

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import corrmodels as cm
import corrmodels_quantlib as cmql
from tests.quantlib.desk import ACT365, TODAY, curve, flat_vol, process, surface

COUNTERS = [
    ACT365,
    ql.Actual360(),
    ql.Thirty360(ql.Thirty360.BondBasis),
    ql.ActualActual(ql.ActualActual.ISDA),
    ql.Business252(ql.TARGET()),
]


def zero_curve(counter=ACT365, last=1100):
    dates = [TODAY + days for days in (0, 90, 365, last)]
    return ql.YieldTermStructureHandle(ql.ZeroCurve(dates, [0.01, 0.015, 0.03, -0.005], counter))


def test_names_weights_and_date():
    market = cmql.market(
        {"BASF": process(spot=50.0), "SAP": process(0.3)}, weights={"SAP": 0.4, "BASF": 0.6}, horizon=2.0
    )
    assert (market.names, market.date, market.horizon) == (("BASF", "SAP"), datetime.date(2025, 1, 15), 2.0)
    assert list(market.spots) == [50, 100]
    assert list(market.weights) == [0.6, 0.4]
    assert market.asset("SAP").vol.is_flat
    assert market.asset("SAP").vol(0.5, 80.0) == pytest.approx(0.3)
    assert market.notes == ()


def test_a_list_is_numbered_and_the_copy_needs_no_quantlib():
    market = cmql.market([process(surface()), process()], horizon=TODAY + 73)
    assert (market.names, market.horizon) == (("S0", "S1"), 0.2)
    assert b"QuantLib" not in pickle.dumps(market)


def test_every_kind_of_black_scholes_process():
    spot, vol = ql.QuoteHandle(ql.SimpleQuote(100)), ql.BlackVolTermStructureHandle(flat_vol(0.2))
    kinds = [
        ql.BlackScholesMertonProcess(spot, curve(0.01), curve(0.03), vol),
        ql.BlackScholesProcess(spot, curve(0.03), vol),
        ql.BlackProcess(spot, curve(0.03), vol),
        ql.GarmanKohlagenProcess(spot, curve(0.05), curve(0.03), vol),
    ]
    assert cmql.market(kinds, horizon=1).forwards(1.0) == pytest.approx(100 * np.exp([0.02, 0.03, 0, -0.02]))


@given(*[st.sampled_from(COUNTERS)] * 3, st.integers(1, 400))
def test_each_structure_keeps_its_own_day_counter(rates, yields, vols, day):
    source = process(flat_vol(0.25, vols), rate=zero_curve(rates), dividend_yield=curve(0.02, yields))
    market, date, t = cmql.market([source], horizon=1.1), TODAY + day, day / 365
    discount = source.riskFreeRate().discount(date)
    assert market.discount(t) == pytest.approx(discount, rel=1e-11)
    assert market.forwards(t)[0] == pytest.approx(100 * source.dividendYield().discount(date) / discount)
    accrued = sum(market.asset(0).vol((n + 0.5) / 365, 100.0) ** 2 for n in range(day)) / 365
    assert accrued == pytest.approx(source.blackVolatility().blackVariance(date, 100.0), abs=1e-10)


@pytest.mark.parametrize(
    ("changes", "what"),
    [
        ({"rate": curve(0.03, reference=TODAY + 2)}, "risk-free curve"),
        ({"dividend_yield": curve(0.03, reference=TODAY - 1)}, "dividend curve"),
        ({"vol": flat_vol(0.2, reference=TODAY - 30)}, "vol surface"),
    ],
)
def test_reference_dates_that_differ_between_assets(changes, what):
    with pytest.raises(cm.CorrModelsError, match=f"reference date of the {what} of B is .* 2025-01-15"):
        cmql.market({"A": process(), "B": process(**changes)}, horizon=1)


def test_vols_that_accrue_on_different_days_are_reported():
    weekdays = process(flat_vol(0.2, ql.Business252(ql.WeekendsOnly())))
    with pytest.warns(cm.CorrModelsWarning, match=f"A and B .* {(5 / 7) ** 0.5:.1%} of their correlation"):
        cmql.market({"A": weekdays, "B": process()}, horizon=TODAY + 364)
    assert not cmql.market([weekdays, weekdays], horizon=1).notes
    assert not cmql.market([process(flat_vol(0.2, ql.Actual360())), process()], horizon=1).notes


def test_a_dated_dividend_stays_on_its_date():
    terms = {"dividends": {"S0": [cm.Dividend(TODAY + 73, proportional=0.05), cm.Dividend(TODAY, cash=1)]}}
    asset = cmql.market([process()], horizon=1, **terms).assets[0]
    assert asset.dividends == (cm.Dividend(0.2, proportional=0.05),)
    assert asset.past_dividends == (cm.Dividend(0.0, cash=1),)


def test_reference_dates_that_differ_from_the_evaluation_date():
    ql.Settings.instance().evaluationDate = TODAY + 5
    with pytest.raises(cm.CorrModelsError, match=r"is 2025-01-15, but .* evaluation date is 2025-01-20"):
        cmql.market([process()], horizon=1)


def test_past_the_last_pillar():
    rates = zero_curve(last=500)
    assert cmql.market([process(rate=rates)]).horizon == 500 / 365
    with pytest.raises(cm.CorrModelsError, match=r"last pillar of the risk-free curve of S0, 2026-05-30"):
        cmql.market([process(rate=rates)], horizon=2)
    rates.enableExtrapolation()
    market = cmql.market([process(rate=rates)], horizon=2)
    assert market.discount(2.0) == pytest.approx(rates.discount(2.0))
    assert "extrapolated by QuantLib past its last pillar" in market.notes[0]


def test_a_payment_after_the_horizon_is_discounted_on_the_curve():
    rates = zero_curve()
    assert cmql.market([process(rate=rates)], horizon=0.5).discount(2.0) == pytest.approx(rates.discount(2.0))


def test_quantlib_matrices_and_arrays_are_taken_as_they_are():
    matrix = ql.Matrix([[1, 0.4], [0.4, 1]])
    market = cmql.market([process(), process()], ql.Array([0.3, 0.7]), horizon=1, correlation=matrix)
    assert (market.weights[1], market.correlation[0, 1]) == (0.7, 0.4)
    assert cm.MRC(matrix, 1.0, matrix, 0.2).c[0, 1] == 0.4


@pytest.mark.parametrize("pinned", [True, False])
def test_global_settings_and_extrapolation_are_left_as_found(pinned):
    settings = ql.Settings.instance()
    if not pinned:
        settings.resetEvaluationDate()
    today, changes = settings.evaluationDate, []
    vol, rates = flat_vol(0.2, reference=today), curve(0.03, reference=today)
    moving = ql.FlatForward(0, ql.NullCalendar(), 0.0, ACT365)  # hears of every change of date
    observer = ql.Observer(lambda: changes.append(1))
    observer.registerWith(moving)
    cmql.market([process(vol, rate=rates, dividend_yield=rates)], horizon=1)
    assert (settings.evaluationDate, changes) == (today, [])
    assert not vol.allowsExtrapolation()
    assert not rates.allowsExtrapolation()


def test_risk_free_curves_that_differ_need_a_discount_curve():
    processes = {"A": process(rate=0.03), "B": process(rate=0.04)}
    with pytest.raises(cm.CorrModelsError, match=r"curves of A and B differ.*discount="):
        cmql.market(processes, horizon=1)
    market = cmql.market(processes, horizon=1, discount=ql.FlatForward(TODAY, 0.02, ACT365))
    assert market.discount(1.0) == pytest.approx(np.exp(-0.02))
    assert market.forwards(1.0) == pytest.approx(100 * np.exp([0.02, 0.03]))


def test_a_quanto_asset_does_not_discount():
    terms = cm.Quanto(fx_vol=0.1, correlation=-0.3)
    market = cmql.market({"US": process(rate=0.05), "EU": process()}, horizon=1, quanto={"US": terms})
    assert market.asset("US").quanto == terms
    assert market.discount(1.0) == pytest.approx(np.exp(-0.03))
    with pytest.raises(cm.CorrModelsError, match="every asset is a quanto"):
        cmql.market({"US": process()}, horizon=1, quanto={"US": terms})


def test_dividends_still_to_come():
    paid = [
        ql.FixedDividend(9.0, TODAY),
        ql.FixedDividend(2.0, TODAY + 73),
        cm.Dividend(0.5, proportional=0.1),
    ]
    market = cmql.market({"A": process(rate=0.0, dividend_yield=0.0)}, horizon=1, dividends={"A": paid})
    assert market.asset("A").forward([0.1, 0.2, 0.5]) == pytest.approx([100, 98, 88.2])


def test_the_index_travels_with_its_surface():
    index = process(surface(interpolation="bicubic"))
    market = cmql.market([process(spot=30.0)], horizon=1, index=index)
    strikes = market.index.forward(1.0) * np.array([0.8, 1.0, 1.2])
    assert market.index_level == 100
    assert market.index.surface.implied_vol(1.0, [0.8, 1.0, 1.2]) == pytest.approx(
        [index.blackVolatility().blackVol(1.0, strike) for strike in strikes], abs=1e-4
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"processes": {}}, "at least one"),
        ({"processes": {"A": 0.2}}, "process of A must be a QuantLib GeneralizedBlackScholesProcess"),
        ({"processes": {"A": process(spot=-1.0)}}, "spot of A must be positive"),
        ({"processes": {"A": process(20.0)}}, "vol surface of A .*0.2 for 20%"),
        ({"processes": {"A": process(rate=ql.YieldTermStructureHandle())}}, "process of A: empty Handle"),
        ({"horizon": TODAY - 1}, "horizon.* must be positive"),
        ({"weights": [0.5, 0.5]}, "weights needs one value for each of 1 assets"),
        ({"discount": 0.03}, "discount must be a QuantLib yield curve"),
        ({"dividends": {"a": []}}, "a name in dividends must be one of 'A'"),
        ({"dividends": {"A": 2.0}}, "dividend of A must be"),
        ({"dividends": {"A": [ql.FractionalDividend(0.02, TODAY + 9)]}}, "proportional=rate"),
        ({"quanto": {"A": 0.3}}, "must be a corrmodels.Quanto"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        cmql.market(**{"processes": {"A": process()}, "horizon": 1, **arguments})
