"""The time grid."""

import datetime
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels._limits import MAX_STEPS
from corrmodels.market.asset import Asset
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME, TRADING_DAYS_PER_YEAR, year_fraction

_DAY = 1 / TRADING_DAYS_PER_YEAR
_STEEPEST_FOR_DAILY_STEPS = 0.12  # daily Euler steps then bias one-year vols by about 0.06 point


class Resolution(NamedTuple):
    """Default steps: none longer than ``dt`` years, and at least ``min_steps`` before each maturity."""

    dt: float = _DAY
    min_steps: int = 100

    def finest(self, other: "Resolution") -> "Resolution":
        return Resolution(min(self.dt, other.dt), max(self.min_steps, other.min_steps))


EXACT = Resolution(math.inf, 1)


def _steepness(asset: Asset, t: float = 0.25) -> float:
    """How much the local vol changes over one standard deviation of the spot."""
    forward = asset.forward(t)
    deviation = asset.vol(t, forward) * math.sqrt(t)
    return float(np.ptp(asset.vol(t, forward * np.exp([-deviation, deviation])))) / 2


def market_resolution(market: Market) -> Resolution:
    if skewed := [asset for asset in market.assets if asset.vol.depends_on_level]:
        per_day = min(max(math.ceil(max(map(_steepness, skewed)) / _STEEPEST_FOR_DAILY_STEPS), 1), 4)
        return Resolution(_DAY / per_day, Resolution().min_steps * per_day)
    # Over one step each variance would be exact, but not the covariance of two vols that vary in time.
    return EXACT if all(asset.vol.is_flat for asset in market.assets) else Resolution(1 / 52, 16)


def increasing_times(times: Any, today: datetime.date | None, what: str) -> Array:
    """One time or several, as years."""
    several = isinstance(times, Iterable) or hasattr(times, "startDate")  # QuantLib's Schedule has no __iter__
    single = isinstance(times, str) or not several or getattr(times, "ndim", 1) == 0
    years = np.array([year_fraction(each, today, what) for each in ([times] if single else times)])
    if years.size == 0:
        raise CorrModelsError(f"{what} must hold at least one time")
    for k in np.flatnonzero(np.diff(years) <= SAME_TIME):
        raise CorrModelsError(f"{what} must increase, but {years[k + 1]:.6g} years follows {years[k]:.6g}")
    return years


def step_numbers(grid: Array, times: Array) -> list[int]:
    """Where each of ``times`` stands in the grid."""
    return np.searchsorted(grid, np.asarray(times) - 2 * SAME_TIME).tolist()


def time_grid(required: Array, maturities: Array, resolution: Resolution, slack: float) -> Array:
    """0 and the required times, with equal steps between neighbours.

    An interval of ``n + slack`` steps, or less, is cut into ``n``.
    """
    knots = np.unique(np.append(0.0, required[required > 0]))
    knots = knots[np.diff(knots, prepend=-1) > SAME_TIME]
    gaps, ends = np.diff(knots), knots[1:]
    stands_apart = (gaps > 2 * _DAY) & (gaps > ends / 2)  # such a date is resolved as finely as a maturity
    deadlines = np.sort(np.concatenate([maturities, ends[stands_apart], knots[-1:]]))
    longest = np.minimum(resolution.dt, deadlines[step_numbers(deadlines, ends)] / resolution.min_steps)
    counts = np.maximum(np.ceil(gaps / longest - slack), 1)
    if counts.sum() > MAX_STEPS:
        raise CorrModelsError(
            f"{knots[-1]:.6g} years in steps of {(gaps / counts).min():.3g} makes {counts.sum():,.0f} steps, "
            f"above the limit of {MAX_STEPS:,}; give a larger dt, or fewer dates"
        )
    pieces = [np.linspace(knots[k], knots[k + 1], int(count) + 1)[1:] for k, count in enumerate(counts)]
    return np.concatenate([[0.0], *pieces])
