"""QuantLib's Heston processes, with and without a leverage function."""

import numpy as np
import pytest
import QuantLib as ql

import corrmodels as cm
import corrmodels_quantlib as cmql
from corrmodels.market import black
from corrmodels.market.dupire import implied_vols
from tests.helpers import assert_within_errors
from tests.heston import ALONE
from tests.quantlib import desk

TERMS = 0.04, 1.5, 0.05, 0.6, -0.7
EXPIRY = desk.TODAY + 365


def heston(spot=None, counter=desk.ACT365, kind=ql.HestonProcess, jumps=()):
    quote = ql.QuoteHandle(spot or ql.SimpleQuote(100.0))
    return kind(desk.curve(0.03, counter), desk.curve(0.01, counter), quote, *TERMS, *jumps)


def vanilla(process, kind, strike):
    option = ql.VanillaOption(ql.PlainVanillaPayoff(kind, strike), ql.EuropeanExercise(EXPIRY))
    option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process)))
    return option.NPV()


@pytest.mark.parametrize("counter", [desk.ACT365, ql.Actual360(), ql.Business252(ql.WeekendsOnly())])
def test_a_heston_process_keeps_its_vols_beside_a_black_scholes_one(counter):
    process = heston(counter=counter)
    other = desk.process(desk.flat_vol(0.2, counter))
    market = cmql.market({"A": process, "B": other}, horizon=1.0, discount=process.riskFreeRate())
    forward, moneyness = market.forwards(1.0)[0], np.array([1.0, 1.1, 1.2])
    prices = [vanilla(process, ql.Option.Call, forward * each) for each in moneyness]
    expected = black.implied_vol(prices / (forward * market.discount(1.0)), moneyness, 1.0)
    assert market.stochastic_names == ("A",)
    errors = implied_vols(market.asset("A")).implied_vol(1.0, moneyness) - expected
    assert np.ptp(errors) < 3e-4
    assert np.abs(errors).max() < 1e-3  # these local vols spread each week's variance over its weekend


def check_barriers(leverage, mixing, n_paths):
    process = heston()
    generator = cm.PathGenerator(cmql.market({"A": (process, leverage, mixing)}, horizon=1.0), ALONE)
    terms = ql.HestonModel(process), 100, 200, 40, 0, ql.FdmSchemeDesc.Hundsdorfer(), leverage, mixing
    options, expected = {}, []
    for kind, side, level in (("call", "down", 90.0), ("put", "down", 75.0), ("call", "up", 130.0)):
        payoff = ql.PlainVanillaPayoff(getattr(ql.Option, kind.title()), 100.0)
        barrier = getattr(ql.Barrier, f"{side.title()}Out")
        option = ql.BarrierOption(barrier, level, 0.0, payoff, ql.EuropeanExercise(EXPIRY))
        option.setPricingEngine(ql.FdHestonBarrierEngine(*terms))
        expected.append(option.NPV())
        options[f"{side} {kind}"] = cm.BarrierBasketOption(
            kind, 100.0, 1.0, {"A": 1}, level, f"{side}-and-out", barrier_observed="continuous"
        )
    found = cm.price(options, generator, n_paths, 1, control_variates=True)
    assert_within_errors(found.price, found.stderr, expected, 0.005)


def rising_leverage():
    table = ql.Matrix([[0.9, 0.8], [1.2, 1.3], [1.7, 1.9]])
    return ql.FixedLocalVolSurface(desk.TODAY, [0.01, 1.0], [60, 100, 150], table, desk.ACT365)


def test_a_leverage_and_a_mixing_factor_are_copied():
    leverage, levels = rising_leverage(), [70.0, 100.0, 140.0]
    asset = cmql.market({"A": (heston(), leverage, 0.5)}).asset("A")
    assert asset.heston == cm.Heston(0.04, 1.5, 0.05, 0.3, -0.7)
    np.testing.assert_allclose(asset.leverage(0.6, levels), [leverage.localVol(0.6, k) for k in levels], rtol=2e-3)


@pytest.mark.study
def test_barriers_match_finite_differences_under_a_leverage():
    check_barriers(rising_leverage(), 0.8, 30_000)


@pytest.mark.study
def test_barriers_match_under_quantlibs_calibrated_leverage():
    flat, paths = ql.LocalConstantVol(desk.TODAY, 0.25, desk.ACT365), ql.MTBrownianGeneratorFactory(1)
    check_barriers(ql.HestonSLVMCModel(flat, ql.HestonModel(heston()), paths, EXPIRY).leverageFunction(), 1.0, 500_000)


def test_a_live_instrument_follows_its_spot():
    spot = ql.SimpleQuote(100.0)
    process = heston(spot)
    put = cmql.Instrument(cm.BasketOption("put", 100.0, EXPIRY, {"A": 1}), {"A": process}, ALONE, 20_000)
    for level in (100.0, 90.0):
        spot.setValue(level)
        assert_within_errors(put.NPV(), put.errorEstimate(), vanilla(process, ql.Option.Put, 100.0))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (lambda: heston(kind=ql.BatesProcess, jumps=(0.1, -0.1, 0.1)), "assets do not jump"),
        (lambda: (heston(), 1.2), "must be a QuantLib LocalVolTermStructure"),
        (lambda: ql.HestonSLVProcess(heston(), ql.LocalConstantVol(desk.TODAY, 1.0, desk.ACT365)), "heston_process, "),
    ],
)
def test_what_cannot_be_read_is_refused(given, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        cmql.market({"A": given()}, horizon=1.0)
