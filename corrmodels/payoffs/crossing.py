"""Barriers: watched on given days, or at all times."""

import math
from collections.abc import Sequence

import numpy as np

from corrmodels._checks import Array, flag
from corrmodels._errors import CorrModelsError
from corrmodels.market.asset import Asset
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME, TRADING_DAYS_PER_YEAR
from corrmodels.payoffs.exercise import INSTANT
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.underlyings import Underlying

_LONGEST_BRIDGE = 5
"""In trading days."""
_FIRST_DAYS = np.array([1, 2, 4, 7]) / TRADING_DAYS_PER_YEAR
"""Paths that start near a barrier need short bridges at first."""
_STEEPEST_FOR_LONGEST = 0.1
_SKEW_PROBE = 0.03
"""In log spot: about a week's move."""
_NO_VARIANCE = 1e-30


class Barrier:
    """Whether an underlying has crossed a level: strictly, from above if ``down``.

    The trigger is applied once, to the running extreme. Under ``risk``, a ramp on each day would compound.
    ``stated`` is what the term called ``term`` says of the days before today, if anything.
    ``scale`` sizes the ramp where the level would not, as on a spread.
    """

    def __init__(
        self, level: float, down: bool = True, stated: bool | None = None, term: str = "", scale: float | None = None
    ) -> None:
        self._level, self._down, self._stated, self._term = level, down, stated, term
        self._scale = scale
        self._extreme: Array | None = None
        self.is_past = bool(stated)
        """Whether it was crossed by today. That is certain, so it stays clear of the ramp."""

    def watch(self, now: Observation, underlying: Underlying) -> None:
        """Call it on each of its dates."""
        self.see(now, underlying.level(now))

    def see(self, now: Observation, level: Array) -> None:
        if now.time > SAME_TIME:
            further = np.minimum if self._down else np.maximum
            self._extreme = level if self._extreme is None else further(self._extreme, level)
        elif self._is_beyond(level)[0]:
            if self._stated is not None and not self._stated and now.time < -SAME_TIME:
                raise CorrModelsError(
                    f"{self._term} is False, but the fixings of {now.market.describe_time(now.time)} are beyond "
                    f"the barrier of {self._level:g}"
                )
            self.is_past = True

    def _is_beyond(self, level: Array) -> np.ndarray:
        return level < self._level if self._down else level > self._level

    def _furthest(self) -> Array | None:
        return self._extreme

    def intact(self, now: Observation, widening: float = 1.0) -> Array | float:
        if self.is_past or (extreme := self._furthest()) is None:
            return float(not self.is_past)
        higher, lower = (extreme, self._level) if self._down else (self._level, extreme)
        return now.above(higher, lower, widening * (self._scale or self._level))

    @property
    def crossed(self) -> Array | float:
        """One less ``intact``, with no ramp."""
        if self.is_past or (extreme := self._furthest()) is None:
            return float(self.is_past)
        return np.where(self._is_beyond(extreme), 1.0, 0.0)


class BarrierBelowWorst(Barrier):
    """The lowest of the worst is the worst of the lowest, so a day need only keep each name's lowest price."""

    _lows: Array | None = None

    def watch(self, now: Observation, underlying: Underlying) -> None:
        if now.time <= SAME_TIME:
            super().watch(now, underlying)
        elif self._lows is None:
            self._lows, self._initial = underlying.prices(now), underlying.initial
        else:
            self._lows = np.minimum(self._lows, underlying.prices(now))

    def _furthest(self) -> Array | None:
        return None if self._lows is None or self._initial is None else (self._lows / self._initial).min(axis=0)


