import dataclasses

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import corrmodels as cm
from corrmodels.calibration import particle
from corrmodels_desk import example_market
from tests.calibration.markets import (
    MATRIX,
    NAMES,
    members,
    mrc,
    priced_smile,
    ssvi,
    with_flat_index,
    with_index,
)
from tests.helpers import assert_within_errors


def skew(t, moneyness):
    return ssvi(t, moneyness, vol=0.19, steepness=0.35)


@pytest.fixture(scope="module")
def market():
    return with_index(members(), skew, [0.1, 0.25, 0.5])


@pytest.fixture(scope="module")
def on_mrc(market):
    return particle(market, 0.25, mrc(MATRIX), seed=1)


class Regimes(cm.CorrelationProcess):
    """A user's process in plain NumPy: each path keeps a correlation of 0.1 or 0.8."""

    def start(self, step):
        return step.rng.choice([0.1, 0.8], step.n_paths)

    def correlation(self, state, step):
        return state[:, None, None] + (1 - state[:, None, None]) * np.eye(step.dim)


def assert_fits(report, slack=3e-4):
    assert not report.out_of_reach.any()
    assert report.stderr.sel(delta=0.6).max() < 6e-4
    assert_within_errors(report.model_vol, report.stderr, report.market_vol, slack)


def test_the_report_covers_each_expiry_at_the_stated_deltas(market, on_mrc):
    report = on_mrc.report
    assert_fits(report)
    assert list(report.maturity) == [0.1, 0.25]
    np.testing.assert_allclose(report.market_vol, skew(report.maturity, report.moneyness), atol=2e-4)
    deviation = report.market_vol * np.sqrt(report.maturity)
    scores = (np.log(report.moneyness) / deviation - deviation / 2).sel(delta=[0.1, 0.5])
    np.testing.assert_allclose(scores, [[-1.2816, 0]] * 2, atol=2e-3)
    np.testing.assert_allclose(report.strike[1] / report.moneyness[1], market.index.forward(0.25))
    assert "Model less market" in str(on_mrc)


def test_the_pricing_engine_reprices_the_index_also_between_expiries(market, on_mrc):
    moneyness = [0.9, 1.0, 1.08]
    smile = priced_smile(cm.PathGenerator(market, on_mrc.process), 0.18, moneyness, 2**16)
    assert smile.stderr.max() < 5e-4
    assert_within_errors(smile.implied_vol, smile.stderr, market.index.surface.implied_vol(0.18, moneyness), 3e-4)


def test_pairs_stay_random_given_the_index(market, on_mrc):
    paths = cm.PathGenerator(market, on_mrc.process).generate([0.25], 2000, seed=2)
    near = paths.correlation.values[np.abs(paths.index_level.values / 102 - 1) < 0.01]
    assert near[:, 0, 1].std() > 0.1


LOCAL = cm.ParametricLocalCorrelation(1.0, 12.0, 0.1)
WISHART = (0.04 * MATRIX, 4.0, -1.0, 0.15, [-0.4] * 4)
BASES = {
    "default": None,
    "matrix": MATRIX,
    "all ones": np.ones((4, 4)),
    "a user's": Regimes(),
    "local": LOCAL,
    "stochastic local": cm.StochasticLocalCorrelation(LOCAL, 10.0, 0.8),
    "Jacobi": cm.JacobiCorrelation(0.3, 2.0, 0.4, 1.5, MATRIX, leverage=-0.7),
    "Wishart": cm.Wishart(*WISHART),
    "MRC that varies": cm.MRC(MATRIX, 9.0, cm.TermStructure([0.05, 1], [np.eye(4), MATRIX]), 1.4),
    "blended": cm.BlendedCorrelation(mrc(MATRIX), [1.0], [0.9, 1.1], [[-0.5, 0.5]]),
}


@pytest.mark.parametrize("base", BASES)
def test_any_base_is_blended_to_the_same_smile(market, base):
    assert_fits(particle(market, 0.1, BASES[base], seed=3, n_paths=6000, dt=0.002).report)


HIGH, LOW = cm.equicorrelation(4, 0.85), cm.equicorrelation(4, 0.1)
DRIFTING = {
    "falling MRC": cm.MRC(HIGH, 4.0, LOW, 0.05),
    "rising MRC": cm.MRC(LOW, 4.0, HIGH, 0.05),
    "Wishart on two rates": cm.Wishart(0.04 * HIGH, 400.0, -2.0, 0.02),
    "common factor": cm.JacobiCorrelation(0.7, 8.0, 0.1, 0.1, cm.MRC(LOW, 1.0, LOW, 0.05)),
}


@pytest.mark.parametrize("base", DRIFTING)
def test_a_base_far_from_its_level_reprices_the_first_month_of_a_long_fit(base):
    market = with_flat_index(cm.Market.flat([100] * 4, 0.3), 0.23)
    fit = particle(market, [1.0], DRIFTING[base], seed=1, n_paths=1000)
    smile = priced_smile(cm.PathGenerator(market, fit.process), 0.08, [1.0], 2**14)
    assert smile.stderr.max() < 2.5e-4
    assert_within_errors(smile.implied_vol, smile.stderr, 0.23)


