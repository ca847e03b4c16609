"""Sums of products, over time on each path and over paths."""

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.elementary import log
from corrmodels.kernels.jit import kernel
from corrmodels.kernels.lanes import LANES, load, splat, store


@kernel
def add_returns(spots: Array, previous: Array, pairs: np.ndarray, moments: Array, products: Array) -> None:
    """Add log returns to ``moments[0]``, their squares to ``moments[1]``, and each pair's product to ``products``."""
    returns = np.empty((len(spots), LANES))
    for tile in range(len(products)):
        path = tile * LANES
        for i in range(len(spots)):
            value = log(load(spots, (i, path)) / load(previous, (i, path)))
            store(returns, i, value)
            store(moments, (0, i, path), load(moments, (0, i, path)) + value)
            store(moments, (1, i, path), load(moments, (1, i, path)) + value * value)
        for k in range(len(pairs)):
            product = load(returns, pairs[k, 0]) * load(returns, pairs[k, 1])
            store(products, (tile, k), load(products, (tile, k)) + product)


@kernel
def row_products(rows: Array) -> Array:
    """``rows @ rows.T`` for each leading index. Unlike BLAS, its last bits do not depend on threads."""
    out = np.empty((len(rows), rows.shape[1], rows.shape[1]))
    lanes = np.empty(LANES)
    for group in range(len(rows)):
        for i in range(rows.shape[1]):
            for j in range(i + 1):
                even = odd = splat(0.0)
                for path in range(0, rows.shape[2], 2 * LANES):
                    even += load(rows, (group, i, path)) * load(rows, (group, j, path))
                    odd += load(rows, (group, i, path + LANES)) * load(rows, (group, j, path + LANES))
                store(lanes, 0, even + odd)
                out[group, i, j] = out[group, j, i] = lanes.sum()
    return out
