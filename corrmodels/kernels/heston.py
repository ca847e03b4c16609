"""The step of an asset whose vol is ``leverage(x) sqrt(v)``, and of its Heston variance ``v``.

The new variance is the square of a Gaussian's positive part, with the exact mean and variance. That is Andersen's
(2008) quadratic step far from 0, and has his atom at 0 near it, but always rises with its shock. The asset takes the
second-order step of ``kernels.assets`` on the variance's clock, which keeps its forward to third order.
"""

import functools
import math

import numpy as np
from scipy.special import ndtr

from corrmodels._checks import Array
from corrmodels.kernels.assets import NODES, PADDED_POSITIONS, position
from corrmodels.kernels.elementary import clip
from corrmodels.kernels.jit import kernel
from corrmodels.kernels.lanes import LANES, load, sqrt, store, where
from corrmodels.kernels.lookup import interpolate, interpolate_four, located

_SHAPES = 1024
_TINY = 1e-30
_MOST_BEND, _MOST_TAIL, _MOST_SMOOTHING = 0.2, 0.05, 0.3
"""As shares of the move's standard deviation."""


@functools.cache
def variance_shapes() -> np.ndarray:
    """``floor, c0, c1, c2`` such that ``c0 + c1 y + c2 y^2``, for ``y = max(Z, floor)``, is the standardised variance.

    The nodes are even in its standard deviation over the sum of that and its mean.
    """
    a = np.sinh(np.linspace(12, -2.4, 40_001))  # the variance is in proportion to max(a + Z, 0)^2
    mass, density = ndtr(a), np.exp(-(a**2) / 2) / math.sqrt(2 * math.pi)
    mean = (a**2 + 1) * mass + a * density
    fourth = (a**4 + 6 * a**2 + 3) * mass + (a**3 + 5 * a) * density
    deviation = np.sqrt(np.where(a > 8, 4 * a**2 + 2, np.abs(fourth - mean**2)))
    columns = np.maximum(-a, -9), np.where(a > 8, -1, a**2 - mean) / deviation, 2 * a / deviation, 1 / deviation
    nodes, shares = np.linspace(0, 1, _SHAPES + 1), deviation / (deviation + mean)
    table = np.column_stack([np.interp(np.minimum(nodes, nodes[-2]), shares, column) for column in columns])
    return table.astype(np.float32).reshape(1, -1)


@kernel
def leverage_terms(leverages: Array, vols: Array, widths: Array, steps: Array, out: np.ndarray) -> None:
    """By step and node: the leverage, and its smoothing, bend and tail for a unit of ``v dt``.

    Its differences reach as far as a step of the local ``vols`` does, and so average over kinks.
    """
    work = np.zeros((7, PADDED_POSITIONS.size))
    for node in range(PADDED_POSITIONS.size):
        work[4, node] = PADDED_POSITIONS[node]
    for row in range(len(vols)):
        width = widths[row]
        for node in range(NODES):
            work[0, node], work[5, node] = leverages[row, node], vols[row, node]
        for node in range(0, NODES, LANES):
            x, middle = width * load(work, (4, node)), load(work, (0, node))
            reach = math.sqrt(1.5 * steps[row]) * load(work, (5, node)) + 1e-6
            low = interpolate(leverages, row, position(width, x - reach))
            high = interpolate(leverages, row, position(width, x + reach))
            bend, convexity = (
                0.25 * (high - low) / reach,
                (low * low + high * high - 2.0 * middle * middle) / (reach * reach),
            )
            store(work, (1, node), 0.125 * convexity - bend * (1.5 * middle + bend))
            store(work, (2, node), bend)
            store(work, (3, node), convexity * (1 / 12))
        for node in range(NODES):
            for k in range(4):
                out[row, 4 * node + k] = work[k, node]


@kernel
def step_heston(
    logs: Array,
    shocks: Array,
    rows: np.ndarray,
    variances: Array,
    noise: Array,
    constants: Array,
    terms: np.ndarray,
    drags: Array,
    widths: Array,
    shapes: np.ndarray,
) -> None:
    """Move the ``rows`` of ``logs``, and their ``variances``.

    ``constants`` has a row for each, as ``VarianceTables`` lays it out. ``drags`` are quantos' drifts by node.
    """
    n_paths = logs.shape[1]
    work = np.empty((5, n_paths))
    for k in range(len(rows)):
        row = rows[k]
        width = widths[row]
        rho, other, mean0, mean1 = constants[k, 0], constants[k, 1], constants[k, 2], constants[k, 3]
        spread0, spread1, total0, total1 = constants[k, 4], constants[k, 5], constants[k, 6], constants[k, 7]
        share, covariance, pull = constants[k, 8], constants[k, 9], constants[k, 10]
        for path in range(0, n_paths, LANES):  # short loops, whose turns the processor can overlap
            v = load(variances, (k, path))
            deviation = sqrt(spread0 + spread1 * v)
            place = _SHAPES * deviation / (deviation + mean0 + mean1 * v + _TINY)
            place = where(place < _SHAPES - 1.0, place, _SHAPES - 1.0)  # NaN must not become an index
            store(work, (0, path), located(place))
            store(work, (1, path), deviation)
            store(work, (2, path), located(position(width, load(logs, (row, path)))))
        for path in range(0, n_paths, LANES):
            floor, c0, c1, c2 = interpolate_four(shapes, 0, work, (0, path))
            y = rho * load(shocks, (row, path)) + other * load(noise, (k, path))
            y = where(y < floor, floor, y)
            store(work, (0, path), c0 + y * (c1 + c2 * y))
        for path in range(0, n_paths, LANES):
            v, surprise = load(variances, (k, path)), load(work, (0, path))
            change = load(work, (1, path)) * surprise
            expected = total0 + total1 * v
            new, total = mean0 + mean1 * v + change, expected + share * change
            new, total = where(new < 0.0, 0.0, new), where(total < 0.0, 0.0, total)
            apart = other * load(shocks, (row, path)) - rho * load(noise, (k, path))
            root = sqrt(expected)
            motion = rho * root * surprise + other * sqrt(total) * apart
            if pull:
                drag = interpolate(drags, k, position(width, load(logs, (row, path))))
                motion -= pull * drag * (sqrt(v) + sqrt(new))
            store(variances, (k, path), new)
            store(work, (0, path), motion)
            store(work, (1, path), total)
            store(work, (3, path), expected)
            store(work, (4, path), 1.0 / (root + 1e-15))
        for path in range(0, n_paths, LANES):
            leverage, smoothing, bend, tail = interpolate_four(terms, k, work, (2, path))
            motion, total, expected = load(work, (0, path)), load(work, (1, path)), load(work, (3, path))
            inverse = load(work, (4, path))
            most_bend, most_tail = _MOST_BEND * inverse, _MOST_TAIL * inverse * inverse
            a1 = leverage + leverage * clip(smoothing * expected, -_MOST_SMOOTHING, _MOST_SMOOTHING)
            a2, a3 = (
                leverage * clip(bend, 0.0 - most_bend, most_bend),
                leverage * clip(tail, 0.0 - most_tail, most_tail),
            )
            excess, bent = motion * motion - total, a2 * expected
            move = a1 * (motion - 0.5 * a1 * total) + a2 * excess + a3 * motion * (excess - 2.0 * total)
            store(logs, (row, path), load(logs, (row, path)) + move - bent * (bent + a1 * (a1 * expected + covariance)))
