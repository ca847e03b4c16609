"""Any correlation process, pulled toward perfect or zero correlation by time and index level."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from corrmodels._checks import Array, array
from corrmodels._errors import CorrModelsError
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME
from corrmodels.processes.process import CorrelationProcess
from corrmodels.schemes._blending import Blending
from corrmodels.schemes.scheme import Scheme
from corrmodels.simulation.grid import Resolution


class BlendedCorrelation(CorrelationProcess):
    """A ``base`` process blended toward all ones or the identity: what ``calibration.particle`` fits.

    The matrix is ``(1 - |b|) X + |b| T``, where ``X`` is the base's, and ``T`` is all ones if ``b > 0`` and
    the identity otherwise. ``b`` is ``blend[k]`` from ``times[k - 1]``, or today, until ``times[k]`` years,
    linear in ``moneyness`` (the index over its forward) and flat outside it. It ends at the last time.
    """

    family = "blended"

    def __init__(self, base: CorrelationProcess, times: Any, moneyness: Any, blend: Any) -> None:
        if not isinstance(base, CorrelationProcess):
            raise CorrModelsError(f"base must be a CorrelationProcess, not a {type(base).__name__}")
        self.base, self.dim, self.names = base, base.dim, base.names
        self.times, self.moneyness = _axis(times, "times", 1), _axis(moneyness, "moneyness", 2)
        self.blend = array(blend, "blend", ndim=2)
        if self.blend.shape != (shape := (self.times.size, self.moneyness.size)):
            raise CorrModelsError(f"blend must have the shape {shape}, by time and moneyness, not {self.blend.shape}")
        for k, m in np.argwhere(np.abs(self.blend) > 1):
            raise CorrModelsError(f"blend[{k}, {m}] is {self.blend[k, m]:g}; it must lie between -1 and 1")
        self._market: Market | None = None

    def default_scheme(self) -> Scheme:
        return Blending(self.base._checked_default_scheme())

    def resolution(self) -> Resolution:
        return self.base.resolution().finest(Resolution())

    def breakpoints(self) -> Sequence[float]:
        return self.base.breakpoints()

    def bind(self, market: Market) -> "BlendedCorrelation":
        bound = copy.copy(self)
        bound.base, bound._market = self.base.bind(market), market
        bound.dim, bound.names = bound.base.dim, bound.base.names
        return bound

    def _by_step(self, grid: Array) -> tuple[Array, Array]:
        """The nodes at each time, as the index's level over today's, and their mean blends in each step."""
        if grid[-1] > self.times[-1] + SAME_TIME:
            raise CorrModelsError(
                f"this BlendedCorrelation ends at {self.times[-1]:.6g} years, but {grid[-1]:.6g} are needed; "
                "fit it to a later maturity"
            )
        growth = np.ones(grid.size)
        if self._market is not None:
            growth = self._market.index_forward(grid + SAME_TIME) / self._market.index_level
        knots = np.append(0.0, self.times)
        integrals = np.cumsum(np.diff(knots, prepend=0.0)[:, None] * self.blend[[0, *range(self.times.size)]], 0)
        on_grid = scipy.interpolate.make_interp_spline(knots, integrals, k=1)(grid)
        averages = np.diff(on_grid, axis=0) / np.diff(grid)[:, None]
        return np.outer(growth, self.moneyness), np.ascontiguousarray(np.clip(averages, -1, 1))

    def __repr__(self) -> str:
        return f"BlendedCorrelation({self.base!r}, until {self.times[-1]:.4g} years)"


def _axis(values: Any, what: str, least: int) -> Array:
    axis = array(values, what, ndim=1)
    if axis.size < least or (np.diff(axis, prepend=0.0) <= 0).any():
        raise CorrModelsError(f"{what} must be positive and increasing, with at least {least} value(s)")
    return axis
