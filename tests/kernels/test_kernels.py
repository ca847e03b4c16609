"""Kernels against NumPy, SciPy and plain Python."""

import numpy as np
import pytest
from scipy import stats

from corrmodels.engine.seeds import path_streams
from corrmodels.kernels import elementary, linalg, packed, random
from corrmodels.kernels.jit import kernel
from corrmodels.kernels.lanes import LANES, load, store
from corrmodels.models.mrc.kernels.sphere import sphere_step
from tests.helpers import assert_mean

WORD = 2**64 - 1


@kernel
def elementary_functions(x, out):
    for path in range(0, x.size, LANES):
        store(out, (0, path), elementary.exp(600.0 * load(x, path)))
        store(out, (1, path), elementary.log(load(out, (0, path))))
        sine, cosine = elementary.sin_cos(0.785 * load(x, path))
        store(out, (2, path), sine)
        store(out, (3, path), cosine)


@kernel
def draw(streams, words, bounded):
    for path in range(0, streams.shape[1], LANES):
        stream = random.open_streams(streams, path)
        for k in range(len(words)):
            stream, bits = random.next_bits(stream)
            store(words, (k, path), bits)
        random.draw_bounded(stream, bounded, path, len(bounded))


def xoshiro256_plus_plus(state, count):
    """From the algorithm's description in Blackman and Vigna (2021)."""

    def rotate(x, k):
        return (x << k | x >> (64 - k)) & WORD

    s = [int(word) for word in state]
    for _ in range(count):
        yield (rotate((s[0] + s[3]) & WORD, 23) + s[0]) & WORD
        shifted = s[1] << 17 & WORD
        for target, source in ((2, 0), (3, 1), (1, 2), (0, 3)):
            s[target] ^= s[source]
        s[2], s[3] = s[2] ^ shifted, rotate(s[3], 45)


def test_elementary_functions():
    x, out = np.linspace(-1, 1, 4096), np.empty((4, 4096))
    elementary_functions(x, out)
    np.testing.assert_allclose(out[0], np.exp(600 * x), rtol=1e-13)
    np.testing.assert_allclose(out[1:], [np.log(out[0]), np.sin(0.785 * x), np.cos(0.785 * x)], rtol=1e-15)


def test_streams_are_xoshiro_and_bounded_noise_has_five_gaussian_moments():
    streams = path_streams(1, "test", 0, 32_768)
    words, bounded = np.empty((5, 32_768), np.uint64), np.empty((45, 32_768))
    draw(streams, words, bounded)
    assert words[:, 11].tolist() == list(xoshiro256_plus_plus(streams[:, 11], 5))
    assert_mean(bounded.reshape(-1, 1) ** np.arange(1, 6), [0, 1, 0, 3, 0])
    for power in (1, 2):
        assert np.abs(np.corrcoef(bounded**power) - np.eye(45)).max() < 4.5 / np.sqrt(32_768)


def test_normals_are_gaussian_and_independent():
    normals = np.empty((7, 2**18))
    random.fill_normals(path_streams(1, "test", 0, 2**18), normals)
    assert stats.kstest(normals.ravel(), "norm").pvalue > 1e-3
    assert_mean(np.abs(normals.reshape(-1, 1)) > [3, 4], 2 * stats.norm.sf([3, 4]))
    rows = np.vstack([normals, normals**2, np.roll(normals, 1, axis=1)])
    assert np.abs(np.corrcoef(rows) - np.eye(len(rows))).max() < 4.5 / 2**9


def test_a_stream_depends_on_the_path_and_not_on_its_block():
    np.testing.assert_array_equal(path_streams(1, "test", 0, 64)[:, 48:], path_streams(1, "test", 48, 16))


def random_matrices(dim, rank):
    roots = np.random.default_rng(dim).normal(size=(16, dim, rank))
    roots /= np.linalg.norm(roots, axis=2, keepdims=True)
    return roots @ roots.mT


def sphere_results(matrices, drifts, spreads, gaussian, normals):
    """The matrices and the shocks after one step."""
    dim = matrices.shape[-1]
    state, shocks = packed.pack(matrices, 16), np.empty((dim, 16))
    tables = packed.lower_entries(drifts), np.pad(spreads, ((0, 0), (0, packed.padded(dim) - dim)))
    sphere_step(state, *tables, gaussian, path_streams(1, "", 0, 16), normals, shocks, linalg.new_work(dim))
    return packed.unpack(state, dim), shocks.T


@pytest.mark.parametrize("dim", [1, 2, 3, 4, 5, 11, 30])
@pytest.mark.parametrize("singular", [False, True])
def test_the_sphere_step_without_noise_factorises_and_drifts(dim, singular):
    matrices = random_matrices(dim, max(dim // 2, 1) if singular else 2 * dim)
    drifts = np.multiply.outer([1.0, 0.0, 0.5, 0.1], np.ones((dim, dim)))
    factors = np.empty((16, dim, dim))
    for column, normals in enumerate(np.eye(dim)[:, :, None].repeat(16, axis=2)):
        moved, factors[:, :, column] = sphere_results(matrices, drifts, np.zeros((2, dim)), False, normals)
    np.testing.assert_allclose(factors @ factors.mT, matrices, atol=1e-8)
    np.testing.assert_allclose(moved, 0.5 * matrices + 0.1 + 0.4 * np.eye(dim), atol=1e-8)


@kernel
def draw_matrix(streams, gaussian, out):
    for path in range(0, streams.shape[1], LANES):
        stream = random.open_streams(streams, path)
        for i in range(len(out)):
            row = out[i]
            if gaussian:
                stream = random.draw_normals(stream, row, path, len(row))
            else:
                stream = random.draw_bounded(stream, row, path, len(row))


@pytest.mark.parametrize("dim", [2, 3, 4, 5, 7, 10, 13, 17, 22, 30, 43])
@pytest.mark.parametrize("gaussian", [False, True])
def test_the_sphere_step_is_numpys_on_every_path(dim, gaussian):
    """The sizes cover each side of a patch, with and without padding, and rows of one to three random words."""
    rng, matrices, noise = np.random.default_rng(dim), random_matrices(dim, 2 * dim), np.empty((dim, dim, 16))
    kept, spreads = rng.uniform(0.6, 0.7, (2, dim, 1)), rng.uniform(0.05, 0.2, (2, dim))
    slopes, offsets = kept * kept.mT, 0.4 * random_matrices(dim, 3)[:2]
    normals = rng.normal(size=(dim, 16))
    draw_matrix(path_streams(1, "", 0, 16), gaussian, noise)

    def drifted(x, k):
        return np.where(np.eye(dim), 1.0, slopes[k] * x + offsets[k])

    rows = np.linalg.cholesky(drifted(matrices, 0)) + spreads[:, None, :, None] * noise.transpose(2, 0, 1)
    rows /= np.linalg.norm(rows, axis=-1, keepdims=True)
    drifts = np.array([slopes[0], offsets[0], slopes[1], offsets[1]])
    moved, shocks = sphere_results(matrices, drifts, spreads, gaussian, normals)
    np.testing.assert_allclose(moved, drifted(rows[0] @ rows[0].mT, 1), atol=1e-13)
    np.testing.assert_allclose(shocks, np.einsum("pij,jp->pi", rows[1], normals), atol=1e-13)
    np.testing.assert_allclose(sphere_results(matrices, drifts, spreads, gaussian, None)[0], moved, atol=1e-15)
