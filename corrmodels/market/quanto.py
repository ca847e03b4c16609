"""What an asset is expected to be worth in the market's currency, once it has its quanto drift."""

from dataclasses import replace

import numpy as np
import scipy
from numpy.typing import ArrayLike

from corrmodels._checks import Array
from corrmodels.kernels.assets import average_vols
from corrmodels.market.asset import Asset
from corrmodels.market.curve import Curve
from corrmodels.market.local_vol import LocalVol
from corrmodels.market.times import SAME_TIME

_STEPS, _NODES = 150, 161


def quanto_forward(asset: Asset, t: ArrayLike) -> Array:
    """The mean of the simulated spot: the forward itself, unless the asset is quanto."""
    t = np.asarray(t, dtype=float)
    last = t.max(initial=0.0)
    if asset.quanto is None or last <= 2 * SAME_TIME:
        return asset.forward(t)
    pull = asset.quanto_pull
    if pull and asset.leverage is not None:  # a fitted leverage keeps the drift of the local vols
        return asset.forward(t) * asset.leverage.quanto_drift(t)
    paid = [replace(each) for each in asset.dividends if each.time <= last]  # as they are simulated
    knots = np.concatenate([last * np.linspace(0, 1, _STEPS + 1) ** 2, t[t > 0], [each.time for each in paid]])
    times = np.unique(np.append(knots, asset.vol.times[(asset.vol.times > 0) & (asset.vol.times < last)]))
    times = times[np.diff(times, prepend=-1) > SAME_TIME / 10]
    lost = pull * np.cumsum(_mean_vols(asset, times, pull) * np.diff(times))
    growth = Curve(times[1:], asset.growth(times[1:]) * np.exp(-lost))
    return Asset(asset.name, asset.spot, growth, LocalVol.flat(0.0), dividends=paid).forward(t)


def _mean_vols(asset: Asset, times: Array, pull: float) -> Array:
    """Each step's mean local vol, weighted by the spot, whose law takes implicit steps on a grid of moneyness."""
    table, steps = (asset.vol.times, asset.vol.levels, asset.vol.vols), np.diff(times)
    forwards = asset.forward(times[:-1] + steps / 2)[:, None]
    central = average_vols(times, forwards, *table)[:, 0]
    if not asset.vol.depends_on_level:
        return central
    deviation = np.sqrt(central**2 @ steps) + 0.01
    nodes = np.exp(np.sinh(np.linspace(-4, 4, _NODES)) * min(deviation, 4.0) / 3)
    below, above = np.diff(nodes)[:-1], np.diff(nodes)[1:]
    law, bands = np.eye(_NODES)[_NODES // 2], np.zeros((3, _NODES))
    means = np.empty(steps.size)
    for k, vols in enumerate(average_vols(times, forwards * nodes, *table)):
        moves = (vols * nodes)[1:-1]
        bands[0, 1:-1] = -steps[k] * moves * (moves + pull * above) / (below * (below + above))
        bands[2, 1:-1] = -steps[k] * moves * (moves - pull * below) / (above * (below + above))
        bands[1] = 1 - bands[0] - bands[2]
        before, law = law, scipy.linalg.solve_banded((1, 1), bands, law, check_finite=False)
        values = (before + law) * nodes
        means[k] = (values * vols).sum() / values.sum()
    return means
