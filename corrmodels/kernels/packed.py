"""A correlation matrix for each path of a block.

The matrices are *packed*: shape ``(n_paths / LANES, entries, LANES)``, with entry ``(i, j)``, ``j <= i``, at
``packed_row(i) + j``. Kernels work on square *patches* of entries, so rows are padded to whole patches.
"""

import math

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.jit import inline, kernel
from corrmodels.kernels.lanes import LANES, aligned_zeros, load, splat, store

_SIDES = (5, 4, 3) if LANES == 8 else (3,)
"""A patch must fit in registers, of which AVX-512 has 32 and AVX2 has 16."""
MOST_PADDING = 2
"""Rows, on any processor. Tables allow for it, since they may be sent to a worker whose patches differ."""


def patch_side(dim: int) -> int:
    """The largest side among those that need the least padding."""
    return min(_SIDES, key=lambda side: -dim % side)


def padded(dim: int) -> int:
    return dim + -dim % patch_side(dim)


def packed_size(dim: int) -> int:
    return padded(dim) * (padded(dim) + 1) // 2


def lower_entries(matrices: Array) -> Array:
    """Each symmetric matrix's entries in packed order, with zeros as padding."""
    dim = matrices.shape[-1]
    entries = np.zeros((*matrices.shape[:-2], math.comb(dim + MOST_PADDING + 1, 2)))
    entries[..., : dim * (dim + 1) // 2] = matrices[..., np.tri(dim, dtype=bool)]
    return entries


def pack(matrices: Array, n_paths: int) -> Array:
    """Packed storage that holds one matrix on every path, or a matrix for each path. Kernels leave its diagonal."""
    entries = lower_entries(matrices)[..., : packed_size(matrices.shape[-1])]
    packed = aligned_zeros((n_paths // LANES, entries.shape[-1], LANES))
    packed[:] = np.broadcast_to(entries, (n_paths, entries.shape[-1])).reshape(len(packed), LANES, -1).mT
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
