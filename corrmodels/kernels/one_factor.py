"""Models in which one number on each path sets the whole matrix. Arrays have the path last."""

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.elementary import clip, exp, log
from corrmodels.kernels.jit import inline, kernel
from corrmodels.kernels.lanes import LANES, Lanes, load, splat, sqrt, store, where


@inline
def _root(rho: Lanes, dim: int) -> tuple[Lanes, Lanes]:
    """The weights, in a shock, of the asset's own normal and of the sum of all normals."""
    own, leading = sqrt(1.0 - rho), 1.0 + (dim - 1.0) * rho
    return own, (sqrt(where(leading < 0.0, 0.0, leading)) - own) * (1 / dim)


@kernel
def mix_equicorrelated(rho: Array, normals: Array, shocks: Array) -> None:
    """Mix by the symmetric root of each path's equicorrelation matrix, which allows a negative ``rho``."""
    dim = len(shocks)
    for path in range(0, rho.size, 2 * LANES):
        other = path + LANES
        (own_a, common_a), (own_b, common_b) = _root(load(rho, path), dim), _root(load(rho, other), dim)
        a = b = splat(0.0)
        for asset in range(dim):
            a, b = a + load(normals, (asset, path)), b + load(normals, (asset, other))
        a, b = common_a * a, common_b * b
        for asset in range(dim):
            store(shocks, (asset, path), own_a * load(normals, (asset, path)) + a)
            store(shocks, (asset, other), own_b * load(normals, (asset, other)) + b)


@kernel
def add_common(rho: Array, normals: Array, shocks: Array) -> None:
    """``sqrt(1 - rho) * shocks + sqrt(rho) * normals``, in place, with one normal for each path."""
    weights = np.empty((2, rho.size))
    for path in range(0, rho.size, LANES):
        share = clip(load(rho, path), 0.0, 1.0)
        store(weights, (0, path), sqrt(1.0 - share))
        store(weights, (1, path), sqrt(share) * load(normals, path))
    for asset in range(len(shocks)):
        for path in range(0, rho.size, LANES):
            kept = load(weights, (0, path)) * load(shocks, (asset, path))
            store(shocks, (asset, path), kept + load(weights, (1, path)))


@kernel
def parametric_rho(levels: Array, eta: float, gamma: float, rho_min: float) -> Array:
    """``max(1 / (1 + eta * levels^gamma), rho_min)``, in two short loops, whose turns the processor can overlap."""
    out = np.empty(levels.size)
    for path in range(0, levels.size, LANES):
        store(out, path, gamma * log(load(levels, path)))
    for path in range(0, levels.size, LANES):
        rho = 1.0 / (1.0 + eta * exp(load(out, path)))
        store(out, path, where(rho < rho_min, rho_min, rho))
    return out
