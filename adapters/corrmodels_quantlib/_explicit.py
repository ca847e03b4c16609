"""Local vols that a process was given outright."""

import math
from typing import Any

import numpy as np
import QuantLib as ql

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels.market.local_vol import MAX_VOL, LocalVol
from corrmodels.market.times import DAYS_PER_YEAR
from corrmodels_quantlib._days import Days, corners, subdivided
from corrmodels_quantlib._smiles import spread

_TOLERANCE = 1e-3
"""Rows and levels are added until linear interpolation is this close, in vol."""

_CHECKED_REACH = 4.0
"""A missing vol further than this many standard deviations from the forward takes its neighbour's."""


def _local_vol(structure: Any, time: float, level: float) -> float:
    """NaN where QuantLib has no positive vol: it raises an error for a negative local variance."""
    try:
        vol = structure.localVol(float(time), float(level), True)
    except RuntimeError:
        return math.nan
    return vol if 0 < vol <= MAX_VOL else math.nan


def has_own_local_vol(process: Any, horizon: float) -> bool:
    """Whether the process's local vol is anything but Dupire's formula on its Black surface.

    QuantLib does not say, so this compares it with a process built without one.
    """
    if not process.blackVolatility():
        return True
    twin = ql.GeneralizedBlackScholesProcess(
        process.stateVariable(), process.dividendYield(), process.riskFreeRate(), process.blackVolatility()
    )
    given, derived = process.localVolatility(), twin.localVolatility()
    probes = [
        (time, level)
        for time in horizon * np.array([0.013, 0.11, 0.29, 0.53, 0.77, 0.97])
        for level in process.x0() * np.exp(math.sqrt(time) * np.linspace(-0.71, 0.69, 9))
    ]
    own, dupire = (np.array([_local_vol(structure, *at) for at in probes]) for structure in (given, derived))
    if np.isnan(dupire).all():  # a placeholder, such as a Black vol of 0
        return bool((own > 0).any())
    return not (np.abs(own - dupire) <= 1e-9)[dupire > 0].all()


class ExplicitVols:
    """Copies a local-vol structure into a table. Each day is read at its middle, clear of any jump."""

    def __init__(self, handle: Any, days: Days, forwards: Array, what: str) -> None:
        self._structure, self.days, self.forwards, self.what = handle.currentLink(), days, forwards, what
        self.clock = days.clock(handle)
        self._middles = (self.clock[:-1] + self.clock[1:]) / 2
        self._edges = np.array([handle.minStrike(), handle.maxStrike()])
        self.holes: list[tuple[int, float]] = []
        """The days and levels, within reach of the paths, that have no positive vol."""
        self.at_the_forward = self._daily(forwards[:-1])
        known = np.flatnonzero(self.at_the_forward > 0)
        if known.size == 0:
            raise CorrModelsError(
                f"{what} has no usable vol at the forward, from {days.describe(0)} and strike "
                f"{forwards[0]:.6g} on; local vols must be decimals above 0 and at most {MAX_VOL:g}"
            )
        self.holes += [(int(day), forwards[day]) for day in np.flatnonzero(np.isnan(self.at_the_forward))]
        self.at_the_forward = np.interp(np.arange(days.last), known, self.at_the_forward[known])
        self._deviations = np.sqrt(np.cumsum(self.at_the_forward**2) / DAYS_PER_YEAR)

    def _daily(self, levels: Array) -> Array:
        return np.array([_local_vol(self._structure, *at) for at in zip(self._middles, levels, strict=True)])

    def _across(self, day: int, levels: Array) -> Array:
        return np.array([_local_vol(self._structure, self._middles[day], level) for level in levels])

    def table(self) -> LocalVol:
        """Vols on the structure's own clock, with holes filled from the neighbouring levels."""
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
