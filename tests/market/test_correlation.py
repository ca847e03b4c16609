import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import corrmodels as cm
from tests.helpers import assert_within_errors

NOT_SEMIDEFINITE = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (NOT_SEMIDEFINITE, "not positive semidefinite.*nearest_correlation"),
        ([[1, 1.01], [1.01, 1]], r"matrix\[0, 1\] is 1.01.*between -1 and 1"),
        ([[1, np.nan], [0.5, 1]], r"matrix\[0, 1\] is nan"),
        ([[1, 0.501], [0.5, 1]], "not symmetric.*nearest_correlation"),
        ([[100, 50], [50, 100]], "diagonal must be 1"),
        ([[1, 0.5, 0.2], [0.5, 1, 0.1]], "square"),
        ([[1, "high"], ["high", 1]], "numbers"),
    ],
)
def test_invalid_matrices_are_refused_with_the_cause(matrix, cause):
    with pytest.raises(cm.CorrModelsError, match=cause):
        cm.ConstantCorrelation(matrix)


def test_floating_point_asymmetry_is_accepted():
    matrix = cm.ConstantCorrelation([[1, 0.1 + 0.2], [0.3, 1]]).matrix
    assert matrix[0, 1] == matrix[1, 0] == pytest.approx(0.3, abs=1e-15)


@pytest.mark.parametrize(
    "matrix", [np.ones((4, 4)), cm.equicorrelation(4, -1 / 3), np.kron(np.eye(2), np.ones((2, 2)))]
)
def test_singular_matrices_are_simulated(matrix):
    generator = cm.PathGenerator(cm.Market.flat([100] * 4, 0.2), cm.ConstantCorrelation(matrix))
    logs = np.log(generator.generate([1.0], 20_000, seed=1).spot.values[:, 0])
    assert_within_errors(np.corrcoef(logs.T), (1 - matrix**2) / np.sqrt(20_000), matrix, slack=1e-9)
    assert np.linalg.matrix_rank(np.cov(logs.T), tol=1e-12) == np.linalg.matrix_rank(matrix)


def test_labelled_matrices_are_aligned_by_name():
    market = cm.Market.flat([100, 90, 80], [0.1, 0.2, 0.3], names=["A", "B", "C"])
    plain = np.array([[1, 0.1, 0.2], [0.1, 1, 0.7], [0.2, 0.7, 1]])
    frame = pd.DataFrame(plain, market.names, market.names).loc[["C", "A", "B"], ["B", "C", "A"]]
    prices = [
        cm.price(cm.WorstOfOption("put", 1, 1.0), cm.PathGenerator(market, cm.ConstantCorrelation(each)), 100, 1)
        for each in (plain, frame, xr.DataArray(frame))
    ]
    assert prices[0].price == prices[1].price == prices[2].price
    with pytest.raises(cm.CorrModelsError, match="no entry for 'C'"):
        cm.PathGenerator(market, cm.ConstantCorrelation(frame.rename(index={"C": "D"}, columns={"C": "D"})))


def test_nearest_correlation_gives_highams_example():
    """Higham (2002), Computing the nearest correlation matrix, section 4."""
    nearest = cm.nearest_correlation([[1, 1, 0], [1, 1, 1], [0, 1, 1]])
    np.testing.assert_allclose(nearest[0], [1, 0.7607, 0.1573], atol=5e-5)


def test_nearest_correlation_keeps_labels():
    frame = pd.DataFrame(NOT_SEMIDEFINITE, list("CAB"), list("CAB"))
    assert cm.ConstantCorrelation(cm.nearest_correlation(frame)).names == tuple("CAB")


@given(st.integers(2, 12), st.integers(0, 1000))
def test_nearest_correlation_is_valid_and_leaves_valid_matrices_alone(dim, seed):
    rough = np.random.default_rng(seed).uniform(-1.1, 1.1, (dim, dim))
    nearest = cm.ConstantCorrelation(cm.nearest_correlation(rough)).matrix
    np.testing.assert_allclose(cm.nearest_correlation(nearest), nearest, atol=1e-9)
