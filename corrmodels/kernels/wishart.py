"""The stages of a Wishart step, on a square root ``F`` of each path's matrix ``Y = F F'``.

``factors`` has shape ``(n_paths / LANES, d, d, LANES)``. ``work`` is the same with ``2 d + 1`` rows: a window
of ``d`` rows slides down it, one row for each coordinate that moves. Its last row holds the assets' normals,
and turns with the columns, so that they stay the normals that the factor mixed.
"""

import math

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.jit import inline, kernel
from corrmodels.kernels.lanes import LANES, aligned_zeros, load, splat, sqrt, store, where
from corrmodels.kernels.random import close_streams, draw_bounded, draw_normals, next_uniform, open_streams

_NULL = 1e-280


def new_factors(root: Array, n_paths: int) -> Array:
    factors = aligned_zeros((n_paths // LANES, *root.shape, LANES))
    factors[:] = root[:, :, None]
    return factors


@inline
def _combine_rows(weights: Array, rows: Array, first: int, out: Array) -> None:
    """``out = weights @ rows[first:]``. Zero weights, which are most when ``b`` is diagonal, are skipped."""
    for k in range(weights.size):
        store(out, k, 0.0)
    for j in range(weights.size):
        weight = weights[j]
        if weight != 0.0:
            for k in range(weights.size):
                store(out, k, load(out, k) + weight * load(rows, (first + j, k)))


@inline
def _turn(tile: Array, row: int, column: int, end: int) -> None:
    """Rotate two columns so that ``tile[row, column + 1]`` is 0: in rows up to ``end``, and in the last."""
    x, y = load(tile, (row, column)), load(tile, (row, column + 1))
    square = x * x + y * y
    inverse = 1.0 / sqrt(square)
    cosine, sine = where(square > _NULL, x * inverse, 1.0), where(square > _NULL, y * inverse, 0.0)
    for k in range(row, end + 1):
        i = k if k < end else len(tile) - 1
        x, y = load(tile, (i, column)), load(tile, (i, column + 1))
        store(tile, (i, column), cosine * x + sine * y)
        store(tile, (i, column + 1), cosine * y - sine * x)
    store(tile, (row, column + 1), 0.0)


@kernel
def mix_expected(
    factors: Array,
    m: Array,
    added: Array,
    streams: np.ndarray,
    normals: Array,
    shocks: Array,
    variances: Array,
) -> None:
    """Standard shocks, and variances, from the covariance ``m Y m' + added added'``."""
    dim = len(m)
    row, fresh = np.empty((dim, LANES)), np.empty((dim, LANES))
    for index in range(len(factors)):
        path = index * LANES
        close_streams(streams, path, draw_normals(open_streams(streams, path), fresh, 0, dim))
        for i in range(dim):
            _combine_rows(m[i], factors[index], 0, row)
            variance = mixed = splat(0.0)
            for k in range(dim):
                entry = load(row, k)
                variance += entry * entry + added[i, k] * added[i, k]
                mixed += entry * load(normals, (k, path)) + added[i, k] * load(fresh, k)
            store(variances, (i, path), variance)
            store(shocks, (i, path), where(variance < _NULL, load(fresh, i), mixed / sqrt(variance)))


@kernel
def open_step(factors: Array, inward: Array, normals: Array, work: Array) -> None:
    """Put a lower-triangular root of ``inward Y inward'`` in the first rows of ``work``."""
    dim = len(inward)
    for index in range(len(factors)):
        tile = work[index]
        for i in range(dim):
            _combine_rows(inward[i], factors[index], 0, tile[i])
            store(tile, (2 * dim, i), load(normals, (i, index * LANES)))
        for i in range(dim - 1):
            for column in range(dim - 2, i - 1, -1):
                _turn(tile, i, column, dim)


@kernel
def move_row(
    work: Array, first: int, spread: float, link: float, gaussian: bool, streams: np.ndarray, out: Array
) -> None:
    """Move row ``first`` to the foot of the window, restore the triangle, and add noise to its other entries.

    ``out`` gets its diagonal entry, and the noise that is to drive that. The noise has correlation ``link``
    with the normals, which are left holding the part that is independent of it.
    """
    dim = work.shape[2]
    foot, free, fresh = first + dim, math.sqrt(1 - link * link), np.empty((dim, LANES))
    for index in range(len(work)):
        tile, path = work[index], index * LANES
        for k in range(dim):
            store(tile, (foot, k), load(tile, (first, k)))
        for column in range(dim - 1):
            _turn(tile, first + 1 + column, column, foot + 1)
        stream = open_streams(streams, path)
        stream = draw_normals(stream, fresh, 0, dim) if gaussian else draw_bounded(stream, fresh, 0, dim)
        close_streams(streams, path, stream)
        for k in range(dim):
            normal, entry = load(tile, (2 * dim, k)), load(tile, (foot, k))
            noise = link * normal + free * load(fresh, k)
            store(tile, (2 * dim, k), free * normal - link * load(fresh, k))
            if k < dim - 1:
                store(tile, (foot, k), entry + spread * noise)
            else:
                store(out, (0, path), entry)
                store(out, (1, path), noise)


@kernel
def matched_bessel(roots: Array, noise: Array, dimension: float, time: float, streams: np.ndarray) -> Array:
    """A second-order step of a squared Bessel process, from and to a root of either sign.

    The square of a shifted ``noise``, or near zero one of two points, with the exact mean and variance.
    """
    out = np.empty(roots.size)
    for path in range(0, roots.size, LANES):
        stream, uniform = next_uniform(open_streams(streams, path))
        close_streams(streams, path, stream)
        root = load(roots, path)
        mean = root * root + dimension * time
        variance = 2.0 * time * (mean + root * root)
        slack = mean * mean - 0.5 * variance
        centre = sqrt(where(slack > 0.0, slack, 0.0))
        smooth = where(root < 0.0, -1.0, 1.0) * sqrt(centre)
        smooth += sqrt(0.5 * variance / (mean + centre)) * load(noise, path)
        leaves = uniform * (mean * mean + variance) < mean * mean
        stepped = where(slack < -1e-12 * variance, where(leaves, sqrt(mean + variance / mean), 0.0), smooth)
        store(out, path, where(mean < _NULL, 0.0, stepped))
    return out


@kernel
def close_step(work: Array, first: int, outward: Array, factors: Array) -> None:
    """``factors = outward @`` the window that starts at row ``first``."""
    for index in range(len(factors)):
        for i in range(len(outward)):
            _combine_rows(outward[i], work[index], first, factors[index, i])


@kernel
def covariances(factors: Array) -> Array:
    """The matrices, with shape ``(d, d, n_paths)``."""
    dim = factors.shape[1]
    out = np.empty((dim, dim, len(factors) * LANES))
    for index in range(len(factors)):
        for i in range(dim):
            for j in range(i + 1):
                total = splat(0.0)
                for k in range(dim):
                    total += load(factors, (index, i, k)) * load(factors, (index, j, k))
                store(out, (i, j, index * LANES), total)
                store(out, (j, i, index * LANES), total)
    return out
