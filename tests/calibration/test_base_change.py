"""A particle fit says what it did to its base."""

import numpy as np
import pytest

import corrmodels as cm
from corrmodels.calibration import from_swaps, particle
from tests.calibration.markets import MATRIX, NAMES, with_flat_index

MEMBERS = cm.Market.flat([100.0] * 4, 0.25, rate=0.0, names=NAMES)
PAIRS = MATRIX[np.triu_indices(4, 1)]
QUICK = {"seed": 1, "n_paths": 2_000, "dt": 0.02, "workers": 1}


def market_that_implies(rho):
    return with_flat_index(MEMBERS, 0.25 * np.sqrt(0.25 + 0.75 * rho))


@pytest.mark.parametrize("rho", [0.2, 0.7])
@pytest.mark.study
def test_the_average_goes_to_the_implied_correlation_and_the_spread_shrinks_with_it(rho):
    fit = particle(market_that_implies(rho), [0.1, 0.25], MATRIX, **QUICK)
    kept = min((1 - rho) / (1 - PAIRS.mean()), rho / PAIRS.mean())
    assert fit.report.base_average_correlation.values == pytest.approx(PAIRS.mean())
    assert fit.report.base_pair_spread.values == pytest.approx(PAIRS.std())
    assert fit.report.average_correlation.values == pytest.approx(rho, abs=0.005)
    assert fit.report.pair_spread.values == pytest.approx(kept * PAIRS.std(), abs=0.002)
    assert "average correlation" in fit.notes[-1]
    assert "from the base's 0.41" in fit.notes[-1]


def test_a_base_that_is_barely_moved_or_was_never_chosen_needs_no_note():
    assert not particle(market_that_implies(PAIRS.mean()), [0.25], MATRIX, **QUICK).notes
    assert not particle(market_that_implies(0.7), [0.25], **QUICK).notes
    assert particle(market_that_implies(0.7).replace(correlation=MATRIX), [0.25], **QUICK).notes


def test_losing_the_swaps_that_the_base_was_fitted_to_warns():
    market = market_that_implies(0.6)
    base = from_swaps(market, {0.5: 0.38}, cm.MRC(MATRIX, 3.0, MATRIX, 0.5)).process
    with pytest.warns(cm.CorrModelsWarning, match="average correlation .* from the base's 0.38 to 0.60"):
        fit = particle(market, [0.5], base, **QUICK)
    swap = cm.CorrelationSwap(0.5, realised="instantaneous")
    priced = cm.price(swap, cm.PathGenerator(market, fit.process, dt=0.02), 2_000, seed=2)
    error = np.hypot(priced.stderr, fit.report.average_correlation_stderr.item())
    assert abs(fit.report.average_correlation.item() - priced.price) < 4 * error


def test_a_base_with_no_closed_form_is_simulated():
    report = particle(market_that_implies(0.6), [0.25], cm.ParametricLocalCorrelation(3.0, 0.0, 0.0), **QUICK).report
    assert report.base_average_correlation.item() == pytest.approx(0.25)
    assert report.pair_spread.item() == pytest.approx(0, abs=1e-12)
