"""How local vols must move when implied vols are held, or are moved: Dupire's formula, to first order.

In total implied variance ``w``, by time and ``k = log(strike / forward)``, the local variance is ``w_t / g``, with
``g = (1 - k w_k / 2w)^2 - w_k^2 (1/4 + 1/w) / 4 + w_kk / 2``. The surface is the one that the asset's local vols give.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.asset_tables import AssetTables
from corrmodels.greeks.buckets import Buckets
from corrmodels.kernels.assets import average_vols, node_positions
from corrmodels.market import black
from corrmodels.market.dupire import StrikeGrid, step_edges

_DEVIATIONS = np.linspace(-4.5, 3.5, 33)
_LEAST_VOL = 1e-6
_LEAST_SHARE = 0.1
_LEAST_G = 0.05
"""A floor for far wings, where the implied surface is no longer known well."""


class _Curve(NamedTuple):
    """A function of ``k`` by step and node: at each step's two ends, and its derivatives at the middle."""

    start: Array
    end: Array
    slope: Array
    bend: Array

    @property
    def middle(self) -> Array:
        return (self.start + self.end) / 2


def _derivatives(values: Array, points: Array) -> tuple[Array, Array]:
    """Divided differences along the last axis. The second sum exactly to the change in slope, as a hedge needs."""
    slope, bend = np.zeros((2, *values.shape))
    if points.shape[-1] > 2:
        slopes, spans = np.diff(values) / np.diff(points), points[..., 2:] - points[..., :-2]
        slope[..., 1:-1], bend[..., 1:-1] = (values[..., 2:] - values[..., :-2]) / spans, 2 * np.diff(slopes) / spans
    return slope, bend


