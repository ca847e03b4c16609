"""The market sampled on a time grid, before the paths."""

from collections import defaultdict

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.assets import NODES, average_vols, node_positions
from corrmodels.market.asset import Asset, Dividend
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME
from corrmodels.simulation.grid import step_numbers
from corrmodels.simulation.memory import check_fits


class AssetTables:
    """Forwards by time and asset; vols by step, asset and node; dividends by the step that they end."""

    def __init__(self, market: Market, times: Array) -> None:
        n_steps = len(times) - 1
        n_nodes = NODES if any(asset.vol.depends_on_level for asset in market.assets) else 1
        check_fits(n_steps * market.dim * n_nodes, f"local vols for {n_steps:,} steps", "give a larger dt")
        self.market = market
        self.forwards = np.empty((len(times), market.dim))
        self.vols = np.empty((n_steps, market.dim, n_nodes))
        self.widths = np.empty((n_steps, market.dim))
        self.quanto = np.array([a.quanto.correlation * a.quanto.fx_vol if a.quanto else 0.0 for a in market.assets])
        self.dividends: dict[int, list[tuple[int, float, list[Dividend]]]] = defaultdict(list)
        for i, asset in enumerate(market.assets):
            self._add_forwards(i, asset, times)
            self._add_vols(i, asset, times)

    def lowest_vols(self) -> Array:
        """Each asset's lowest at-the-money vol."""
        return self.vols[:, :, self.vols.shape[2] // 2].min(axis=0, initial=np.inf)

    def _add_forwards(self, i: int, asset: Asset, times: Array) -> None:
        paid_at = defaultdict(list)
        for paid in asset.dividends:
            if paid.time <= times[-1] + SAME_TIME:
                paid_at[step_numbers(times, np.array([paid.time]))[0]].append(paid)
        seen = times.copy()
        for number, dividends in paid_at.items():
            seen[number] = dividends[-1].time  # within rounding of the grid's time, and on its paid side
        self.forwards[:, i] = asset.forward(seen)
        for number, dividends in paid_at.items():
            growth = asset.growth(times[number]) / asset.growth(times[number - 1])
            self.dividends[number - 1].append((i, float(self.forwards[number - 1, i] * growth), dividends))

    def _add_vols(self, i: int, asset: Asset, times: Array) -> None:
        growth, table = asset.growth(times), (asset.vol.times, asset.vol.levels, asset.vol.vols)
        centres = (self.forwards[:-1, i] * np.sqrt(growth[1:] / growth[:-1]))[:, None]
        at_the_money = average_vols(times, centres, *table)
        self.widths[:, i] = 1.5 * np.sqrt(np.cumsum(at_the_money[:, 0] ** 2 * np.diff(times))) + 0.02
        if self.vols.shape[2] == 1:
            self.vols[:, i] = at_the_money
        else:
            logs = np.clip(self.widths[:, i, None] * node_positions(), -100, 100)
            self.vols[:, i] = average_vols(times, centres * np.exp(logs), *table)
