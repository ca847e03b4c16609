"""The assets' log-Euler step. ``logs`` holds ``log(spot / forward)``, with shape ``(dim, n_paths)``.

A step's local vols are tabulated at nodes evenly spaced in ``x / (width + |x|)``, which covers every ``x``
and is densest where the paths are.
"""

import math

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.elementary import exp
from corrmodels.kernels.jit import inline, kernel
from corrmodels.kernels.lanes import LANES, Lanes, absolute, interpolate, load, splat, store, where

NODES = 129
_MIDDLE = (NODES - 1) / 2


def node_positions() -> Array:
    """The nodes' ``x / width``."""
    even = np.linspace(-1, 1, NODES)
    return even / np.maximum(1 - np.abs(even), 1 / NODES)


@inline
def _vol(vols: Array, asset: int, width: float, x: Lanes) -> Lanes:
    if vols.shape[1] == 1:
        return splat(vols[asset, 0])
    position = _MIDDLE * x / (width + absolute(x)) + _MIDDLE
    inside = position < NODES - 1.0  # false for NaN too, which must not become an index
    return interpolate(vols, asset, where(inside, where(position > 0.0, position, 0.0), NODES - 1.000001))


@kernel
def step_assets(logs: Array, shocks: Array, vols: Array, widths: Array, quanto: Array, dt: float) -> None:
    root_dt = math.sqrt(dt)
    for asset in range(len(logs)):
        width, drag = widths[asset], quanto[asset] * dt
        for path in range(0, logs.shape[1], LANES):
            x = load(logs, (asset, path))
            vol = _vol(vols, asset, width, x)
            store(logs, (asset, path), x + vol * (root_dt * load(shocks, (asset, path)) - 0.5 * dt * vol - drag))


@kernel
def look_up_vols(logs: Array, vols: Array, widths: Array) -> Array:
    out = np.empty_like(logs)
    for asset in range(len(logs)):
        for path in range(0, logs.shape[1], LANES):
            store(out, (asset, path), _vol(vols, asset, widths[asset], load(logs, (asset, path))))
    return out


@kernel
def to_spots(logs: Array, forwards: Array) -> Array:
    out = np.empty_like(logs)
    for asset in range(len(logs)):
        for path in range(0, logs.shape[1], LANES):
            store(out, (asset, path), forwards[asset] * exp(load(logs, (asset, path))))
    return out


@kernel
def to_basket(logs: Array, forward_values: Array) -> Array:
    """The sum over assets of ``forward_values * exp(logs)``."""
    out = np.empty(logs.shape[1])
    for path in range(0, logs.shape[1], 2 * LANES):
        first = second = splat(0.0)
        for asset in range(len(logs)):
            first += forward_values[asset] * exp(load(logs, (asset, path)))
            second += forward_values[asset] * exp(load(logs, (asset, path + LANES)))
        store(out, path, first)
        store(out, path + LANES, second)
    return out


@kernel
def scale_by_values(logs: Array, forward_values: Array, vols: Array) -> Array:
    """Multiply ``vols`` by the terms of ``to_basket``. Returns that basket, their sum squared and their squares."""
    out = np.empty((3, logs.shape[1]))
    for path in range(0, logs.shape[1], LANES):
        level = total = squares = splat(0.0)
        for asset in range(len(logs)):
            value = forward_values[asset] * exp(load(logs, (asset, path)))
            exposure = value * load(vols, (asset, path))
            store(vols, (asset, path), exposure)
            level, total, squares = level + value, total + exposure, squares + exposure * exposure
        store(out, (0, path), level)
        store(out, (1, path), total * total)
        store(out, (2, path), squares)
    return out


@inline
def _interpolate_sorted(points: Array, nodes: Array, values: Array, out: Array) -> None:
    """``np.interp`` for increasing points."""
    above = 0
    for k in range(points.size):
        while above < nodes.size and nodes[above] <= points[k]:
            above += 1
        if above == 0 or above == nodes.size:
            out[k] = values[min(above, nodes.size - 1)]
        else:
            share = (points[k] - nodes[above - 1]) / (nodes[above] - nodes[above - 1])
            out[k] = values[above - 1] + share * (values[above] - values[above - 1])


@kernel
def average_vols(grid: Array, points: Array, times: Array, levels: Array, vols: Array) -> Array:
    """The root mean square over each step of a ``LocalVol`` table, at that step's row of ``points``."""
    out = np.zeros(points.shape)
    early, late = np.empty(points.shape[1]), np.empty(points.shape[1])
    after = 0
    for step in range(len(points)):
        start = grid[step]
        while start < grid[step + 1]:
            while after < times.size and times[after] <= start:
                after += 1
            end = grid[step + 1] if after == times.size else min(grid[step + 1], times[after])
            first, last = max(after - 1, 0), min(after, times.size - 1)
            _interpolate_sorted(points[step], levels[first], vols[first], early)
            _interpolate_sorted(points[step], levels[last], vols[last], late)
            slope = 1 / (times[last] - times[first]) if last > first else 0.0
            for k in range(early.size):
                a = early[k] + (late[k] - early[k]) * slope * (start - times[first])
                b = early[k] + (late[k] - early[k]) * slope * (end - times[first])
                out[step, k] += (a * a + a * b + b * b) / 3 * (end - start)
            start = end
        for k in range(early.size):
            out[step, k] = math.sqrt(out[step, k] / (grid[step + 1] - grid[step]))
    return out
