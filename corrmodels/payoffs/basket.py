"""Options on a basket, and on the index."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels._labels import per_asset
from corrmodels.market.market import Market
from corrmodels.market.times import Time
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.payoff import Payoff
from corrmodels.payoffs.terms import assets_of, check_option, vanilla, weighted_sum


@dataclass(eq=False)
class BasketOption(Payoff):
    """A European option on ``sum(weights * spots)``. Negative weights make a spread.

    ``weights`` are numbers of shares: one for each asset, or by name, which also chooses the assets.
    """

    kind: str
    strike: float
    maturity: Time
    weights: Any

    def __post_init__(self) -> None:
        self.assets = assets_of(self.weights, self.assets)
        super().__post_init__()
        check_option(self.kind, self.strike, self.maturity)

    def dates(self, market: Market) -> Sequence[Time]:
        return [self.maturity]

    def start(self, market: Market, n_paths: int) -> Array:
        return per_asset(self.weights, self.names(market), "weights")

    def observe(self, state: Array, now: Observation) -> Array:
        return vanilla(self.kind, weighted_sum(now.spots, state), self.strike)

    def exposures(self, market: Market) -> Array:
        return self.start(market, 0) * [market.asset(name).spot for name in self.names(market)]


@dataclass(eq=False)
class IndexOption(Payoff):
    """A European option on the market's index, with the strike in index points."""

    kind: str
    strike: float
    maturity: Time

    def __post_init__(self) -> None:
        super().__post_init__()
        check_option(self.kind, self.strike, self.maturity)
        if self.assets is not None:
            raise CorrModelsError("an IndexOption is on the whole index; for some assets use a BasketOption")

    def dates(self, market: Market) -> Sequence[Time]:
        return [self.maturity]

    def observe(self, state: Any, now: Observation) -> Array:
        return vanilla(self.kind, now.index_level, self.strike)

    def exposures(self, market: Market) -> Array:
        return market.weights
