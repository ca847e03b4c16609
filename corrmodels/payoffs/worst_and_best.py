"""Options on the worst or the best of several assets."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from corrmodels._checks import Array, number
from corrmodels.market.market import Market
from corrmodels.market.times import Time
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.payoff import Payoff
from corrmodels.payoffs.terms import check_option, check_start, period, vanilla


@dataclass(eq=False)
class _ExtremeOption(Payoff):
    kind: str
    strike: float
    maturity: Time
    relative: bool = True
    _: KW_ONLY
    start_date: Time | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_option(self.kind, self.strike, self.maturity)
        check_start(self.start_date, self.relative)
        if self.relative:
            number(self.strike, "strike (1 is at the money; one on spots needs relative=False)", low=-10, high=10)

    @abstractmethod
    def _pick(self, values: Array) -> Array: ...

    def dates(self, market: Market) -> Sequence[Time]:
        return period(market, self.start_date, self.maturity) if self.relative else [self.maturity]

    def observe(self, state: Any, now: Observation) -> Array | None:
        if not now.is_last:
            state.initial = now.spots
            return None
        return vanilla(self.kind, self._pick(now.spots / state.initial if self.relative else now.spots), self.strike)


class WorstOfOption(_ExtremeOption):
    """A European option on the lowest performance ``S(maturity) / S(start_date)``; a strike of 1 is at the money.

    With ``relative=False`` it is on the lowest spot.
    """

    def _pick(self, values: Array) -> Array:
        return values.min(axis=1)


class BestOfOption(_ExtremeOption):
    """A European option on the highest performance ``S(maturity) / S(start_date)``; a strike of 1 is at the money.

    With ``relative=False`` it is on the highest spot.
    """

    def _pick(self, values: Array) -> Array:
        return values.max(axis=1)
