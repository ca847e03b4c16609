"""A Black surface as a table, and the local vols that reprice it."""

import dataclasses
import datetime
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from corrmodels._checks import Array
from corrmodels._errors import warn
from corrmodels.market import black
from corrmodels.market.asset import Asset
from corrmodels.market.days import DayGrid, on_calendar_time, subdivided
from corrmodels.market.dupire import StrikeGrid, implied_vols
from corrmodels.market.fit_criteria import Exact, Slice, spread
from corrmodels.market.local_vol import LocalVol
from corrmodels.market.local_vol_fit import by_level, fit_periods
from corrmodels.market.smiles import CHECKED_REACH, ONE_YEAR, BlackSurface, Smile

_ALLOWED_MISS = 8e-4
"""Of the 0.1 vol point within which vanillas must reprice, the rest is left for the simulation's steps."""

_FAR_STRIKES = np.geomspace(0.2, 3.0, 56)
"""Shares of the forward that are kept beyond a smile, since other dividends can take the forward there."""

_LONGEST_REFIT = 30.0


@dataclass(frozen=True, eq=False)
class _Variances:
    """Total variance, linear in time and along each row's ``points``."""

    times: Array
    points: Sequence[Array]
    variances: Sequence[Array]
    outside: float | None = None
    """What lies beyond the points, if not the nearest variance."""

    def at(self, t: float, point: ArrayLike) -> Array:
        after = min(int(self.times.searchsorted(t)), self.times.size - 1)
        point, ends = np.asarray(point, dtype=float), (self.outside, self.outside)
        second = np.interp(point, self.points[after], self.variances[after], *ends)
        if after == 0 or t >= self.times[after]:
            return second * t / self.times[after]
        first = np.interp(point, self.points[after - 1], self.variances[after - 1], *ends)
        return first + (second - first) * (t - self.times[after - 1]) / (self.times[after] - self.times[after - 1])

    def __call__(self, t: float, point: float) -> float:
        return float(self.at(t, point))


@dataclass(frozen=True, eq=False)
class ImpliedTable:
    """Implied vols on Actual/365: total variance is linear in time and moneyness, and vols flat outside."""

    by_moneyness: _Variances
    by_strike: BlackSurface | None = None

    @classmethod
    def flat(cls, times: Array, variances: Array) -> "ImpliedTable":
        return cls(_Variances(times, [np.ones(1)] * times.size, list(variances[:, None])))

    @classmethod
    def sampled(cls, surface: BlackSurface, smiles: Sequence[Smile]) -> "ImpliedTable":
        """A copy that holds nothing of the function behind ``surface``."""
        if not isinstance(surface.variance_at, _Variances):
            strikes, variances = zip(*(_with_far_strikes(surface, smile) for smile in smiles), strict=True)
            copy = _Variances(np.array([smile.time for smile in smiles]), strikes, variances, np.nan)
            days = DayGrid(surface.days.date, surface.days.horizon)
            surface = dataclasses.replace(surface, variance_at=copy, days=days)
        times = surface.days.times[[smile.day for smile in smiles]]
        return cls(_Variances(times, [s.moneyness for s in smiles], [s.variances for s in smiles]), surface)

    @classmethod
    def of(cls, asset: Asset, today: datetime.date | None) -> "ImpliedTable":
        """The implied vols of any asset."""
        source = implied_vols(dataclasses.replace(asset, vol_is_implied=True))
        days = DayGrid(today, min(asset.horizon, _LONGEST_REFIT))
        paid = days.ex_days(asset)
        times = days.times[subdivided(np.unique([0, days.last, *paid, *(paid - 1)]))[1:]]
        deviations = [source.implied_vol(t, 1.0) * np.sqrt(t) for t in times]
        moneyness = [np.union1d(np.exp(deviation * spread(0.08)), _FAR_STRIKES) for deviation in deviations]
        variances = [source.implied_vol(t, row) ** 2 * t for t, row in zip(times, moneyness, strict=True)]
        strikes = [forward * row for forward, row in zip(asset.forward(times), moneyness, strict=True)]
        what = f"the vol surface of {asset.name}"
        by_strike = BlackSurface(_Variances(times, strikes, variances), what, asset, days, days.times)
        return cls(_Variances(times, moneyness, variances), by_strike)

    def implied_vol(self, t: float, moneyness: ArrayLike) -> Array:
        t = float(np.clip(t, self.by_moneyness.times[0], self.by_moneyness.times[-1]))
        return np.sqrt(self.by_moneyness.at(t, moneyness) / t)

    def refitted(self, asset: Asset) -> Asset:
        """``asset`` with the local vols and the surface that give these vols, by strike, on its own forwards."""
        if self.by_strike is None:
            return asset
        surface = dataclasses.replace(self.by_strike, asset=dataclasses.replace(asset, surface=None))
        grid, smiles = surface.sample()
        vol, repriced = fit_smiles(surface, grid, smiles)
        if miss := excessive_miss(surface.days, smiles, repriced):
            warn(f"{asset.name}: with these dividends, its fitted local vols miss its Black surface by {miss}")
        return dataclasses.replace(asset, vol=vol, surface=self.sampled(surface, smiles))


