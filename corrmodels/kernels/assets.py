"""The assets' step, of weak order two. ``logs`` holds ``x = log(spot / forward)``, with shape ``(dim, n_paths)``.

With its shock ``Z``, an asset moves by ``a0 + a1 Z + a2 Z^2 + a3 (Z^3 - 3 Z)``. The terms depend on ``x`` alone, and
give the move its variance, skew and kurtosis; ``a0`` keeps the spot a martingale. Order two needs no ``a3``, but
it removes most of the error where a table of vols has kinks.

A step's local vols, and these terms, are tabulated at nodes evenly spaced in ``x / (width + |x|)``, which covers
every ``x`` and is densest where the paths are.
"""

import math

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.elementary import clip, exp, log
from corrmodels.kernels.jit import inline, kernel
from corrmodels.kernels.lanes import (
    LANES,
    PATH_MULTIPLE,
    Lanes,
    absolute,
    load,
    splat,
    sqrt,
    store,
    where,
)
from corrmodels.kernels.lookup import interpolate, interpolate_four, located

NODES = 129
_MIDDLE, _ONE = (NODES - 1) / 2, np.uint64(1)
_MOST_BEND, _MOST_TAIL = 0.07, 0.004
"""The largest ``a2`` and ``a3``, within which tails stay thin and ``a0`` is accurate."""
_BEND_SHARE, _TAIL_SHARE = 0.2, 0.05
"""The same, as shares of the move's standard deviation."""


def node_positions() -> Array:
    """The nodes' ``x / width``."""
    even = np.linspace(-1, 1, NODES)
    return even / np.maximum(1 - np.abs(even), 1 / NODES)


PADDED_POSITIONS = np.pad(node_positions(), (0, -NODES % PATH_MULTIPLE), "edge")


@inline
def position(width: float, x: Lanes) -> Lanes:
    place = _MIDDLE * x / (width + absolute(x)) + _MIDDLE
    inside = place < NODES - 1.0  # false for NaN too, which must not become an index
    return where(inside, where(place > 0.0, place, 0.0), NODES - 1.000001)


@inline
def _vol(vols: Array, asset: int, width: float, x: Lanes) -> Lanes:
    return splat(vols[asset, 0]) if vols.shape[1] == 1 else interpolate(vols, asset, position(width, x))


@inline
def _within(value: Lanes, bound: Lanes, most: float) -> Lanes:
    bound = where(bound > most, most, bound)
    return clip(value, 0.0 - bound, bound)


@inline
def _log_mean(a1: Lanes, a2: Lanes, a3: Lanes) -> Lanes:
    """``log E[exp(move - a0)]``: exact in ``a1`` and ``a2``, which tilt the Gaussian, and to second order in ``a3``."""
    variance = 1.0 / (1.0 - 2.0 * a2)
    mean, excess = a1 * variance, variance - 1.0
    slope = mean * mean + excess
    spread = variance * (9.0 * slope * slope + variance * (18.0 * mean * mean + 6.0 * variance))
    return 0.5 * (log(variance) + a1 * mean) + a3 * (mean * (slope + 2.0 * excess) + 0.5 * a3 * spread)


@inline
def _reach(start: Lanes, dt: float) -> Lanes:
    return math.sqrt(1.5 * dt) * start + 1e-9


@inline
def _slopes(low: Lanes, middle: Lanes, high: Lanes, reach: Lanes, dt: float) -> tuple[Lanes, Lanes, Lanes]:
    """From the vols at three points that have the law of ``x`` half a step on, and so average over kinks."""
    convexity = (low * low + high * high - 2.0 * middle * middle) * (dt / 6)
    variance = dt * middle * middle + convexity
    deviation = sqrt(variance)
    a2 = _within(0.25 * dt * middle * (high - low) / reach, _BEND_SHARE * deviation, _MOST_BEND)
    a3 = _within(convexity / (3.0 * deviation + 1e-12), _TAIL_SHARE * deviation, _MOST_TAIL)
    return sqrt(variance * (1.0 - 2.0 * a2) - 2.0 * a2 * a2 - 6.0 * a3 * a3), a2, a3


