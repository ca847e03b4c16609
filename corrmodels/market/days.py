"""Calendar days as a grid, on which surfaces are sampled. Day ``n`` is ``n / 365`` years."""

import datetime
import itertools
import math

import numpy as np
from numpy.typing import NDArray

from corrmodels._checks import Array
from corrmodels.market.asset import Asset
from corrmodels.market.curve import Curve
from corrmodels.market.local_vol import LocalVol
from corrmodels.market.times import DAYS_PER_YEAR

DayNumbers = NDArray[np.intp]


class DayGrid:
    """Every day from the valuation ``date`` to the horizon."""

    def __init__(self, date: datetime.date | None, horizon: float) -> None:
        self.date, self.horizon = date, horizon
        self.last = max(math.ceil(horizon * DAYS_PER_YEAR - 1e-6), 1)
        self.times = np.arange(self.last + 1) / DAYS_PER_YEAR

    def describe(self, day: int) -> str:
        when = self.date + datetime.timedelta(days=int(day)) if self.date else f"day {day}"
        return f"{when} (time {self.times[day]:.4g})"

    def curve(self, factors: Array) -> Curve:
        """The curve through a factor for each day, in as few pieces as it has."""
        ends = run_ends(np.diff(np.log(factors)), 1e-14)
        return Curve(self.times[ends], factors[ends])

    def ex_days(self, asset: Asset) -> DayNumbers:
        days = np.searchsorted(self.times, [paid.time for paid in asset.dividends])
        return days[days <= self.last]


def run_ends(daily: Array, noise: float) -> DayNumbers:
    """The day on which each run of equal values ends, where ``daily[n]`` holds from day ``n`` to the next."""
    return np.append(np.flatnonzero(np.abs(np.diff(daily)) > noise) + 1, daily.size)


def corners(x: Array, y: Array, tolerance: Array) -> DayNumbers:
    """Rows of ``y``, the ends included, between which it is linear in ``x`` within ``tolerance``.

    Douglas and Peucker's rule. It finds an interpolation's pillars, which a surface need not reveal.
    """
    kept, pending = {0, len(x) - 1}, [(0, len(x) - 1)]
    while pending:
        first, last = pending.pop()
        if last - first < 2 or x[last] == x[first]:
            continue
        inner = slice(first + 1, last)
        share = ((x[inner] - x[first]) / (x[last] - x[first]))[:, None]
        gap = np.nan_to_num(np.abs(y[inner] - y[first] - share * (y[last] - y[first])))
        if (gap > tolerance[inner]).any():
            split = first + 1 + int(gap.max(axis=1).argmax())
            kept.add(split)
            pending += [(first, split), (split, last)]
    return np.array(sorted(kept))


def subdivided(days: DayNumbers) -> DayNumbers:
    """``days`` with others between them, closer together at the short end, where smiles change fastest."""
    every_day = np.arange(days[-1] + 1)
    count = np.append(0.0, np.cumsum(1 / np.minimum(2 + 0.35 * every_day, 2.4 * np.sqrt(every_day + 1))))
    filled = [
        np.linspace(count[start], count[end], math.ceil(count[end] - count[start]) + 1)
        for start, end in itertools.pairwise(days)
    ]
    between = np.interp(np.concatenate([count[:1], *filled]), count[:-1], every_day)
    return np.unique(np.rint(between).astype(np.intp))


def term_vol(days: DayGrid, daily_variances: Array) -> LocalVol:
    """The vol that accrues the given variance on each day, in as few pieces as it has."""
    ends = run_ends(daily_variances, 1e-9 * daily_variances.max())
    accrued = np.diff(np.cumsum(daily_variances)[ends - 1], prepend=0.0)
    vols = np.sqrt(accrued / np.diff(days.times[ends], prepend=0.0))
    return LocalVol.flat(vols[0]) if ends.size == 1 else LocalVol.piecewise(days.times[ends], vols)


def on_calendar_time(vol: LocalVol, days: DayGrid, clock: Array) -> LocalVol:
    """Restate vols that accrue on another day counter's ``clock`` as vols that accrue on Actual/365."""
    speeds = np.diff(clock) * DAYS_PER_YEAR
    ends = run_ends(speeds, 1e-9)
    times, levels, vols = [], [], []
    for start, end in zip(np.append(0, ends[:-1]), ends, strict=True):
        begins, stops, scale = days.times[start], days.times[end], np.sqrt(speeds[start])
        first, last = np.searchsorted(vol.times, begins, "right"), np.searchsorted(vol.times, stops, "left")
        opening, closing = vol.levels[max(first - 1, 0)], vol.levels[min(last, vol.times.size - 1)]
        times += [begins, *vol.times[first:last], stops]
        levels += [opening, *vol.levels[first:last], closing]
        rows = [vol(begins, opening), *vol.vols[first:last], vol(stops - 1e-12, closing)]
        vols += [scale * row for row in rows]
    return LocalVol(times, levels, vols)
