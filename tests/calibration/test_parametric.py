import numpy as np
import pytest

import corrmodels as cm
from corrmodels.calibration import parametric
from tests.calibration.markets import members, simulated_smile, ssvi, with_flat_index, with_index
from tests.helpers import assert_within_errors

MARKET = cm.Market.flat([100] * 4, [0.25, 0.3, 0.28, 0.22], rate=0.1)


def made_by(process, expiries):
    return with_index(MARKET, simulated_smile(MARKET, process, 2**15, seed=3, dt=0.01), expiries)


def test_each_period_s_parameters_come_back_from_their_smiles():
    eta, gamma = np.array([0.6, 2.0]), np.array([9.0, 5.0])
    market = made_by(cm.ParametricLocalCorrelation(eta, gamma, 0.0, times=[0.25, 0.6]), [0.25, 0.6])
    fit = parametric(market, [0.25, 0.6], seed=1, rho_min=0.0, dt=0.01)
    np.testing.assert_allclose([fit.process.eta, fit.process.gamma], [eta, gamma], rtol=0.06)
    np.testing.assert_array_equal(fit.report.gamma, fit.process.gamma)
    assert_within_errors(fit.report.error, fit.report.stderr, 0, 5e-4)


@pytest.mark.parametrize("floor", [0.0, 0.4])
@pytest.mark.study
def test_a_floor_is_found_only_where_the_smile_has_one(floor):
    market = made_by(cm.ParametricLocalCorrelation(0.7, 8.0, floor), [0.4])
    process = parametric(market, 0.4, seed=1, dt=0.01).process
    assert process.rho_min == pytest.approx(floor, rel=0.05)
    np.testing.assert_allclose([process.eta, process.gamma], [0.7, 8.0], rtol=0.08)


def test_a_seed_fixes_the_fit_on_any_number_of_threads():
    market = with_index(members(), lambda t, moneyness: ssvi(t, moneyness, 0.2, 0.35), [0.2])
    one, two = (parametric(market, 0.2, 5, rho_min=0.1, n_paths=9000, dt=0.01, workers=n) for n in (1, 2))
    assert one.report.identical(two.report)
    assert one.process.rho_min == 0.1


@pytest.mark.parametrize(("vol", "nearest", "bound"), [(0.36, 0.3, "upper"), (0.1, 0.1502, "lower")])
def test_a_target_out_of_reach_warns_and_says_by_how_much(vol, nearest, bound):
    market = with_flat_index(cm.Market.flat([100] * 4, 0.3), vol)
    with pytest.warns(cm.CorrModelsWarning, match=f"out of reach.*{bound} bound"):
        report = parametric(market, 0.1, seed=1, n_paths=4000, dt=0.004).report
    assert report.out_of_reach.all()
    assert_within_errors(report.shortfall, report.stderr, vol - nearest, 3e-4)
    assert_within_errors(report.model_vol, report.stderr, nearest, 1e-3)


def test_a_smile_of_another_shape_warns():
    market = with_index(MARKET, lambda t, moneyness: 0.2 + 0.15 * np.log(moneyness), [0.2])
    with pytest.warns(cm.CorrModelsWarning, match="particle can"):
        parametric(market, 0.2, seed=1, n_paths=4000, dt=0.01)


def test_a_floor_above_1_is_refused():
    with pytest.raises(cm.CorrModelsError, match="rho_min must be at most 1"):
        parametric(with_flat_index(MARKET, 0.2), 0.1, rho_min=10)
