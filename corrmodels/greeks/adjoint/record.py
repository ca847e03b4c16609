"""One block of paths, kept whole."""

import functools
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.asset_paths import AssetPaths
from corrmodels.engine.paths import Paths
from corrmodels.engine.plan import Plan
from corrmodels.engine.step import Step
from corrmodels.engine.trace import Following, Tie, Trace
from corrmodels.greeks.adjoint.leverage import Exposures
from corrmodels.greeks.revaluation import Today
from corrmodels.payoffs.observation import TRIGGER_WIDTH
from corrmodels.pricing.portfolio import Portfolio, View

_OF_MATRICES = {"correlation", "pair_sum"}
_LARGEST_MEAN_SQUARE = 1000.0
"""Of the duals. It is the mean diagonal of the matrices' inverses."""


class _Noted:
    """The paths, as one trade sees them. It keeps what that trade reads of the matrices."""

    def __init__(self, paths: Paths, places: list[int], notes: dict[Any, Array]) -> None:
        self._paths, self._own, self._notes = paths, np.ix_(places, places), notes

    def __getattr__(self, name: str) -> Any:
        return getattr(self._paths, name)

    @property
    def correlation(self) -> Array:
        matrices = self._paths.correlation
        self._notes[self._paths.step.number, None] = matrices[:, self._own[0], self._own[1]]
        return matrices

    def pair_sum(self, weights: Array) -> Array:
        total = self._notes[self._paths.step.number, weights[self._own].tobytes()] = self._paths.pair_sum(weights)
        return total


class Record:
    """``logs`` by time, asset and path; ``shocks``, ``duals``, ``following`` and any ``ties`` by step.

    The trades at ``places``, which key ``matrices``, will be differentiated. ``take`` is that of ``Buffers``, and
    ``move`` is a relative one of today's spots.
    """

    def __init__(
        self,
        portfolio: Portfolio,
        plan: Plan,
        today: Today,
        places: Collection[int],
        take: Callable[..., Array],
        move: Array | None = None,
    ) -> None:
        assert plan.tables is not None
        self.plan, self.tables, self.n_paths = plan, plan.tables, today.block.width
        shape = plan.dim, self.n_paths
        self.take, self.logs = take, take("logs", plan.n_steps + 1, *shape)
        self.shocks, self.duals = (take(key, plan.n_steps, *shape) for key in ("shocks", "duals"))
        self.following: list[list[Following]] = []
        self.ties: list[Tie] = []
        self._assets, self._squares = AssetPaths(plan.tables, self.n_paths), 0.0
        self.move = np.zeros((plan.dim, 1)) if move is None else move
        if move is not None:
            self._assets.logs += np.log1p(move)
            self._assets.move = move, np.zeros((plan.dim, 1))
        self.logs[0], self.index_levels = self._assets.logs, [self._assets.index_level]
        paths = Paths(plan, today.sampling, today.block, self._assets)
        paths.step.trace = self._trace(0)
        self.matrices: dict[int, dict[Any, Array]] = {p: {} for p in places if today.trades[p].read & _OF_MATRICES}
        views = [
            View(functools.partial(_Noted, paths, portfolio.trades[place].places, notes), TRIGGER_WIDTH, [place])
            for place, notes in self.matrices.items()
        ]
        with np.errstate(all="ignore"):  # singular matrices have no duals
            portfolio.walk(paths, views, [self])
            paths.advance_to(plan.n_steps, self)
            self.has_duals = bool(self._squares / self.duals.size < _LARGEST_MEAN_SQUARE)

    def _trace(self, number: int) -> Trace:
        return Trace(lambda key: self.take(key, *self.shocks.shape)[number])

    def advance(self, step: Step) -> None:
        assert step.trace is not None
        self.logs[step.number + 1], self.shocks[step.number] = self._assets.logs, step.shocks.T
        self.following.append(step.trace.following)
        if step.trace.tie:
            self.ties.append(step.trace.tie)
        if step.trace.following:  # the next step needs it anyway
            self.index_levels.append(self._assets.index_level)
        self._squares += np.einsum("ip,ip->", step.trace.duals, step.trace.duals)
        step.trace = self._trace(min(step.number + 1, self.plan.n_steps - 1))

    def assets_at(self, number: int) -> AssetPaths:
        assets = AssetPaths(self.tables, 0)
        assets.logs, assets.number = self.logs[number], number
        return assets

    @functools.cached_property
    def exposures(self) -> list[Exposures]:
        """By step, if it has ``ties``."""
        found: list[Exposures] = []
        for tie in self.ties:
            found.append(found[-1] if tie.shocks is None else Exposures(tie))
        return found
