import dataclasses
import gc
import weakref

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import corrmodels as cm
import corrmodels_quantlib as cmql
from corrmodels_quantlib import _instrument, _market
from tests.helpers import assert_within_errors
from tests.quantlib.desk import ACT365, TODAY, process, surface

EXPIRY = TODAY + 200
BASKET = cm.BasketOption("call", 150, EXPIRY, {"A": 1, "B": 1})


def floating_curve(quote):
    return ql.FlatForward(0, ql.NullCalendar(), ql.QuoteHandle(quote), ACT365)


def floating_vol(quote):
    return ql.BlackConstantVol(0, ql.NullCalendar(), ql.QuoteHandle(quote), ACT365)


class Desk:
    """Two assets on quotes and relinkable handles, which follow the evaluation date."""

    def __init__(self):
        self.spot, self.vol, self.rate, self.rho = map(ql.SimpleQuote, (100.0, 0.2, 0.03, 0.5))
        self.rates = ql.RelinkableYieldTermStructureHandle(floating_curve(self.rate))
        self.vols = ql.RelinkableBlackVolTermStructureHandle(floating_vol(self.vol))
        self.spots = ql.RelinkableQuoteHandle(self.spot)
        self.processes = {
            "A": ql.BlackScholesProcess(self.spots, self.rates, self.vols),
            "B": process(floating_vol(ql.SimpleQuote(0.3)), 50.0, self.rates, self.rates),
        }

    def instrument(self, payoff=BASKET):
        return cmql.Instrument(payoff, self.processes, self.rho, 2000)


def move_date(days):
    ql.Settings.instance().evaluationDate += days


CHANGES = {
    "spot": (lambda desk: desk.spot.setValue(desk.spot.value() + 1), ["A"]),
    "vol": (lambda desk: desk.vol.setValue(desk.vol.value() + 0.01), ["A"]),
    "rate": (lambda desk: desk.rate.setValue(desk.rate.value() + 0.01), ["A", "B"]),
    "correlation": (lambda desk: desk.rho.setValue(desk.rho.value() - 0.1), []),
    "relinked spot": (lambda desk: desk.spots.linkTo(ql.SimpleQuote(90.0)), ["A"]),
    "relinked curve": (lambda desk: desk.rates.linkTo(floating_curve(ql.SimpleQuote(0.0))), ["A", "B"]),
    "relinked vol": (lambda desk: desk.vols.linkTo(floating_vol(ql.SimpleQuote(0.4))), ["A"]),
    "date": (lambda desk: move_date(7), ["A", "B"]),
}


@pytest.fixture
def work(monkeypatch):
    """The names that are read, and "price" for each valuation."""
    done, read, price = [], _market.Source.read, _instrument.price
    monkeypatch.setattr(_market.Source, "read", lambda self, key, days: done.append(key) or read(self, key, days))
    monkeypatch.setattr(_instrument, "price", lambda *a, **k: done.append("price") or price(*a, **k))
    return done


@pytest.mark.parametrize(("change", "reread"), CHANGES.values(), ids=CHANGES)
def test_a_change_gives_a_fresh_instruments_value_and_rereads_only_itself(change, reread, work):
    desk = Desk()
    option = desk.instrument()
    assert work == []
    before = option.NPV()
    work.clear()
    change(desk)
    assert work == []
    after = option.NPV(), option.errorEstimate()
    assert option.NPV() != before
    assert work == [*reread, "price"]
    fresh = desk.instrument()
    assert after == (fresh.NPV(), fresh.errorEstimate())


@given(st.lists(st.tuples(st.sampled_from(list(CHANGES)), st.booleans()), max_size=4))
def test_any_sequence_of_changes_and_valuations(steps):
    ql.Settings.instance().evaluationDate = TODAY
    desk = Desk()
    option = desk.instrument()
    for name, valued in steps:
        CHANGES[name][0](desk)
        if valued:
            option.NPV()
    assert option.NPV() == desk.instrument().NPV()


def test_it_moves_with_quantlibs_own_instrument():
    desk = Desk()
    terms = ql.MinBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Put, 55)), ql.EuropeanExercise(EXPIRY)
    theirs, ours = ql.BasketOption(*terms), cmql.Instrument(cmql.payoff(*terms), desk.processes, 0.5)
    theirs.setPricingEngine(ql.StulzEngine(*desk.processes.values(), 0.5))
    for change in (
        lambda: None,
        lambda: desk.spot.setValue(50),
        lambda: move_date(150),
        lambda: move_date(50),
    ):
        change()
        assert_within_errors(ours.NPV(), ours.errorEstimate(), theirs.NPV())
        assert ours.isExpired() == theirs.isExpired()
    assert ours.isExpired()


