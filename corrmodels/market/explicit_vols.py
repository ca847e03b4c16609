"""Local vols that another library holds outright."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels.market.days import DayGrid, corners, subdivided
from corrmodels.market.fit_criteria import spread
from corrmodels.market.local_vol import MAX_VOL, LocalVol
from corrmodels.market.times import DAYS_PER_YEAR

_TOLERANCE = 1e-3
"""Rows and levels are added until linear interpolation is this close, in vol."""

_CHECKED_REACH = 4.0
"""A missing vol further than this many standard deviations from the forward takes its neighbour's."""


@dataclass(frozen=True)
class VolFunction:
    """Another library's volatility. ``at`` takes a time on ``clock`` and a strike, and gives NaN for no answer.

    ``clock`` holds each day's time on that library's day counter, and ``what`` names it in messages. It is quoted
    between the strikes ``lowest`` and ``highest``, and until the day ``last_quoted``.
    """

    at: Callable[[float, float], float]
    what: str
    clock: Array
    lowest: float = 0.0
    highest: float = math.inf
    last_quoted: int = 10**9


class ExplicitVols:
    """Copies local vols into a table. Each day is read at its middle, clear of any jump."""

    def __init__(self, source: VolFunction, days: DayGrid, forwards: Array) -> None:
        self._vol, self.days, self.forwards = source.at, days, forwards
        self._middles = (source.clock[:-1] + source.clock[1:]) / 2
        self._edges = np.array([source.lowest, source.highest])
        self.holes: list[tuple[int, float]] = []
        """The days and levels, within reach of the paths, that have no positive vol."""
        self.at_the_forward = self._daily(forwards[:-1])
        known = np.flatnonzero(self.at_the_forward > 0)
        if known.size == 0:
            raise CorrModelsError(
                f"{source.what} has no usable vol at the forward, from {days.describe(0)} and strike "
                f"{forwards[0]:.6g} on; local vols must be decimals above 0 and at most {MAX_VOL:g}"
            )
        self.holes += [(int(day), forwards[day]) for day in np.flatnonzero(np.isnan(self.at_the_forward))]
        self.at_the_forward = np.interp(np.arange(days.last), known, self.at_the_forward[known])
        self._deviations = np.sqrt(np.cumsum(self.at_the_forward**2) / DAYS_PER_YEAR)

    def _daily(self, levels: Array) -> Array:
        return np.array([self._vol(*at) for at in zip(self._middles, levels, strict=True)])

    def _across(self, day: int, levels: Array) -> Array:
        return np.array([self._vol(self._middles[day], level) for level in levels])

    def table(self) -> LocalVol:
        """Vols on their own clock, with holes filled from the neighbouring levels."""
        wings = [self._daily(self.forwards[:-1] * np.exp(side * self._deviations)) for side in (-1.5, 1.0)]
        probes = np.stack([self.at_the_forward, *wings], axis=1)
        days = subdivided(corners(self._middles, probes, np.full(probes.shape, _TOLERANCE) * [1, 4, 4]))
        levels, vols = zip(*(self._row(day) for day in days), strict=True)
        return LocalVol((days + 0.5) / DAYS_PER_YEAR, levels, vols)

    def _row(self, day: int) -> tuple[Array, Array]:
        # A row also serves the days up to the next one, when the paths have spread further.
        forward, deviation = self.forwards[day], self._deviations[min(day + 2, self.days.last - 1)]
        levels = forward * np.exp(np.clip(deviation * spread(0.3), -25, 25))
        levels = np.union1d(levels, self._edges[(self._edges > levels[0]) & (self._edges < levels[-1])])
        vols = self._across(day, levels)
        rough = np.arange(levels.size - 1)
        for _ in range(3):
            middles = (levels[rough] + levels[rough + 1]) / 2
            found = self._across(day, middles)
            allowed = _TOLERANCE / 2 * (1 + (np.log(middles / forward) / deviation) ** 2)
            bent = np.abs(found - (vols[rough] + vols[rough + 1]) / 2) > allowed
            levels, vols = np.insert(levels, rough + 1, middles), np.insert(vols, rough + 1, found)
            inserted = (rough + 1 + np.arange(rough.size))[bent]
            rough = np.union1d(inserted - 1, inserted)
        known = vols > 0
        near = np.abs(np.log(levels / forward)) <= _CHECKED_REACH * self._deviations[day]
        quoted = (levels / 1.001 > self._edges[0]) & (levels < self._edges[1] * 0.999)
        self.holes += [(int(day), level) for level in levels[near & quoted & ~known]]
        if not known.any():
            return levels[:1], self.at_the_forward[[day]]
        return levels[known], vols[known]
