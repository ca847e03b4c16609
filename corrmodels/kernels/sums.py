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
def row_products(rows: Array, n_first: int) -> Array:
    """Each row's product with the first ``n_first`` rows, and then with itself.

    Unlike BLAS, its last bits do not depend on threads.
    """
    out = np.empty((len(rows), n_first + 1))
    lanes = np.empty(LANES)
    for i in range(len(rows)):
        for column in range(min(i, n_first) + 1):
            j = i if column == n_first else column
            even = odd = splat(0.0)
            for path in range(0, rows.shape[1], 2 * LANES):
                even += load(rows, (i, path)) * load(rows, (j, path))
                odd += load(rows, (i, path + LANES)) * load(rows, (j, path + LANES))
            store(lanes, 0, even + odd)
            out[i, column] = lanes.sum()
        if i < n_first:
            out[i, n_first] = out[i, i]
            for j in range(i):
                out[j, i] = out[i, j]
    return out


@kernel
def add_products(matrix: Array, rows: Array, out: Array) -> None:
    """``out += matrix @ rows``, with the same bits on any number of threads."""
    for path in range(0, out.shape[1], 2 * LANES):
        for i in range(len(out)):
            first, second = load(out, (i, path)), load(out, (i, path + LANES))
            for k in range(len(rows)):
                first += matrix[i, k] * load(rows, (k, path))
                second += matrix[i, k] * load(rows, (k, path + LANES))
            store(out, (i, path), first)
            store(out, (i, path + LANES), second)
