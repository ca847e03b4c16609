"""The general MRC step: one Cholesky factor, whose rows move one at a time as each comes last."""

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.bessel import wishart_last_row
from corrmodels.kernels.givens import cycle_rows
from corrmodels.kernels.jit import inline, kernel
from corrmodels.kernels.lanes import LANES, Lanes, load, splat, sqrt, store, where
from corrmodels.kernels.linalg import cholesky, gram, packed_row
from corrmodels.kernels.random import Stream, close_streams, draw_bounded, next_uniform, open_streams


@kernel
def affine_drift(packed: Array, drift: Array, dim: int) -> None:
    """``X -> slope * X + offset`` off the diagonal, which becomes 1. ``drift`` holds both in packed order."""
    for index in range(len(packed)):
        for i in range(dim):
            row = packed_row(i)
            for k in range(row, row + i):
                store(packed, (index, k), drift[0, k] * load(packed, (index, k)) + drift[1, k])
            store(packed, (index, row + i), 1.0)


@inline
def factorise(packed: Array, index: int, tile: Array, dim: int) -> None:
    for i in range(dim):
        for j in range(i + 1):
            store(tile, (i, j), load(packed, (index, packed_row(i) + j)))
    cholesky(tile, dim)


@inline
def _mixed(tile: Array, i: int, normals: Array) -> Lanes:
    total = splat(0.0)
    for k in range(i + 1):
        total += load(tile, (i, k)) * load(normals, k)
    return total


@inline
def begin_rows(packed: Array, index: int, tile: Array, normals: Array, own_normals: Array, shocks: Array) -> None:
    """Factorise one register's matrices, and mix its shocks."""
    factorise(packed, index, tile, len(shocks))
    for i in range(len(shocks)):
        store(own_normals, i, load(normals, (i, index * LANES)))
        store(shocks, (i, index * LANES), _mixed(tile, i, own_normals))


@inline
def end_rows(stream: Stream, packed: Array, index: int, tile: Array, own_normals: Array, shocks: Array) -> Stream:
    """Multiply out. On half the paths the moved factor mixes the shocks, which centres them in the step."""
    stream, coin = next_uniform(stream)
    for i in range(len(shocks)):
        early = load(shocks, (i, index * LANES))
        store(shocks, (i, index * LANES), where(coin > 0.5, _mixed(tile, i, own_normals), early))
    gram(tile, len(shocks), packed, index)
    return stream


@inline
def normalise_last_row(tile: Array, dim: int, square: Lanes) -> None:
    scale = where(square > 0.0, 1.0 / sqrt(square), 0.0)
    for k in range(dim):
        store(tile, (dim - 1, k), scale * load(tile, (dim - 1, k)))


@kernel
def wishart_rows(
    packed: Array, clocks: Array, streams: np.ndarray, normals: Array, shocks: Array, tile: Array, rows: Array
) -> None:
    """Give each row a Wishart step and normalise it. ``clocks`` is by asset and path, or asset and lane."""
    dim, own_normals, noise = len(clocks), rows[0], rows[1:].reshape(-1, LANES)
    for index in range(len(packed)):
        path = index * LANES
        column = path if clocks.shape[1] > LANES else 0
        begin_rows(packed, index, tile, normals, own_normals, shocks)
        stream = open_streams(streams, path)
        for i in range(dim):
            stream, uniform = next_uniform(stream)
            stream = draw_bounded(stream, noise, 0, dim + 1)
            cycle_rows(tile, dim)
            square = wishart_last_row(tile, dim, sqrt(load(clocks, (i, column))), noise, uniform, splat(0.0))
            normalise_last_row(tile, dim, square)
        close_streams(streams, path, end_rows(stream, packed, index, tile, own_normals, shocks))
