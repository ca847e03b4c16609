"""Models in which one number on each path sets the whole matrix. Arrays have the path last."""

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.elementary import exp, log
from corrmodels.kernels.jit import kernel
from corrmodels.kernels.lanes import LANES, load, splat, sqrt, store, where


@kernel
def mix_equicorrelated(rho: Array, normals: Array, shocks: Array) -> None:
    """Mix by the symmetric root of each path's equicorrelation matrix, which allows a negative ``rho``."""
    dim = len(shocks)
    for path in range(0, rho.size, LANES):
        total = splat(0.0)
        for asset in range(dim):
            total += load(normals, (asset, path))
        level = load(rho, path)
        own, leading = sqrt(1.0 - level), 1.0 + (dim - 1.0) * level
        common = (sqrt(where(leading < 0.0, 0.0, leading)) - own) * total * (1 / dim)
        for asset in range(dim):
            store(shocks, (asset, path), own * load(normals, (asset, path)) + common)


@kernel
def parametric_rho(levels: Array, eta: float, gamma: float, rho_min: float) -> Array:
    """``max(1 / (1 + eta * levels^gamma), rho_min)``."""
    out = np.empty(levels.size)
    for path in range(0, levels.size, LANES):
        rho = 1.0 / (1.0 + eta * exp(gamma * log(load(levels, path))))
        store(out, path, where(rho < rho_min, rho_min, rho))
    return out
