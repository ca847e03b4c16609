"""Samples of a Black surface."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels.market import black
from corrmodels.market.asset import Asset
from corrmodels.market.days import DayGrid, DayNumbers, corners, subdivided
from corrmodels.market.dupire import StrikeGrid
from corrmodels.market.fit_criteria import WIDEST, spread

REACH = 4.0
"""A smile is read out to this many of its own standard deviations from the forward."""

CHECKED_REACH = 3.5
"""Arbitrage counts out to this many, which leaves about one path in 4,000 on each side."""

ONE_YEAR = 365


@dataclass(frozen=True)
class Smile:
    """Total Black variances on one day, at some ``points`` of the strike grid."""

    day: int
    time: float
    """On the surface's own day counter."""
    forward: float
    points: NDArray[np.intp]
    moneyness: Array
    variances: Array
    quoted: NDArray[np.bool_]
    followed: NDArray[np.bool_]
    """The quoted points, and those of the extrapolation that continue them without arbitrage."""
    after_dividend: bool
    """Whether it is the first smile on or after an ex-date."""

    @property
    def vols(self) -> Array:
        return np.sqrt(self.variances / self.time)

    @property
    def deviation(self) -> float:
        """The standard deviation of the log spot, by the at-the-money vol."""
        return math.sqrt(np.interp(1.0, self.moneyness, self.variances))

    @property
    def distances(self) -> Array:
        """Standard deviations from the forward."""
        return np.abs(np.log(self.moneyness)) / np.sqrt(self.variances)


