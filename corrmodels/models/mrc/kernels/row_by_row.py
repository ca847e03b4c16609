"""The general MRC step: one Cholesky factor, whose rows move one at a time as each comes last."""

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.bessel import wishart_last_row
from corrmodels.kernels.jit import inline
from corrmodels.kernels.lanes import LANES, Lanes, load, splat, sqrt, store, where
from corrmodels.kernels.linalg import Work, copy_normals, factorise, multiply_out, patch_kernel
from corrmodels.kernels.random import Stream, close_streams, draw_bounded, next_uniform, open_streams
from corrmodels.models.mrc.kernels.givens import cycle_rows


@inline
def _mixed(tile: Array, i: int, normals: Array) -> Lanes:
    total = splat(0.0)
    for k in range(i + 1):
        total += load(tile, (i, k)) * load(normals, k)
    return total


@inline
def begin_rows(packed: Array, index: int, drift: Array, normals: Array, shocks: Array, work: Work) -> None:
    """Drift and factorise one register's matrices, and mix its shocks."""
    tile, own_normals, _, _, side = work
    factorise(packed, index, (drift[0], drift[1]), tile, side)
    copy_normals(normals, index * LANES, own_normals)
    for i in range(len(shocks)):
        store(shocks, (i, index * LANES), _mixed(tile, i, own_normals))


@inline
def end_rows(stream: Stream, packed: Array, index: int, drift: Array, shocks: Array, work: Work) -> Stream:
    """Multiply out and drift. On half the paths the moved factor mixes the shocks, which centres them in the step."""
    tile, own_normals, scales, _, side = work
    dim, after = len(shocks), (drift[0], drift[1])
    stream, coin = next_uniform(stream)
    for i in range(dim):
        early = load(shocks, (i, index * LANES))
        store(shocks, (i, index * LANES), where(coin > 0.5, _mixed(tile, i, own_normals), early))
    for i in range(0, dim, len(side)):
        multiply_out(tile, i, dim, len(side), scales, after, packed, index, side)
    return stream


@inline
def normalise_last_row(tile: Array, dim: int, square: Lanes) -> None:
    scale = where(square > 0.0, 1.0 / sqrt(square), 0.0)
    for k in range(dim):
        store(tile, (dim - 1, k), scale * load(tile, (dim - 1, k)))


@patch_kernel
def wishart_rows(
    packed: Array, drift: Array, clocks: Array, streams: np.ndarray, normals: Array, shocks: Array, work: Work
) -> None:
    """Between two runs of the ``drift``, give each row a Wishart step and normalise it.

    ``clocks`` is by asset and path, or asset and lane.
    """
    tile, _, _, noise_rows, _ = work
    dim, noise = len(clocks), noise_rows.reshape(-1, LANES)
    for index in range(len(packed)):
        path = index * LANES
        column = path if clocks.shape[1] > LANES else 0
        begin_rows(packed, index, drift, normals, shocks, work)
        stream = open_streams(streams, path)
        for i in range(dim):
            stream, uniform = next_uniform(stream)
            stream = draw_bounded(stream, noise, 0, dim + 1)
            cycle_rows(tile, dim)
            square = wishart_last_row(tile, dim, sqrt(load(clocks, (i, column))), noise, uniform, splat(0.0))
            normalise_last_row(tile, dim, square)
        close_streams(streams, path, end_rows(stream, packed, index, drift, shocks, work))