class ContinuousBarrier(Barrier):
    """From today on, it holds the chance that Brownian bridges between its dates have not crossed.

    That falls to 0 as a path nears the barrier, so it needs no ramp. The past is watched on closes.
    """

    _survival: Array | float = 1.0
    _last: tuple[float, Array] | None = None

    def watch(self, now: Observation, underlying: Underlying) -> None:
        if now.time <= SAME_TIME:
            super().watch(now, underlying)
        if now.time < -SAME_TIME:
            return
        signed = underlying.gaps(now, self._level) if self._down else -underlying.gaps(now, self._level)
        gaps = np.maximum(signed, 0.0)
        if self._last is not None:
            since, before = self._last
            if now.is_last and now.time - since < 2 * INSTANT:  # an ex-date, whose drop no later bridge smooths
                each = now.above(signed, 0.0, self._scale or 1.0) * (before > 0)
            else:
                each = self._bridges(now, underlying, since, before, gaps)
            self._survival = self._survival * underlying.survival(now, each)
        self._last = now.time, gaps

    def _bridges(self, now: Observation, underlying: Underlying, since: float, before: Array, gaps: Array) -> Array:
        """The chance that each motion has not crossed on its way from ``before`` to ``gaps``."""
        of_assets = now.variances(since).T
        if underlying.is_long:
            of_assets = self._on_the_way(now, since, of_assets, (3 * gaps - before) / 4)
        variances = np.maximum(underlying.variances(now, of_assets), _NO_VARIANCE)
        return 1 - np.exp(-2 * before * gaps / variances)

    def _on_the_way(self, now: Observation, since: float, here: Array, distance: Array) -> Array:
        """The variances at ``distance`` towards the barrier, where a crossing path stands on average.

        Under a skew, those ``here`` would leave an error of first order in the time between dates.
        """
        nearer = now.variances(since, -_SKEW_PROBE if self._down else _SKEW_PROBE).T
        reach = np.minimum(np.maximum(distance / _SKEW_PROBE, -1.0), 2.0)
        return np.maximum(here + reach * (nearer - here), here / 4)

    def intact(self, now: Observation, widening: float = 1.0) -> Array | float:
        return 0.0 if self.is_past else self._survival

    @property
    def crossed(self) -> Array | float:
        return 1.0 if self.is_past else 1 - self._survival


def check_stated(stated: bool | None, term: str) -> None:
    if stated is not None:
        flag(stated, term)


def check_has_begun(stated: bool | None, term: str, market: Market, first: float) -> None:
    if stated and first > SAME_TIME:
        raise CorrModelsError(f"{term} is True, but the barrier is not watched until {market.describe_time(first)}")


def merged(fixed: Array, added: Array, apart: float = SAME_TIME) -> Array:
    """The sorted times ``fixed``, with those of ``added`` that are more than ``apart`` from them."""
    after = np.searchsorted(fixed, added).clip(max=fixed.size - 1)
    nearest = np.minimum(np.abs(fixed[after] - added), np.abs(added - fixed[(after - 1).clip(min=0)]))
    return np.union1d(fixed, added[nearest > apart])


def _steepness(asset: Asset, t: float = 0.25) -> float:
    """How much the local vol changes over one standard deviation of the spot."""
    forward = asset.forward(t)
    deviation = asset.vol(t, forward) * math.sqrt(t)
    return float(np.ptp(asset.vol(t, forward * np.exp([-deviation, deviation])))) / 2


def with_bridge_times(
    market: Market, names: Sequence[str], times: Array, first: float, underlying: Underlying
) -> Array:
    """``times``, with the dates that a continuous barrier needs from ``first``, or today, to the last of them.

    A bridge takes vol as constant and prices as continuous. So there is a date each week, or more often at first
    and under a steep skew or a stochastic variance, and one just before each ex-date.
    """
    first, last = max(first, 0.0), times[-1]
    if last <= first:
        return times
    payers = underlying.payers(market, names)
    ex_dates = np.array([paid.time for asset in payers for paid in asset.dividends])
    jumps = np.unique(np.concatenate([ex_dates - INSTANT, ex_dates]))
    jumps = jumps[(np.diff(jumps, prepend=-1) > SAME_TIME) & (jumps > first) & (jumps < last)]
    steepest = max([_steepness(asset) for asset in payers if asset.vol.depends_on_level], default=0.0)
    days = int(_LONGEST_BRIDGE / max(steepest / _STEEPEST_FOR_LONGEST, 1)) if underlying.bridges_well else 1
    days = 1 if any(asset.heston for asset in payers) else days
    step = max(days, 1) / TRADING_DAYS_PER_YEAR
    even = step * np.arange(math.floor(first / step) + 1, math.ceil(last / step), dtype=np.float64)
    early = first + _FIRST_DAYS[first + _FIRST_DAYS < last]
    times = merged(merged(times, np.append(first, jumps)), early, _FIRST_DAYS[0] / 2)
    return merged(times, even, _FIRST_DAYS[0] / 2)
