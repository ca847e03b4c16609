"""The reverse of the assets' step, and sums over its history. ``rows`` are the assets that a sweep follows."""

import math

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.assets import position
from corrmodels.kernels.elementary import exp
from corrmodels.kernels.jit import inline, kernel
from corrmodels.kernels.lanes import LANES, load, splat, store
from corrmodels.kernels.lookup import interpolate_four, located


@inline
def _step_back(
    rows: np.ndarray,
    logs: Array,
    shocks: Array,
    terms: np.ndarray,
    widths: Array,
    quanto: Array,
    directions: np.ndarray,
    slots: np.ndarray,
    stretches: Array,
    dt: float,
    in_logs: Array,
    in_shocks: Array,
    found: Array,
    work: Array,
) -> None:
    """Take ``in_logs``, the derivatives in the logs, to the start of a step, and write those ``in_shocks``.

    ``directions`` holds changes of ``terms`` by asset and slot: first for a unit of the log, and then for moves whose
    derivatives add to ``found[slot]``. ``found[0]`` takes that of a drift. ``stretches``, unless it is empty, holds
    derivatives in the log of the step's deviation, which barriers read.
    """
    n_paths = logs.shape[1]
    for row in range(len(rows)):
        asset = rows[row]
        for path in range(0, n_paths, LANES):
            store(work, (0, path), located(position(widths[asset], load(logs, (asset, path)))))
        for path in range(0, n_paths, LANES):
            _, a1, a2, a3 = interpolate_four(terms, asset, work, (0, path))
            shock, after = load(shocks, (asset, path)) - quanto[asset] * math.sqrt(dt), load(in_logs, (row, path))
            square, first = shock * shock, after * (shock - a1)
            if len(stretches):
                first += load(stretches, (row, path)) / (a1 + 1e-12)
            store(in_shocks, (row, path), after * (a1 + 2.0 * a2 * shock + 3.0 * a3 * (square - 1.0)))
            store(work, (1, path), after)
            store(work, (2, path), first)
            store(work, (3, path), after * (square - 2.0 * a2))
            store(work, (4, path), after * shock * (square - 3.0))
        for k in range(len(slots)):
            slot = slots[k]
            for path in range(0, n_paths if slot >= 0 else 0, LANES):
                d0, d1, d2, d3 = interpolate_four(directions, asset * len(slots) + k, work, (0, path))
                after = load(work, (1, path))
                change = (d0 * after + d1 * load(work, (2, path))) + (
                    d2 * load(work, (3, path)) + d3 * load(work, (4, path))
                )
                if k == 0:
                    store(in_logs, (row, path), after + change)
                    change = (after + 0.5 * change) * dt
                store(found, (slot, row, path), load(found, (slot, row, path)) + change)


@kernel
def steps_back(
    first: int,
    end: int,
    rows: np.ndarray,
    logs: Array,
    shocks: Array,
    tables: tuple[Array, np.ndarray, Array, Array],
    directions: np.ndarray,
    slots: np.ndarray,
    stretches: Array,
    in_logs: Array,
    in_shocks: Array,
    found: Array,
) -> None:
    """``_step_back`` from time ``end`` to ``first``, on arrays by step. ``stretches`` are of the last step."""
    times, terms, widths, quanto = tables
    work = np.empty((5, logs.shape[2]))
    for k in range(end - 1, first - 1, -1):
        own, dt = stretches if k == end - 1 else stretches[:0], times[k + 1] - times[k]
        _step_back(
            rows,
            logs[k],
            shocks[k],
            terms[k],
            widths[k],
            quanto,
            directions[k],
            slots[k],
            own,
            dt,
            in_logs,
            in_shocks[k],
            found,
            work,
        )


@kernel
def add_through_index(in_index: Array, logs: Array, values: Array, in_logs: Array) -> None:
    for asset in range(len(logs)):
        for path in range(0, logs.shape[1], LANES):
            share = values[asset] * exp(load(logs, (asset, path)))
            store(in_logs, (asset, path), load(in_logs, (asset, path)) + share * load(in_index, path))


@kernel
def all_pairs(rows: np.ndarray, in_shocks: Array, duals: Array) -> Array:
    """The sum over steps and over pairs of ``(g_i y_j + g_j y_i) / 2``."""
    out = np.zeros(duals.shape[2])
    for k in range(len(in_shocks)):
        for path in range(0, out.size, LANES):
            slopes = total = own = splat(0.0)
            for row in range(len(rows)):
                slope, dual = load(in_shocks, (k, row, path)), load(duals, (k, rows[row], path))
                slopes, total, own = slopes + slope, total + dual, own + slope * dual
            store(out, path, load(out, path) + 0.5 * (slopes * total - own))
    return out


@kernel
def each_pair(rows: np.ndarray, pairs: np.ndarray, in_shocks: Array, duals: Array) -> Array:
    """The same for each of ``pairs``, which are places among ``rows``."""
    out = np.zeros((len(pairs), duals.shape[2]))
    span = max(256 // len(rows), 4)  # steps whose copies fit the first cache
    slopes, own = np.zeros((len(rows), span, LANES)), np.zeros((len(rows), span, LANES))
    for first in range(0, len(in_shocks), span):
        count = min(span, len(in_shocks) - first)
        for path in range(0, out.shape[1], LANES):
            for k in range(count):
                for row in range(len(rows)):
                    store(slopes, (row, k), load(in_shocks, (first + k, row, path)))
                    store(own, (row, k), load(duals, (first + k, rows[row], path)))
            for number in range(len(pairs)):
                i, j, one, other = pairs[number, 0], pairs[number, 1], splat(0.0), splat(0.0)
                for k in range(count):
                    one += load(slopes, (i, k)) * load(own, (j, k))
                    other += load(slopes, (j, k)) * load(own, (i, k))
                store(out, (number, path), load(out, (number, path)) + 0.5 * (one + other))
    return out
