"""Shorter default steps at the times when a stochastic variance moves fast for its size.

Against Dupire's equation, a leverage leaves a bias in implied vol of about 1% of the vol, times the pace, times the
step. It is less at the highest paces, which few paths have. Heston's own vanillas are accurate on monthly steps, but
its covariances with other assets are not.
"""

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import warn
from corrmodels.market.asset import Asset
from corrmodels.market.market import Market

_STEPS_BY_PACE, _STEPS_BY_ROOT_PACE = 8, 45
_COARSEST = 5
"""Steps that are this many times the default ones get a warning."""


def _has_levels(asset: Asset) -> bool:
    return asset.leverage is None or asset.leverage.depends_on_level


def _parts(asset: Asset, times: Array) -> Array:
    assert asset.heston is not None
    middles = (times[1:] + times[:-1]) / 2
    if _has_levels(asset):
        pace = np.maximum(np.interp(middles, *(asset.leverage or asset.fitted_leverage(times[-1])).pace), 0)
    else:
        pace = asset.heston.sigma**2 / asset.heston.mean(middles)
    return np.diff(times) * np.minimum(_STEPS_BY_PACE * pace, _STEPS_BY_ROOT_PACE * np.sqrt(pace))


def parts_for_variances(market: Market, times: Array) -> Array:
    """Into how many parts to cut each step of ``times``."""
    parts = [np.ceil(_parts(asset, times) - 0.25) for asset in market.assets if asset.heston and len(times) > 1]
    return np.max([np.ones(len(times) - 1), *parts], axis=0)


def check_steps(market: Market, times: Array) -> None:
    """Warn of a user's steps that a leverage cannot bear."""
    for asset in market.assets if len(times) > 1 else ():
        if (
            asset.heston
            and _has_levels(asset)
            and (wanted := _parts(asset, times).sum()) > _COARSEST * (len(times) - 1)
        ):
            warn(
                f"steps of {np.diff(times).max():.3g} years are too coarse for the leverage of {asset.name}, and "
                f"results may be biased; use dt={times[-1] / wanted:.2g} or less, or leave dt out"
            )
            return
