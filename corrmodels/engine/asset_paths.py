"""The assets on one block of paths."""

import math

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.asset_tables import WIPED_OUT, AssetTables
from corrmodels.engine.grid import step_numbers
from corrmodels.engine.step import Step
from corrmodels.engine.variance_paths import VariancePaths
from corrmodels.kernels import assets as kernels
from corrmodels.kernels.lanes import aligned_zeros


def _read_only(values: Array) -> Array:
    values.flags.writeable = False
    return values


class AssetPaths:
    """Steps of ``log(spot / forward)``, which keep every forward exact."""

    def __init__(self, tables: AssetTables, n_paths: int) -> None:
        self.tables, self.market = tables, tables.market
        self.logs = aligned_zeros((self.market.dim, n_paths))
        self.stochastic = VariancePaths(tables.stochastic, n_paths) if tables.stochastic else None
        self.number = 0
        self.read_by_process = False
        self.move: tuple[Array, Array] | None = None
        """By asset, a scenario's relative move of the spot and its drift, which cash dividends do not follow."""
        self._spots: Array | None = None
        self._index_level: Array | None = None

    def _shocks(self, step: Step) -> Array:
        """By asset and path. A scenario overrides this, ``_vols`` and ``_terms``."""
        return step.shocks.T

    def _vols(self, vols: Array) -> Array:
        return vols

    def _terms(self, dt: float) -> np.ndarray:
        assert self.tables.terms is not None
        return self.tables.terms[self.number]

    def advance(self, step: Step) -> None:
        tables, number, shocks = self.tables, self.number, self._shocks(step)
        root_dt = math.sqrt(step.dt)
        drifts = -root_dt * tables.quanto
        if step.variances is not None:
            deviations = root_dt * self._vols(np.sqrt(step.variances.T))
            self.logs += deviations * (shocks + drifts[:, None] - deviations / 2)
        elif self.stochastic is None:
            self._step_local(shocks, drifts, step.dt, [slice(None)])
        else:
            self._step_local(shocks, drifts, step.dt, self.stochastic.other_rows)
            self.stochastic.advance(number, self.logs, shocks, step.variance_noise, tables.widths[number])
        for i, forward_before, dividends in tables.dividends.get(number, ()):
            spots = forward_before * np.exp(self.logs[i])
            for paid in dividends:
                spots = spots * (1 - paid.proportional) - paid.cash
            self.logs[i] = np.log(np.maximum(spots / tables.forwards[number + 1, i], WIPED_OUT))
            if self.move and i in tables.gearing:
                spot, drift = self.move[0][i], self.move[1][i]
                self.logs[i] += tables.cash_shift(i, spot, drift, number + 1) - tables.cash_shift(
                    i, spot, drift, number
                )
        self.number += 1
        self._spots = self._index_level = None

    def _step_local(self, shocks: Array, drifts: Array, dt: float, runs: list[slice]) -> None:
        if self.tables.terms is None:
            deviations = math.sqrt(dt) * self._vols(self.tables.vols[self.number])[:, 0]
            for rows in runs:
                kernels.step_lognormal(self.logs[rows], shocks[rows], deviations[rows], drifts[rows])
        elif runs:
            terms, widths = self._terms(dt), self.tables.widths[self.number]
            for rows in runs:
                kernels.step_assets(self.logs[rows], shocks[rows], terms[rows], widths[rows], drifts[rows])

    @property
    def spots(self) -> Array:
        if self._spots is None:
            self._spots = _read_only(kernels.to_spots(self.logs, self.tables.forwards[self.number])).T
        return self._spots

    @property
    def index_level(self) -> Array:
        if self._index_level is None:
            values = self.tables.index_values(self.number)
            self._index_level = _read_only(kernels.to_basket(self.logs, values))
        return self._index_level

    def index_exposures(self) -> tuple[Array, Array]:
        """Each asset's part of the index's vol, by path, and the index's variance under correlations of 1 and 0.

        Both are in units of the index's level, which this finds on the way.
        """
        values = self.tables.index_values(self.number)
        exposures = self.local_vols()
        sums = kernels.scale_by_values(self.logs, values, exposures.T)
        self._index_level = _read_only(sums[0])
        return exposures, sums[1:]

    def variances(self, since: float, shift: float, step: Step) -> Array:
        """Of log returns from the time ``since``: at the present logs plus ``shift``, or the process's last."""
        times = self.tables.times
        if step.variances is not None:
            return self._vols(np.sqrt(step.variances.T)).T ** 2 * (times[self.number] - since)
        logs, total = np.add(self.logs, shift, out=aligned_zeros(self.logs.shape)), np.zeros(self.logs.shape)
        for k in range(step_numbers(times, np.array([since]))[0], self.number):
            total += self._looked_up(logs, k, shift) ** 2 * (times[k + 1] - times[k])
        return total.T

    def local_vols(self) -> Array:
        return self._looked_up(self.logs, min(self.number, len(self.tables.vols) - 1)).T

    def _looked_up(self, logs: Array, number: int, shift: float = 0.0) -> Array:
        vols = kernels.look_up_vols(logs, self._vols(self.tables.vols[number]), self.tables.widths[number])
        if self.stochastic:
            vols[self.stochastic.rows] = self.stochastic.vols(number, logs, self.tables.widths[number], shift)
        return vols
