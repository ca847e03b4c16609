"""Mixing by each path's own factor. Arrays have the path last."""

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.jit import kernel


@kernel
def mix_path_by_path(factors: Array, regimes: np.ndarray, normals: Array, shocks: Array) -> None:
    """``shocks = factors[regime] @ normals`` for lower factors, which suits few assets."""
    for i in range(len(shocks)):
        row = shocks[i]
        row[:] = 0.0
        for k in range(i + 1):
            entries, drawn = factors[:, i, k].copy(), normals[k]
            for path in range(regimes.size):
                row[path] += entries[np.uint64(regimes[path])] * drawn[path]
