"""The sphere step with Gaussian noise, and its likelihood ratio under another drift."""

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.jit import inline
from corrmodels.kernels.lanes import LANES, Lanes, load, splat, store
from corrmodels.kernels.linalg import Work, copy_normals, factorise, multiply_out, patch_kernel
from corrmodels.kernels.random import close_streams, open_streams
from corrmodels.models.mrc.kernels.sphere import by_row, draw_rows, move_rows, store_shocks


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


@patch_kernel
def weighted_sphere_step(
    packed: Array,
    log_weights: Array,
    drifts: Array,
    spreads: Array,
    pushes: Array,
    streams: np.ndarray,
    normals: Array,
    shocks: Array,
    work: Work,
) -> None:
    """``sphere_step`` on nonsingular matrices, which also adds to each path's log likelihood."""
    tile, own_normals, scales, noise, side = work
    dim, solved = len(pushes), np.empty_like(scales)
    for index in range(len(packed)):
        path = index * LANES
        copy_normals(normals, path, own_normals)
        factorise(packed, index, (drifts[0], drifts[1]), tile, side)
        factor, stream, total = tile.copy(), open_streams(streams, path), load(log_weights, path)
        for i in range(0, dim, len(side)):
            count = min(len(side), dim - i)
            stream = draw_rows(stream, noise, count, dim, True)
            for a in range(count):
                total += _log_likelihood(factor, i + a, pushes[i + a], noise[a], solved)
            sizes = by_row(spreads[0], i, side), by_row(spreads[1], i, side)
            store_shocks(move_rows(tile, i, dim, noise, True, sizes, own_normals, side), shocks, i, path)
            multiply_out(tile, i, dim, dim, scales, (drifts[2], drifts[3]), packed, index, side)
        close_streams(streams, path, stream)
        store(log_weights, path, total)