@dataclass(eq=False)
class BlackSurface:
    """A Black surface seen only through its total variances, on the forwards of ``asset``."""

    variance_at: Callable[[float, float], float]
    """Of a time on ``clock`` and a strike. Where it has no answer, it gives NaN or raises RuntimeError."""
    what: str
    asset: Asset
    days: DayGrid
    clock: Array
    """The time of each day on the surface's own day counter."""
    lowest: float = 0.0
    highest: float = math.inf
    last_quoted: int = 10**9

    def __post_init__(self) -> None:
        self.forwards, self._times = self.asset.forward(self.days.times), self.clock.tolist()
        self.cut_wings: list[tuple[float, int, float]] = []
        """Where sampling stopped at a far wing that cannot be right: the distance, day and strike."""
        self.ended_wings: list[tuple[float, int, float]] = []
        """The same, where it stopped near the forward for want of an answer."""

    def variance(self, day: int, strike: float) -> float:
        """NaN where the surface has no answer, as happens far in the wings of a model's surface."""
        try:
            return self.variance_at(self._times[day], strike) if self._times[day] else 0.0
        except RuntimeError:
            return math.nan

    def daily_variances(self, strike: float) -> Array:
        return np.array([self.variance(day, strike) for day in range(self.days.last + 1)])

    def central_variance(self, day: int) -> float:
        """The variance at the forward, which must exist: the surface's own error is let through."""
        strike = float(np.clip(self.forwards[day], self.lowest, self.highest))
        variance = self.variance_at(self._times[day], strike) if self._times[day] else 0.0
        if not 0 <= variance <= 25 * self.clock[day]:
            self.refuse(day, strike, variance)
        return variance

    def has_smile(self) -> bool:
        for day in subdivided(np.array([0, self.days.last]))[:0:-1]:
            centre = self.central_variance(day)
            strikes = self.forwards[day] * np.exp(math.sqrt(centre) * np.linspace(-REACH, REACH, 17))
            if any(abs(self.variance(day, strike) - centre) > 1e-10 * centre for strike in strikes):
                return True
        return False

    def sample(self) -> tuple[StrikeGrid, list[Smile]]:
        """Smiles on the surface's pillars, around each ex-date, and on enough days between them."""
        spot = self.forwards[0]
        if not self.lowest <= spot <= self.highest:
            raise CorrModelsError(
                f"the strikes of {self.what} run from {self.lowest:g} to {self.highest:g}, which leaves out "
                f"the spot, {spot:g}; strikes must be in the spot's units, not shares of it"
            )
        days = self._slice_days()
        deviations = np.sqrt([self.central_variance(day) for day in days])
        for day in days[deviations == 0]:
            raise CorrModelsError(
                f"{self.what} has no variance on {self.days.describe(day)} at strike "
                f"{self.forwards[day]:.6g}; a surface with a smile needs positive vols"
            )
        grid = StrikeGrid(deviations.min(), 1.3 * WIDEST * deviations.max(), spacing=0.03)
        paid = np.searchsorted([each.time for each in self.asset.dividends], self.days.times[days], "right")
        rows = zip(days, deviations, np.diff(paid, prepend=0) > 0, strict=True)
        return grid, [self._smile(grid, *row) for row in rows]

    def _slice_days(self) -> DayNumbers:
        strikes = np.clip(self.forwards[0] * np.array([1.0, 0.93]), self.lowest, self.highest)
        variances = np.stack([self.daily_variances(strike) for strike in strikes], axis=1)
        # A change of 0.02 vol point, and nothing in the first days, when the second strike is far away.
        tolerance = 4e-4 * np.sqrt(np.abs(variances) * self.clock[:, None])
        tolerance[:7, 1] = np.inf
        fixed = np.minimum([ONE_YEAR, max(self.last_quoted, 0)], self.days.last)
        paid = self.days.ex_days(self.asset)
        eves = np.maximum(self.clock.searchsorted(self.clock[paid]) - 1, 0)
        days = subdivided(np.unique([*corners(self.clock, variances, tolerance), *fixed, *paid, *eves]))
        days = days[1:][np.diff(self.clock[days]) > 0]
        for day in paid:  # of days with one time, such as a weekend and its Monday, the ex-date is the one to match
            days[self.clock[days] == self.clock[day]] = day
        return days

    def _smile(self, grid: StrikeGrid, day: int, deviation: float, after_dividend: bool) -> Smile:
        forward = self.forwards[day]
        places = np.interp(deviation * spread(0.08), grid.logs[1:-1], np.arange(1, grid.logs.size - 1))
        candidates, centre = np.unique(np.rint(places).astype(np.intp)), grid.logs.size // 2
        found: dict[int, float] = {}
        for side in (candidates[candidates >= centre], candidates[candidates < centre][::-1]):
            found.update(zip(side.tolist(), self._wing(int(day), grid.logs[side], deviation), strict=False))
        points = np.array(sorted(found))
        moneyness, variances = grid.strikes[points], np.array([found[point] for point in points])
        inside = (forward * moneyness >= self.lowest) & (forward * moneyness <= self.highest)
        followed = inside | self._sound_extrapolation(day, moneyness, variances)
        quoted = inside & (day <= self.last_quoted)
        return Smile(int(day), self.clock[day], forward, points, moneyness, variances, quoted, followed, after_dividend)

    def _wing(self, day: int, logs: Array, deviation: float) -> list[float]:
        """Variances from the forward outward, for as long as they matter and make sense."""
        forward, reached = float(self.forwards[day]), 0.0
        variances: list[float] = []
        for log in logs.tolist():
            strike = forward * math.exp(log)
            variance, inside = self.variance(day, strike), self.lowest <= strike <= self.highest
            if not variance > 0:
                if abs(log) < (2.0 if inside else 0.2) * deviation:
                    if not (math.isnan(variance) and variances):
                        self.refuse(day, strike, variance)
                    self.ended_wings.append((reached, day, strike))
                break
            distance = abs(log) / math.sqrt(variance)
            if distance > REACH:
                break
            # Without arbitrage the distance always grows (Fukasawa, 2012). Surfaces solved on a grid, such
            # as Andreasen and Huge's, turn back near its boundary.
            if distance < reached and abs(log) > CHECKED_REACH * deviation:
                if not inside or reached > CHECKED_REACH:
                    break
                kept = int(np.count_nonzero(np.abs(logs) <= CHECKED_REACH * deviation))
                self.cut_wings.append((reached, day, forward * math.exp(logs[kept - 1])))
                return variances[:kept]
            reached = distance
            variances.append(variance)
        return variances

    def refuse(self, day: int, strike: float, variance: float) -> NoReturn:
        if math.isnan(variance):
            self.variance_at(self._times[day], strike)  # its own error, if it has one, is the true reason
        raise CorrModelsError(
            f"{self.what} has the total variance {variance:.4g} on {self.days.describe(day)} at strike "
            f"{strike:.6g}; its vols must be decimals between 0 and 5 (0.2 for 20%)"
        )

    def _sound_extrapolation(self, day: int, moneyness: Array, variances: Array) -> NDArray[np.bool_]:
        """The points beyond the quoted strikes, out to the first at which the density is negative.

        A flat extrapolation of a rising wing starts with a concave kink, so none of it is kept.
        """
        strikes = self.forwards[day] * moneyness
        slopes = np.diff(call_prices(moneyness, variances)) / np.diff(moneyness)
        convex = np.diff(slopes, prepend=-1.0, append=0.0) > 0
        sound = np.zeros(strikes.size, dtype=bool)
        for edge, outward in ((self.lowest, -1), (self.highest, 1)):
            beyond = np.flatnonzero(outward * (strikes - edge) > 0)[::outward]
            if outward * (self.forwards[day] - edge) > 0:  # the forward itself has left the quoted strikes
                sound[beyond] = True
            elif beyond.size:
                below, at, above = (self.variance(day, edge * step) for step in (1 - 1e-5, 1, 1 + 1e-5))
                if below - 2 * at + above > -1e-7 * at:
                    sound[beyond] = np.logical_and.accumulate(convex[beyond])
        return sound


def call_prices(moneyness: Array, variances: Array) -> Array:
    return black.time_value(moneyness, np.sqrt(variances), 1.0) + np.maximum(1 - moneyness, 0)
