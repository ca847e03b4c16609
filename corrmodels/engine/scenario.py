"""Paths in a market that has moved, on the random numbers of the market that has not."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.asset_paths import AssetPaths
from corrmodels.engine.asset_tables import AssetTables, tabulated_terms
from corrmodels.engine.blocks import Block
from corrmodels.engine.paths import Paths
from corrmodels.engine.sampling import Sampling
from corrmodels.engine.step import Step
from corrmodels.engine.variance_tables import Shift
from corrmodels.kernels.lanes import aligned_zeros


class Move(NamedTuple):
    """What happens to an asset: a relative change of its spot, and an addition to its vol.

    Its shock can also load on a Gaussian that is ``common`` to all assets, or on one of its ``own``. The shock
    shrinks to keep a variance of 1, so the correlation matrix stays valid whatever the process.

    ``greeks.QuotedAssets`` reads the rest: a ``drift`` for all time, the years of ``decay`` that are taken out
    of the first ``span`` years, and the one ``bucket``, counted from 1, that ``vol`` is added to.
    """

    spot: float = 0.0
    vol: float = 0.0
    common: float = 0.0
    own: float = 0.0
    drift: float = 0.0
    decay: float = 0.0
    span: float = 0.0
    bucket: int = 0


class Scenario:
    """Moves, each with the positions of the assets that make it.

    A ``joint`` scenario is part of a cross difference, which cancels unless a payoff sees every moved asset.
    """

    def __init__(self, dim: int, *parts: tuple[Move, list[int]], joint: bool = False) -> None:
        self.dim, self.parts = dim, [(move, places) for move, places in parts if any(move) and places]
        self._moved, self._joint = {place for _, places in self.parts for place in places}, joint

    def reaches(self, readers: Mapping[int, set[int]]) -> set[int]:
        """Those of the ``readers`` of each asset that it matters to."""
        found = [readers.get(place, set()) for place in self._moved] or [set()]
        return set.intersection(*found) if self._joint else set.union(*found)

    @classmethod
    def of_all(cls, dim: int, move: Move) -> "Scenario":
        return cls(dim, (move, list(range(dim))))

    def among(self, simulated: list[int]) -> "Scenario":
        """The scenario on the assets at these positions alone."""
        if len(simulated) == self.dim:
            return self
        rows = {place: row for row, place in enumerate(simulated)}
        if self._joint and not self._moved <= rows.keys():
            return Scenario(len(rows))
        parts = ((move, [rows[place] for place in places if place in rows]) for move, places in self.parts)
        return Scenario(len(rows), *parts, joint=self._joint)

    def by_asset(self, names: Sequence[str] = ("spot", "vol", "common", "own")) -> Array:
        """These fields of ``Move``, each as a column over the assets."""
        fields = np.zeros((len(names), self.dim, 1))
        for move, places in self.parts:
            fields[:, places] = np.array([getattr(move, name) for name in names])[:, None, None]
        return fields

    def matrix_map(self) -> tuple[Array, Array]:
        """The slope and the offset that take the process's matrix to the scenario's, entry by entry."""
        _, _, common, own = self.by_asset()
        kept = np.sqrt(1 - common**2 - own**2)
        return kept * kept.T, common * common.T + np.diagflat(own**2)


class ExtraNoise:
    """A step's Gaussians for the loadings of moves: the common one, then one for each asset."""

    def __init__(self, sampling: Sampling, block: Block, dim: int) -> None:
        self._draw, self._number = sampling.pseudo_random("scenario", block), -1
        self._normals = aligned_zeros((1 + dim, block.width))

    def at(self, step: Step) -> Array:
        if step.number != self._number:
            self._draw(step.number, self._normals)
            self._number = step.number
        return self._normals


class MovedAssets(AssetPaths):
    """Local vols stay functions of the spot's level, and the index keeps its numbers of shares and its basis."""

    def __init__(self, tables: AssetTables, n_paths: int, scenario: Scenario, noise: ExtraNoise) -> None:
        super().__init__(tables, n_paths)
        spot, vol, common, own = scenario.by_asset()
        self.logs += np.log1p(spot)
        self.move = spot, 0 * spot
        if self.stochastic:
            for place in np.flatnonzero((spot != 0) | (vol != 0)).tolist():
                forward = np.log1p(spot[place]) + tables.cash_shift(place, spot[place])
                self.stochastic.shifts[place] = Shift(forward, tables.times, vol[place, 0])
        self._vol_shifts = vol if vol.any() else None
        self._noise, self._kept = noise, np.sqrt(1 - common**2 - own**2)
        loadings = ((common, slice(1)), (own, slice(1, None)))
        self._loadings = [(loading, rows) for loading, rows in loadings if loading.any()]

    def _shocks(self, step: Step) -> Array:
        if not self._loadings:
            return step.shocks.T
        shocks = self._kept * step.shocks.T
        for loading, rows in self._loadings:
            shocks += loading * self._noise.at(step)[rows]
        return shocks

    def _vols(self, vols: Array) -> Array:
        return vols if self._vol_shifts is None else np.maximum(vols + self._vol_shifts, 0.0)

    def _terms(self, dt: float) -> np.ndarray:
        if self._vol_shifts is None:
            return super()._terms(dt)
        return tabulated_terms(self._vols(self.tables.vols[self.number]), self.tables.widths[self.number], dt)


class ScenarioSnapshot:
    """A scenario at one time. Assets whose move is among ``followers`` come from there, the rest from ``paths``."""

    def __init__(self, scenario: Scenario, paths: Paths, followers: dict[Move, MovedAssets]) -> None:
        self._scenario, self._paths = scenario, paths
        self._swaps = [(followers[move], places) for move, places in scenario.parts if move in followers]

    @cached_property
    def spots(self) -> Array:
        spots = self._paths.spots.T.copy()
        for follower, places in self._swaps:
            spots[places] = follower.spots.T[places]
        spots.flags.writeable = False
        return spots.T

    def spots_of(self, columns: list[int]) -> Array:
        """``spots`` of a few assets, without a copy of the rest."""
        moved = {place: follower for follower, places in self._swaps for place in places}
        return np.array([moved.get(place, self._paths).spots.T[place] for place in columns]).T

    @cached_property
    def index_level(self) -> Array:
        assets = self._paths.assets
        level, units = self._paths.index_level.copy(), assets.tables.index_units[assets.number]
        for follower, places in self._swaps:
            change = follower.spots.T[places] - self._paths.spots.T[places]
            level += np.einsum("i,ip->p", units[places], change)
        level.flags.writeable = False
        return level

    @cached_property
    def correlation(self) -> Array:
        slope, offset = self._scenario.matrix_map()
        return slope * self._paths.correlation + offset

    def variances(self, since: float, shift: float) -> Array:
        variances = self._paths.variances(since, shift)
        for follower, places in self._swaps:
            variances[:, places] = follower.variances(since, shift, self._paths.step)[:, places]
        return variances

    def pair_sum(self, weights: Array) -> Array:
        slope, offset = self._scenario.matrix_map()
        return self._paths.pair_sum(weights * slope) + (weights * offset).sum()
