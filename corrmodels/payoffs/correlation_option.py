"""Options on realised correlation."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from corrmodels._checks import Array, number
from corrmodels._errors import CorrModelsError
from corrmodels.market.market import Market
from corrmodels.market.times import Time
from corrmodels.payoffs.realised import RealisedCorrelationPayoff, average_weights
from corrmodels.payoffs.terms import check_option, vanilla


@dataclass(eq=False)
class _RealisedCorrelationOption(RealisedCorrelationPayoff):
    kind: str
    strike: float
    maturity: Time
    _: KW_ONLY
    start_date: Time | None = None
    schedule: Sequence[Time] | None = None

    def _check_terms(self, bound: float) -> None:
        check_option(self.kind, self.strike, self.maturity)
        number(self.strike, "strike (a decimal: 0.6 for 60%)", low=-bound, high=bound)

    def _settle(self, correlation: Array) -> Array:
        return vanilla(self.kind, correlation, self.strike)


@dataclass(eq=False)
class CorrelationOption(_RealisedCorrelationOption):
    """A call or a put on the correlation that a ``CorrelationSwap`` with the same terms realises."""

    pairs: Any = None
    realised: str = "returns"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_terms(1)

    def _pair_weights(self, market: Market) -> Array:
        return average_weights(self.pairs, self.names(market))


@dataclass(eq=False)
class CorrelationSpreadOption(_RealisedCorrelationOption):
    """A call or a put on the realised correlation of ``first`` less that of ``second``.

    Each is one pair, or anything else that ``CorrelationSwap`` takes as ``pairs``.
    """

    first: Any
    second: Any
    realised: str = "returns"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_terms(2)

    def _pair_weights(self, market: Market) -> Array:
        names = self.names(market)
        weights = average_weights(self.first, names, "first") - average_weights(self.second, names, "second")
        if not weights.any():
            raise CorrModelsError("first and second are the same pairs, so their difference is always 0")
        return weights
