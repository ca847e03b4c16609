"""The time grid."""

import datetime
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels._limits import MAX_STEPS
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME, TRADING_DAYS_PER_YEAR, with_stamps_as_days, year_fraction

_DAY = 1 / TRADING_DAYS_PER_YEAR


class Resolution(NamedTuple):
    """Default steps: none longer than ``dt`` years, and at least ``min_steps`` before each maturity."""

    dt: float = _DAY
    min_steps: int = 100

    def finest(self, other: "Resolution") -> "Resolution":
        return Resolution(min(self.dt, other.dt), max(self.min_steps, other.min_steps))


EXACT = Resolution(math.inf, 1)
WEEKLY = Resolution(1 / 52, 16)


def market_resolution(market: Market) -> Resolution:
    """Before ``refined_for_skew``."""
    if not market.stochastic_names and any(asset.vol.depends_on_level for asset in market.assets):
        return Resolution(1 / 24, 16)
    # Over one step each variance would be exact, but not the covariance of two vols that vary in time.
    return EXACT if all(asset.vol.is_flat and not asset.heston for asset in market.assets) else WEEKLY


def increasing_times(times: Any, today: datetime.date | None, what: str) -> Array:
    """One time or several, as years."""
    several = isinstance(times, Iterable) or hasattr(times, "startDate")  # QuantLib's Schedule has no __iter__
    single = isinstance(times, str) or not several or getattr(times, "ndim", 1) == 0
    given = [times] if single else with_stamps_as_days(times, what)
    years = np.array([year_fraction(each, today, what) for each in given])
    if years.size == 0:
        raise CorrModelsError(f"{what} must hold at least one time")
    for k in np.flatnonzero(np.diff(years) <= SAME_TIME):
        raise CorrModelsError(f"{what} must increase, but {years[k + 1]:.6g} years follows {years[k]:.6g}")
    return years


def step_numbers(grid: Array, times: Array) -> list[int]:
    """Where each of ``times`` stands in the grid."""
    return np.searchsorted(grid, np.asarray(times) - 2 * SAME_TIME).tolist()


def _knots(required: Array) -> Array:
    knots = np.unique(np.append(0.0, required[required > 0]))
    return knots[np.diff(knots, prepend=-1) > SAME_TIME]


def deadlines_of(required: Array, maturities: Array) -> Array:
    """The times at which results must be accurate: maturities, and dates far from those before them."""
    knots = _knots(required)
    gaps, ends = np.diff(knots), knots[1:]
    stands_apart = (gaps > 2 * _DAY) & (gaps > ends / 2)
    return np.unique(np.concatenate([maturities, ends[stands_apart], knots[-1:]]))


def cut(knots: Array, counts: Array) -> Array:
    """``knots``, with each interval between them cut into its count of equal steps."""
    if counts.sum() > MAX_STEPS:
        raise CorrModelsError(
            f"{knots[-1]:.6g} years in steps of {(np.diff(knots) / counts).min():.3g} makes {counts.sum():,.0f} "
            f"steps, above the limit of {MAX_STEPS:,}; give a larger dt, or fewer dates"
        )
    return np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), knots)


def time_grid(required: Array, deadlines: Array, resolution: Resolution, slack: float) -> Array:
    """0 and the required times, with equal steps between neighbours.

    An interval of ``n + slack`` steps, or less, is cut into ``n``.
    """
    knots = _knots(required)
    longest = np.minimum(resolution.dt, deadlines[step_numbers(deadlines, knots[1:])] / resolution.min_steps)
    return cut(knots, np.maximum(np.ceil(np.diff(knots) / longest - slack), 1))