def test_a_smile_is_fitted_again_when_its_spot_moves():
    desk = Desk()
    desk.vols.linkTo(surface(interpolation="bicubic"))
    matrix = cm.equicorrelation(2, 0.5)
    arguments = BASKET, desk.processes, cm.MRC(matrix, 2.0, matrix, 0.5), 1000
    option = cmql.Instrument(*arguments)
    before = option.generator().market.asset("A").vol(0.3, 100.0)
    desk.spot.setValue(104)
    assert option.NPV() == cmql.Instrument(*arguments).NPV()
    assert option.generator().market.asset("A").vol(0.3, 100.0) != before


def test_instruments_share_a_live_market_and_its_discount_curve(work):
    desk, rate = Desk(), ql.SimpleQuote(0.0)
    live = cmql.LiveMarket(desk.processes, horizon=1, discount=floating_curve(rate))
    book = [cmql.Instrument(payoff, live, 0.5, 1000) for payoff in (BASKET, cm.IndexOption("put", 100, EXPIRY))]
    before = np.array([each.NPV() for each in book])
    rate.setValue(0.073)
    assert [each.NPV() for each in book] == pytest.approx(before * np.exp(-0.04))
    assert work == ["A", "B", *["price"] * 4]
    book[0].recalculate()
    assert work[6:] == ["A", "B", "price"]


def test_a_function_chooses_the_correlation_for_each_new_market():
    desk, spots = Desk(), []

    def calibrate(market):
        spots.append(market.spots[0])
        return cm.equicorrelation(2, 50 / market.spots[0])

    option = cmql.Instrument(BASKET, desk.processes, calibrate, 2000)
    assert option.NPV() == option.NPV() == desk.instrument().NPV()
    desk.spot.setValue(125)
    desk.rho.setValue(0.4)
    assert (option.NPV(), spots) == (desk.instrument().NPV(), [100, 125])


def test_a_failure_never_leaves_a_stale_value():
    desk = Desk()
    option = desk.instrument()
    value = option.NPV()
    for quote, good in ((desk.spot, 100.0), (desk.rho, 0.5)):
        quote.setValue(-2)
        for _ in range(2):
            with pytest.raises(cm.CorrModelsError, match="-2"):
                option.NPV()
        quote.setValue(good)
        assert option.NPV() == value


@pytest.mark.filterwarnings("ignore:some fixings look like")
def test_a_trade_needs_its_fixing_once_the_date_has_moved_past_it():
    option = Desk().instrument(cm.WorstOfOption("put", 1.0, EXPIRY, start_date=TODAY))
    option.NPV()
    move_date(1)
    with pytest.raises(cm.CorrModelsError, match="no fixing of 'A', 'B' on 2025-01-15"):
        option.NPV()
    values = []
    for fixing in (100, 200):
        option.payoff = dataclasses.replace(option.payoff, fixings={TODAY: [fixing, 50]})
        values.append(option.NPV())
    assert values[1] > 3 * values[0] > 0


def test_a_trade_expires_with_its_payment():
    desk = Desk()
    lagged = dataclasses.replace(BASKET, payment_lag_days=3, fixings={EXPIRY: {"A": 110, "B": 50}})
    options = [desk.instrument(payoff) for payoff in (lagged, cm.EverestOption(EXPIRY))]
    move_date(201)
    assert [each.NPV() for each in options] == pytest.approx([10 * np.exp(-0.06 / 365), 0])
    move_date(2)
    assert (options[0].isExpired(), options[0].NPV(), options[0].errorEstimate()) == (True, 0, 0)


def test_quantlib_does_not_keep_it_alive():
    desk = Desk()
    live = cmql.LiveMarket(desk.processes, horizon=1)
    references = [weakref.ref(live), weakref.ref(live.current())]
    del live
    gc.collect()
    desk.spot.setValue(1)
    assert [each() for each in references] == [None, None]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"payoff": ql.PlainVanillaPayoff(ql.Option.Call, 1)}, "convert QuantLib's"),
        ({"market": cm.Market.flat([1], 0.2)}, "follows no quotes"),
        ({"market": ql.StochasticProcessArray([process()], [[1]])}, "does not reveal its processes"),
        ({"correlation": "high"}, "correlation must be a finite number"),
        ({"correlation": ql.QuoteHandle()}, "the quote for correlation"),
        ({"repair": True}, "go to LiveMarket"),
        ({"sobel": True}, "did you mean 'sobol'"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        cmql.Instrument(**{"payoff": BASKET, "market": Desk().processes, "correlation": 0.5, **changes}).NPV()