def test_progress_counts_the_particles_and_then_the_report(market):
    calls = []
    particle(market, 0.1, seed=1, n_paths=1000, dt=0.01, progress=lambda *counts: calls.append(counts))
    assert calls == [*((done, 2000) for done in range(100, 1001, 100)), (2000, 2000)]


def test_on_the_identity_the_blend_is_the_correlation_that_the_vols_imply():
    market = with_flat_index(cm.Market.flat([100] * 50, 0.3), 0.2)
    process = particle(market, 0.1, seed=1, n_paths=2000, dt=0.005).process
    implied = (0.2**2 / 0.3**2 - 1 / 50) / (1 - 1 / 50)
    np.testing.assert_allclose(process.blend[:, np.abs(process.moneyness - 1) < 0.1], implied, atol=2e-3)


@pytest.mark.parametrize(("vol", "nearest", "bound"), [(0.36, 0.3, "upper"), (0.1, 0.1502, "lower")])
def test_a_target_out_of_reach_warns_and_says_by_how_much(vol, nearest, bound):
    market = with_flat_index(cm.Market.flat([100] * 4, 0.3), vol)
    with pytest.warns(cm.CorrModelsWarning, match=f"out of reach.*{bound} bound"):
        fit = particle(market, [0.1], seed=1, n_paths=4000)
    assert fit.report.out_of_reach.all()
    np.testing.assert_allclose(fit.report.shortfall, vol - nearest, atol=6e-4)
    assert_within_errors(fit.report.model_vol, fit.report.stderr, nearest, 3e-4)
    assert f"by {100 * np.abs(fit.report.shortfall).max().item():.2f} vol points" in fit.notes[0]


def test_a_wing_out_of_reach_leaves_the_other_strikes_fitted():
    market = with_index(members(), lambda t, moneyness: ssvi(t, moneyness, 0.225, 1.1), [0.25])
    with pytest.warns(cm.CorrModelsWarning, match="out of reach"):
        report = particle(market, 0.25, seed=1).report.isel(maturity=0)
    assert report.shortfall[0] > 0.005
    assert_fits(report.sel(delta=slice(0.6, 1)), slack=5e-4)
    assert_within_errors(-report.error, report.stderr, report.shortfall, 1e-3)


def test_cash_dividends_of_the_members_do_not_lift_the_index_vol():
    market = members().with_asset("A", dividends=[cm.Dividend(0.15, cash=8.0)])
    market = with_index(market, lambda t, moneyness: 0.2 + 0 * moneyness, [0.3])
    assert_fits(particle(market, 0.3, seed=1, n_paths=8000).report)


def test_labels_align_the_base_and_the_market_s_matrix_is_the_default(market):
    shuffled = pd.DataFrame(MATRIX, NAMES, NAMES).iloc[::-1, ::-1]
    fits = [
        particle(*inputs, seed=1, n_paths=1000, dt=0.005)
        for inputs in ((market, 0.1, shuffled), (market.replace(correlation=MATRIX), 0.1))
    ]
    xr.testing.assert_identical(fits[0].report, fits[1].report)


def test_a_seed_fixes_the_fit_on_any_number_of_threads(market):
    one, two = (particle(market, 0.1, mrc(MATRIX), 5, n_paths=9000, dt=0.005, workers=n) for n in (1, 2))
    np.testing.assert_array_equal(one.process.blend, two.process.blend)
    xr.testing.assert_identical(one.report, two.report)


def test_a_miss_that_the_bounds_do_not_explain_warns(market):
    at_odds = dataclasses.replace(market.index, vol=cm.LocalVol.flat(0.22))
    with pytest.warns(cm.CorrModelsWarning, match="do not explain"):
        particle(market.replace(index=at_odds), 0.1, seed=1, n_paths=2000)


def test_an_index_forward_far_from_its_members_warns(market):
    index = cm.Asset("INDEX", 100.0, cm.Curve.exponential(0.0), cm.LocalVol.flat(0.2))
    with pytest.warns(cm.CorrModelsWarning, match=r"forward is up to \+0.8"):
        assert_fits(particle(market.replace(index=index), [0.1], seed=1, n_paths=6000).report)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda market: members(), {}, "no index vols"),
        (lambda market: "folder", {}, "must be a Market"),
        (lambda market: market.replace(weights=[1, 0, 0, 0]), {}, "at least two"),
        (lambda market: market.with_asset("B", quanto=cm.Quanto(0.1, 0.5)), {}, "quanto assets 'B'"),
        (None, {"maturity": 0.6}, "the vols of INDEX end"),
        (None, {"maturity": 0}, "after today"),
        (None, {"base": 0.5}, "base must be"),
        (None, {"base": cm.WishartCovariance(*WISHART)}, "base sets the assets' variances"),
        (None, {"base": np.eye(3)}, "has 3 assets"),
        (None, {"n_paths": 10}, "n_paths must be at least"),
        (None, {"n_paths": 10**10}, "GB"),
    ],
)
def test_bad_input_is_refused(market, change, arguments, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        particle(change(market) if change else market, **{"maturity": 0.1} | arguments)


def test_many_blocks_give_one_fit_on_any_number_of_threads():
    market = example_market()
    one, four = (particle(market, [0.1], seed=1, n_paths=20_000, dt=0.005, workers=n).process for n in (1, 4))
    np.testing.assert_array_equal(one.blend, four.blend)
