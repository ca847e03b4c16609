import re
from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import corrmodels as cm
from corrmodels import equicorrelation as equi
from corrmodels.models.mrc.coefficients import MRCCoefficients
from tests.helpers import assert_mean
from tests.models.mrc.cases import (
    FAST,
    GENERAL,
    PAPER,
    UNEQUAL,
    assert_moments,
    assert_valid,
    final_matrices,
    on_boundary,
    random_correlation,
)

WEAK_ONLY = on_boundary("weak", equi(4, 0.9), 3.0, equi(4, 0.3))


def admissible(scheme, dim, seed, start_rank, target_rank, share):
    """Random parameters, with some zero ``a``, at ``share`` of what the scheme's condition allows."""
    rng = np.random.default_rng(seed)
    x0 = np.ones((dim, dim)) if start_rank == 0 else random_correlation(rng, dim, start_rank)
    c = (random_correlation(rng, dim, target_rank) + np.eye(dim)) / 2
    kappa = 10 ** rng.uniform(-2, 2.5) * rng.uniform(0.9, 1.1, dim)
    a = rng.uniform(size=dim) * (rng.uniform(size=dim) > 0.25)
    largest = MRCCoefficients(kappa, c, a).largest_scale("fast" if scheme in FAST else "weak")
    return cm.MRC(x0, kappa, c, share * min(largest, 20) * a)


def assert_valid_steps(process, scheme, dt):
    assert_valid(final_matrices(process, 3 * dt, 16, scheme(), dt))


@pytest.mark.parametrize("scheme", FAST + GENERAL)
@given(
    dim=st.integers(2, 50),
    seed=st.integers(0, 2**32),
    ranks=st.tuples(st.integers(0, 60), st.integers(1, 60)),
    share=st.sampled_from([1.0, 0.999, 0.3, 0.0]),
    log_dt=st.floats(-6, np.log10(5)),
)
def test_matrices_are_valid(scheme, dim, seed, ranks, share, log_dt):
    assert_valid_steps(admissible(scheme, dim, seed, *ranks, share), scheme, 10**log_dt)


@pytest.mark.parametrize("scheme", FAST + GENERAL)
@pytest.mark.parametrize("dim", [2, 3, 50])
@pytest.mark.parametrize("dt", [1e-6, 5.0])
def test_matrices_are_valid_in_the_corners(scheme, dim, dt):
    assert_valid_steps(admissible(scheme, dim, 1, 0, dim, 1.0), scheme, dt)


@pytest.mark.parametrize("scheme", [None, *FAST, *GENERAL])
def test_two_assets_with_unequal_kappa(scheme):
    process = cm.MRC(equi(2, -0.4), [0.5, 2.5], equi(2, 0.3), [0.4, 0.9])
    n_paths = 3000 if scheme is cm.schemes.CorrectedEuler else 20_000
    matrices = process.simulate([0.3], n_paths, scheme, seed=1).correlation.values[:, 0]
    assert_moments(matrices, process, 0.3, [[(0, 1)] * k for k in (1, 2, 3)], slack=0.002)


@pytest.mark.parametrize("scheme", [None, cm.schemes.DirectSecondOrder])
@pytest.mark.parametrize(("kappa", "c", "a"), [([0.0, 4.0], 0.9, 1.5), (0.0, 0.0, 1.0), (2.0, 1.0, 0.8)])
def test_two_assets_need_no_condition(scheme, kappa, c, a):
    process = cm.MRC(equi(2, 0.3), kappa, equi(2, c), a)
    matrices = process.simulate([0.4], 20_000, scheme, seed=1).correlation.values[:, 0]
    assert_valid(matrices)
    assert_moments(matrices, process, 0.4, [[(0, 1)] * k for k in (1, 2, 3)], slack=0.002)


@pytest.mark.parametrize("scheme", [None, *FAST, *GENERAL])
def test_one_asset_is_black_scholes(scheme):
    market, process = cm.Market.flat([100.0], [0.2], rate=0.0), cm.MRC([[1.0]], 2.0, [[1.0]], 5.0)
    generator = cm.PathGenerator(market, process, scheme, dt=0.5)
    paths = generator.generate([1.0], 20_000, seed=1)
    assert (paths.correlation == 1).all()
    assert_mean(np.maximum(paths.spot.values - 100, 0).ravel(), 7.965567)


@pytest.mark.parametrize("scheme", [None, *FAST, *GENERAL[:2]])
@pytest.mark.parametrize("kappa", [0.0, 3.0, [0.0, 1.0, 2.0]])
def test_zero_a_is_the_deterministic_flow(scheme, kappa):
    process = cm.MRC(np.ones((3, 3)), kappa, np.eye(3), 0.0)
    speeds = np.add.outer(process.kappa, process.kappa) * (1 - np.eye(3))
    matrices = final_matrices(process, 0.7, 20, scheme, 0.1)
    np.testing.assert_allclose(matrices, np.broadcast_to(np.exp(-0.7 * speeds), matrices.shape), atol=1e-10)


