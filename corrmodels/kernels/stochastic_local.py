"""The fast MRC step, with a target and a noise size for each path."""

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.elementary import clip
from corrmodels.kernels.jit import inline, kernel
from corrmodels.kernels.lanes import LANES, Lanes, interpolate, load, sqrt, store
from corrmodels.kernels.linalg import cholesky, gram, packed_row
from corrmodels.kernels.random import close_streams, open_streams
from corrmodels.kernels.sphere import draw_row, inverse_lengths, perturb_row


@inline
def _drift(slope: Lanes, rho: Lanes, noise_share: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The weights on an entry, on its base and on 1, of a pull toward the target less ``noise_share * I``."""
    pull = (1.0 - slope) / clip(1.0 - noise_share, 1e-300, 1.0)
    return slope, pull * (1.0 - rho), pull * rho


@kernel
def local_sphere_step(
    packed: Array,
    rho: Array,
    base: Array,
    noise_share: float,
    table: Array,
    gaussian: bool,
    streams: np.ndarray,
    normals: Array,
    shocks: Array,
    tile: Array,
    rows: Array,
) -> None:
    """``sphere_step`` toward ``(1 - rho) base + rho``, with ``base`` in packed order.

    ``table`` holds, at evenly spaced ``rho`` from 0 to 1, the slopes of the two drifts and the variances of a
    row's noise for the step and for its shock. The noise supplies ``noise_share * (1 - rho)`` of the drift.
    """
    dim, last = len(shocks), table.shape[1] - 1.0
    noise, own_normals, scales = rows[0], rows[1], rows[2]
    for index in range(len(packed)):
        path = index * LANES
        level = load(rho, path)
        place, share = clip(level * last, 0.0, last - 1e-9), noise_share * (1.0 - level)
        slope, on_base, offset = _drift(interpolate(table, 0, place), level, share)
        for i in range(dim):
            for j in range(i):
                at = packed_row(i) + j
                store(tile, (i, j), slope * load(packed, (index, at)) + (on_base * base[at] + offset))
            store(tile, (i, i), 1.0)
            store(own_normals, i, load(normals, (i, path)))
        cholesky(tile, dim)

        spread, shock_spread = sqrt(interpolate(table, 2, place)), sqrt(interpolate(table, 3, place))
        stream = open_streams(streams, path)
        for i in range(dim):
            stream = draw_row(stream, noise, dim, gaussian)
            store(shocks, (i, path), perturb_row(tile, i, dim, noise, spread, shock_spread, own_normals))
        close_streams(streams, path, stream)

        gram(tile, dim, packed, index)
        inverse_lengths(packed, index, dim, scales)
        slope, on_base, offset = _drift(interpolate(table, 1, place), level, share)
        for i in range(dim):
            scale = slope * load(scales, i)
            for j in range(i):
                at = packed_row(i) + j
                entry = load(packed, (index, at)) * scale * load(scales, j)
                store(packed, (index, at), entry + (on_base * base[at] + offset))