class HeldVols:
    """One asset. Each change is of its local vols, by step and node of ``tables``, for a unit of the move."""

    def __init__(self, tables: AssetTables, place: int) -> None:
        self._tables, self._place, self._times = tables, place, tables.times
        self._vols = np.maximum(tables.vols[:, place], _LEAST_VOL)
        self._accrued = self._vols**2 * np.diff(self._times)[:, None]
        self.logs = tables.widths[:, place, None] * (node_positions() if self._vols.shape[1] > 1 else 0.0)
        central = self._accrued[:, self._vols.shape[1] // 2]
        self._totals = np.append(0.0, np.cumsum(central))
        self._points = np.sqrt(self._totals[1:, None]) * _DEVIATIONS
        self._inside = np.clip(self.logs, self._points[:, :1], self._points[:, -1:])
        # Days that accrue no variance get none of a shift; the next that does makes up for them.
        is_active = central / np.diff(self._times) > 1e-6 * self._totals[-1] / self._times[-1]
        self._clock = np.maximum.accumulate(self._times * np.append(True, is_active))

    @cached_property
    def _implied(self) -> tuple[Array, Array]:
        """Total variances at each step's start and end, at its ``_points``."""
        asset, times = self._tables.market.assets[self._place], self._times
        start, end = (np.outer(each, np.ones(_DEVIATIONS.size)) for each in (self._totals[:-1], self._totals[1:]))
        if not asset.vol.depends_on_level:
            return start, end
        deviations = np.sqrt(self._totals[1:])
        grid = StrikeGrid(max(deviations[0], deviations[-1] / 100), 12 * deviations[-1], spacing=0.03)
        growth = asset.growth(times)
        forwards = self._tables.forwards[:-1, self._place] * np.sqrt(growth[1:] / growth[:-1])
        table = asset.vol.times, asset.vol.levels, asset.vol.vols
        values, prices = np.zeros(grid.strikes.size), np.zeros((2, *self._points.shape))
        for k, vols in enumerate(average_vols(times, np.outer(forwards, grid.strikes), *table)):
            prices[0, k] = grid.interpolate(values, np.exp(self._points[k]))
            steps = np.diff(step_edges(times[k], times[k + 1]))
            grid.advance(values, np.tile(vols**2, (steps.size, 1)), steps)
            prices[1, k] = grid.interpolate(values, np.exp(self._points[k]))
        found = black.implied_vol(np.where(prices > 1e-10 * deviations[:, None], prices, 0), np.exp(self._points), 1.0)
        for rows, implied in zip((start, end), found, strict=True):
            for k in np.flatnonzero((implied > 0).any(axis=1) & (rows[:, 0] > 1e-6 * self._totals[-1])).tolist():
                known = implied[k] > 0
                rows[k] = np.interp(_DEVIATIONS, _DEVIATIONS[known], implied[k, known]) ** 2
        return start, end

    def _on_nodes(self, start: Array, end: Array) -> _Curve:
        rows = start, end, *_derivatives((start + end) / 2, self._points)
        place = np.interp(
            self._inside / self._points[:, -1:], _DEVIATIONS / _DEVIATIONS[-1], np.arange(_DEVIATIONS.size)
        )
        below = np.minimum(place.astype(int), _DEVIATIONS.size - 2)
        sides = ([np.take_along_axis(row, below + side, axis=1) for side in (0, 1)] for row in rows)
        return _Curve(*(left + (place - below) * (right - left) for left, right in sides))

    @cached_property
    def _variance(self) -> _Curve:
        return self._on_nodes(*self._implied)

    @cached_property
    def _by_vol(self) -> _Curve:
        """The change in ``w`` for a unit of implied vol."""
        start, end = self._implied
        return self._on_nodes(2 * np.sqrt(start * self._clock[:-1, None]), 2 * np.sqrt(end * self._clock[1:, None]))

    @cached_property
    def _gained(self) -> Array:
        return np.maximum(self._variance.end - self._variance.start, _LEAST_G * self._accrued)

    @cached_property
    def _tilt(self) -> Array:
        return self._variance.slope / (2 * self._variance.middle)

    def _response(self, change: _Curve, rows: slice | np.ndarray = slice(None)) -> Array:
        """To a ``change`` in ``w``, in these ``rows`` of steps."""
        w, skew, k, tilt = (
            each[rows] for each in (self._variance.middle, self._variance.slope, self._inside, self._tilt)
        )
        of_g = (
            2 * k * (1 - k * tilt) * (tilt * change.middle - change.slope / 2) / w
            - skew * change.slope * (1 / 8 + 0.5 / w)
            + tilt**2 * change.middle
            + change.bend / 2
        )
        return self._vols[rows] / 2 * (change.end - change.start - self._accrued[rows] * of_g) / self._gained[rows]

    @cached_property
    def vol(self) -> Array:
        """For a unit added to every implied vol."""
        return self._response(self._by_vol)

    def bucket(self, buckets: Buckets, expiry: int, rows: np.ndarray) -> Array:
        """The same for each bucket of one ``expiry``, in these ``rows`` of steps."""
        size, logs = _Curve(*(each[rows] for each in self._by_vol)), self.logs[rows]
        by_time = buckets.by_time(self._clock)[expiry]
        start, end = by_time[:-1][rows, None], by_time[1:][rows, None]
        shape = buckets.by_strike(np.exp(np.minimum(logs, 10)))
        slope, bend = _derivatives(shape, logs)
        weight = (start * size.start + end * size.end) / (2 * size.middle + 1e-300)
        slopes = size.slope * shape + size.middle * slope
        bends = size.bend * shape + 2 * size.slope * slope + size.middle * bend
        change = _Curve(start * size.start * shape, end * size.end * shape, weight * slopes, weight * bends)
        return self._response(change, rows)

    def _after_jumps(self, shifts: Array) -> Array:
        """The relative change in local variance that keeps vols by strike where the log forward ``shifts``, by time.

        A step that accrues next to nothing leaves its part to the last one that accrues more.
        """
        central = np.diff(self._totals)
        able = np.flatnonzero(central >= _LEAST_SHARE * np.median(central))
        takers = able[np.maximum(able.searchsorted(np.arange(central.size), "right") - 1, 0)]
        return self._variance.slope * np.bincount(takers, np.diff(shifts), central.size)[:, None] / self._gained

    def after_forwards(self, shifts: Array) -> Array:
        """For finite ``shifts`` of the log forward, by time, with vols held by strike. They jump only on ex-dates."""
        move = shifts[:-1, None]
        of_g = self._tilt * move * (2 * (1 - self._inside * self._tilt) + self._tilt * move)
        ratio = np.maximum(1 + self._after_jumps(shifts), 0) / np.maximum(1 + of_g * self._accrued / self._gained, 0.1)
        return self._vols * (np.sqrt(ratio) - 1)

    def along_forwards(self, shifts: Array) -> Array:
        """The same to first order."""
        return shifts[:-1, None] * self.spot + self._vols / 2 * self._after_jumps(shifts)

    @cached_property
    def spot(self) -> Array:
        return self._vols * self._tilt * (self._inside * self._tilt - 1) * self._accrued / self._gained

    @cached_property
    def drift(self) -> Array:
        """For a unit added to the forward's growth, with implied vols held by strike."""
        steps, middles = np.diff(self._times)[:, None], (self._times[:-1] + self._times[1:])[:, None] / 2
        return middles * self.spot + self._vols / 2 * self._variance.slope * steps / self._gained

    def decay(self, span: float) -> Array:
        """For a year less to every expiry, at the same implied vols. Expiries within ``span`` lose in proportion."""
        ends = zip(self._implied, (self._times[:-1, None], self._times[1:, None]), strict=True)
        return self._response(self._on_nodes(*(-variance / np.maximum(t, span) for variance, t in ends)))