def _with_far_strikes(surface: BlackSurface, smile: Smile) -> tuple[Array, Array]:
    far = _FAR_STRIKES[(smile.moneyness[0] > _FAR_STRIKES) | (smile.moneyness[-1] < _FAR_STRIKES)]
    strikes = smile.forward * np.append(smile.moneyness, far)
    variances = np.append(smile.variances, [surface.variance(smile.day, k) for k in strikes[smile.points.size :]])
    order = np.argsort(strikes)
    order = order[variances[order] > 0]
    return strikes[order], variances[order]


def fit_smiles(surface: BlackSurface, grid: StrikeGrid, smiles: Sequence[Smile]) -> tuple[LocalVol, list[Array]]:
    """The local vols, and the implied vols that they give at the points of each smile."""
    slices = []
    for smile in smiles:
        # Errors are relative to the vol; the wings and extrapolated strikes count for less.
        noise = smile.vols * np.exp(smile.distances**2 / 6) * np.where(smile.quoted, 1.0, 2.0)
        used = smile.followed
        slices.append(Slice(smile.time, smile.moneyness[used], smile.vols[used], noise[used], smile.deviation))
    periods, history = fit_periods(grid, slices, Exact)
    vol = by_level(periods, surface.days.times[[smile.day for smile in smiles]], surface.asset)
    return on_calendar_time(vol, surface.days, surface.clock), vols_at_points(smiles, history)


def vols_at_points(smiles: Sequence[Smile], history: Sequence[Array]) -> list[Array]:
    """Implied vols from the time values on the strike grid at each smile's time."""
    sizes = [smile.points.size for smile in smiles]
    prices = np.concatenate([values[smile.points] for smile, values in zip(smiles, history, strict=True)])
    moneyness = np.concatenate([smile.moneyness for smile in smiles])
    vols = black.implied_vol(prices, moneyness, np.repeat([smile.time for smile in smiles], sizes))
    return np.split(np.nan_to_num(vols), np.cumsum(sizes)[:-1])


def excessive_miss(days: DayGrid, smiles: Sequence[Smile], repriced: Sequence[Array]) -> str:
    """Describes any miss from 80% to 120% at one year, or one worth as much at another time."""
    excessive = []
    for smile, vols in zip(smiles, repriced, strict=True):
        root_time = np.sqrt(days.times[smile.day])
        scaled = np.log(smile.moneyness) / root_time
        central = (scaled >= np.log(0.795)) & (scaled <= np.log(1.205))
        counts = (smile.followed | (abs(smile.day - ONE_YEAR) <= 3)) & (smile.distances <= CHECKED_REACH)
        excessive.append(central & counts & (np.abs(vols - smile.vols) * min(root_time, 1) > _ALLOWED_MISS))
    return largest_miss(days, smiles, repriced, excessive) if any(mask.any() for mask in excessive) else ""


def largest_miss(
    days: DayGrid, smiles: Sequence[Smile], repriced: Sequence[Array], checked: Sequence[np.ndarray]
) -> str:
    misses = [np.abs(vols - smile.vols) * mask for smile, vols, mask in zip(smiles, repriced, checked, strict=True)]
    row = int(np.argmax([miss.max() for miss in misses]))
    smile, point = smiles[row], int(misses[row].argmax())
    return (
        f"{vol_points(misses[row][point])}, on {days.describe(smile.day)} at strike "
        f"{smile.forward * smile.moneyness[point]:.6g}"
        + ("" if smile.quoted[point] else ", where the surface is extrapolated")
    )


def vol_points(vol: float) -> str:
    return f"{100 * vol:.2f} vol points"
