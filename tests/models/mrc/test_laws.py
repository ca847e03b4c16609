"""MRC's ergodic law, and its links to the multi-allele Wright-Fisher and Wishart processes."""

import itertools
import math

import numpy as np
import pytest
import scipy.linalg
from scipy import stats

import corrmodels as cm
from corrmodels import equicorrelation as equi
from tests.helpers import assert_mean
from tests.models.mrc.cases import MONOMIALS, UNEQUAL, assert_moments, assert_valid, final_matrices, product


def lkj(alpha, a):
    a = np.array(a)
    return cm.MRC(equi(len(a), 0.7), alpha * a**2 / 2, np.eye(len(a)), a)


def elementary(alpha, x0):
    """Only the first row moves."""
    first = np.eye(len(x0))[0]
    return cm.MRC(x0, alpha * first / 2, np.eye(len(x0)), first)


@pytest.mark.parametrize("alpha", [2.0, 2.5, 7.0])
def test_the_sampler_has_the_ergodic_moments(alpha):
    process = lkj(alpha, [0.3, 0.6, 0.9, 0.5])
    matrices = process.sample_ergodic(50_000, seed=1).correlation.values
    assert_valid(matrices[:1000])
    assert_moments(matrices, process, math.inf, [*MONOMIALS, [(2, 3)] * 4, [(0, 1), (1, 2), (2, 3), (0, 3)]])


def test_long_paths_reach_the_sampler_s_law():
    process = lkj(5.0, [0.8, 1.0, 1.2, 1.0])
    reached = final_matrices(process, 1.5, 10_000, cm.schemes.SecondOrder(), 0.005)
    drawn = process.sample_ergodic(10_000, seed=2).correlation.values
    assert stats.ks_2samp(np.linalg.det(reached), np.linalg.det(drawn)).pvalue > 1e-3
    assert stats.kstest(reached[:, 1, 2], process.entry(1, 2).ergodic_law().cdf).pvalue > 1e-3


@pytest.mark.parametrize("alpha", [3.0, 6.5])
def test_the_density_integrates_to_one_and_to_the_ergodic_moments(alpha):
    process = lkj(alpha, [0.5, 1.0, 0.7])
    matrices = np.tril(np.random.default_rng(1).uniform(-1, 1, (60_000, 3, 3)), -1)
    matrices = matrices + matrices.swapaxes(1, 2) + np.eye(3)
    assert_moments(matrices, process, math.inf, [[(0, 0)], *MONOMIALS], weights=8 * process.ergodic_density(matrices))


def test_the_density_has_its_known_values():
    assert lkj(3.0, [1, 1, 1]).ergodic_density(equi(3, 0.2)) == pytest.approx(2 / math.pi**2)  # uniform
    pair = cm.MRC(np.eye(2), [0.5, 2.0], np.eye(2), [0.9, 0.4])
    assert pair.ergodic_density(equi(2, 0.3), log=True) == pytest.approx(pair.entry(0, 1).ergodic_law().logpdf(0.3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: UNEQUAL.sample_ergodic(1), "c is not the identity"),
        (lambda: UNEQUAL.replace(c=np.eye(4)).sample_ergodic(1), "differs between assets"),
        (lambda: lkj(3.0, [0, 0, 0]).sample_ergodic(1), "positive kappa and a"),
        (lambda: lkj(1.0, [1, 1, 1]).ergodic_density(np.eye(3)), "no density"),
        (lambda: lkj(3.0, [1, 1, 1]).ergodic_density(np.eye(2)), "shape"),
        (lambda: lkj(3.0, [1, 1, 1]).ergodic_density(2 * np.eye(3)), "diagonal of ones"),
    ],
)
def test_the_ergodic_law_says_where_it_is_not_known(call, message):
    with pytest.raises(cm.CorrModelsError, match=message):
        call()


def allele_moments(alpha, z, t):
    """Means of z_i and z_i z_j under sum (1 - (1 + alpha) z_i) d_i + 2 z_i (delta_ij - z_j) d_ij."""
    terms = [(), *((i,) for i in range(len(z))), *itertools.combinations_with_replacement(range(len(z)), 2)]
    generator = np.zeros((len(terms), len(terms)))
    for row, term in enumerate(terms):
        generator[row, row] = -(1 + alpha) * len(term) - 4 * (len(term) == 2)
        for place in range(len(term)):
            generator[row, terms.index(term[:place] + term[place + 1 :])] += 1 + 2 * (term.count(term[0]) == 2)
    return terms[1:], (scipy.linalg.expm(t * generator) @ [math.prod(z[i] for i in term) for term in terms])[1:]


@pytest.mark.study
def test_squares_of_a_row_are_a_multi_allele_wright_fisher_process():
    alpha, row, x0 = 2.5, np.array([0.7, -0.5, 0.2]), np.eye(4)
    x0[0, 1:] = x0[1:, 0] = row
    process = elementary(alpha, x0)
    terms, expected = allele_moments(alpha, row**2, 0.3)
    monomials = [[(0, i + 1) for i in term] * 2 for term in terms]
    np.testing.assert_allclose([process.moment(pairs, 0.3) for pairs in monomials], expected, atol=1e-13)
    matrices = final_matrices(process, 0.3, 20_000, cm.schemes.DirectSecondOrder(), 0.02)
    assert_mean(np.transpose([product(matrices, pairs) for pairs in monomials]), expected)
    limit = stats.dirichlet([0.5, 0.5, 0.5, (alpha - 2) / 2])
    second_moments = limit.cov() + np.outer(limit.mean(), limit.mean())
    assert process.moment([(0, 1), (0, 2)] * 2, math.inf) == pytest.approx(second_moments[0, 1])
    assert process.moment([(0, 3)] * 4, math.inf) == pytest.approx(second_moments[2, 2])


def test_a_normalised_wishart_process_on_its_own_clock_is_mrc():
    """With five degrees of freedom, Y = B B' for a 3 by 5 matrix whose first row is a Brownian motion."""
    rng, n_paths, t, n_steps = np.random.default_rng(1), 10_000, 0.4, 100
    x0, lengths = equi(3, 0.6), np.array([[1.5], [0.5], [2.0]])
    factor = np.pad(lengths * np.linalg.cholesky(x0), ((0, 0), (0, 2)))
    first = np.tile(factor[0], (n_paths, 1))
    for _ in range(n_steps):  # each lasts Y_11 t / n_steps, over which the clock gains t / n_steps
        first += (
            np.linalg.norm(first, axis=1, keepdims=True) * math.sqrt(t / n_steps) * rng.standard_normal(first.shape)
        )
    rows = np.concatenate([first[:, None], np.broadcast_to(factor[1:], (n_paths, 2, 5))], axis=1)
    rows /= np.linalg.norm(rows, axis=2, keepdims=True)
    matrices = rows @ rows.swapaxes(1, 2)
    assert_moments(matrices, elementary(4.0, x0), t)
    assert abs(stats.spearmanr(np.linalg.norm(first, axis=1), matrices[:, 0, 1]).statistic) < 4 / math.sqrt(n_paths)
