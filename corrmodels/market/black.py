"""Black's formula on a unit forward, undiscounted and vectorised."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from corrmodels._checks import Array


def _d1(moneyness: Array, deviation: Array) -> Array:
    return -np.log(moneyness) / deviation + deviation / 2


def time_value(moneyness: ArrayLike, vol: ArrayLike, t: ArrayLike) -> Array:
    """The price of the out-of-the-money option: the put below the forward, the call from there up."""
    strike = np.asarray(moneyness, dtype=float)
    deviation = np.maximum(np.asarray(vol) * np.sqrt(t), 1e-100)
    sign = np.where(strike < 1, -1.0, 1.0)
    d1 = _d1(strike, deviation)
    return sign * (ndtr(sign * d1) - strike * ndtr(sign * (d1 - deviation)))


def vega(moneyness: ArrayLike, vol: ArrayLike, t: ArrayLike) -> Array:
    d1 = _d1(np.asarray(moneyness, dtype=float), np.asarray(vol) * np.sqrt(t))
    return np.sqrt(np.asarray(t) / (2 * np.pi)) * np.exp(-(d1**2) / 2)


def implied_vol(price: ArrayLike, moneyness: ArrayLike, t: ArrayLike) -> Array:
    """The vol at which ``time_value`` equals ``price``; NaN where no positive vol does."""
    target, strike = np.broadcast_arrays(np.asarray(price, dtype=float), np.asarray(moneyness, dtype=float))
    low, high = np.zeros(target.shape), np.full(target.shape, 16.0)
    for _ in range(56):  # bisection on the total deviation, down to rounding
        middle = (low + high) / 2
        above = time_value(strike, middle, 1.0) > target
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.where((target > 0) & (target < np.minimum(strike, 1)), low / np.sqrt(t), np.nan)
