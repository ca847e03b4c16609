import math

import numpy as np
import pytest

import corrmodels as cm
from corrmodels import equicorrelation as equi
from tests.helpers import assert_mean
from tests.models.mrc.cases import assert_moments, final_matrices, on_boundary, random_correlation

LEVEL = 0.67968
DAX = cm.MRC(equi(30, LEVEL), 100.0, equi(30, LEVEL), 1.4100330150206684)  # the paper's epsilon = 0.9
RNG = np.random.default_rng(1)
TWINS = np.array([[1, 1, 0, 0], [1, 1, 0, 0], [0, 0, 1, 0.2], [0, 0, 0.2, 1]])
HARD = {
    "unequal": cm.MRC(equi(4, 0.5), [0.5, 2.0, 20.0, 100.0], equi(4, 0.05), [0.15, 0.5, 1.0, 2.5]),
    "full matrices": on_boundary(
        "fast", random_correlation(RNG, 5, 2), [40, 42, 44, 46, 50], random_correlation(RNG, 5, 20)
    ),
    "from all ones": on_boundary("fast", np.ones((3, 3)), 5.0, equi(3, -0.3)),
    "singular target": cm.MRC(equi(4, 0.3), 8.0, TWINS, [0, 0, 1.5, 1.0]),
    "to the identity": on_boundary("fast", equi(6, 0.9), 100.0, np.eye(6)),
}


def test_the_paper_s_dax_steps_give_the_exact_mean_and_deviation():
    paths = DAX.simulate([0.25], 2000, dt=0.025, seed=1)
    entries = paths.correlation.values[:, 0][:, *np.tril_indices(30, -1)]
    assert paths.attrs["n_steps"] == 10
    assert entries.mean() == pytest.approx(LEVEL, abs=0.002)
    assert entries.std() == pytest.approx(math.sqrt(0.46726084398 - LEVEL**2), rel=0.05)
    # The average's variance rests on the covariances between entries, which the scheme does not set directly.
    shared = 2 * 28 * (0.463041699338 - LEVEL**2) + 0.46726084398 - LEVEL**2
    assert entries.mean(axis=1).std() == pytest.approx(math.sqrt(shared / 435), rel=0.07)


def test_the_paper_s_own_scheme_is_far_off_there_and_says_so():
    with pytest.warns(cm.CorrModelsWarning, match="too coarse"):
        paths = DAX.simulate([0.25], 200, cm.schemes.FastSecondOrder(), 0.025, 1, record="average_correlation")
    assert paths.average_correlation.mean() == pytest.approx(0.839, abs=0.003)


@pytest.mark.parametrize("case", HARD)
@pytest.mark.parametrize("dt", [0.01, 1.0])
def test_the_mean_is_exact_in_one_step_of_any_length(case, dt):
    process = HARD[case]
    matrices = final_matrices(process, dt, 20_000, cm.schemes.MomentMatched(), dt)
    assert_moments(matrices, process, dt, [[pair] for pair in zip(*np.tril_indices(process.dim, -1), strict=True)])


@pytest.mark.parametrize("case", HARD)
def test_the_default_keeps_each_deviation_at_a_coarse_step(case):
    process = HARD[case]
    matrices = process.simulate([0.1], 20_000, dt=0.05, seed=1).correlation.values[:, 0]
    for pair in zip(*np.tril_indices(process.dim, -1), strict=True):
        exact = math.sqrt(max(process.moment([pair] * 2, 0.1) - process.moment([pair], 0.1) ** 2, 0))
        assert matrices[:, *pair].std() == pytest.approx(exact, rel=0.05, abs=1e-6)


@pytest.mark.parametrize("case", HARD)
def test_default_steps_give_higher_moments(case):
    matrices = HARD[case].simulate([0.1], 20_000, seed=1).correlation.values[:, 0]
    assert_moments(matrices, HARD[case], 0.1, slack=0.001)


@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.parametrize("condition", ["fast", "weak"])
def test_assets_realise_the_average_correlation_from_a_distant_start(dt, condition):
    """One step that forgot the start would realise 0.8 in place of 0.65."""
    process, t = on_boundary(condition, equi(3, -0.4), 40.0, equi(3, 0.8)), 0.1
    generator = cm.PathGenerator(cm.Market.flat([1.0] * 3, [1.0] * 3, rate=0.0), process, dt=dt)
    logs = np.log(generator.generate([t], 40_000, seed=1, record="spot").spot.values[:, 0])
    realised = 1 - ((logs - np.roll(logs, 1, axis=1)) ** 2).mean(axis=1) / (2 * t)
    assert_mean(realised, process.mean_time_average(t)[0, 1], slack=0.001)
