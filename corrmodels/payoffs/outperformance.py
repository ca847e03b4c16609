"""Options on one performance less another."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from types import SimpleNamespace

from corrmodels._checks import Array, number
from corrmodels._errors import CorrModelsError
from corrmodels._labels import per_asset
from corrmodels.market.market import Market
from corrmodels.market.times import Time
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.payoff import Payoff
from corrmodels.payoffs.terms import check_start, check_time, period, vanilla
from corrmodels.payoffs.underlyings import Basket, value_shares


def _leg(leg: str | Mapping[str, float], what: str) -> dict[str, float]:
    if isinstance(leg, str):
        return {leg: 1.0}
    if not isinstance(leg, Mapping) or not leg or not all(isinstance(name, str) for name in leg):
        raise CorrModelsError(f"{what} must be an asset's name, or a basket as {{name: weight}}, not {leg!r}")
    return dict(zip(leg, value_shares(leg, list(leg), f"the weights of {what}"), strict=True))


@dataclass(eq=False)
class OutperformanceOption(Payoff):
    """A call on the performance of ``outperformer`` less that of ``benchmark``, from ``start_date``.

    Each is an asset's name, or a basket as ``{name: share of its value at the start}``. A ``benchmark`` of
    None is the market's index. A ``strike`` of 0.05 pays what exceeds five points of outperformance.
    """

    outperformer: str | Mapping[str, float]
    benchmark: str | Mapping[str, float] | None
    maturity: Time
    strike: float = 0.0
    _: KW_ONLY
    start_date: Time | None = None

    def __post_init__(self) -> None:
        names = list(self._weights())
        if self.assets is not None and list(self.assets) != names:
            raise CorrModelsError("outperformer and benchmark choose the assets; leave assets out")
        self.assets = names
        super().__post_init__()
        check_time(self.maturity, "maturity")
        check_start(self.start_date)
        number(self.strike, "strike (a decimal: 0.05 for 5%)", low=-2, high=2)

    def _weights(self) -> dict[str, float]:
        long = _leg(self.outperformer, "outperformer")
        short = {} if self.benchmark is None else _leg(self.benchmark, "benchmark")
        return {name: long.get(name, 0.0) - short.get(name, 0.0) for name in long | short}

    def dates(self, market: Market) -> Sequence[Time]:
        return period(market, self.start_date, self.maturity)

    def start(self, market: Market, n_paths: int) -> SimpleNamespace:
        return SimpleNamespace(spread=Basket(self.exposures(market), relative=True))

    def observe(self, state: SimpleNamespace, now: Observation) -> Array | None:
        spread = state.spread.level(now)
        if self.benchmark is None:
            if not now.is_last:
                state.index = now.index_level
            spread = spread - now.index_level / state.index
        return vanilla("call", spread, self.strike) if now.is_last else None

    def exposures(self, market: Market) -> Array:
        return per_asset(self._weights(), self.names(market), "the weights")
