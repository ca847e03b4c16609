"""Linear algebra on one matrix for each lane.

A *tile* is a work matrix of shape ``(padded(d), padded(d), LANES)``, zero in its padding. A block's symmetric
matrices are *packed*: shape ``(n_paths / LANES, entries, LANES)``, with entry ``(i, j)``, ``j <= i``, at
``packed_row(i) + j``. Products run on 3 by 3 blocks, which fit the registers of AVX2 as well as AVX-512.
"""

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.jit import inline, kernel
from corrmodels.kernels.lanes import LANES, Lanes, aligned_zeros, load, splat, sqrt, store, where

_NULL_PIVOT = 1e-13


def padded(dim: int) -> int:
    return -(-dim // 3) * 3


def new_tile(dim: int) -> Array:
    return aligned_zeros((padded(dim), padded(dim), LANES))


def packed_size(dim: int) -> int:
    return padded(dim) * (padded(dim) + 1) // 2


def lower_entries(matrix: Array) -> Array:
    """A symmetric matrix's entries in packed order."""
    return matrix[np.tri(len(matrix), dtype=bool)]


def pack(matrices: Array, n_paths: int) -> Array:
    """Packed storage that holds one matrix on every path, or a matrix for each path."""
    dim = matrices.shape[-1]
    entries = matrices[..., np.tri(dim, dtype=bool)]
    packed = aligned_zeros((n_paths // LANES, packed_size(dim), LANES))
    by_path = np.broadcast_to(entries, (n_paths, entries.shape[-1]))
    packed[:, : entries.shape[-1]] = by_path.reshape(len(packed), LANES, -1).transpose(0, 2, 1)
    return packed


@inline
def packed_row(i: int) -> int:
    return i * (i + 1) >> 1


@kernel
def unpack(packed: Array, dim: int) -> Array:
    """The matrices, with shape ``(n_paths, dim, dim)``."""
    out = np.empty((len(packed) * LANES, dim, dim))
    for path in range(len(out)):
        for i in range(dim):
            for j in range(i + 1):
                out[path, i, j] = out[path, j, i] = packed[path // LANES, packed_row(i) + j, path % LANES]
    return out


@kernel
def weighted_entries(packed: Array, weights: Array) -> Array:
    """The sum of ``weights[i, j] * X[i, j]`` on each path."""
    out = np.empty(len(packed) * LANES)
    for tile in range(len(packed)):
        total = splat(0.0)
        for i in range(len(weights)):
            row = weights[i, i] * load(packed, (tile, packed_row(i) + i))
            for j in range(i):
                row += (weights[i, j] + weights[j, i]) * load(packed, (tile, packed_row(i) + j))
            total += row
        store(out, tile * LANES, total)
    return out


@kernel
def quadratic_form(packed: Array, vectors: Array) -> Array:
    """``v' X v`` on each path, for ``vectors`` of shape ``(dim, n_paths)``."""
    out = np.empty(len(packed) * LANES)
    for tile in range(len(packed)):
        path, total = tile * LANES, splat(0.0)
        for i in range(len(vectors)):
            own = load(vectors, (i, path))
            row = 0.5 * own * load(packed, (tile, packed_row(i) + i))
            for j in range(i):
                row += load(vectors, (j, path)) * load(packed, (tile, packed_row(i) + j))
            total += own * row
        store(out, path, 2.0 * total)
    return out


@inline
def _row_products(tile: Array, i: int, j: int, length: int) -> tuple[Lanes, ...]:
    """Dot products of rows ``i`` to ``i + 2`` with rows ``j`` to ``j + 2``, over ``length`` columns."""
    s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = splat(0.0)
    for k in range(length):
        a0, a1, a2 = load(tile, (i, k)), load(tile, (i + 1, k)), load(tile, (i + 2, k))
        b0, b1, b2 = load(tile, (j, k)), load(tile, (j + 1, k)), load(tile, (j + 2, k))
        s00, s01, s02 = s00 + a0 * b0, s01 + a0 * b1, s02 + a0 * b2
        s10, s11, s12 = s10 + a1 * b0, s11 + a1 * b1, s12 + a1 * b2
        s20, s21, s22 = s20 + a2 * b0, s21 + a2 * b1, s22 + a2 * b2
    return s00, s01, s02, s10, s11, s12, s20, s21, s22


@inline
def gram(tile: Array, dim: int, packed: Array, index: int) -> None:
    """``packed[index] = U U'`` for the first ``dim`` columns ``U`` of the tile."""
    for i in range(0, dim, 3):
        first, second, third = packed_row(i), packed_row(i + 1), packed_row(i + 2)
        for j in range(0, i, 3):
            sums = _row_products(tile, i, j, dim)
            for n in range(3):
                store(packed, (index, first + j + n), sums[n])
                store(packed, (index, second + j + n), sums[3 + n])
                store(packed, (index, third + j + n), sums[6 + n])
        s00, _, _, s10, s11, _, s20, s21, s22 = _row_products(tile, i, i, dim)
        store(packed, (index, first + i), s00)
        store(packed, (index, second + i), s10)
        store(packed, (index, second + i + 1), s11)
        store(packed, (index, third + i), s20)
        store(packed, (index, third + i + 1), s21)
        store(packed, (index, third + i + 2), s22)


@inline
def _pivot(tile: Array, j: int, subtract: Lanes) -> Lanes:
    """Finish diagonal entry ``j`` and return its inverse, or 0 where the matrix is singular."""
    square = load(tile, (j, j)) - subtract
    inverse = where(square > _NULL_PIVOT, 1.0 / sqrt(square), 0.0)
    store(tile, (j, j), square * inverse)
    return inverse


@inline
def _entry(tile: Array, i: int, j: int, subtract: Lanes, inverse: Lanes) -> Lanes:
    value = (load(tile, (i, j)) - subtract) * inverse
    store(tile, (i, j), value)
    return value


@inline
def cholesky(tile: Array, dim: int) -> None:
    """Replace the lower triangle, of a semidefinite matrix with entries of order 1, by its Cholesky factor."""
    for j in range(0, dim, 3):
        s00, _, _, s10, s11, _, s20, s21, s22 = _row_products(tile, j, j, j)
        inverse0 = _pivot(tile, j, s00)
        l10, l20 = _entry(tile, j + 1, j, s10, inverse0), _entry(tile, j + 2, j, s20, inverse0)
        inverse1 = _pivot(tile, j + 1, s11 + l10 * l10)
        l21 = _entry(tile, j + 2, j + 1, s21 + l20 * l10, inverse1)
        inverse2 = _pivot(tile, j + 2, s22 + l20 * l20 + l21 * l21)
        for i in range(j + 3, dim, 3):
            s00, s01, s02, s10, s11, s12, s20, s21, s22 = _row_products(tile, i, j, j)
            _finish_row(tile, i, j, (s00, s01, s02), (l10, l20, l21), (inverse0, inverse1, inverse2))
            _finish_row(tile, i + 1, j, (s10, s11, s12), (l10, l20, l21), (inverse0, inverse1, inverse2))
            _finish_row(tile, i + 2, j, (s20, s21, s22), (l10, l20, l21), (inverse0, inverse1, inverse2))


@inline
def _finish_row(tile: Array, i: int, j: int, sums: Lanes, below: Lanes, inverses: Lanes) -> None:
    """Solve columns ``j`` to ``j + 2`` of row ``i`` against the diagonal block above them."""
    first = _entry(tile, i, j, sums[0], inverses[0])
    second = _entry(tile, i, j + 1, sums[1] + first * below[0], inverses[1])
    _entry(tile, i, j + 2, sums[2] + first * below[1] + second * below[2], inverses[2])
