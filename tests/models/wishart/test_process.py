import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import solve_ivp

import corrmodels as cm
from tests.helpers import assert_mean

EXACT, SECOND = cm.schemes.WishartExact(), cm.schemes.WishartSecondOrder()


def full(dim, excess, kind=cm.Wishart, rank=None, start_rank=None, seed=0):
    """A process with every entry of a, b and rho in use."""
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(dim, dim if start_rank is None else start_rank)) * 0.3 / np.sqrt(dim)
    a = (np.eye(dim) + 0.6 * rng.normal(size=(dim, dim)) / np.sqrt(dim)) * 0.3 / np.sqrt(dim)
    a[dim if rank is None else rank :] = 0
    b = -np.eye(dim) + 0.7 * rng.normal(size=(dim, dim)) / np.sqrt(dim)
    rho = rng.normal(size=dim)
    return kind(root @ root.T, dim - 1 + excess, b, a, 0.8 * rho / np.linalg.norm(rho))


def arguments(process, t):
    """Real and complex arguments at which the transform is neither 0 nor 1."""
    v = np.random.default_rng(1).normal(size=(process.dim, process.dim))
    mean = process.mean(t)
    negative = -v @ v.T / np.trace(v @ v.T @ mean)
    mixed = (v + v.T) / np.sqrt(np.trace((v + v.T) @ mean @ (v + v.T) @ mean) / max(process.alpha, 1))
    return np.array([negative, 3 * negative, 0.7j * mixed, 1j * negative, negative + 0.5j * mixed])


def assert_law(process, scheme, dt, n_paths):
    result = process.simulate([1.0], n_paths, scheme, dt, seed=1, record="covariance")
    matrices, v = result.covariance.values[:, 0], arguments(process, 1.0)
    assert_mean(matrices, process.mean(1.0))
    samples, expected = np.exp(np.einsum("vij,pij->pv", v, matrices)), process.laplace_transform(v, 1.0)
    assert_mean(samples.real, expected.real)
    assert_mean(samples.imag, expected.imag)
    return result


