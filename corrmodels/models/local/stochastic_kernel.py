"""The fast MRC step, with a target and a noise size for each path."""

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.elementary import clip
from corrmodels.kernels.jit import inline
from corrmodels.kernels.lanes import LANES, Lanes, load, sqrt
from corrmodels.kernels.linalg import Drift, Work, copy_normals, factorise, multiply_out, patch_kernel
from corrmodels.kernels.lookup import interpolate
from corrmodels.kernels.random import close_streams, open_streams
from corrmodels.models.mrc.kernels.sphere import draw_rows, move_rows, same, store_shocks


@inline
def _drift(slope: Lanes, base: Array, rho: Lanes, noise_share: Lanes) -> Drift:
    """A pull toward the target less ``noise_share * I``."""
    pull = (1.0 - slope) / clip(1.0 - noise_share, 1e-300, 1.0)
    return slope, base, pull * (1.0 - rho), pull * rho


@patch_kernel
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
    work: Work,
) -> None:
    """``sphere_step`` toward ``(1 - rho) base + rho``, with ``base`` in packed order.

    ``table`` holds, at evenly spaced ``rho`` from 0 to 1, the slopes of the two drifts and the variances of a
    row's noise for the step and for its shock. The noise supplies ``noise_share * (1 - rho)`` of the drift.
    """
    tile, own_normals, scales, noise, side = work
    dim, last = len(shocks), table.shape[1] - 1.0
    for index in range(len(packed)):
        path = index * LANES
        level = load(rho, path)
        place, share = clip(level * last, 0.0, last - 1e-9), noise_share * (1.0 - level)
        after = _drift(interpolate(table, 1, place), base, level, share)
        spreads = same(sqrt(interpolate(table, 2, place)), side), same(sqrt(interpolate(table, 3, place)), side)
        copy_normals(normals, path, own_normals)
        factorise(packed, index, _drift(interpolate(table, 0, place), base, level, share), tile, side)
        stream = open_streams(streams, path)
        for i in range(0, dim, len(side)):
            stream = draw_rows(stream, noise, min(len(side), dim - i), dim, gaussian)
            store_shocks(move_rows(tile, i, dim, noise, gaussian, spreads, own_normals, side), shocks, i, path)
            multiply_out(tile, i, dim, dim, scales, after, packed, index, side)
        close_streams(streams, path, stream)
