"""The likelihood of a Jacobi factor that is seen through noise: a hidden Markov chain on a grid of its angle."""

import math

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.jit import inline, kernel

_NODES = 40


@inline
def _transitions(angles: Array, level: float, share: float, decay: float, tie: float, pushes: Array) -> Array:
    """By push, node and next node. The law is ``(1 + sin(Gaussian)) / 2``, with the exact mean and variance.

    A push is a standardised part of the index's noise, whose correlation with the Gaussian is ``tie``.
    """
    out = np.zeros((pushes.size, _NODES, _NODES))
    square_decay, spacing = decay ** (2 / (1 - share)), angles[1] - angles[0]
    for i in range(_NODES):
        gap = (1 + math.sin(angles[i])) / 2 - level
        mean = level + decay * gap
        variance = (
            share * level * (1 - level) * (1 - square_decay)
            + 2 * share / (1 + share) * (1 - 2 * level) * gap * (decay - square_decay)
            - gap**2 * (decay**2 - square_decay)
        )
        room = mean * (1 - mean)
        kept = max(1 - 4 * room * (1 - math.sqrt(1 - min(max(variance, 0.0) / room**2, 1.9) / 2)), 1e-6)
        centre, spread = math.asin((2 * mean - 1) / math.sqrt(kept)), math.sqrt(-math.log(kept))
        width = max(spread * math.sqrt(1 - tie**2), 0.3 * spacing)
        for k in range(pushes.size):
            pushed = centre + tie * spread * pushes[k]
            for image in (pushed, math.pi - pushed, -math.pi - pushed):
                for j in range(_NODES):
                    if abs(angles[j] - image) < 6 * width:
                        out[k, i, j] += math.exp(-0.5 * ((angles[j] - image) / width) ** 2)
            out[k, i, i] += 1e-12
            total = out[k, i].sum()
            for j in range(_NODES):
                out[k, i, j] /= total
    return out


@kernel
def filter_factor(
    terms: Array, ends: Array, evidence: Array, gaps: Array, pushes: Array, pushed_by: np.ndarray, quantiles: Array
) -> Array:
    """The log-likelihood of each row of ``terms``, and a quantile of the last gap under it.

    A row holds the factor's mean, its variance over ``mean (1 - mean)``, its decay in a period, its tie to the
    pushes, and the gap where it is 0. ``ends`` bounds its angle. ``evidence`` is each period's likelihood at the
    evenly spaced logarithms ``gaps``, and ``pushed_by`` is the push that follows each period.
    """
    out = np.empty((2, len(terms)))
    for row in range(len(terms)):
        level, share, decay, tie, widest = terms[row]
        angles = ends[row, 0] + (np.arange(_NODES) + 0.5) * (ends[row, 1] - ends[row, 0]) / _NODES
        moves = _transitions(angles, level, share, decay, tie, pushes)
        belief, after, log_gaps = np.empty(_NODES), np.empty(_NODES), np.empty(_NODES)
        below, above = np.empty(_NODES, np.int64), np.empty(_NODES)
        for i in range(_NODES):
            rho, size = (1 + math.sin(angles[i])) / 2, 1 / share - 1
            belief[i] = (size * level - 0.5) * math.log(rho / level)
            belief[i] += (size * (1 - level) - 0.5) * math.log((1 - rho) / (1 - level))
            belief[i], log_gaps[i] = math.exp(belief[i]), math.log(widest * (1 - rho))
            place = min(max((log_gaps[i] - gaps[0]) / (gaps[1] - gaps[0]), 0.0), gaps.size - 1.001)
            below[i], above[i] = int(place), place % 1
        total, mass = 0.0, belief.sum()
        for period in range(len(evidence)):
            seen, move = evidence[period], moves[pushed_by[period]]
            after[:] = 0.0
            for i in range(_NODES):
                weight = belief[i] / mass * (seen[below[i]] + above[i] * (seen[below[i] + 1] - seen[below[i]]))
                for j in range(_NODES):
                    after[j] += weight * move[i, j]
            belief, after, mass = after, belief, after.sum()
            total += math.log(mass)
        node, reached = 0, belief[0]
        while reached < quantiles[row] * mass and node < _NODES - 1:
            node += 1
            reached += belief[node]
        out[0, row], out[1, row] = total, math.exp(log_gaps[node])
    return out
