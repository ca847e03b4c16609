"""Control variates whose means are known under every process."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from corrmodels._checks import Array
from corrmodels.engine.blocks import Block
from corrmodels.engine.paths import Paths
from corrmodels.engine.sampling import Sampling
from corrmodels.engine.step import Step
from corrmodels.pricing.portfolio import Portfolio
from corrmodels.pricing.statistics import Tallies, Tally

_KINKS = np.linspace(-2, 2, 17)[:, None]
_KINK_MEANS = np.exp(-(_KINKS**2) / 2) / math.sqrt(2 * math.pi) - np.abs(_KINKS) * ndtr(-np.abs(_KINKS))
_N_PUTS = int((_KINKS < 0).sum())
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


class _Group(NamedTuple):
    """Trades with one last step, direction and set of assets, which therefore have the same controls."""

    driver: Array
    assets: list[int]
    places: list[int]


class Controls:
    """For each trade: its Gaussian driver, options on that, and its assets over their forwards, less their means."""

    def __init__(self, portfolio: Portfolio, directions: Array, paths: Paths) -> None:
        self._trades, self._directions, self._paths = portfolio.trades, directions, paths
        self._motions = np.zeros((directions.shape[1], paths.step.n_paths))
        self._groups: dict[tuple[int, bytes, tuple[int, ...]], _Group] = {}
        self._gains: dict[tuple[int, int], Array] = {}
        """By step and asset, its spot over its forward, less 1."""

    @staticmethod
    def count(portfolio: Portfolio) -> int:
        """The most that a trade has."""
        return 1 + len(_KINKS) + max(len(trade.places) for trade in portfolio.trades)

    def advance(self, step: Step) -> None:
        self._motions += math.sqrt(step.dt) * step.normals.T

    def record(self, place: int) -> None:
        step, direction = self._paths.step, self._directions[place]
        key = step.number, direction.tobytes(), tuple(sorted(self._trades[place].places))
        if key not in self._groups:
            driver = np.einsum("i,ip->p", direction / math.sqrt(step.time or 1), self._motions)
            self._groups[key] = _Group(driver, self._record_assets(place), [])
        self._groups[key].places.append(place)

    def _record_assets(self, place: int) -> list[int]:
        """Those of the trade's assets whose means are their forwards."""
        step, trade, assets = self._paths.step, self._trades[place], self._paths.assets
        if step.number == 0 or step.variances is not None:  # then a scheme need not keep forwards exact
            return []
        usable = []
        for i in trade.places:
            asset = assets.market.assets[i]
            if asset.quanto is None and not any(paid.cash for paid in asset.dividends):
                usable.append(i)
                if (step.number, i) not in self._gains:
                    self._gains[step.number, i] = assets.spots[:, i] / assets.tables.forwards[step.number, i] - 1
        return usable

    def tallies(self, values: Array, block: Block, antithetic: bool, batched: bool) -> Tallies:
        """From ``values`` by trade and path. One group at a time, so that its samples stay in the cache."""
        tallies = []
        for (number, _, _), (driver, assets, places) in self._groups.items():
            n_controls = 1 + len(_KINKS) + len(assets) if number else 0
            samples = np.empty((n_controls + len(places), len(driver)))
            if n_controls:
                samples[0] = driver
                _fill_options(samples[1 : 1 + len(_KINKS)], driver)
                for row, i in enumerate(assets, start=1 + len(_KINKS)):
                    samples[row] = self._gains[number, i]
            samples[n_controls:] = values[places]
            tallies.append(Tally.of(samples, block, antithetic, batched, n_controls))
        return Tallies(tallies, [place for group in self._groups.values() for place in group.places])


def _fill_options(rows: Array, driver: Array) -> None:
    """Short puts below 0 and calls from 0, less their means."""
    np.minimum(driver, _KINKS[:_N_PUTS], out=rows[:_N_PUTS])
    np.maximum(driver, _KINKS[_N_PUTS:], out=rows[_N_PUTS:])
    rows -= _KINKS + np.where(_KINKS < 0, -_KINK_MEANS, _KINK_MEANS)
