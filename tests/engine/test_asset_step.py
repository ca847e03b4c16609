"""The assets' step and its default lengths, by quadrature."""

import numpy as np
import pytest
from scipy.special import roots_hermitenorm
from scipy.stats import ncx2

import corrmodels as cm
from corrmodels.engine.asset_tables import AssetTables
from corrmodels.kernels.assets import step_assets
from corrmodels.market import black
from tests.engine.quadrature import implied_vols
from tests.helpers import assert_within_errors

FLAT = cm.Curve.exponential(0.0)
LEVELS = np.geomspace(0.01, 10, 1200)
STRIKES = np.array([0.6, 0.8, 1.0, 1.2, 1.4])


def asset(levels, vols):
    return cm.Asset("A", 1.0, FLAT, cm.LocalVol([0.0], levels, [vols]))


ROOT = asset(LEVELS, 0.3 / np.sqrt(LEVELS))
KINKED = asset([0.6, 0.8, 0.9, 1.0, 1.2, 1.4], [0.5, 0.65, 0.42, 0.24, 0.7, 0.6])
STEEP = asset(LEVELS, 0.25 - 0.15 * np.tanh(12 * np.log(LEVELS)))


def root_vols(strikes, t):
    """Schroder's (1989) formula for ``dS = 0.3 sqrt(S) dW``."""
    x, y = 4 / (0.09 * t), 4 * strikes / (0.09 * t)
    calls = ncx2.sf(y, 4, x) - strikes * ncx2.cdf(x, 2, y)
    return black.implied_vol(calls - np.maximum(1 - strikes, 0), strikes, t)


def default_times(one, maturity):
    generator = cm.PathGenerator(cm.Market([one], FLAT), cm.ConstantCorrelation([[1.0]]))
    return generator.discretisation.plan(np.array([maturity])).times


def test_the_step_is_of_order_two():
    smooth = asset(LEVELS, 0.3 - 0.15 * np.tanh(3 * np.log(LEVELS)))
    coarse, fine, exact = (implied_vols(smooth, np.linspace(0, 2, n + 1), STRIKES) for n in (4, 8, 64))
    assert np.log2(np.abs(coarse - exact).max() / np.abs(fine - exact).max()) == pytest.approx(2, abs=0.3)


def test_monthly_steps_give_the_square_root_models_smile():
    np.testing.assert_allclose(implied_vols(ROOT, np.linspace(0, 1, 13), STRIKES), root_vols(STRIKES, 1.0), atol=1e-4)


@pytest.mark.parametrize("one", [ROOT, KINKED, STEEP], ids=["root", "kinked", "steep"])
def test_a_weekly_step_keeps_the_forward_from_any_level(one):
    tables, (shocks, weights) = AssetTables(cm.Market([one], FLAT), np.linspace(0, 0.5, 27)), roots_hermitenorm(16)
    starts = np.random.default_rng(1).normal(0, 0.3, 500)
    logs = np.repeat(starts, 16)[None]
    step_assets(logs, np.tile(shocks, 500)[None], tables.terms[-1], tables.widths[-1], np.zeros(1))
    growths = np.exp(logs.reshape(500, 16) - starts[:, None]) @ weights / weights.sum()
    assert np.abs(growths - 1).max() < 2e-5
    assert abs(growths.mean() - 1) < 5e-7


@pytest.mark.parametrize("one", [KINKED, STEEP], ids=["kinked", "steep"])
@pytest.mark.parametrize(
    "maturity", [1 / 52, 0.25, pytest.param(1.0, marks=pytest.mark.study), pytest.param(5.0, marks=pytest.mark.study)]
)
def test_default_steps_are_within_a_twentieth_of_a_vol_point(one, maturity):
    times, strikes = default_times(one, maturity), np.exp(np.linspace(-2, 1.5, 8) * 0.25 * np.sqrt(maturity))
    finer = np.interp(np.arange(4 * times.size - 3) / 4, np.arange(times.size), times)
    np.testing.assert_allclose(implied_vols(one, times, strikes), implied_vols(one, finer, strikes), atol=5e-4)


def test_only_steep_skews_get_steps_shorter_than_a_fortnight():
    assert default_times(asset([1.0], [0.3]), 1.0).size - 1 == 1
    assert default_times(ROOT, 1.0).size - 1 == 24
    assert default_times(KINKED, 1.0).size - 1 > 60


def test_a_quanto_on_a_skew_needs_no_short_steps():
    """Under a local vol of 0.3 / S the spot is Gaussian, and the quanto drift lowers its mean by 0.3 * 0.3."""
    market = cm.Market([asset(LEVELS, np.minimum(0.3 / LEVELS, 10))], FLAT).with_asset("A", quanto=cm.Quanto(0.5, 0.6))
    generator = cm.PathGenerator(market, cm.ConstantCorrelation([[1.0]]), dt=0.125)
    result = cm.price(cm.BasketOption("call", 1 - 0.045, 0.5, [1]), generator, 65_536, seed=1, sobol=True)
    assert_within_errors(result.price, result.stderr + 1e-5, 0.3 * np.sqrt(0.5 / (2 * np.pi)))
