"""The market sampled on a time grid, before the paths."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.grid import step_numbers
from corrmodels.engine.memory import check_fits
from corrmodels.engine.variance_tables import VarianceTables
from corrmodels.kernels.assets import NODES, average_vols, node_levels, step_terms
from corrmodels.market.asset import Asset, Dividend
from corrmodels.market.dividends import cash_gearing
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME

WIPED_OUT = 1e-12
"""The share of its forward that an asset keeps when a cash dividend exceeds its spot."""


def tabulated_terms(vols: Array, widths: Array, steps: Array | float) -> np.ndarray:
    """What ``step_assets`` takes, for vols whose last axis is the node."""
    terms = np.empty((*widths.shape, 4 * NODES), np.float32)
    lengths = np.broadcast_to(steps, widths.shape).flatten()
    step_terms(vols.reshape(-1, NODES), widths.ravel(), lengths, terms.reshape(-1, 4 * NODES))
    return terms


class AssetTables:
    """Forwards and the index's units by time and asset; vols and terms by step and asset; dividends by their step."""

    def __init__(self, market: Market, times: Array, by_level: bool = False) -> None:
        n_steps = len(times) - 1
        n_nodes = NODES if by_level or any(asset.vol.depends_on_level for asset in market.assets) else 1
        check_fits(3 * n_steps * market.dim * n_nodes, f"local vols for {n_steps:,} steps", "give a larger dt")
        self.market, self.times = market, times
        self.forwards = np.empty((len(times), market.dim))
        self.index_units = np.outer(market.index_basis(np.where(times > 0, times + SAME_TIME, 0)), market.index_units)
        self.vols = np.empty((n_steps, market.dim, n_nodes))
        self.widths, self.centres = np.empty((2, n_steps, market.dim))
        self.quanto = np.array([asset.quanto_pull for asset in market.assets])
        self.dividends: dict[int, list[tuple[int, float, list[Dividend]]]] = defaultdict(list)
        self.gearing: dict[int, Array] = {}
        """For each asset that pays cash in proportion, its ``cash_gearing`` by time."""
        for i, asset in enumerate(market.assets):
            self._add_forwards(i, asset, times)
            self._add_vols(i, asset, times)
        self.terms = None if n_nodes == 1 else tabulated_terms(self.vols, self.widths, np.diff(times)[:, None])
        has_variances = market.stochastic_names and n_steps
        self.stochastic = VarianceTables(market, times, self.centres, self.widths) if has_variances else None

    def index_values(self, number: int) -> Array:
        """What each asset adds to the index when it stands at its forward."""
        return self.forwards[number] * self.index_units[number]

    def cash_shift(
        self, place: int, spot: Array | float, drift: Array | float = 0.0, at: int | slice = slice(None)
    ) -> Array:
        """What a log forward moves beyond a relative move of the ``spot`` and a ``drift``, since cash does not move."""
        if place not in self.gearing:
            return np.zeros(self.times.shape)[at]
        by_spot, by_drift = self.gearing[place][:, at]
        return np.log(np.maximum(1 + (spot * by_spot + drift * by_drift) / (1 + spot), WIPED_OUT))

    def lowest_vol(self, names: Sequence[str]) -> float:
        """The lowest at-the-money vol of those of ``names`` that are simulated."""
        return float(self.vols[:, np.isin(self.market.names, names), self.vols.shape[2] // 2].min(initial=np.inf))

    def lowest_deviation(self) -> float:
        """That of the calmest asset's log, at the money and by the last time."""
        return float(np.sqrt(np.diff(self.times) @ self.vols[:, :, self.vols.shape[2] // 2] ** 2).min())

    def _add_forwards(self, i: int, asset: Asset, times: Array) -> None:
        paid_at = defaultdict(list)
        for paid in asset.dividends:
            if paid.time <= times[-1] + SAME_TIME:
                paid_at[step_numbers(times, np.array([paid.time]))[0]].append(paid)
        seen = times.copy()
        for number, dividends in paid_at.items():
            seen[number] = dividends[-1].time  # within rounding of the grid's time, and on its paid side
        self.forwards[:, i] = asset.forward(seen)
        if paid_at and asset.pays_cash_in_proportion:
            counts = np.searchsorted([paid.time for paid in asset.dividends], seen, "right")
            self.gearing[i] = np.pad(cash_gearing(asset), ((0, 0), (1, 0)))[:, counts]
        for number, dividends in paid_at.items():
            growth = asset.growth(times[number]) / asset.growth(times[number - 1])
            self.dividends[number - 1].append((i, float(self.forwards[number - 1, i] * growth), dividends))

    def _add_vols(self, i: int, asset: Asset, times: Array) -> None:
        growth, table = asset.growth(times), (asset.vol.times, asset.vol.levels, asset.vol.vols)
        centres = (self.forwards[:-1, i] * np.sqrt(growth[1:] / growth[:-1]))[:, None]
        self.centres[:, i] = centres[:, 0]
        at_the_money = average_vols(times, centres, *table)
        self.widths[:, i] = 1.5 * np.sqrt(np.cumsum(at_the_money[:, 0] ** 2 * np.diff(times))) + 0.02
        if self.vols.shape[2] == 1:
            self.vols[:, i] = at_the_money
        else:
            self.vols[:, i] = average_vols(times, node_levels(centres[:, 0], self.widths[:, i].copy()), *table)
