"""One asset's local vols, fitted again to its implied vols after its forwards or those vols have moved."""

import dataclasses
from collections.abc import Callable

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError, warn
from corrmodels.market.asset import Asset, sharp_vol_changes
from corrmodels.market.days import DayGrid, subdivided
from corrmodels.market.dupire import StrikeGrid, time_values
from corrmodels.market.fit_criteria import FLOOR, WIDEST, Exact, Slice, spread
from corrmodels.market.implied_table import vol_points
from corrmodels.market.local_vol import LocalVol
from corrmodels.market.local_vol_fit import by_level, fit_periods
from corrmodels.market.smiles import REACH
from corrmodels.market.times import DAYS_PER_YEAR

VolShift = float | Callable[[float, Array], Array]
"""Added to implied vols: a number, or a function of one expiry and of strikes over the forward, before the move."""

_DAY = 1 / DAYS_PER_YEAR
_MOST_PILLARS_A_YEAR = 60
_CHECKED_REACH = 2.0
_ALLOWED_MISS = 0.002
"""In vol at one year, or as much in price at a shorter expiry."""


def with_quotes_held(old: Asset, new: Asset, hold: str, shift: VolShift, until: float, elapsed: float) -> Asset:
    """``new``, whose today is ``elapsed`` years after that of ``old``, with the implied vols of ``old`` plus ``shift``.

    Those are the ones that the local vols give, which are smooth, and are the quotes where there were any.
    """
    until = min(max(until + elapsed, 7 * _DAY), old.horizon)
    if old.vol.depends_on_level or callable(shift):
        vol = _smile_vols(old, new, hold, shift, until, elapsed)
    else:
        vol = _term_vols(old, shift, until, elapsed)
    horizon = new.horizon if vol.is_flat else min(new.horizon, until - elapsed)
    return dataclasses.replace(new, vol=vol, surface=None, horizon=horizon)


def check_above_zero(name: str, lowest: float) -> None:
    if lowest < -1e-12:
        raise CorrModelsError(
            f"a shift takes an at-the-money vol of {name} to {lowest:.3g}; no vol may fall below 0 (0.01 is a point)"
        )


def _check_miss(name: str, times: Array, misses: Array) -> None:
    sizes = np.abs(misses) * np.sqrt(np.minimum(times, 1))
    if sizes[k := sizes.argmax()] > _ALLOWED_MISS:
        warn(
            f"the moved implied vols of {name} have arbitrage, and local vols miss them by "
            f"{vol_points(abs(misses[k]))} at {times[k]:.3g} years"
        )


def _term_vols(old: Asset, shift: float, until: float, elapsed: float) -> LocalVol:
    table = old.vol
    if table.is_flat:
        check_above_zero(old.name, table.vols.item(0) + shift)
        return LocalVol.flat(max(table.vols.item(0) + shift, 0.0))
    if not (shift or elapsed):
        return table
    edges = np.union1d(np.append(table.times, DayGrid(None, until).times), until)
    edges = edges[(np.diff(edges, prepend=-1) > 1e-9) & (edges <= until)]
    times, steps = edges[1:], np.diff(edges)
    middles = np.array([table(t, old.spot) for t in times - steps / 2])
    later = times > elapsed + 1e-9
    times, vols = times[later] - elapsed, np.sqrt(np.cumsum(middles**2 * steps) / times)[later] + shift
    check_above_zero(
        old.name, vols[min(times.searchsorted(7 * _DAY), times.size - 1) :].min()
    )  # today may be a Saturday
    accrued = np.maximum.accumulate(np.maximum(vols, 0) ** 2 * times)
    _check_miss(old.name, times, np.sqrt(accrued / times) - np.maximum(vols, 0))
    return LocalVol.piecewise(times, np.sqrt(np.diff(accrued, prepend=0.0) / np.diff(times, prepend=0.0)))


def _jump_times(vol: LocalVol, until: float) -> Array:
    jumps = vol.times[1:][np.diff(vol.times) == 0]
    return jumps[jumps < until]


