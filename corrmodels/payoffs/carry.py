"""Forwards between a payoff's dates, as seen from a path."""

from collections.abc import Sequence

import numpy as np

from corrmodels._checks import Array
from corrmodels.market.asset import Asset
from corrmodels.market.local_vol import MAX_VOL
from corrmodels.market.times import SAME_TIME


class Carry:
    """Spots are by path and asset, and ``first`` and ``last`` are places in ``times``."""

    def __init__(self, assets: Sequence[Asset], times: Array, vol_shifts: Array | float) -> None:
        self._assets, self._times, self._vol_shifts = assets, np.maximum(times, 0), vol_shifts
        seen = self._times + SAME_TIME  # a dividend within rounding of a date has been paid on it
        self._forwards = np.column_stack([asset.forward(seen) for asset in assets])
        self._growths = np.column_stack([asset.growth(seen) for asset in assets])
        self._payments = np.zeros(self._growths.shape, dtype=int)
        for i, asset in enumerate(assets):
            for paid in asset.dividends:
                self._growths[seen >= paid.time, i] *= 1 - paid.proportional
                self._payments[seen >= paid.time, i] += paid.cash > 0
        self._drags = np.array([a.quanto.correlation * a.quanto.fx_vol if a.quanto else 0.0 for a in assets])
        extremes = [(a.vol.vols.min(), a.vol.vols.max()) if a.quanto else (0.0, 0.0) for a in assets]
        self._vol_range = np.maximum(np.transpose(extremes) + vol_shifts, 0)

    def terms(self, first: int, last: int) -> tuple[Array, Array]:
        """The forward is ``growth * spot - cash``, but for a quanto's drift and for dividends that exceed the spot."""
        growth = self._growths[last] / self._growths[first]
        pays = self._payments[last] > self._payments[first]
        return growth, pays * (growth * self._forwards[first] - self._forwards[last])

    def bounds(self, spots: Array, first: int, last: int, stochastic_vols: bool) -> tuple[Array, Array]:
        """The lowest and highest that forwards can be. A share that has fallen far enough pays no cash dividend."""
        growth, cash = self.terms(first, last)
        vols = np.array([[0.0], [MAX_VOL]]) if stochastic_vols else self._vol_range
        low, high = np.sort(np.exp(-self._drags * vols * (self._times[last] - self._times[first])), axis=0)
        return np.maximum(spots * (growth * low) - cash * np.maximum(high, 1), 0), spots * (growth * high)

    def next_forwards(self, spots: Array, first: int, variances: Array | None) -> Array:
        """Those for the next date, with a quanto's vol frozen. NaN where a dividend may wipe out the share."""
        growth, cash = self.terms(first, first + 1)
        start, end = self._times[first : first + 2]
        forwards, shifts = spots * growth, np.broadcast_to(self._vol_shifts, growth.shape)
        for i in np.flatnonzero(self._drags).tolist():
            vol = self._assets[i].vol((start + end) / 2, spots[:, i]) if variances is None else variances[:, i] ** 0.5
            forwards[:, i] *= np.exp(-self._drags[i] * np.maximum(vol + shifts[i], 0) * (end - start))
        return np.where(forwards > 10 * cash, forwards - cash, np.nan) if cash.any() else forwards

    def eve_of_next_payment(self, first: int) -> int:
        """The last date before any further cash dividend."""
        totals = self._payments.sum(axis=1)
        return int(np.searchsorted(totals, totals[first], side="right")) - 1