@kernel
def step_terms(vols: Array, widths: Array, steps: Array, out: np.ndarray) -> None:
    """For rows of vols, each with its width and its step's length: the four terms of each node in turn.

    The first is ``a0 + a1^2 / 2 + a2^2``, which is nearly linear in the others, so that interpolating between
    nodes, and rounding to single precision, keep the forward.
    """
    work = np.zeros((6, PADDED_POSITIONS.size))
    for node in range(PADDED_POSITIONS.size):
        work[4, node] = PADDED_POSITIONS[node]
    for row in range(len(vols)):
        width, dt = widths[row], steps[row]
        for node in range(NODES):
            work[5, node] = vols[row, node]
        for node in range(0, NODES, LANES):  # short loops, whose turns the processor can overlap
            start = load(work, (5, node))
            centre = width * load(work, (4, node)) - 0.25 * dt * start * start
            for k in range(3):
                store(work, (k + 1, node), position(width, centre + (k - 1.0) * _reach(start, dt)))
        for node in range(0, NODES, LANES):
            for k in range(1, 4):
                store(work, (k, node), interpolate(vols, row, load(work, (k, node))))
        for node in range(0, NODES, LANES):
            low, middle, high = load(work, (1, node)), load(work, (2, node)), load(work, (3, node))
            terms = _slopes(low, middle, high, _reach(load(work, (5, node)), dt), dt)
            for k in range(3):
                store(work, (k + 1, node), terms[k])
        for node in range(0, NODES, LANES):
            a1, a2, a3 = load(work, (1, node)), load(work, (2, node)), load(work, (3, node))
            store(work, (0, node), 0.5 * a1 * a1 + a2 * a2 - _log_mean(a1, a2, a3))
        for node in range(NODES):
            for k in range(4):
                out[row, 4 * node + k] = work[k, node]


@kernel
def node_levels(centres: Array, widths: Array) -> Array:
    """The spot at each node, for rows that each have their forward and their width."""
    out, work = np.empty((len(widths), NODES)), np.empty((2, PADDED_POSITIONS.size))
    for node in range(PADDED_POSITIONS.size):
        work[0, node] = PADDED_POSITIONS[node]
    for row in range(len(out)):
        for node in range(0, NODES, LANES):
            store(work, (1, node), centres[row] * exp(clip(widths[row] * load(work, (0, node)), -100.0, 100.0)))
        for node in range(NODES):
            out[row, node] = work[1, node]
    return out


@kernel
def step_assets(logs: Array, shocks: Array, terms: np.ndarray, widths: Array, drifts: Array) -> None:
    """``drifts`` are added to the shocks, which is how a quanto's measure differs."""
    positions = np.empty(logs.shape[1])
    for asset in range(len(logs)):
        width, drift = widths[asset], drifts[asset]
        for path in range(0, logs.shape[1], LANES):  # two short loops, whose turns the processor can overlap
            store(positions, path, located(position(width, load(logs, (asset, path)))))
        for path in range(0, logs.shape[1], LANES):
            rest, a1, a2, a3 = interpolate_four(terms, asset, positions, path)
            shock = load(shocks, (asset, path)) + drift
            square = shock * shock
            move = (rest + a1 * (shock - 0.5 * a1)) + (a2 * (square - a2) + a3 * (shock * (square - 3.0)))
            store(logs, (asset, path), load(logs, (asset, path)) + move)


@kernel
def step_lognormal(logs: Array, shocks: Array, deviations: Array, drifts: Array) -> None:
    """The exact step where no vol depends on the level."""
    for asset in range(len(logs)):
        deviation, drift = deviations[asset], drifts[asset] - 0.5 * deviations[asset]
        for path in range(0, logs.shape[1], LANES):
            store(logs, (asset, path), load(logs, (asset, path)) + deviation * (load(shocks, (asset, path)) + drift))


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
    k, count, last = np.uint64(0), np.uint64(points.size), nodes.size - 1  # unsigned indices need no wrapping
    while k < count and points[k] < nodes[0]:
        out[k], k = values[0], k + _ONE
    for below in range(last):
        end = nodes[below + 1]
        if k < count and points[k] < end:
            slope = (values[below + 1] - values[below]) / (end - nodes[below])
            while k < count and points[k] < end:
                out[k], k = values[below] + slope * (points[k] - nodes[below]), k + _ONE
    while k < count:
        out[k], k = values[last], k + _ONE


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
            at_start, at_end = slope * (start - times[first]), slope * (end - times[first])
            weight = (end - start) / (grid[step + 1] - grid[step]) / 3
            for k in range(early.size):
                a, b = early[k] + (late[k] - early[k]) * at_start, early[k] + (late[k] - early[k]) * at_end
                out[step, k] += (a * a + a * b + b * b) * weight
            start = end
        for k in range(early.size):
            out[step, k] = math.sqrt(out[step, k])
    return out
