"""Factors that are found once and mix many steps. They are packed, as matrices are."""

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.jit import kernel
from corrmodels.kernels.lanes import LANES, aligned_zeros, load, splat, store
from corrmodels.kernels.linalg import Work, copy_normals, factorise, patch_kernel
from corrmodels.kernels.packed import packed_row


@patch_kernel
def _factorise_means(held: Array, later: Array, halving: Array, work: Work) -> None:
    tile, side = work[0], work[-1]
    for index in range(len(held)):
        for entry in range(held.shape[1]):
            store(held, (index, entry), load(held, (index, entry)) + load(later, (index, entry)))
        factorise(held, index, (halving[0], halving[1]), tile, side)
        for i in range(len(tile)):
            for k in range(i + 1):
                store(held, (index, packed_row(i) + k), load(tile, (i, k)))


def factorise_means(held: Array, later: Array, work: Work) -> None:
    """Replace each matrix in ``held`` by the lower factor of its mean with the one in ``later``."""
    halving = aligned_zeros((2, held.shape[1]))
    halving[0] = 0.5
    _factorise_means(held, later, halving, work)


@kernel
def mix_packed(factors: Array, normals: Array, shocks: Array, own_normals: Array) -> None:
    """``shocks = factor @ normals``, with a factor for each path. ``own_normals`` is work space."""
    for index in range(len(factors)):
        copy_normals(normals, index * LANES, own_normals)
        for i in range(len(shocks)):
            first, even, odd = packed_row(i), splat(0.0), splat(0.0)
            for k in range(0, i, 2):
                even += load(factors, (index, first + k)) * load(own_normals, k)
                odd += load(factors, (index, first + k + 1)) * load(own_normals, k + 1)
            if i % 2 == 0:
                even += load(factors, (index, first + i)) * load(own_normals, i)
            store(shocks, (i, index * LANES), even + odd)


@kernel
def factored_form(factors: Array, vectors: Array) -> Array:
    """``v' L L' v`` on each path, for ``vectors`` of shape ``(dim, n_paths)``."""
    out, loadings = np.empty(len(factors) * LANES), np.empty((len(vectors), LANES))
    for index in range(len(factors)):
        for i in range(len(vectors)):  # by rows, as they lie in memory: a fit's particles do not stay in cache
            own, first = load(vectors, (i, index * LANES)), packed_row(i)
            store(loadings, i, 0.0)
            for k in range(i + 1):
                store(loadings, k, load(loadings, k) + own * load(factors, (index, first + k)))
        total = splat(0.0)
        for k in range(len(vectors)):
            total += load(loadings, k) * load(loadings, k)
        store(out, index * LANES, total)
    return out
