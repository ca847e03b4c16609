"""Models in which one number on each path sets the whole matrix. Arrays have the path last.

Each stage has its own short loop over the paths, whose turns the processor can overlap.
"""

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.elementary import exp, log
from corrmodels.kernels.jit import kernel
from corrmodels.kernels.lanes import LANES, load, sqrt, store, where


@kernel
def mix_equicorrelated(rho: Array, normals: Array, shocks: Array) -> None:
    """Mix by the symmetric root of each path's equicorrelation matrix, which allows a negative ``rho``."""
    dim, own, common = len(shocks), np.empty(rho.size), np.zeros(rho.size)
    for asset in range(dim):
        for path in range(0, rho.size, LANES):
            store(common, path, load(common, path) + load(normals, (asset, path)))
    for path in range(0, rho.size, LANES):
        root, leading = sqrt(1.0 - load(rho, path)), 1.0 + (dim - 1.0) * load(rho, path)
        store(own, path, root)
        store(common, path, (sqrt(where(leading < 0.0, 0.0, leading)) - root) * load(common, path) * (1 / dim))
    for asset in range(dim):
        for path in range(0, rho.size, LANES):
            store(shocks, (asset, path), load(own, path) * load(normals, (asset, path)) + load(common, path))


@kernel
def parametric_rho(levels: Array, eta: float, gamma: float, rho_min: float) -> Array:
    """``max(1 / (1 + eta * levels^gamma), rho_min)``."""
    out = np.empty(levels.size)
    for path in range(0, levels.size, LANES):
        store(out, path, gamma * log(load(levels, path)))
    for path in range(0, levels.size, LANES):
        rho = 1.0 / (1.0 + eta * exp(load(out, path)))
        store(out, path, where(rho < rho_min, rho_min, rho))
    return out
