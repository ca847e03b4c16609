"""The assets on one block of paths."""

import math

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels import assets as kernels
from corrmodels.kernels.lanes import aligned_zeros
from corrmodels.schemes.step import Step
from corrmodels.simulation.asset_tables import AssetTables

_WIPED_OUT = 1e-12
"""The share of its forward that an asset keeps when a cash dividend exceeds its spot."""


def _read_only(values: Array) -> Array:
    values.flags.writeable = False
    return values


class AssetPaths:
    """Log-Euler steps of ``log(spot / forward)``, which keep every forward exact."""

    def __init__(self, tables: AssetTables, n_paths: int) -> None:
        self.tables, self.market = tables, tables.market
        self.logs = aligned_zeros((self.market.dim, n_paths))
        self.number = 0
        self.read_by_process = False
        self._spots: Array | None = None
        self._index_level: Array | None = None

    def _shocks(self, step: Step) -> Array:
        """By asset and path. A scenario overrides this and ``_vols``."""
        return step.shocks.T

    def _vols(self, vols: Array) -> Array:
        return vols

    def advance(self, step: Step) -> None:
        tables, number, shocks = self.tables, self.number, self._shocks(step)
        if step.variances is None:
            vols, widths = self._vols(tables.vols[number]), tables.widths[number]
            kernels.step_assets(self.logs, shocks, vols, widths, tables.quanto, step.dt)
        else:
            vol = self._vols(np.sqrt(step.variances.T))
            self.logs += vol * (math.sqrt(step.dt) * shocks - (vol / 2 + tables.quanto[:, None]) * step.dt)
        for i, forward_before, dividends in tables.dividends.get(number, ()):
            spots = forward_before * np.exp(self.logs[i])
            for paid in dividends:
                spots = spots * (1 - paid.proportional) - paid.cash
            self.logs[i] = np.log(np.maximum(spots / tables.forwards[number + 1, i], _WIPED_OUT))
        self.number += 1
        self._spots = self._index_level = None

    @property
    def spots(self) -> Array:
        if self._spots is None:
            self._spots = _read_only(kernels.to_spots(self.logs, self.tables.forwards[self.number])).T
        return self._spots

    @property
    def index_level(self) -> Array:
        if self._index_level is None:
            values = self.tables.forwards[self.number] * self.market.index_units
            self._index_level = _read_only(kernels.to_basket(self.logs, values))
        return self._index_level

    def index_exposures(self) -> tuple[Array, Array]:
        """Each asset's part of the index's vol, by path, and the index's variance under correlations of 1 and 0.

        Both are in units of the index's level, which this finds on the way.
        """
        values = self.tables.forwards[self.number] * self.market.index_units
        exposures = self.local_vols()
        sums = kernels.scale_by_values(self.logs, values, exposures.T)
        self._index_level = _read_only(sums[0])
        return exposures, sums[1:]

    def local_vols(self) -> Array:
        number = min(self.number, len(self.tables.vols) - 1)
        vols = self._vols(self.tables.vols[number])
        return kernels.look_up_vols(self.logs, vols, self.tables.widths[number]).T