@pytest.mark.parametrize("scheme", FAST)
def test_a_fast_scheme_outside_its_condition_names_one_that_works(scheme):
    with pytest.raises(cm.CorrModelsError, match=r"\(d - 1\) a\^2.*SecondOrder works"):
        WEAK_ONLY.simulate([1.0], 10, scheme())


@pytest.mark.parametrize("scheme", FAST[1:] + GENERAL)
def test_a_named_scheme_takes_coarse_steps_and_advises_one_that_passes(scheme):
    process = cm.MRC(equi(3, 0.2), 30.0, equi(3, 0.5), 2.0)
    with pytest.warns(cm.CorrModelsWarning, match="too coarse") as caught:
        assert process.simulate([0.1], 16, scheme(), 0.05, seed=1).attrs["n_steps"] == 2
    advised = float(re.search(r"dt=(\S+)", str(caught[0].message))[1])
    process.simulate([0.1], 16, scheme(), advised, seed=1)


@pytest.mark.parametrize("scheme", FAST + GENERAL[:2])
def test_the_closed_form_bias_that_chooses_steps_is_the_simulated_one(scheme):
    process, dt = cm.MRC(equi(6, 0.5), 8.0, equi(6, 0.5), 1.2), 0.05
    coefficients = process.coefficient_schedule.at(0)
    mean_error, deviation_error = scheme()._splitting(coefficients, dt).errors(coefficients, process.x0, dt)
    entries = final_matrices(process, 0.4, 20_000, scheme(), dt)[:, *np.tril_indices(6, -1)]
    deviation = np.sqrt(process.moment([(0, 1)] * 2, 0.4) - 0.25)
    if scheme is cm.schemes.DirectSecondOrder:  # it borrows SecondOrder's figures, and must do no worse
        assert abs(entries.mean() - 0.5) < mean_error + 0.002
    else:
        assert abs(entries.mean() - 0.5) == pytest.approx(mean_error, abs=0.002)
        assert abs(entries.std() / deviation - 1) == pytest.approx(deviation_error, abs=0.015)


@pytest.mark.parametrize("scheme", GENERAL[:2])
def test_moments_from_all_ones_on_the_existence_boundary(scheme):
    process = cm.MRC(np.ones((4, 4)), [0.09, 0.36, 0.81, 0.25], np.eye(4), [0.3, 0.6, 0.9, 0.5])
    assert_moments(final_matrices(process, 0.5, 40_000, scheme(), 0.05), process, 0.5)


def test_the_default_falls_back_and_shortens_its_steps():
    process = on_boundary("weak", equi(5, 0.2), 100.0, equi(5, 0.6))
    paths = process.simulate([0.05], 10_000, dt=0.025, seed=1)
    assert paths.attrs["scheme"] == "SecondOrder"
    assert paths.attrs["n_steps"] > 20
    assert_moments(paths.correlation.values[:, 0], process, 0.05, slack=0.001)
    assert UNEQUAL.simulate([0.1], 1).attrs["scheme"] == "MomentMatched"


@pytest.mark.parametrize("scheme", FAST + GENERAL)
def test_shocks_are_gaussian_and_realise_the_mean_correlation(scheme):
    """Taking the step's first or last matrix in place of its middle would be off by 0.03."""
    process, dt = cm.MRC(equi(3, 0.9), 1.5, equi(3, -0.2), 0.7), 0.02
    n_paths, first_order = 200_000, scheme in (cm.schemes.FastFirstOrder, cm.schemes.CorrectedEuler)
    market = cm.Market.flat([1.0] * 3, [1.0] * 3, rate=0.0)
    generator = cm.PathGenerator(market, process, scheme(), dt)
    with pytest.warns(cm.CorrModelsWarning) if first_order else nullcontext():
        spots = generator.generate([dt], n_paths // (10 if first_order else 1), seed=1, record="spot").spot.values
    shocks = (np.log(spots[:, 0]) + dt / 2) / np.sqrt(dt)
    assert_mean(np.hstack([shocks, shocks**2, shocks**4]), np.repeat([0, 1, 3], 3))
    expected = 0.9 if first_order else process.mean_time_average(dt)[0, 1]
    assert_mean(1 - (shocks - np.roll(shocks, 1, axis=1)) ** 2 / 2, expected)


@pytest.mark.parametrize("scheme", FAST + GENERAL)
def test_threads_do_not_change_paths(scheme):
    one, two = (PAPER.simulate([0.004], 20_000, scheme(), 0.002, 1, workers).correlation for workers in (1, 2))
    np.testing.assert_array_equal(one, two)


@pytest.mark.parametrize("dim", range(1, 14))
def test_planned_tables_are_long_enough_for_a_worker_on_any_processor(dim):
    """Kernels do not check bounds, and one without AVX-512 pads rows to a multiple of 3."""
    rows, process = dim + -dim % 3, cm.MRC(np.eye(dim), 1.0, np.eye(dim), 0.1)
    schemes = cm.schemes.FastSecondOrder(), cm.schemes.SecondOrder()
    fast, general = (scheme.plan(process, np.array([0, 0.1]), dim)[0] for scheme in schemes)
    assert fast.spreads.shape[1] >= rows
    assert min(fast.drifts.shape[1], general.half_drift.shape[1]) >= rows * (rows + 1) // 2
