"""What path-dependent payoffs follow: a basket, and a barrier on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from corrmodels._checks import Array, number
from corrmodels._errors import CorrModelsError
from corrmodels._labels import per_asset
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME
from corrmodels.payoffs._terms import weighted_sum
from corrmodels.payoffs.observation import Observation


def check_share(level: float, what: str) -> None:
    """A level of performance, which is easily typed in percent."""
    number(level, f"{what} (a share of the initial level: 0.7 for 70%)", low=0, high=10)


def check_units(weights: Array, **levels: float) -> None:
    """Levels of a weighted sum of performances, which are easily typed in percent."""
    reach = 10 * np.abs(weights).sum()
    for what, level in levels.items():
        number(level, f"{what} (on performances that start at 1: 0.7 for 70%)", low=-reach, high=reach)


def value_shares(weights: Any, names: Sequence[str], what: str = "weights") -> Array:
    """Weights of a basket of performances, which are equal by default."""
    shares = per_asset(1 / len(names) if weights is None else weights, names, what)
    if (shares < 0).any() or abs(shares.sum() - 1) > 1e-3:
        raise CorrModelsError(
            f"{what} are shares of the basket's value at the start: they cannot be negative, and must sum "
            f"to 1, not {shares.sum():.6g}"
        )
    return shares


def basket_exposures(market: Market, names: Sequence[str], weights: Any, relative: bool) -> Array:
    return per_asset(weights, names, "weights") * (1 if relative else [market.asset(n).spot for n in names])


class Basket:
    """A weighted sum of spots or, if ``relative``, of performances since it was first observed."""

    def __init__(self, weights: Array, relative: bool) -> None:
        self._weights, self._relative = weights, relative
        self._initial: Array | None = None

    def level(self, now: Observation) -> Array:
        spots = now.spots
        if self._initial is None:
            self._initial = spots
        return weighted_sum(spots / self._initial if self._relative else spots, self._weights)


class Barrier:
    """Whether a level has been crossed: strictly, from above if ``down``.

    The trigger is applied once, to the running extreme. Under ``risk``, a ramp on each day would compound.
    """

    def __init__(self, level: float, down: bool, n_paths: int) -> None:
        self._sign = 1.0 if down else -1.0
        self._level = self._sign * level
        self._lowest = np.full(n_paths, np.inf)

    def watch(self, now: Observation, value: Array) -> None:
        value = self._sign * value
        if now.time <= SAME_TIME:  # the past is certain, and must stay clear of the ramp
            value = np.where(value >= self._level, np.inf, -np.inf)
        np.minimum(self._lowest, value, out=self._lowest)

    def intact(self, now: Observation, widening: float = 1.0) -> Array:
        return now.above(self._lowest, self._level, widening * self._level)

    @property
    def is_past(self) -> bool:
        """Whether a fixing has crossed it."""
        return bool(self._lowest[0] == -np.inf)
