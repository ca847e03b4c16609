import numpy as np
import pytest

from corrmodels.models.mrc.laws.sphere import isotropic_share, mean_shrink
from tests.helpers import assert_mean


@pytest.mark.parametrize("dim", [1, 2, 3, 30])
@pytest.mark.parametrize("total_variance", [0.005, 0.5, 20.0])
def test_the_moments_of_a_noisy_unit_vector(dim, total_variance):
    variance = np.array(total_variance / dim)
    rows = np.eye(dim)[0] + np.sqrt(variance) * np.random.default_rng(1).standard_normal((20_000, dim))
    along = rows[:, 0] / np.linalg.norm(rows, axis=1)
    assert_mean(along, mean_shrink(variance, dim))
    assert_mean(along**2, 1 - isotropic_share(variance, dim) * (1 - 1 / dim))


@pytest.mark.parametrize("function", [mean_shrink, isotropic_share])
@pytest.mark.parametrize("dim", [1, 2, 5, 30, 500])
def test_the_expansion_meets_the_function(function, dim):
    below, above = function(np.array([0.01 - 1e-15, 0.01 + 1e-15]) / dim, dim)
    assert below == pytest.approx(above, rel=1e-11)
