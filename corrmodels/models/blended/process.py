"""Any correlation process, pulled toward perfect or zero correlation by time and index level."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from corrmodels._checks import Array, array
from corrmodels._errors import CorrModelsError
from corrmodels.engine.grid import Resolution
from corrmodels.engine.scheme import Scheme
from corrmodels.market.market import Market
from corrmodels.models.blended.scheme import Blending
from corrmodels.models.catch_up import FOLLOWING
from corrmodels.models.process import CorrelationProcess


class BlendedCorrelation(CorrelationProcess[None]):
    """A ``base`` process blended toward all ones or the identity: what ``calibration.particle`` fits.

    The matrix is ``(1 - |b|) X + |b| T``, where ``X`` is the base's, and ``T`` is all ones if ``b > 0`` and
    the identity otherwise. ``b`` is ``blend[k]`` from ``times[k - 1]``, or today, until ``times[k]`` years,
    linear in ``moneyness`` (the index over its forward) and flat outside it. It ends at the last time.
    """

    family = "blended"

    def __init__(self, base: CorrelationProcess, times: Any, moneyness: Any, blend: Any) -> None:
        if not isinstance(base, CorrelationProcess):
            raise CorrModelsError(f"base must be a CorrelationProcess, not a {type(base).__name__}")
        self.base: CorrelationProcess = base
        self.dim, self.names = base.dim, base.names
        self.times, self.moneyness = _axis(times, "times", 1), _axis(moneyness, "moneyness", 2)
        self.blend = array(blend, "blend", ndim=2)
        if self.blend.shape != (shape := (self.times.size, self.moneyness.size)):
            raise CorrModelsError(f"blend must have the shape {shape}, by time and moneyness, not {self.blend.shape}")
        for k, m in np.argwhere(np.abs(self.blend) > 1):
            raise CorrModelsError(f"blend[{k}, {m}] is {self.blend[k, m]:g}; it must lie between -1 and 1")
        self.market: Market | None = None
        """The one that it is bound to."""

    def default_scheme(self) -> Scheme[Self, Any]:
        return Blending(self.base.checked_default_scheme())

    def resolution(self) -> Resolution:
        return self.base.resolution().finest(FOLLOWING)

    def breakpoints(self) -> Sequence[float]:
        return self.base.breakpoints()

    def bind(self, market: Market) -> Self:
        bound = copy.copy(self)
        bound.base, bound.market = self.base.bind(market), market
        bound.dim, bound.names = bound.base.dim, bound.base.names
        return bound

    def __repr__(self) -> str:
        return f"BlendedCorrelation({self.base!r}, until {self.times[-1]:.4g} years)"


def _axis(values: Any, what: str, least: int) -> Array:
    axis = array(values, what, ndim=1)
    if axis.size < least or (np.diff(axis, prepend=0.0) <= 0).any():
        raise CorrModelsError(f"{what} must be positive and increasing, with at least {least} value(s)")
    return axis
