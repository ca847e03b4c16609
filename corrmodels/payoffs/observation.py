"""What a payoff sees on one of its dates."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from corrmodels._checks import Array
from corrmodels.market.market import Market

TRIGGER_WIDTH = 0.02
"""How wide ``risk`` makes a trigger's ramp, as a share of its scale."""


class Snapshot(Protocol):
    """The whole market at one time, by path."""

    @property
    def spots(self) -> Array: ...

    @property
    def index_level(self) -> Array: ...

    @property
    def correlation(self) -> Array: ...

    def pair_sum(self, weights: Array) -> Array: ...


class Observation:
    """A block of paths at ``time``, which is the payoff's observation ``number``, counted from 0.

    Arrays have the path first, hold the payoff's own assets in its own order, and are safe to keep. A time in
    the past shows the payoff's fixings on every path.
    """

    _step_variances: Array | None = None
    """Those of the step just taken, by path and asset of the market, where the process supplies them."""

    def __init__(
        self,
        snapshot: Snapshot,
        market: Market,
        columns: list[int] | None,
        n_paths: int,
        time: float,
        number: int,
        is_last: bool,
        smoothing: float = 0.0,
    ) -> None:
        self._snapshot, self._columns, self._smoothing = snapshot, columns, smoothing
        self.market, self.n_paths = market, n_paths
        self.time, self.number, self.is_last = time, number, is_last

    @property
    def spots(self) -> Array:
        """By path and asset."""
        spots = self._snapshot.spots
        return spots if self._columns is None else spots.T[self._columns].T

    @property
    def index_level(self) -> Array:
        """The market's index, by path."""
        return self._snapshot.index_level

    @property
    def correlation(self) -> Array:
        """The instantaneous matrix, by path."""
        matrices = self._snapshot.correlation
        return matrices.copy() if self._columns is None else matrices[:, self._columns][:, :, self._columns]

    def pair_sum(self, weights: Array) -> Array:
        """The sum of ``weights[i, j] * correlation[:, i, j]``, without forming the matrices."""
        if self._columns is None:
            return self._snapshot.pair_sum(np.ascontiguousarray(weights, dtype=float))
        whole = np.zeros((self.market.dim, self.market.dim))
        whole[np.ix_(self._columns, self._columns)] = weights
        return self._snapshot.pair_sum(whole)

    def above(self, value: ArrayLike, level: ArrayLike, scale: ArrayLike | None = None) -> Array:
        """1 where ``value >= level`` and 0 elsewhere: use it for every trigger, as a weight on both outcomes.

        ``risk`` turns the step into a narrow ramp, whose width is a share of ``scale``, or of the level.
        """
        value, level = np.asarray(value), np.asarray(level)
        step = (value >= level).astype(float)
        if not self._smoothing:
            return step
        width = self._smoothing * np.abs(level if scale is None else np.asarray(scale))
        usable = (width > 0) & np.isfinite(width)
        return np.where(usable, np.clip(0.5 + (value - level) / np.where(usable, width, 1.0), 0, 1), step)
