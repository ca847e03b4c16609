"""What a payoff sees on one of its dates."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from corrmodels._checks import Array
from corrmodels.market.market import Market
from corrmodels.payoffs.tape import Traced, plain, refuse_jump

TRIGGER_WIDTH = 0.02
"""How wide ``risk`` makes a trigger's ramp, as a share of its scale."""
RAMP_IN_DEVIATIONS = 0.6
"""Its most, in deviations since the date before. That acts like 3% more variance: 1.5% of a digital's delta."""

RandomVariances = Callable[[], Array | None]
"""Gives the variances by path and simulated asset, or None where the spots fix them."""


class Snapshot(Protocol):
    """The whole market at one time, by path."""

    @property
    def spots(self) -> Array: ...

    @property
    def index_level(self) -> Array: ...

    @property
    def correlation(self) -> Array: ...

    def pair_sum(self, weights: Array) -> Array: ...

    def variances(self, since: float, shift: float) -> Array: ...


class Observation:
    """A block of paths at ``time``, which is the payoff's observation ``number``, counted from 0.

    Arrays have the path first, hold the payoff's own assets in its own order, and are safe to keep. A time in
    the past shows the payoff's fixings on every path.
    """

    step_variances: RandomVariances | None = None
    narrowing = 1.0
    """The factor by which ramps are narrowed, where its dates are close together."""
    n_simulated: int | None = None
    """How many assets the paths hold, if not all of the market's."""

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
        if self._columns is not None and hasattr(type(self._snapshot), "spots_of"):
            return self._snapshot.spots_of(self._columns)  # type: ignore[attr-defined]
        return self._own(self._snapshot.spots)

    def _own(self, values: Array) -> Array:
        return values if self._columns is None else values.T.take(self._columns, 0).T

    @property
    def process_variances(self) -> Array | None:
        """Those of its own assets, by path, where variances are random. :meta private:"""
        variances = self.step_variances() if self.step_variances else None
        return None if variances is None else self._own(variances)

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
        whole = np.zeros((self.n_simulated or self.market.dim,) * 2)
        whole[np.ix_(self._columns, self._columns)] = weights
        return self._snapshot.pair_sum(whole)

    def variances(self, since: float, shift: float = 0.0) -> Array:
        """By path and asset, the variance of log returns from the date ``since``, which is recent and not past.

        It is that of local vols at the present spots times ``exp(shift)``, or that of the process's latest vols.
        """
        return self._own(self._snapshot.variances(since, shift))

    def above(self, value: ArrayLike, level: ArrayLike, scale: ArrayLike | None = None) -> Array:
        """1 where ``value >= level`` and 0 elsewhere: use it for every trigger, as a weight on both outcomes.

        ``risk`` turns the step into a narrow ramp, whose width is a share of ``scale``, or of the level.
        """
        value, level = (each if isinstance(each, Traced) else np.asarray(each) for each in (value, level))
        step = (plain(value) >= plain(level)).astype(float)
        if not self._smoothing:
            return step
        width = self._smoothing * self.narrowing * np.abs(plain(level if scale is None else scale))
        usable = (width > 0) & np.isfinite(width)
        if usable.all():
            return np.clip(0.5 + (value - level) / width, 0, 1)
        if all((~usable & (step == side)).any() for side in (0, 1)):
            refuse_jump(value, level)
        gap = np.where(usable, value - level, 0.0)
        return np.where(usable, np.clip(0.5 + gap / np.where(usable, width, 1.0), 0, 1), step)
