"""Control variates whose means are known under every process."""

import math

import numpy as np
from scipy.special import ndtr

from corrmodels._checks import Array
from corrmodels.kernels.lanes import aligned_zeros
from corrmodels.pricing.portfolio import Portfolio
from corrmodels.schemes.step import Step
from corrmodels.simulation.blocks import Block
from corrmodels.simulation.paths import Paths
from corrmodels.simulation.sampling import Sampling

_KINKS = np.linspace(-2, 2, 17)[:, None]
_KINK_MEANS = np.exp(-(_KINKS**2) / 2) / math.sqrt(2 * math.pi) - np.abs(_KINKS) * ndtr(-np.abs(_KINKS))
FEWEST_SAMPLES_PER_CONTROL = 50


class Directions:
    """Which combinations of a step's normals drive each trade, measured on a pilot step.

    A poor estimate costs variance, and never biases a price.
    """

    def __init__(self, portfolio: Portfolio) -> None:
        plan = portfolio.plan
        assert plan.tables is not None
        vols = plan.tables.widths[-1] - plan.tables.widths.min() / 2  # each asset's total deviation, roughly
        self.of_assets = vols[:, None] * self._pilot_loadings(portfolio)
        self.of_trades = np.zeros((len(portfolio.trades), plan.n_normals))
        for row, trade in zip(self.of_trades, portfolio.trades, strict=True):
            exposures = np.asarray(trade.guarded(trade.payoff.exposures, trade.market), dtype=float)
            row[:] = np.einsum("i,ij->j", exposures, self.of_assets[trade.places])
            row[0] += not row.any()
            row /= np.linalg.norm(row)

    @staticmethod
    def _pilot_loadings(portfolio: Portfolio) -> Array:
        plan = portfolio.plan
        size = Block(0, max(min(1024, 2_000_000 // plan.floats_per_path), 1)).width
        normals, shocks = [], []
        for first in range(0, max(1024, 4 * plan.n_normals), size):
            paths = Paths(plan, Sampling(0), Block(first, size))
            paths.advance()
            paths.check()
            normals.append(paths.step.normals)
            shocks.append(paths.step.shocks)
        return np.linalg.lstsq(np.concatenate(normals), np.concatenate(shocks))[0].T

    def influence(self) -> Array:
        """The trades' directions, and behind them those of single assets."""
        return np.vstack([self.of_trades, 0.2 * self.of_assets / np.linalg.norm(self.of_assets)])


class Controls:
    """For each trade: its Gaussian driver, options on that, and its assets over their forwards, less their means."""

    def __init__(self, portfolio: Portfolio, directions: Array, paths: Paths) -> None:
        self._trades, self._directions, self._paths = portfolio.trades, directions, paths
        self._drivers = np.zeros((len(directions), paths.step.n_paths))
        self.samples = aligned_zeros((len(directions), 1 + self.count(portfolio), paths.step.n_paths))
        """By trade, column and path. Column 0 is left for the trade's own value."""

    @staticmethod
    def count(portfolio: Portfolio) -> int:
        return 1 + len(_KINKS) + max(len(trade.places) for trade in portfolio.trades)

    def advance(self, step: Step) -> None:
        self._drivers += np.einsum("ti,ip->tp", math.sqrt(step.dt) * self._directions, step.normals.T)

    def record(self, place: int) -> None:
        step, trade, columns = self._paths.step, self._trades[place], self.samples[place]
        if step.number == 0:
            return
        columns[1] = self._drivers[place] / math.sqrt(step.time)
        gains = np.where(_KINKS < 0, -1.0, 1.0) * (columns[1] - _KINKS)
        columns[2 : 2 + len(_KINKS)] = np.maximum(gains, 0) - _KINK_MEANS
        if step.variances is not None:  # then a scheme need not keep forwards exact
            return
        assets = self._paths.assets
        for row, i in zip(columns[2 + len(_KINKS) :], trade.places, strict=False):
            asset = trade.market.assets[i]
            if asset.quanto is None and not any(paid.cash for paid in asset.dividends):
                row[:] = assets.spots[:, i] / assets.tables.forwards[step.number, i] - 1
