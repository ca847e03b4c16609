import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
import xarray as xr
from scipy.special import ndtr

import corrmodels as cm
from corrmodels.calibration import implied_constant, implied_correlation
from corrmodels.calibration.smiles import Run
from corrmodels.calibration.target import Target
from tests.calibration.markets import with_flat_index, with_index
from tests.helpers import assert_within_errors

VOLS = (0.2, 0.35)
PAIR = cm.Market.flat([50, 50], VOLS, rate=0.0)


def exact_vol(t, moneyness, rho):
    """The vol of an option on the pair: Black's formula for one asset, integrated over the other."""
    z, weights = np.polynomial.hermite_e.hermegauss(120)
    first, second = (vol * np.sqrt(t) for vol in VOLS)
    strike = np.maximum(moneyness - 0.5 * np.exp(first * z - first**2 / 2), 1e-12)
    forward, deviation = (
        0.5 * np.exp(rho * second * z - (rho * second) ** 2 / 2),
        second * np.sqrt(1 - rho**2),
    )
    d = np.log(forward / strike) / deviation + deviation / 2
    put = (strike * ndtr(deviation - d) - forward * ndtr(-d)) @ weights / weights.sum()
    return ql.blackFormulaImpliedStdDev(ql.Option.Put, moneyness, 1.0, put, 1.0, 0.0, 0.2, 1e-10) / np.sqrt(t)


@pytest.mark.parametrize(("rho", "moneyness"), [(0.62, 1.0), (0.15, 0.8), (-0.4, 1.1)])
def test_one_option_gives_the_correlation_that_priced_it(rho, moneyness):
    fit = implied_constant(PAIR, 1.0, moneyness, seed=1, vol=exact_vol(1.0, moneyness, rho))
    assert fit.report.correlation_stderr < 0.005
    assert_within_errors(fit.process.matrix[0, 1], fit.report.correlation_stderr, rho)
    assert_within_errors(fit.report.error, fit.report.stderr + 0.2 * fit.report.correlation_stderr, 0)


def test_the_report_s_errors_are_those_seen_over_seeds():
    moneyness = np.array([[0.85, 1.0, 1.2]] * 2)
    target = Target(np.array([0.5, 1.0]), moneyness, np.full((2, 3), 0.3))  # hedged at the wrong vol
    market = cm.Market.flat([50, 50], VOLS, rate=0.1, dividend_yields=0.02)
    process = cm.ConstantCorrelation(cm.equicorrelation(2, 0.5))
    runs = [Run.of(market, 2000, seed, 0.05, 1).smiles(process, target) for seed in range(100)]
    exact = np.vectorize(exact_vol)(target.maturities[:, None], moneyness, 0.5)
    scores = np.array([(run.vols - exact) / run.stderr for run in runs])
    assert np.abs(scores.mean(axis=0)).max() < 0.4
    assert scores.std() == pytest.approx(1, abs=0.2)


def test_each_strike_and_expiry_gives_its_own_correlation():
    def rho(t, moneyness):
        return 0.3 + 0.2 * t - 0.3 * np.log(moneyness)

    market = with_index(PAIR, np.vectorize(lambda t, m: exact_vol(t, m, rho(t, m))), [0.5, 1.0])
    result = implied_correlation(market, [0.5, 1.0], [0.85, 1.0, 1.15], seed=1)
    assert result.stderr.max() < 0.008
    assert_within_errors(result.correlation, result.stderr, rho(result.maturity, result.moneyness), 1e-3)
    assert implied_correlation(market, 1.0, seed=1, n_paths=1000).correlation.dims == ()


def test_given_vols_take_the_place_of_the_market_s():
    rhos, moneyness = [0.2, 0.7, 0.5], [0.9, 0.9, 1.1]
    vols = [exact_vol(1.0, *pair) for pair in zip(moneyness, rhos, strict=True)]
    result = implied_correlation(PAIR, 1.0, moneyness, seed=1, vols=vols)
    assert_within_errors(result.correlation, result.stderr, rhos)
    with pytest.raises(cm.CorrModelsError, match="vols must have the shape"):
        implied_correlation(PAIR, 1.0, moneyness, vols=vols[:2])


def test_an_option_out_of_reach_warns_and_says_by_how_much():
    market = with_flat_index(cm.Market.flat([100] * 3, 0.3), 0.33)
    with pytest.warns(cm.CorrModelsWarning, match="out of reach at 100.0%"):
        fit = implied_constant(market, 0.5, seed=1)
    assert fit.report.correlation == 1
    assert fit.report.shortfall.item() == pytest.approx(0.03, abs=1e-3)
    with pytest.warns(cm.CorrModelsWarning, match="out of reach at 90.0%, 110.0%"):
        result = implied_correlation(market, 0.5, [0.9, 1.1], seed=1)
    assert result.correlation.isnull().all()
    np.testing.assert_allclose(result.shortfall, 0.03, atol=2e-3)


def test_a_vol_below_that_of_the_lowest_correlation_is_out_of_reach():
    with pytest.warns(cm.CorrModelsWarning, match="lower bound"):
        fit = implied_constant(PAIR, 0.1, seed=1, vol=0.03)
    assert fit.report.correlation == -1
    assert fit.report.shortfall.item() == pytest.approx(0.03 - (0.35 - 0.2) / 2, abs=3e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "no index vols"),
        ({"vol": 20}, "0.2 for 20%"),
        ({"vol": 0.2, "moneyness": 90}, "strike over forward"),
        ({"vol": 0.2, "moneyness": 0.2, "n_paths": 1000}, "worth too little"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        implied_constant(PAIR, 1.0, seed=1, **arguments)


def test_labelled_vols_are_aligned_by_their_labels():
    table = pd.DataFrame([[0.25, 0.24], [0.23, 0.22]], index=[0.5, 1.0], columns=[0.9, 1.1])
    named = table.rename_axis(index="maturity", columns="moneyness")

    def read(vols, maturity=(0.5, 1.0), moneyness=(0.9, 1.1)):
        return implied_correlation(PAIR, maturity, moneyness, seed=1, vols=vols, n_paths=500).market_vol

    for vols in (table.iloc[::-1, ::-1], named.T, xr.DataArray(named).T, pd.DataFrame(table.values)):
        np.testing.assert_array_equal(read(vols), table)
    np.testing.assert_array_equal(read(table.loc[1.0].iloc[::-1], maturity=1.0), [0.23, 0.22])
    np.testing.assert_array_equal(read(named[0.9].iloc[::-1], moneyness=0.9), [0.25, 0.23])
    with pytest.raises(cm.CorrModelsError, match=r"one entry for maturity 0\.5, but has 0\.9, 1\.1"):
        read(table.T)