@pytest.mark.parametrize("excess", [0.0, 0.4, 2.5])
@pytest.mark.parametrize("dim", [2, 3, 10])
def test_both_schemes_match_the_mean_and_the_laplace_transform(dim, excess):
    n_paths = 10_000 if dim == 10 else 100_000
    assert assert_law(full(dim, excess), EXACT, 1.0, n_paths).n_steps == 1
    assert_law(full(dim, excess), SECOND, 1 / 32, n_paths // 2)


@pytest.mark.parametrize(("rank", "start_rank"), [(1, 3), (2, 1), (3, 0)])
@pytest.mark.parametrize("coupled", [True, False])
def test_singular_noise_and_singular_starts(rank, start_rank, coupled):
    process = full(3, 0.0, rank=rank, start_rank=start_rank)
    process = process if coupled else process.replace(b=-1.0)
    assert_law(process, EXACT, 1.0, 50_000)
    assert_law(process, SECOND, 1 / 32, 100_000)


@pytest.mark.parametrize("alpha", [0.3, 1.0, 2.5])
def test_one_exact_step_of_one_asset_is_noncentral_chi_square(alpha):
    process = cm.Wishart([[0.7]], alpha, 0.0, 1.0, -0.6)
    samples = process.simulate([1.0], 100_000, EXACT, 1.0, seed=1).covariance.values.ravel()
    assert stats.kstest(samples, stats.ncx2(alpha, 0.7).cdf).pvalue > 1e-4


def test_zero_degrees_of_freedom_have_their_atom():
    samples = cm.Wishart([[0.7]], 0, 0.0, 1.0).simulate([1.0], 50_000, EXACT, 1.0, seed=1).covariance.values
    assert_mean(samples.ravel() == 0, np.exp(-0.35))


def test_the_closed_forms_solve_their_differential_equations():
    process = full(3, 0.5, cm.WishartCovariance)
    b, noise, t = process.b, process.a.T @ process.a, 3.0

    def solve(slope, start):
        return solve_ivp(slope, (0, t), start, method="DOP853", rtol=1e-11, atol=1e-13).y[:, -1]

    def transform(v, z):
        drift, source = b + np.outer(process.a.T @ process.rho, z), (np.outer(z, z) - np.diag(z)) / 2

        def slope(_, state):
            m = state[1:].reshape(3, 3)
            change = m @ drift + drift.T @ m + 2 * m @ noise @ m + source
            return np.append(process.alpha * np.trace(noise @ m), change)

        end = solve(slope, np.append(0j, v))
        return np.exp(end[0] + end[1:] @ process.x0.ravel())

    def mean_slope(_, y):
        return (process.alpha * noise + b @ y.reshape(3, 3) + y.reshape(3, 3) @ b.T).ravel()

    np.testing.assert_allclose(process.mean(t).ravel(), solve(mean_slope, process.x0.ravel()), rtol=1e-9)
    np.testing.assert_allclose(process.mean(np.inf), process.mean(500.0), rtol=1e-10)
    for v in [*arguments(process, t), 300j * np.eye(3)]:  # the last winds past the principal branch
        assert process.laplace_transform(v, t) == pytest.approx(transform(v, np.zeros(3)), rel=1e-8, abs=0)
    for u in ([1.0, -2.0, 0.5], [30.0, 20.0, -25.0], [40 - 0.5j, -0.25j, 3.0]):
        expected = transform(np.zeros((3, 3)), 1j * np.array(u))
        assert process.characteristic_function(u, t) == pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize("scheme", [EXACT, SECOND])
def test_simulated_log_prices_have_the_characteristic_function(scheme):
    process, market = full(3, 0.3, cm.WishartCovariance), cm.Market.flat([1.0] * 3, 0.2, rate=0.0)
    logs = np.log(cm.PathGenerator(market, process, scheme).generate([0.5], 30_000, 1, record="spot").spot[:, 0])
    u = np.array([[6.0, 0, 0], [0, 6, 0], [0, 0, 6], [4, -4, 0], [4, 3, 4]])
    samples, expected = np.exp(1j * logs.values @ u.T), process.characteristic_function(u, 0.5)
    assert_mean(samples.real, expected.real)
    assert_mean(samples.imag, expected.imag)
    unlinked = process.replace(rho=None).characteristic_function(u, 0.5)
    assert (np.abs(unlinked - expected) > 8 * stats.sem(samples.imag)).any()


def test_rho_links_correlation_to_the_assets_and_leaves_their_laws():
    market = cm.Market.flat([1.0, 1.0], 0.2, rate=0.0)
    process = cm.Wishart([[1.0, 0.3], [0.3, 1.0]], 6.0, -0.5, 0.4, rho=[-0.7, 0.0])
    paths = cm.PathGenerator(market, process).generate([0.02], 40_000, 1).isel(time=0)
    shocks, moves = (np.log(paths.spot.values) + 0.02 * 0.02) / 0.2, paths.correlation.values[:, 0, 1]
    assert_mean(shocks**2, 0.02)
    # d<X_01, B_i> is (1 - X_01^2) times the other asset's entry of a' rho, at unit variances.
    products = shocks * (moves - 0.3)[:, None]
    assert_mean(products, [0.0, 0.02 * 0.91 * 0.4 * -0.7], slack=1.5e-4)


@given(
    dim=st.integers(1, 7),
    excess=st.sampled_from([0.0, 0.5, 3.0]),
    ranks=st.tuples(st.integers(0, 7), st.integers(0, 7)),
    dt=st.sampled_from([1e-6, 0.1, 5.0]),
    scheme=st.sampled_from([EXACT, SECOND]),
)
@pytest.mark.filterwarnings("ignore:steps of")
def test_matrices_and_spots_are_always_valid(dim, excess, ranks, dt, scheme):
    process = full(dim, excess, rank=ranks[0], start_rank=min(ranks[1], dim))
    generator = cm.PathGenerator(cm.Market.flat([1.0] * dim, 0.2), process, scheme, dt)
    paths = generator.generate([0.0, dt, 3 * dt], 64, 1)
    assert np.linalg.eigvalsh(paths.correlation.values).min() > -1e-12
    assert (np.einsum("ptii->pti", paths.correlation.values) == 1).all()
    assert np.isfinite(paths.spot).all()
    np.testing.assert_allclose(paths.covariance[0, 0], process.x0, atol=1e-14)


def test_labelled_inputs_are_aligned_and_survive_pickling_and_saving(tmp_path):
    plain, names, order = full(3, 1.0, cm.WishartCovariance), ["A", "B", "C"], ["C", "A", "B"]
    x0, b, a = (pd.DataFrame(m, names, names).loc[order, order] for m in (plain.x0, plain.b, plain.a))
    labelled = cm.WishartCovariance(x0, plain.alpha, b[names], a, dict(zip(names, plain.rho, strict=True)))
    cm.save_model(labelled, tmp_path / "model.json")
    market, option = cm.Market.flat([1.0] * 3, 0.2, names=names), cm.WorstOfOption("put", 1.0, 0.1)
    models = plain, labelled, pickle.loads(pickle.dumps(labelled)), cm.load_model(tmp_path / "model.json")
    assert len({float(cm.price(option, cm.PathGenerator(market, m), 500, 1).price) for m in models}) == 1
    with pytest.raises(cm.CorrModelsError, match="lacks 'C'"):
        cm.PathGenerator(cm.Market.flat([1.0] * 2, 0.2, names=["A", "B"]), labelled)


def test_coarse_steps_warn_or_are_shortened():
    process, market = full(2, 1.0, cm.WishartCovariance), cm.Market.flat([1.0, 1.0], 0.2)
    with pytest.warns(cm.CorrModelsWarning, match="too coarse"):
        process.simulate([1.0], 16, SECOND, 1.0)
    with pytest.warns(cm.CorrModelsWarning, match="too coarse"):
        cm.PathGenerator(market, process, EXACT, 1.0).generate([1.0], 16)
    assert cm.PathGenerator(market, process, dt=1.0).generate([1.0], 16).n_steps >= 12


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"alpha": 0.9}, "alpha >= d - 1 = 1"),
        ({"x0": [[1, 2], [2, 1]]}, "positive semidefinite"),
        ({"x0": [[1, 0.2], [0.1, 1]]}, "symmetric"),
        ({"x0": [[1, np.nan], [np.nan, 1]]}, "x0"),
        ({"rho": [0.8, 0.8]}, "rho has length"),
        ({"b": np.eye(3)}, "b has 3 rows"),
        ({"a": [[1, 2], [3]]}, "a must be a regular array"),
    ],
)
def test_bad_parameters_are_named(changes, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        full(2, 1.0).replace(**changes)


def test_infinite_transforms_are_refused():
    process = full(2, 1.0, cm.WishartCovariance)
    with pytest.raises(cm.CorrModelsError, match="infinite"):
        process.laplace_transform(1e3 * np.eye(2), 1.0)
    with pytest.raises(cm.CorrModelsError, match="infinite"):
        process.characteristic_function([-3j, 0], 1.0)
    with pytest.raises(cm.CorrModelsError, match="negative real part"):
        process.replace(b=0.1).mean(np.inf)


@pytest.mark.study
@pytest.mark.parametrize("excess", [0.0, 0.4, 1.0])
@pytest.mark.filterwarnings("ignore:steps of")
def test_the_second_order_scheme_has_its_order(excess):
    process = cm.Wishart([[1.0, 0.3], [0.3, 0.5]], 1 + excess, [[0.0, 0.3], [-0.2, 0.0]], [[1.0, 0.3], [0.0, 0.8]])
    v, errors = -0.4j * np.array([[1.0, 0.2], [0.2, 1.0]]), []
    for count in (1, 2, 4):
        draws = process.simulate([1.0], 4_000_000, SECOND, 1 / count, seed=1, record="covariance").covariance.values
        errors.append(abs(np.exp(np.einsum("ij,pij->p", v, draws[:, 0])).mean() - process.laplace_transform(v, 1.0)))
    print(errors)
    assert errors[2] < errors[0] / 4**1.7 + 3 / np.sqrt(4_000_000)
    assert errors[0] > 0.02
