"""The stages of a Wishart step, on a square root ``F`` of each path's matrix ``Y = F F'``.

``factors`` has shape ``(n_paths / LANES, d, d, LANES)``. ``work`` is the same with ``2 d + 1`` rows: a window
of ``d`` rows slides down it, one row for each coordinate that moves. Its last row holds the assets' normals,
and turns with the columns, so that they stay the normals that the factor mixed.
"""

import math

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.bessel import squared_bessel_step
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
    work: Array,
    first: int,
    spread: float,
    link: float,
    gaussian: bool,
    whole: bool,
    chi_square: Array,
    streams: np.ndarray,
) -> None:
    """Move row ``first`` to the foot of the window, restore the triangle, and add noise to that row.

    The square of its last entry is a squared Bessel process, whose dimension is ``whole`` (1 or 0) plus the
    degrees of ``chi_square``. The noise has correlation ``link`` with the normals, which are left holding the
    part that is independent of it.
    """
    dim, last = work.shape[2], work.shape[2] - 1
    foot, free, fresh = first + dim, math.sqrt(1 - link * link), np.empty((dim + 1, LANES))
    for index in range(len(work)):
        tile, path = work[index], index * LANES
        for k in range(dim):
            store(tile, (foot, k), load(tile, (first, k)))
        for column in range(last):
            _turn(tile, first + 1 + column, column, foot + 1)
        stream = open_streams(streams, path)
        stream = draw_normals(stream, fresh, 0, dim + 1) if gaussian else draw_bounded(stream, fresh, 0, dim + 1)
        stream, uniform = next_uniform(stream)
        close_streams(streams, path, stream)
        # A positive diagonal gives each normal the same role at every step, which variance reduction needs.
        sign = where(load(tile, (foot, last)) < 0.0, -1.0, 1.0)
        root = sign * load(tile, (foot, last))
        store(tile, (2 * dim, last), sign * load(tile, (2 * dim, last)))
        for k in range(dim):
            normal, own = load(tile, (2 * dim, k)), load(fresh, k)
            store(fresh, k, link * normal + free * own)
            store(tile, (2 * dim, k), free * normal - link * own)
        for k in range(last):
            store(tile, (foot, k), load(tile, (foot, k)) + spread * load(fresh, k))
        if whole:
            moved = root + spread * load(fresh, last)
            square = moved * moved
        else:
            square = squared_bessel_step(root * root, splat(spread), load(fresh, last), load(fresh, dim), uniform)
        store(tile, (foot, last), sqrt(square + spread * spread * load(chi_square, path)))


@kernel
def two_point_chi_square(degrees: float, streams: np.ndarray) -> Array:
    """One of two values on each path, with the first three moments of a chi-square variable."""
    out, reach = np.empty(streams.shape[1]), math.sqrt(2 * degrees + 4)
    for path in range(0, out.size, LANES):
        stream, uniform = next_uniform(open_streams(streams, path))
        close_streams(streams, path, stream)
        store(out, path, where(uniform < 0.5 - 1 / reach, degrees + 2 + reach, max(degrees + 2 - reach, 0.0)))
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
