"""MRC processes and checks that several tests share."""

import warnings

import numpy as np

import corrmodels as cm
from corrmodels import equicorrelation as equi
from tests.helpers import assert_mean

GENERAL = [cm.schemes.SecondOrder, cm.schemes.DirectSecondOrder, cm.schemes.CorrectedEuler]
FAST = [cm.schemes.MomentMatched, cm.schemes.FastSecondOrder, cm.schemes.FastFirstOrder]

PAPER = cm.MRC(equi(3, 0.7), 1.25, np.eye(3), 1.0)
UNEQUAL = cm.MRC(equi(4, 0.7), [1.0, 1.5, 2.2, 1.2], equi(4, 0.2), [0.3, 0.6, 0.9, 0.5])
MONOMIALS = [[(0, 1)], [(1, 2)], [(0, 1), (0, 1)], [(0, 1), (0, 2)], [(0, 1), (1, 2), (0, 2)]]


def on_boundary(condition, x0, kappa, c):
    return cm.MRC(x0, kappa, c, cm.MRC.largest_a(kappa, c, condition))


def random_correlation(rng, dim, rank):
    rows = rng.standard_normal((dim, rank)) + 0.3
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return rows @ rows.T


def final_matrices(process, t, n_paths, scheme=None, dt=None, seed=1):
    """Steps may be as coarse as they like."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cm.CorrModelsWarning)
        return process.simulate([t], n_paths, scheme, dt, seed).correlation.values[:, 0]


def product(matrices, pairs):
    return np.prod([matrices[:, i, j] for i, j in pairs], axis=0)


def assert_moments(matrices, process, t, monomials=MONOMIALS, weights=1.0, slack=0.0):
    samples = np.transpose([weights * product(matrices, pairs) for pairs in monomials])
    assert_mean(samples, [process.moment(pairs, t) for pairs in monomials], slack)


def assert_valid(matrices):
    assert np.isfinite(matrices).all()
    np.testing.assert_allclose(np.einsum("...ii->...i", matrices), 1, rtol=0, atol=1e-12)
    np.testing.assert_allclose(matrices, matrices.swapaxes(-1, -2), rtol=0, atol=1e-12)
    assert np.abs(matrices).max() <= 1 + 1e-12
    assert np.linalg.eigvalsh(matrices).min() > -1e-10
