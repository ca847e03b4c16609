"""Shorter default steps at the times when local vols are steep.

Let ``s`` be the change of the local vol over one deviation of a step, relative to the vol. Against quadrature on
index and single-name surfaces, from a week to five years, the bias in implied vol is under a quarter of the time
average of ``vol * s^3``, with a like term for kinks.
"""

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.grid import cut, step_numbers
from corrmodels.engine.variance_steps import parts_for_variances
from corrmodels.kernels.assets import average_vols
from corrmodels.market.asset import Asset
from corrmodels.market.market import Market

_BUDGET = 0.002
_LOOSER = 5
"""The factor on the budget at a date that is no maturity."""
_KINK = 0.65
"""The weight of kinks today. It grows with the root of time, since those that last leave more bias."""
_MOST_PARTS = 16
_DEVIATIONS = np.linspace(-4, 4, 81)
_WEIGHTS = np.exp(-(((_DEVIATIONS[1:] + _DEVIATIONS[:-1]) / 3) ** 2) / 2)  # tails half as wide again as a Gaussian's


def _errors(asset: Asset, times: Array) -> Array:
    """Each step's ``vol * s^3``, times its length."""
    steps, table = np.diff(times), (asset.vol.times, asset.vol.levels, asset.vol.vols)
    forwards = asset.forward(times[:-1] + steps / 2)[:, None]
    near = average_vols(times, forwards * np.exp(np.outer(np.sqrt(times[1:]), [-0.25, 0.0, 0.25])), *table)
    deviations = np.minimum(np.sqrt(np.cumsum((near**2).mean(axis=1) * steps)) + 1e-6, 20.0)
    vols = average_vols(times, forwards * np.exp(np.outer(deviations, _DEVIATIONS)), *table)
    reach = np.sqrt(steps) / (deviations * (_DEVIATIONS[1] - _DEVIATIONS[0]))
    changes = np.diff(vols)
    slopes, kinks = np.abs(changes), np.abs(np.diff(changes, prepend=changes[:, :1]))
    # A kink acts within one deviation of a step, however finely it is sampled.
    cubes = (
        slopes * slopes * slopes
        + kinks * kinks * kinks * vols[:, :-1] * (_KINK * np.sqrt(1 + times[1:]) * reach)[:, None]
    )
    return steps * reach**3 * np.einsum("sk,sk,k->s", cubes, vols[:, :-1], _WEIGHTS / _WEIGHTS.sum())


def refined_for_skew(market: Market, times: Array, deadlines: Array, maturities: Array) -> Array:
    """``times``, with steps cut into the fewest equal parts that keep each asset within budget at each deadline."""
    counts = np.ones(len(times) - 1)
    ends = np.array([end for end in step_numbers(times, deadlines) if end], dtype=int)
    budgets = _BUDGET * np.where(np.isin(ends, step_numbers(times, maturities)), 1, _LOOSER)
    for asset in market.assets:
        if (asset.leverage or asset.vol).depends_on_level and ends.size:
            # In n parts a step has 1 / n^1.5 of its error, so parts in proportion to error^0.4 are the fewest.
            shares = _errors(asset, times) ** 0.4
            scales = np.zeros(counts.size)
            scales[ends - 1] = (np.cumsum(shares)[ends - 1] / (budgets * times[ends])) ** (2 / 3)
            counts = np.maximum(counts, np.round(shares * np.maximum.accumulate(scales[::-1])[::-1]))
    return cut(times, np.maximum(np.minimum(counts, _MOST_PARTS), parts_for_variances(market, times)))
