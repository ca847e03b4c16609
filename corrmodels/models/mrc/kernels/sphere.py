"""The fast MRC step: each row of the factor takes a step on its unit sphere."""

from collections.abc import Sequence

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.jit import inline
from corrmodels.kernels.lanes import LANES, Lanes, load, load_number, reinterpret, splat, sqrt, store
from corrmodels.kernels.linalg import Side, Work, copy_normals, factorise, multiply_out, patch_kernel
from corrmodels.kernels.random import (
    DRAWS_PER_WORD,
    Stream,
    bounded,
    close_streams,
    draw_normals,
    next_bits,
    open_streams,
)
from corrmodels.kernels.unroll import unrolled

Column = list[Lanes]
"""A register for each row of a patch."""
Columns = Sequence[Column]


@inline
def draw_rows(stream: Stream, noise: Array, count: int, dim: int, gaussian: bool) -> Stream:
    """The noise of ``count`` rows: Gaussians, or else the words that hold their bounded draws."""
    for a in range(count):
        if gaussian:
            stream = draw_normals(stream, noise[a], 0, dim)
        else:
            for first in range(0, dim, DRAWS_PER_WORD):
                stream, bits = next_bits(stream)
                store(noise, (a, first), reinterpret(bits))
    return stream


@unrolled
def _column(rows: Array, i: int, k: int, side: Side) -> Column:
    return [load(rows, (i + a, k)) for a in range(len(side))]


@unrolled
def _next_draws(words: Column) -> tuple[Column, Column]:
    return [reinterpret(reinterpret(word) >> 3) for word in words], [bounded(reinterpret(word)) for word in words]


@unrolled
def same(value: Lanes, side: Side) -> Column:
    return [value for _ in side]


@unrolled
def by_row(values: Array, i: int, side: Side) -> Column:
    return [load_number(values, i + a) for a in range(len(side))]


@unrolled
def _move_column(
    tile: Array,
    i: int,
    k: int,
    old: Column | None,
    draws: Column,
    spreads: Columns,
    sums: Columns,
    normals: Array | None,
) -> Columns:
    """Store a column's moved entries, and add those for the shocks to ``sums``. Without ``old``, they were 0."""
    for a, draw in enumerate(draws):
        moved, between = (spread[a] * draw + old[a] if old else spread[a] * draw for spread in spreads)
        store(tile, (i + a, k), moved)
        if normals is not None:
            sums[0][a] += between * load(normals, k)
            sums[1][a] += between * between
    return sums


@inline
def move_rows(
    tile: Array,
    i: int,
    dim: int,
    noise: Array,
    gaussian: bool,
    spreads: Columns,
    normals: Array | None,
    side: Side,
) -> Columns:
    """Add ``spreads[0] * noise`` to a patch's rows of a lower factor, from ``i``.

    Returns the rows moved only ``spreads[1]`` along the same noise: their products with ``normals``, and their
    squared lengths.
    """
    sums = same(splat(0.0), side), same(splat(0.0), side)
    reach = min(i + len(side), dim)
    if gaussian:
        for k in range(dim):
            old = _column(tile, i, k, side) if k < reach else same(splat(0.0), side)
            sums = _move_column(tile, i, k, old, _column(noise, 0, k, side), spreads, sums, normals)
        return sums
    for first in range(0, dim, DRAWS_PER_WORD):
        words, end = _column(noise, 0, first, side), min(first + DRAWS_PER_WORD, dim)
        for k in range(first, min(reach, end)):
            words, draws = _next_draws(words)
            sums = _move_column(tile, i, k, _column(tile, i, k, side), draws, spreads, sums, normals)
        for k in range(max(reach, first), end):
            words, draws = _next_draws(words)
            sums = _move_column(tile, i, k, None, draws, spreads, sums, normals)
    return sums


@inline
def store_shocks(sums: Columns, shocks: Array, i: int, path: int) -> None:
    for a in range(len(sums[0])):
        if i + a < len(shocks):
            store(shocks, (i + a, path), sums[0][a] / sqrt(sums[1][a]))


@inline
def _step(
    packed: Array,
    drifts: Array,
    spreads: Array,
    gaussian: bool,
    streams: np.ndarray,
    normals: Array | None,
    shocks: Array,
    work: Work,
    dim: int,
) -> None:
    tile, own_normals, scales, noise, side = work
    before, after, for_step, for_shock = (drifts[0], drifts[1]), (drifts[2], drifts[3]), spreads[0], spreads[1]
    for index in range(len(packed)):
        path = index * LANES
        if normals is not None:
            copy_normals(normals, path, own_normals)
        factorise(packed, index, before, tile, side)
        stream = open_streams(streams, path)
        for i in range(0, dim, len(side)):
            stream = draw_rows(stream, noise, min(len(side), dim - i), dim, gaussian)
            sizes = by_row(for_step, i, side), by_row(for_shock, i, side)
            if normals is None:
                move_rows(tile, i, dim, noise, gaussian, sizes, None, side)
            else:
                store_shocks(move_rows(tile, i, dim, noise, gaussian, sizes, own_normals, side), shocks, i, path)
            multiply_out(tile, i, dim, dim, scales, after, packed, index, side)
        close_streams(streams, path, stream)


@patch_kernel
def sphere_step(
    packed: Array,
    drifts: Array,
    spreads: Array,
    gaussian: bool,
    streams: np.ndarray,
    normals: Array | None,
    shocks: Array,
    work: Work,
) -> None:
    """Drift, factorise, perturb and normalise the rows, multiply out, and drift again.

    ``drifts`` holds the slopes and offsets of the two drifts. ``spreads`` holds each row's noise size for the step
    and for its shock, padded. Without ``normals`` there are no shocks.
    """
    if len(work[-1]) == len(shocks) == 3:  # loops this short are worth unrolling, which needs constant sizes
        _step(packed, drifts, spreads, gaussian, streams, normals, shocks, (work[0].reshape(3, 3, LANES), *work[1:]), 3)
    else:
        _step(packed, drifts, spreads, gaussian, streams, normals, shocks, work, len(shocks))
