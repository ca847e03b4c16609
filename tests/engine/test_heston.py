"""Assets with a Heston variance."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import corrmodels as cm
from corrmodels.kernels.heston import variance_shapes
from corrmodels.market.dupire import implied_vols
from corrmodels.market.quanto import quanto_forward
from tests.helpers import assert_mean, assert_within_errors
from tests.heston import ALONE, MILD, WILD, exact_vols, one_name, simulated_vols


def two_names(**terms):
    market = cm.Market.flat([1.0, 1.0], 0.2, rate=0.0, names=["A", "B"]).replace(**terms)
    uncorrelated = dataclasses.replace(MILD, rho=0.0)
    return market.with_asset("A", heston=uncorrelated, leverage=1).with_asset("B", heston=uncorrelated, leverage=1)


def check_hestons_vols(heston, years, n_paths, slack):
    moneyness = np.exp(np.array([-0.35, -0.15, 0.0, 0.1]) * years**0.5)
    expected = exact_vols(heston, years, moneyness)
    found = simulated_vols(one_name(heston=heston, leverage=1), years, moneyness, expected, n_paths)
    assert_within_errors(*found, expected, slack)


@pytest.mark.parametrize("heston", [MILD, WILD])
def test_hestons_own_vanillas_match_quantlib(heston):
    check_hestons_vols(heston, 1.0, 30_000, 0.0)


@pytest.mark.study
@pytest.mark.parametrize("years", [0.2, 1.0, 5.0])
@pytest.mark.parametrize("heston", [MILD, WILD, cm.Heston(0.09, 1, 0.09, 1, -0.3), cm.Heston(0.02, 4, 0.05, 1, 0.5)])
def test_hestons_own_vanillas_match_to_five_years(heston, years):
    check_hestons_vols(heston, years, 400_000, 1e-4)


def test_the_variances_surprise_has_mean_0_and_variance_1_between_the_nodes():
    table, z = variance_shapes().reshape(-1, 4).astype(float), np.linspace(-9, 9, 36_001)
    weights = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
    for node in range(0, 900, 29):
        floor, c0, c1, c2 = (table[node] + table[node + 1]) / 2
        surprise = np.polyval([c2, c1, c0], np.maximum(z, floor))
        # In the upper half the deviation exceeds the mean, which happens only where the variance is all but 0.
        assert weights @ surprise == pytest.approx(0, abs=1e-5 if node < 512 else 2e-4)
        assert weights @ surprise**2 == pytest.approx(1, abs=1e-3)


def test_a_given_leverage_sets_the_vols_that_vanillas_see():
    moneyness, market = np.array([0.7, 1.0, 1.2]), one_name(heston=MILD, leverage=1)
    found = implied_vols(market.asset("A")).implied_vol(1.0, moneyness)
    np.testing.assert_allclose(found, exact_vols(MILD, 1.0, moneyness), atol=2e-4)
    moved = implied_vols(market.with_asset("A", spot=1.3).asset("A")).implied_vol(1.0, moneyness)
    np.testing.assert_allclose(moved, found, atol=1e-8)
    assert market.with_asset("A", vol=cm.LocalVol.flat(0.3)).asset("A").leverage is None
    assert pickle.loads(pickle.dumps(market)).with_asset("A", horizon=2.0).asset("A").leverage is not None


def test_a_quanto_drifts_with_its_own_vol():
    market = one_name(heston=WILD, leverage=1, quanto=cm.Quanto(0.4, 0.9), horizon=1.0)
    spots = cm.PathGenerator(market, ALONE).generate([1.0], 40_000, 1, record="spot").spot.values.ravel()
    assert_mean(spots, quanto_forward(market.asset("A"), 1.0))
    assert spots.mean() > np.exp(-0.36 * 0.2) + 0.02  # the mean of the vol is far below the root of that of its square


def test_a_process_sees_the_instantaneous_vols():
    seen = []

    class Watching(cm.ConstantCorrelation):
        def default_scheme(self):
            class Scheme(type(super().default_scheme())):
                def advance(self, process, state, step):
                    seen.append(step.local_vols)
                    return super().advance(process, state, step)

            return Scheme()

    heston = cm.Heston(0.09, 2.0, 0.04, 0.6, -0.5)
    market = cm.Market.flat([1.0, 1.0], 0.3).with_asset("S1", heston=heston, leverage=0.5)
    cm.PathGenerator(market, Watching(np.eye(2)), dt=0.002).generate([0.5], 4000, 1, workers=1, record="spot")
    variances = 4 * seen[-1][:, 1] ** 2
    np.testing.assert_allclose(seen[-1][:, 0], 0.3)
    assert_mean(variances, heston.mean(0.5))
    assert_mean((variances / heston.mean(0.5) - 1) ** 2, heston.relative_deviation(0.5) ** 2)


@pytest.mark.parametrize("given", [0.0, 1.0, pd.DataFrame(1.0, index=["B", "A"], columns=["B", "A"])])
def test_returns_realise_all_their_correlation_only_under_one_variance(given):
    generator = cm.PathGenerator(two_names(variance_correlation=given), cm.ConstantCorrelation(np.ones((2, 2))))
    spots = generator.generate([1.0], 2000, 1, record="spot").spot.values[:, 0]
    realised = np.corrcoef(np.log(spots).T)[0, 1]
    assert realised == pytest.approx(1) if np.all(given) else 0.6 < realised < 0.85


def test_a_trade_on_some_names_keeps_their_variances_correlation():
    market = two_names(variance_correlation=1.0)
    market = market.replace(assets=[cm.Market.flat([1.0], 0.2).assets[0], *market.assets], weights=None)
    generator = cm.PathGenerator(market, cm.ConstantCorrelation(np.ones((3, 3))))
    assert cm.price(cm.BasketOption("call", 0.0, 1.0, {"A": 1, "B": -1}), generator, 500, 1).price < 1e-6


def test_a_price_depends_on_neither_threads_nor_earlier_trades():
    def price(market, years, workers):
        option = cm.BasketOption("put", 1.0, years, {"A": 1})
        return cm.price(option, cm.PathGenerator(market, ALONE), 10_000, 1, workers).price.item()

    used = one_name(heston=MILD)
    price(used, 0.6, 1)
    assert price(used, 0.25, 2) == price(one_name(heston=MILD), 0.25, 1)


@pytest.mark.study
def test_a_bermudan_sees_the_variance():
    market = cm.Market.flat([1.0], 0.2, rate=0.08, names=["A"]).with_asset("A", heston=WILD, leverage=1)
    days = [73 * k for k in range(1, 6)]
    option = cm.BermudanBasketOption("put", 1.05, [day / 365 for day in days], {"A": 1})
    found = cm.price(option, cm.PathGenerator(market, ALONE), 60_000, 1, control_variates=True)
    with ql.SavedSettings():
        today = ql.Settings.instance().evaluationDate
        curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (0.08, 0.0))
        process = ql.HestonProcess(*curves, ql.makeQuoteHandle(1.0), *dataclasses.astuple(WILD))
        exercise = ql.BermudanExercise([today + day for day in days])
        reference = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 1.05), exercise)
        reference.setPricingEngine(ql.FdHestonVanillaEngine(ql.HestonModel(process), 50, 150, 50))
        assert_within_errors(found.price, found.stderr, reference.NPV(), 2e-4)


def test_coarse_steps_are_warned_of():
    with pytest.warns(cm.CorrModelsWarning, match="too coarse for the leverage of A"):
        cm.PathGenerator(one_name(heston=MILD), ALONE, dt=0.25).generate([0.5], 16, 1)


def test_wishart_covariance_refuses():
    process = cm.WishartCovariance(0.04 * np.eye(2), 3.0, -np.eye(2), 0.1 * np.eye(2), [0.0, 0.0])
    with pytest.raises(cm.CorrModelsError, match="gives Heston variances to 'A', 'B'"):
        cm.PathGenerator(two_names(), process)


@pytest.mark.parametrize(
    ("name", "value"),
    [("v0", 0), ("v0", 20), ("kappa", -1), ("theta", -0.04), ("sigma", 50), ("sigma", np.nan), ("rho", -1.1)],
)
def test_bad_parameters_are_named(name, value):
    with pytest.raises(cm.CorrModelsError, match=f"Heston's {name}"):
        dataclasses.replace(MILD, **{name: value})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: one_name(leverage=1), "no heston variance"),
        (lambda: one_name(heston=0.04), "must be a corrmodels.Heston"),
        (lambda: one_name(heston=MILD, leverage="high"), "a number or a LocalVol"),
        (lambda: one_name(heston=MILD).replace(variance_correlation=-0.1), "at least 0"),
        (lambda: one_name(heston=MILD).replace(variance_correlation=np.eye(3)), "has 3 rows"),
    ],
)
def test_bad_markets_are_refused(build, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        build()
