"""What path-dependent payoffs follow: the worst or the best of their assets, a basket, or the index."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from corrmodels._checks import Array, number, one_of
from corrmodels._errors import CorrModelsError
from corrmodels._labels import per_asset
from corrmodels.market.asset import Asset
from corrmodels.market.market import Market
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.terms import assets_of, weighted_sum

_MOST_NAMES_FOR_MATRICES = 6
_NEARLY_ONE = 1 - 1e-12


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


def pair_shares(sizes: Array) -> Array:
    """Weights for ``now.pair_sum`` that average the correlations of assets in proportion to their ``sizes``."""
    products = np.triu(np.outer(sizes, sizes), 1)
    return products / (products.sum() or 1.0)


class Underlying(ABC):
    """One level made from prices over their ``initial`` ones, which by default are the first that it sees.

    Prices and performances are by asset and path, since reductions are fastest that way.
    """

    initial: Array | None = None
    is_long = True
    """Whether it holds no short position, so that its ``gaps`` can be logarithms."""
    bridges_well = True
    """Whether its bridges are accurate over a week."""

    def payers(self, market: Market, names: Sequence[str]) -> list[Asset]:
        """Those whose dividends make it jump."""
        return [market.asset(name) for name in names]

    def prices(self, now: Observation) -> Array:
        return now.spots.T

    def performances(self, now: Observation) -> Array:
        prices = self.prices(now)
        if self.initial is None:
            self.initial = prices
        return prices / self.initial

    def level(self, now: Observation) -> Array:
        return self.combine(self.performances(now))

    @abstractmethod
    def combine(self, performances: Array) -> Array: ...

    def growth(self, before: Array, after: Array) -> Array:
        """One plus its return between two dates' performances."""
        return self.combine(after) / self.combine(before)

    @abstractmethod
    def shares(self, now: Observation) -> Array:
        """The level's derivative in each spot, by path and asset."""

    @abstractmethod
    def gaps(self, now: Observation, barrier: float) -> Array:
        """How far above ``barrier`` each of its Brownian motions stands, by motion and path."""

    @abstractmethod
    def variances(self, now: Observation, of_assets: Array) -> Array:
        """Those of the moves in its ``gaps``, from those of the assets' log returns."""

    def survival(self, now: Observation, each: Array) -> Array:
        """The chance that it has not crossed a barrier, from that of ``each`` motion."""
        return each[0]


class _Extreme(Underlying):
    """The worst or the best. A barrier on it is below."""

    def __init__(self, count: int) -> None:
        self._count, self._pairs = count, pair_shares(np.ones(count))

    def growth(self, before: Array, after: Array) -> Array:
        return self.combine(after / before)

    def shares(self, now: Observation) -> Array:
        performances = self.performances(now)
        return ((performances == self.combine(performances)) * performances / self.prices(now)).T

    def gaps(self, now: Observation, barrier: float) -> Array:
        return np.log(self.performances(now) / barrier)

    def variances(self, now: Observation, of_assets: Array) -> Array:
        return of_assets

    def _chance_of_all(self, now: Observation, each: Array) -> Array:
        """Between independent events and nested ones, as two Gaussians' signs are at the average correlation."""
        product = each[0]
        if self._count == 1:
            return product
        for i in range(1, self._count):
            product = product * each[i]
        nested = np.arcsin(np.minimum(np.maximum(now.pair_sum(self._pairs), 0.0), _NEARLY_ONE)) * (2 / np.pi)
        return product + nested * (each.min(axis=0) - product)


class Worst(_Extreme):
    def combine(self, performances: Array) -> Array:
        return performances.min(axis=0)

    def survival(self, now: Observation, each: Array) -> Array:
        return self._chance_of_all(now, each)


class Best(_Extreme):
    bridges_well = False  # they count names that cross at different times

    def combine(self, performances: Array) -> Array:
        return performances.max(axis=0)

    def survival(self, now: Observation, each: Array) -> Array:
        return 1 - self._chance_of_all(now, 1 - each)


class Basket(Underlying):
    """A weighted sum of performances or, unless ``relative``, of spots. ``sizes`` are roughly the terms of that sum."""

    def __init__(self, weights: Array, relative: bool, sizes: Array | None = None) -> None:
        self._weights, self._relative = weights, relative
        self.is_long = self.bridges_well = bool(weights.min() >= 0 and weights.any())
        self._sizes = weights if sizes is None else sizes

    def performances(self, now: Observation) -> Array:
        return super().performances(now) if self._relative else self.prices(now)

    def combine(self, performances: Array) -> Array:
        return weighted_sum(performances.T, self._weights)

    def shares(self, now: Observation) -> Array:
        return (self._terms(now) / now.spots.T).T

    def _terms(self, now: Observation) -> Array:
        return self._weights[:, None] * self.performances(now)

    def gaps(self, now: Observation, barrier: float) -> Array:
        level = self.level(now)[None]
        return np.log(level / max(barrier, 1e-100)) if self.is_long else level - barrier

    def variances(self, now: Observation, of_assets: Array) -> Array:
        terms = self._terms(now)
        moves = (terms / terms.sum(axis=0) if self.is_long else terms) * np.sqrt(of_assets)
        own = (moves * moves).sum(axis=0)
        if len(self._sizes) == 1:
            return own
        if self.is_long and len(self._sizes) > _MOST_NAMES_FOR_MATRICES:
            return own + now.pair_sum(pair_shares(self._sizes)) * (moves.sum(axis=0) ** 2 - own)
        return ((now.correlation * moves.T[:, None]).sum(axis=2) * moves.T).sum(axis=1)


class Index(Basket):
    """The index's performance. Its members count only for its variance and its hedge."""

    def __init__(self, market: Market) -> None:
        super().__init__(market.index_units, True, market.weights)

    def payers(self, market: Market, names: Sequence[str]) -> list[Asset]:
        return [*market.assets, market.index] if market.index else list(market.assets)

    def prices(self, now: Observation) -> Array:
        return now.index_level[None]

    def combine(self, performances: Array) -> Array:
        return performances[0]

    def _terms(self, now: Observation) -> Array:
        values = self._weights[:, None] * now.spots.T
        return values * (self.level(now) / values.sum(axis=0))


def underlying_assets(kind: str, weights: Any, assets: Sequence[str] | None) -> Sequence[str] | None:
    """The assets of a payoff with these terms, which this checks."""
    if one_of(kind, "underlying", ("worst", "best", "basket", "index")) == "index" and assets is not None:
        raise CorrModelsError('underlying="index" is the market\'s index, so it takes no assets')
    if weights is None:
        return assets
    if kind != "basket":
        raise CorrModelsError(f'weights need underlying="basket", not {kind!r}')
    return assets_of(weights, assets)


def make_underlying(kind: str, weights: Any, market: Market, names: Sequence[str]) -> Underlying:
    if kind == "basket":
        return Basket(value_shares(weights, names), relative=True)
    return Index(market) if kind == "index" else (Best if kind == "best" else Worst)(len(names))


def underlying_exposures(kind: str, weights: Any, market: Market, names: Sequence[str]) -> Array:
    if kind == "index":
        return market.weights
    return value_shares(weights, names) if kind == "basket" else np.ones(len(names))
