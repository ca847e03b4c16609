"""The fast MRC step: each row of the factor takes a step on its unit sphere."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.jit import inline, kernel
from corrmodels.kernels.lanes import LANES, Lanes, load, splat, sqrt, store, where
from corrmodels.kernels.linalg import cholesky, gram, packed_row, padded
from corrmodels.kernels.random import Stream, close_streams, draw_bounded, draw_normals, open_streams

_MOST_UNROLLED = 3


@inline
def draw_row(stream: Stream, noise: Array, dim: int, gaussian: bool) -> Stream:
    if gaussian:
        return draw_normals(stream, noise, 0, dim)
    return draw_bounded(stream, noise, 0, dim)


@inline
def _three(array: Array, first: Any, second: Any, third: Any) -> tuple[Lanes, Lanes, Lanes]:
    return load(array, first), load(array, second), load(array, third)


@inline
def _dot(left: Lanes, right: Lanes) -> Lanes:
    return left[0] * right[0] + left[1] * right[1] + left[2] * right[2]


@inline
def perturb_row(
    tile: Array, i: int, dim: int, noise: Array, spread: Lanes, shock_spread: Lanes, normals: Array
) -> Lanes:
    """Add ``spread * noise`` to row ``i`` of a lower factor, and return that asset's shock.

    The shock mixes ``normals`` by the row moved only ``shock_spread`` along the same noise, and normalised.
    """
    end = i - i % 3 + 3  # three columns at a time, so that the sums do not wait on each other
    for k in range(i + 1, end):
        store(tile, (i, k), 0.0)
    square = mixed = noise_square = noise_mixed = splat(0.0)
    for k in range(0, end, 3):
        old, draws = _three(tile, (i, k), (i, k + 1), (i, k + 2)), _three(noise, k, k + 1, k + 2)
        for n in range(3):
            store(tile, (i, k + n), old[n] + spread * draws[n])
        between = (
            old[0] + shock_spread * draws[0],
            old[1] + shock_spread * draws[1],
            old[2] + shock_spread * draws[2],
        )
        square += _dot(between, between)
        mixed += _dot(between, _three(normals, k, k + 1, k + 2))
    for k in range(end, dim, 3):
        draws = _three(noise, k, k + 1, k + 2)
        for n in range(3):
            store(tile, (i, k + n), spread * draws[n])
        noise_square += _dot(draws, draws)
        noise_mixed += _dot(draws, _three(normals, k, k + 1, k + 2))
    return (mixed + shock_spread * noise_mixed) / sqrt(square + shock_spread * shock_spread * noise_square)


@inline
def inverse_lengths(packed: Array, index: int, dim: int, out: Array) -> None:
    """What scales each row of a Gram matrix's factor to length 1; the diagonal is then set to 1."""
    for i in range(dim):
        square = load(packed, (index, packed_row(i) + i))
        store(out, i, where(square > 0.0, 1.0 / sqrt(square), 0.0))
        store(packed, (index, packed_row(i) + i), 1.0)


def sphere_kernel(dim: int, mixes: bool) -> Callable[..., None]:
    """The step for ``dim`` assets, which writes their shocks only if it ``mixes``.

    A few assets get a kernel of their own, whose loops the compiler unrolls.
    """
    return _sphere_kernel(dim if dim <= _MOST_UNROLLED else 0, mixes)


@functools.cache
def _sphere_kernel(fixed_dim: int, mixes: bool) -> Callable[..., None]:
    fixed_shape = padded(fixed_dim), padded(fixed_dim), LANES

    def sphere_step(
        packed: Array,
        drifts: Array,
        spreads: Array,
        gaussian: bool,
        streams: np.ndarray,
        normals: Array,
        shocks: Array,
        work: Array,
        rows: Array,
    ) -> None:
        """Drift, factorise, perturb and normalise the rows, multiply out, and drift again.

        ``drifts`` holds the slopes and offsets of the two affine drifts, in packed order. ``spreads`` holds each
        row's noise size for the step and for its shock. The tile ``work`` and ``rows`` are work space.
        """
        dim, tile = (fixed_dim, work.reshape(fixed_shape)) if fixed_dim else (spreads.shape[1], work)
        noise, own_normals, scales = rows[0], rows[1], rows[2]
        for index in range(len(packed)):
            path = index * LANES
            for i in range(dim):
                row = packed_row(i)
                for j in range(i):
                    store(tile, (i, j), drifts[0, row + j] * load(packed, (index, row + j)) + drifts[1, row + j])
                store(tile, (i, i), 1.0)
                if mixes:
                    store(own_normals, i, load(normals, (i, path)))
            cholesky(tile, dim)

            stream = open_streams(streams, path)
            for i in range(dim):
                stream = draw_row(stream, noise, dim, gaussian)
                shock = perturb_row(tile, i, dim, noise, splat(spreads[0, i]), splat(spreads[1, i]), own_normals)
                if mixes:
                    store(shocks, (i, path), shock)
            close_streams(streams, path, stream)

            gram(tile, dim, packed, index)
            inverse_lengths(packed, index, dim, scales)
            for i in range(dim):
                row, scale = packed_row(i), load(scales, i)
                for j in range(i):
                    entry = load(packed, (index, row + j)) * scale * load(scales, j)
                    store(packed, (index, row + j), drifts[2, row + j] * entry + drifts[3, row + j])

    return kernel(sphere_step, variant=f"{fixed_dim}_{mixes}")
