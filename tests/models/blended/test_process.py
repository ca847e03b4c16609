import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import corrmodels as cm
from tests.calibration.markets import MATRIX, mrc
from tests.helpers import assert_mean

MARKET = cm.Market.flat([100] * 4, 0.3, rate=0.2)
CONSTANT = cm.ConstantCorrelation(MATRIX)


def blended(matrix, blend):
    return matrix + abs(blend) * ((1.0 if blend > 0 else np.eye(4)) - matrix)


@pytest.mark.parametrize("blends", [(0.7, 0.7), (-0.6, -0.6), (1.0, -1.0)])
def test_returns_have_the_blended_covariance_and_each_asset_its_own_vol(blends):
    process = cm.BlendedCorrelation(CONSTANT, [0.25, 1.0], [0.5, 2.0], np.outer(blends, [1, 1]))
    spots = cm.PathGenerator(MARKET, process, dt=0.25).generate([1.0], 40_000, seed=1, record="spot").spot
    scores = (np.log(spots.values[:, 0] / 100) - 0.2 + 0.3**2 / 2) / 0.3
    expected = 0.25 * blended(MATRIX, blends[0]) + 0.75 * blended(MATRIX, blends[1])
    assert_mean(scores[:, :, None] * scores[:, None, :], expected)


@given(st.integers(0, 10**6), st.integers(2, 40))
def test_the_matrix_follows_the_table_at_the_index_over_its_forward(seed, n):
    rng = np.random.default_rng(seed)
    moneyness, table = 0.7 + np.cumsum(rng.uniform(0.01, 1, n)) / n, rng.uniform(-1, 1, (2, n))
    process = cm.BlendedCorrelation(CONSTANT, [0.5, 1.0], moneyness, table)
    paths = cm.PathGenerator(MARKET, process, dt=0.25).generate([0.0, 0.25, 1.0], 20, seed=seed)
    for k, row in enumerate(table[[0, 0, 1]]):
        levels = paths.index_level[:, k] / MARKET.index_forward(paths.time[k])
        expected = [blended(MATRIX, blend) for blend in np.interp(levels, moneyness, row)]
        np.testing.assert_allclose(paths.correlation[:, k], expected, atol=1e-6)
    assert np.linalg.eigvalsh(paths.correlation).min() > -1e-12


def test_the_average_correlation_is_that_of_the_matrices_on_a_nested_random_base():
    inner = cm.BlendedCorrelation(mrc(MATRIX), [1.0], [0.9, 1.1], [[-0.5, 0.5]])
    process = cm.BlendedCorrelation(inner, [1.0], [0.9, 1.1], [[0.8, -0.8]])
    record = ["correlation", "average_correlation"]
    paths = cm.PathGenerator(MARKET, process, dt=0.1).generate([0.5], 50, seed=1, record=record)
    np.testing.assert_allclose(paths.average_correlation, (paths.correlation.sum(["asset", "asset2"]) - 4) / 12)


def test_it_refuses_to_run_past_its_table_or_without_a_market():
    process = cm.BlendedCorrelation(CONSTANT, [0.5], [0.9, 1.1], [[0.5, 0.1]])
    with pytest.raises(cm.CorrModelsError, match=r"ends at 0\.5 years"):
        cm.price(cm.IndexOption("call", 100, 0.6), cm.PathGenerator(MARKET, process), 100)
    with pytest.raises(cm.CorrModelsError, match="needs a market"):
        process.simulate([0.2], 10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((MATRIX, [1.0], [1, 2], [[0, 0]]), "base must be"),
        ((CONSTANT, [0.0], [1, 2], [[0, 0]]), "times must be positive"),
        ((CONSTANT, [1.0], [2, 1], [[0, 0]]), "moneyness must be positive and increasing"),
        ((CONSTANT, [1.0], [1, 2], [[0], [0]]), "must have the shape"),
        ((CONSTANT, [1.0], [1, 2], [[0, 1.5]]), r"blend\[0, 1\] is 1.5"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        cm.BlendedCorrelation(*arguments)
