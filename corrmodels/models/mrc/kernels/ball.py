"""The direct MRC step. In the last row ``(w, r)`` of a factor, ``w`` diffuses in the unit ball."""

import math

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.elementary import clip, exp
from corrmodels.kernels.jit import inline
from corrmodels.kernels.lanes import LANES, Lanes, load, splat, sqrt, store, where
from corrmodels.kernels.linalg import Work, patch_kernel
from corrmodels.kernels.random import LARGE_DRAW, close_streams, draw_bounded, next_uniform, open_streams
from corrmodels.models.mrc.kernels.givens import cycle_rows
from corrmodels.models.mrc.kernels.row_by_row import begin_rows, end_rows, normalise_last_row

_LONGEST_CLOCK = 0.4
"""Beyond this, the two values that match the radius's moments leave [0, 1]."""


@inline
def _stretch(x: Lanes, growth: Lanes) -> tuple[Lanes, Lanes]:
    """The drift of one coordinate's operator: its new value, and the factor on all the others."""
    scale = 1.0 / sqrt(1.0 + (growth * growth - 1.0) * x * x)
    return growth * x * scale, scale


@inline
def _coordinate_step(x: Lanes, growth: Lanes, kick: Lanes) -> tuple[Lanes, Lanes]:
    """Ninomiya and Victoir's step for one coordinate, with ``growth = exp(t / 2)`` and ``kick = exp(dW)``."""
    x, first = _stretch(x, growth)
    up, down = kick * kick * (1.0 + x), 1.0 - x
    inverse = 1.0 / (up + down)
    x, last = _stretch((up - down) * inverse, growth)
    return x, first * 2.0 * kick * inverse * last


@inline
def _sweep(row: Array, dim: int, backward: bool, t: Lanes, noise: Array) -> None:
    """A step of each coordinate of ``w`` in turn, in O(d): the factors on the others are applied late."""
    growth, root_t, scale = exp(0.5 * t), sqrt(t), splat(1.0)
    first, direction = (dim - 2, -1) if backward else (0, 1)
    for n in range(dim - 1):
        k = first + direction * n
        moved, factor = _coordinate_step(scale * load(row, k), growth, exp(root_t * load(noise, k)))
        store(row, k, moved)
        store(noise, k, factor)
        scale *= factor
    store(row, dim - 1, scale * load(row, dim - 1))
    scale = splat(1.0)
    for n in range(dim - 2, -1, -1):
        k = first + direction * n
        store(row, k, scale * load(row, k))
        scale *= load(noise, k)


@inline
def _radius_drift(z: Lanes, decay: Lanes) -> Lanes:
    return z * sqrt(decay / (1.0 - 2.0 * z * z * (1.0 - decay)))


@inline
def _radius_step(z: Lanes, t: Lanes, draw: Lanes, uniform: Lanes) -> Lanes:
    """``dZ = Z sqrt(1 - Z^2) dW``: Ninomiya and Victoir's step away from 1, two matched values near it."""
    decay, root_t = exp(-0.5 * t), sqrt(t)
    # The noise is a translation of arcsech(Z), so the highest start that stays below 1 is found backward.
    reach = (sqrt(2.0 - decay) + sqrt(1.0 - decay)) * exp(LARGE_DRAW * root_t)
    highest = 2.0 / (reach + 1.0 / reach)
    threshold = highest / sqrt(decay + 2.0 * highest * highest * (1.0 - decay))
    drifted, kick = _radius_drift(z, decay), exp(root_t * draw)
    height = 1.0 + sqrt(1.0 - drifted * drifted)
    far = _radius_drift(2.0 * drifted * kick * height / (height * height + (drifted * kick) * (drifted * kick)), decay)
    rise, fall = z * (1.0 - z), t * z * (1.0 + z) * (1.0 + 0.5 * t * (1.0 - 6.0 * z * z))
    near = where(uniform * (rise + fall) > fall, z - fall, z + rise)
    return clip(where(z < threshold, far, where(t > 0.0, near, z)), 0.0, 1.0)


@inline
def _squared_length(row: Array, count: int) -> Lanes:
    total = splat(0.0)
    for k in range(count):
        total += load(row, k) * load(row, k)
    return total


@inline
def _radial_step(row: Array, dim: int, t: Lanes, draw: Lanes, uniform: Lanes) -> None:
    radius = sqrt(_squared_length(row, dim - 1))
    moved = _radius_step(clip(radius, 0.0, 1.0), t, draw, uniform)
    scale = where(radius > 0.0, moved / radius, 0.0)
    for k in range(dim - 1):
        store(row, k, scale * load(row, k))
    store(row, dim - 1, sqrt((1.0 - moved) * (1.0 + moved)))


@patch_kernel
def ball_rows(
    packed: Array, drift: Array, clocks: Array, streams: np.ndarray, normals: Array, shocks: Array, work: Work
) -> None:
    """As ``wishart_rows``, but each row steps its coordinates, its radius, and its coordinates backward."""
    tile, _, _, noise_rows, _ = work
    dim, noise = len(clocks), noise_rows[0]
    row = tile[dim - 1]
    for index in range(len(packed)):
        path = index * LANES
        column = path if clocks.shape[1] > LANES else 0
        begin_rows(packed, index, drift, normals, shocks, work)
        stream = open_streams(streams, path)
        for i in range(dim):
            cycle_rows(tile, dim)
            repeats = max(math.ceil(clocks[i, column : column + LANES].max() / _LONGEST_CLOCK), 1)
            t = load(clocks, (i, column)) * (1.0 / repeats)
            for half in range(2 * repeats):
                stream = draw_bounded(stream, noise, 0, dim)
                if half % 2:
                    stream, uniform = next_uniform(stream)
                    _radial_step(row, dim, t, load(noise, dim - 1), uniform)
                _sweep(row, dim, half % 2 == 1, 0.5 * t, noise)
            normalise_last_row(tile, dim, _squared_length(row, dim))
        close_streams(streams, path, end_rows(stream, packed, index, drift, shocks, work))