def _expiries(asset: Asset, until: float) -> Array:
    """The table's own pillars, unless they are a calendar's weekends, and enough days between them."""
    jumps = _jump_times(asset.vol, until)
    own = jumps if jumps.size <= _MOST_PILLARS_A_YEAR * max(until, 1) else sharp_vol_changes(asset)
    pillars = np.union1d(own[(own > _DAY / 2) & (own < until)], until)
    pillars = pillars[np.diff(pillars, append=np.inf) > _DAY / 2]
    days = np.rint(pillars * DAYS_PER_YEAR).astype(np.intp)
    return np.union1d(pillars, np.setdiff1d(subdivided(np.append(0, days))[1:], days) * _DAY)


def _smiles(asset: Asset, expiries: Array) -> list[Callable[[Array], Array]]:
    """At each expiry, implied vols by strike over forward."""
    if (surface := asset.surface) is not None and not asset.vol.vols.any():
        return [lambda moneyness, t=t: surface.implied_vol(t, moneyness) for t in expiries]  # type: ignore[misc]
    jumps = _jump_times(asset.vol, expiries[-1])
    times = np.union1d(expiries, jumps[np.abs(jumps[:, None] - np.append(0, expiries)).min(axis=1) > 1e-7])
    typical = max(float(np.mean([asset.vol(t, asset.forward(t)) for t in times - 1e-8])), FLOOR)
    grid = StrikeGrid(typical * np.sqrt(expiries[0]), 2 * WIDEST * typical * np.sqrt(expiries[-1]), spacing=0.02)
    values = dict(zip(times, time_values(asset.vol, asset, grid, times), strict=True))
    return [lambda moneyness, t=t: grid.implied_vol(values[t], t, moneyness) for t in expiries]  # type: ignore[misc]


def _smile_vols(old: Asset, new: Asset, hold: str, shift: VolShift, until: float, elapsed: float) -> LocalVol:
    expiries = _expiries(old, until)
    slices: list[Slice] = []
    accrued = 0.0
    for expiry, smile in zip(expiries, _smiles(old, expiries), strict=True):
        variance, begins = smile(np.ones(1)).item() ** 2 * expiry, slices[-1].time + elapsed if slices else elapsed
        is_idle = variance - accrued <= 0.01 * variance * (1 - begins / expiry)  # as over a weekend
        if expiry > elapsed + 1e-9 and (not is_idle or expiry == expiries[-1]):
            ratio = float(new.forward(expiry - elapsed) / old.forward(expiry)) if hold == "strike" else 1.0
            slices.append(_moved_slice(old.name, smile, shift, expiry, expiry - elapsed, ratio))
            accrued = variance
    deviations, times = np.array([(each.deviation, each.time) for each in slices]).T
    grid = StrikeGrid(deviations.min(), 1.3 * WIDEST * deviations.max(), spacing=0.03)
    periods, history = fit_periods(grid, slices, Exact)
    misses = []
    for each, values in zip(slices, history, strict=True):
        central = np.abs(np.log(each.moneyness)) <= _CHECKED_REACH * each.deviation
        misses.append(np.abs(grid.implied_vol(values, each.time, each.moneyness[central]) - each.vols[central]).max())
    _check_miss(old.name, times, np.array(misses))
    return by_level(periods, times, new)


def _moved_slice(
    name: str, smile: Callable[[Array], Array], shift: VolShift, expiry: float, t: float, ratio: float
) -> Slice:
    """The vols of ``expiry``, ``t`` years before it, around a forward that is ``ratio`` times the smile's."""

    def vols_at(moneyness: Array) -> Array:
        return smile(ratio * moneyness) + (shift(expiry, ratio * moneyness) if callable(shift) else shift)

    central = vols_at(np.ones(1)).item()
    check_above_zero(name, central)
    deviation = max(central, FLOOR / 10) * np.sqrt(t)
    logs = deviation * spread(0.08)
    vols = np.maximum(vols_at(np.exp(logs)), FLOOR / 10)
    distances = np.abs(logs) / (vols * np.sqrt(t))
    used = distances <= REACH
    return Slice(t, np.exp(logs[used]), vols[used], vols[used] * np.exp(distances[used] ** 2 / 6), deviation)
