"""From packed correlation matrices to their factors and back, with a drift on the way.

A *tile* holds one factor for each lane, with shape ``(padded(d), padded(d), LANES)``. ``side`` is a tuple as long
as a patch's side, which makes that length a constant of the compiled code.

A ``drift`` maps each entry off the diagonal. It is ``(slopes, offsets)``, both in packed order, for
``slope * entry + offset``; or ``(slope, base, weight, offset)``, all registers but the packed ``base``, for
``slope * entry + weight * base + offset``.
"""

import functools
from collections.abc import Callable
from typing import Any

from corrmodels._checks import Array
from corrmodels.kernels.jit import inline, kernel
from corrmodels.kernels.lanes import LANES, Lanes, aligned_zeros, load, load_number, prefetch, splat, sqrt, store, where
from corrmodels.kernels.packed import packed_row, padded, patch_side
from corrmodels.kernels.unroll import unrolled

Side = tuple[int, ...]
Drift = tuple[Any, ...]
Patch = list[list[Lanes]]
Work = tuple[Array, Array, Array, Array, Side]
"""A tile; a register for each row's normal, and for its scale; the noise of a patch's rows; and the side."""

_NULL_PIVOT = 1e-13


def new_work(dim: int) -> Work:
    size, side = padded(dim), patch_side(dim)
    normals, scales = aligned_zeros((2, size, LANES))
    return aligned_zeros((size, size, LANES)), normals, scales, aligned_zeros((side, size, LANES)), (0,) * side


def patch_kernel(function: Callable[..., None]) -> Callable[..., None]:
    """A ``kernel`` whose last argument is the ``Work``. It has a variant for each side, with or without a None."""
    compiled = functools.cache(functools.partial(kernel, function))

    def call(*arguments: Any) -> None:
        compiled(f"_{len(arguments[-1][-1])}_{any(each is None for each in arguments)}")(*arguments)

    return call


@inline
def copy_normals(normals: Array, path: int, out: Array) -> None:
    """One register's normals, side by side."""
    for i in range(len(normals)):
        store(out, i, load(normals, (i, path)))


def _drifted(entry: Lanes, drift: Drift, at: int) -> Lanes:
    if len(drift) == 2:
        return load_number(drift[0], at) * entry + load_number(drift[1], at)
    slope, base, weight, offset = drift
    return slope * entry + (weight * load_number(base, at) + offset)


@unrolled
def _zeros(side: Side) -> Patch:
    return [[splat(0.0) for _ in side] for _ in side]


@unrolled
def _add_products(sums: Patch, tile: Array, i: int, j: int, k: int) -> Patch:
    rights = [load(tile, (j + b, k)) for b in range(len(sums))]
    for a, row in enumerate(sums):
        left = load(tile, (i + a, k))
        row[:] = [total + left * right for total, right in zip(row, rights, strict=True)]
    return sums


@inline
def _row_products(tile: Array, i: int, j: int, length: int, side: Side) -> Patch:
    """Dot products of the rows from ``i`` with those from ``j``, over ``length`` columns."""
    sums = _zeros(side)
    for k in range(length):
        sums = _add_products(sums, tile, i, j, k)
    return sums


def _residual(total: Lanes, packed: Array, index: int, drift: Drift, at: int) -> Lanes:
    return _drifted(load(packed, (index, at)), drift, at) - total


@unrolled
def _factorise_diagonal(sums: Patch, packed: Array, index: int, drift: Drift, tile: Array, j: int) -> list[Lanes]:
    """Finish the factor's patch at ``(j, j)``. Returns the inverses of its diagonal, or 0 where that is 0."""
    rest, inverses = [], []
    for a, row in enumerate(sums):
        first = packed_row(j + a) + j
        rest.append([*(_residual(row[b], packed, index, drift, first + b) for b in range(a)), 1.0 - row[a]])
    for b in range(len(rest)):
        square = rest[b][b]
        # The next pivot waits for this quotient alone, and not for the root.
        root, quotient = (where(square > _NULL_PIVOT, value, 0.0) for value in (sqrt(square), 1.0 / square))
        inverses.append(root * quotient)
        store(tile, (j + b, j + b), root)
        for a in range(b + 1, len(rest)):
            store(tile, (j + a, j + b), rest[a][b] * inverses[b])
            store(tile, (j + b, j + a), 0.0)
            share = rest[a][b] * quotient
            for c in range(b + 1, a + 1):
                rest[a][c] -= share * rest[c][b]
    return inverses


@unrolled
def _solve(sums: Patch, packed: Array, index: int, drift: Drift, tile: Array, i: int, j: int, inverses: Any) -> None:
    """Finish the factor's patch at ``(i, j)``, against the one at ``(j, j)``."""
    for b, inverse in enumerate(inverses):
        above = [load(tile, (j + b, j + c)) for c in range(b)]
        for a, row in enumerate(sums):
            value = _residual(row[b], packed, index, drift, packed_row(i + a) + j + b)
            for c in range(b):
                value -= row[c] * above[c]
            row[b] = value * inverse
            store(tile, (i + a, j + b), row[b])


@inline
def factorise(packed: Array, index: int, drift: Drift, tile: Array, side: Side) -> None:
    """The Cholesky factor of ``packed[index]`` after the drift. Patches above the diagonal are not touched."""
    for j in range(0, len(tile), len(side)):
        inverses = _factorise_diagonal(_row_products(tile, j, j, j, side), packed, index, drift, tile, j)
        for i in range(j + len(side), len(tile), len(side)):
            _solve(_row_products(tile, i, j, j, side), packed, index, drift, tile, i, j, inverses)


@unrolled
def _store_patch(sums: Patch, scales: Array, drift: Drift, packed: Array, index: int, i: int, j: int) -> None:
    for a, row in enumerate(sums):
        first, scale = packed_row(i + a) + j, load(scales, i + a)
        for b, total in enumerate(row):
            store(packed, (index, first + b), _drifted(total * scale * load(scales, j + b), drift, first + b))


@unrolled
def _store_diagonal(sums: Patch, scales: Array, drift: Drift, packed: Array, index: int, i: int) -> None:
    for a, row in enumerate(sums):
        store(scales, i + a, where(row[a] > 0.0, 1.0 / sqrt(row[a]), 0.0))
    _store_patch([row[:a] for a, row in enumerate(sums)], scales, drift, packed, index, i, i)


@unrolled
def _prefetch_patch(packed: Array, index: int, i: int, j: int, side: Side) -> None:
    for a in range(len(side)):
        for b in range(len(side)):
            prefetch(packed, (index, packed_row(i + a) + j + b))


@inline
def multiply_out(
    tile: Array, i: int, dim: int, reach: int, scales: Array, drift: Drift, packed: Array, index: int, side: Side
) -> None:
    """A patch's rows of ``packed[index]``, from ``i``: the cosines between the tile's rows, after the drift.

    The patch from row ``j`` is 0 from column ``j + reach`` on. Call this for each patch in order: ``scales`` keeps
    the inverse lengths of the earlier rows.
    """
    _store_diagonal(_row_products(tile, i, i, min(i + reach, dim), side), scales, drift, packed, index, i)
    for j in range(0, i, len(side)):
        _prefetch_patch(packed, min(index + 1, len(packed) - 1), i, j, side)
        _store_patch(_row_products(tile, i, j, min(j + reach, dim), side), scales, drift, packed, index, i, j)
