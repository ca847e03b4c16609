"""The sphere step with Gaussian noise, and its likelihood ratio under another drift."""

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.jit import inline, kernel
from corrmodels.kernels.lanes import LANES, Lanes, load, splat, store
from corrmodels.kernels.linalg import gram, packed_row
from corrmodels.kernels.random import close_streams, draw_normals, open_streams
from corrmodels.kernels.row_by_row import factorise
from corrmodels.kernels.sphere import inverse_lengths, perturb_row


@inline
def _log_likelihood(factor: Array, i: int, push: Array, noise: Array, solved: Array) -> Lanes:
    """Of shifting row ``i``'s noise by ``factor^-1 push``, less its part along the row, which is idle."""
    total = splat(0.0)
    for k in range(len(push)):
        value = splat(push[k])
        for j in range(k):
            value -= load(factor, (k, j)) * load(solved, j)
        value /= load(factor, (k, k))
        store(solved, k, value)
        if k <= i:
            value -= push[i] * load(factor, (i, k))
        total += value * (load(noise, k) - 0.5 * value)
    return total


@kernel
def weighted_sphere_step(
    packed: Array,
    log_weights: Array,
    spreads: Array,
    pushes: Array,
    streams: np.ndarray,
    normals: Array,
    shocks: Array,
    tile: Array,
    rows: Array,
) -> None:
    """Move each row of nonsingular matrices on its sphere, and add to each path's log likelihood."""
    dim, noise, own_normals, work = len(pushes), rows[0], rows[1], rows[2]
    factor = np.empty_like(tile)
    for index in range(len(packed)):
        path = index * LANES
        factorise(packed, index, tile, dim)
        for i in range(dim):
            store(own_normals, i, load(normals, (i, path)))
            for j in range(i + 1):
                store(factor, (i, j), load(tile, (i, j)))
        stream, total = open_streams(streams, path), load(log_weights, path)
        for i in range(dim):
            stream = draw_normals(stream, noise, 0, dim)
            total += _log_likelihood(factor, i, pushes[i], noise, work)
            shock = perturb_row(tile, i, dim, noise, splat(spreads[0, i]), splat(spreads[1, i]), own_normals)
            store(shocks, (i, path), shock)
        close_streams(streams, path, stream)
        store(log_weights, path, total)
        gram(tile, dim, packed, index)
        inverse_lengths(packed, index, dim, work)
        for i in range(dim):
            for j in range(i):
                entry = (index, packed_row(i) + j)
                store(packed, entry, load(packed, entry) * load(work, i) * load(work, j))
