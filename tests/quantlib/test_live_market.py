"""A live index, and changes of which QuantLib gives no notice."""

import numpy as np
import pytest
import QuantLib as ql

import corrmodels as cm
import corrmodels_quantlib as cmql
from tests.quantlib.desk import ACT365, TODAY, curve, process, skew, surface
from tests.quantlib.test_instrument import EXPIRY, Desk, floating_vol, move_date


@pytest.mark.parametrize("level", [None, 4000.0])
def test_the_index_keeps_the_shares_of_its_first_reading(level):
    desk, scale = Desk(), (level or 100) / 100
    live = cmql.LiveMarket(desk.processes, [0.25, 0.75], 1, index_level=level)
    shares = {"A": 0.25 * scale, "B": 1.5 * scale}
    payoffs = cm.IndexOption("call", 100 * scale, EXPIRY), cm.BasketOption("call", 100 * scale, EXPIRY, shares)
    live.current()
    for change in (lambda: desk.spot.setValue(140), lambda: move_date(7), live.refresh, lambda: desk.spot.setValue(60)):
        change()
        index, basket = (cmql.Instrument(payoff, live, 0.5, 1000).NPV() for payoff in payoffs)
        assert index == pytest.approx(basket, rel=1e-12)
    assert live.current().index_level == pytest.approx(90 * scale)


def test_edited_weights_rebalance_the_index_at_its_level():
    desk, weights = Desk(), {"A": 0.5, "B": 0.5}
    live = cmql.LiveMarket(desk.processes, weights, 1)
    live.current()
    desk.spot.setValue(120)
    weights.update(A=0.2, B=0.8)
    live.refresh()
    assert live.current().index_units == pytest.approx([22 / 120, 88 / 50])


def test_a_quoted_index_has_its_own_level_and_its_members_weights():
    desk, level = Desk(), ql.SimpleQuote(3000.0)
    vols = ql.BlackVolTermStructureHandle(floating_vol(ql.SimpleQuote(0.2)))
    index = ql.BlackScholesProcess(ql.QuoteHandle(level), desk.rates, vols)
    live = cmql.LiveMarket(desk.processes, horizon=1, index=index)
    live.current()
    desk.spot.setValue(150)
    level.setValue(3740)
    assert (live.current().index_level, *live.current().weights) == pytest.approx((3740, 0.6, 0.4))
    with pytest.raises(cm.CorrModelsError, match="not both"):
        cmql.LiveMarket(desk.processes, index=index, index_level=3000)


def test_a_level_that_nobody_gave_stays_nominal_as_it_moves():
    desk = Desk()
    fixings = {TODAY - 9: {"A": 100, "index": 140}}
    option = desk.instrument(cm.OutperformanceOption("A", None, EXPIRY, start_date=TODAY - 9, fixings=fixings))
    option.generator()
    desk.spot.setValue(110)
    with pytest.warns(cm.CorrModelsWarning, match="takes its level for 105"):
        option.NPV()


def solved_surface(local, shift=0.0):
    options, quotes = ql.CalibrationSet(), []
    for days in (40, 100):
        for strike in (80, 90, 100, 110, 120):
            quotes.append(ql.SimpleQuote(float(skew(strike, days / 365, eta=0.3)) + shift))
            call = ql.PlainVanillaPayoff(ql.Option.Call, strike)
            options.push_back((ql.VanillaOption(call, ql.EuropeanExercise(TODAY + days)), quotes[-1]))
    spot = ql.QuoteHandle(ql.SimpleQuote(100.0))
    solved = ql.AndreasenHugeVolatilityInterpl(options, spot, curve(0.03), curve(0.01))
    if local:
        return process(None, local_vol=ql.AndreasenHugeLocalVolAdapter(solved)), quotes
    return process(ql.AndreasenHugeVolatilityAdapter(solved)), quotes


@pytest.mark.filterwarnings("ignore::corrmodels.CorrModelsWarning")
@pytest.mark.parametrize("local", [False, True])
def test_an_andreasen_huge_surface_follows_its_quotes(local):
    (stock, quotes), (higher, _) = solved_surface(local), solved_surface(local, 0.1)
    live = cmql.LiveMarket({"A": stock}, horizon=0.25, repair=True)
    first = live.current()
    assert live.current() is first
    for quote in quotes:
        quote.setValue(quote.value() + 0.1)
    levels = np.array([90.0, 100, 110])
    expected = cmql.market({"A": higher}, horizon=0.25, repair=True).asset("A").vol(0.2, levels)
    for market in (live.current(), cmql.market({"A": stock}, horizon=0.25, repair=True)):
        assert market.asset("A").vol(0.2, levels) == pytest.approx(expected, abs=1e-3)
    for quote in (quotes[0], quotes[-1]):
        before = live.current()
        quote.setValue(quote.value() + 1e-4)
        assert live.current() is not before


def test_tables_of_vols_read_the_same_each_time():
    table = ql.FixedLocalVolSurface(
        TODAY, [0.5, 1], [80, 100, 120], ql.Matrix([[0.3, 0.25], *[[0.2, 0.22]] * 2]), ACT365
    )
    processes = {"A": process(None, local_vol=table), "B": process(surface(interpolation="bicubic"))}
    first, second = (cmql.market(processes, horizon=0.1) for _ in range(2))
    for one, other in zip(first.assets, second.assets, strict=True):
        np.testing.assert_array_equal(one.vol.vols, other.vol.vols)


def test_an_edited_list_of_dividends_is_followed():
    dividends = [ql.FixedDividend(1.0, TODAY + 30)]
    live = cmql.LiveMarket({"A": process(rate=0.0, dividend_yield=0.0)}, horizon=1, dividends={"A": dividends})
    assert live.current() is live.current()
    dividends.append(ql.FixedDividend(2.0, TODAY + 60))
    assert live.current().forwards(1.0) == pytest.approx(97)


def test_a_refresh_reads_new_entries_of_dividends_and_quanto():
    dividends, quanto = {"A": [ql.FixedDividend(1.0, TODAY + 30)]}, {}
    processes = {name: process(rate=0.0, dividend_yield=0.0) for name in "AB"}
    live = cmql.LiveMarket(processes, horizon=1, dividends=dividends, quanto=quanto)
    assert live.current().forwards(1.0) == pytest.approx([99, 100])
    dividends |= {"A": [], "B": [ql.FixedDividend(4.0, TODAY + 60)]}
    quanto["A"] = cm.Quanto(0.1, 0.5)
    live.refresh()
    assert live.current().forwards(1.0) == pytest.approx([100, 96])
    assert live.current().asset("A").quanto == quanto["A"]
