"""Blending shocks toward perfect or zero correlation. Arrays have the path last."""

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.jit import kernel
from corrmodels.kernels.lanes import LANES, absolute, load, sqrt, store, where


@kernel
def look_up(points: Array, nodes: Array, values: Array) -> Array:
    """``np.interp`` on two nodes or more, by a search without branches, which suits points in no order."""
    below = np.zeros(points.size, np.uint64)
    span = nodes.size - 1
    while span > 1:
        half = np.uint64(span // 2)
        for k in range(points.size):
            below[k] += half * np.uint64(nodes[below[k] + half] <= points[k])
        span -= span // 2
    out = np.empty(points.size)
    for k in range(points.size):
        left, right = below[k], below[k] + np.uint64(1)
        share = min(max((points[k] - nodes[left]) / (nodes[right] - nodes[left]), 0.0), 1.0)
        out[k] = values[left] + share * (values[right] - values[left])
    return out


@kernel
def blend_shocks(blends: Array, normals: Array, shocks: Array) -> None:
    """Mix into ``shocks`` the first of ``normals`` where the blend is positive, and else each asset's own."""
    for path in range(0, blends.size, LANES):
        blend = load(blends, path)
        size = where(absolute(blend) > 1.0, 1.0, absolute(blend))
        kept, added, common = sqrt(1.0 - size), sqrt(size), load(normals, (0, path))
        for asset in range(len(shocks)):
            normal = where(blend > 0.0, common, load(normals, (asset, path)))
            store(shocks, (asset, path), kept * load(shocks, (asset, path)) + added * normal)


@kernel
def add_difference(total: Array, weight: float, after: Array, before: Array) -> None:
    for path in range(total.size):
        total[path] += weight * (after[path] - before[path])


@kernel
def draw_down(owed: Array, own: Array, dt: float, spread_over: float, low: float) -> Array:
    """``own + owed / spread_over``, between ``low`` and 1. What that adds over ``dt`` is taken off ``owed``."""
    used, rate = np.empty(own.size), 1 / spread_over
    for path in range(own.size):
        used[path] = min(max(own[path] + rate * owed[path], low), 1.0)
        owed[path] -= dt * (used[path] - own[path])
    return used
