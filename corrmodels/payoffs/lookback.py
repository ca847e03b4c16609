"""Options on the highest or lowest level of a path."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.generator import PathGenerator
from corrmodels.market.market import Market
from corrmodels.market.times import Time
from corrmodels.payoffs.business_days import warn_of_holidays, watched_days
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.payoff import Payoff
from corrmodels.payoffs.schedules import start_and_days
from corrmodels.payoffs.terms import check_option, vanilla
from corrmodels.payoffs.underlyings import check_share, make_underlying, underlying_assets, underlying_exposures


@dataclass(eq=False)
class LookbackOption(Payoff):
    """A call on the highest level of performance, or a put on the lowest.

    With ``strike=None`` it is on the last level instead: a call struck at the lowest, or a put at the highest.
    The level is observed at the start, at maturity, and daily or on the dates of ``schedule``; never continuously.
    ``underlying`` and ``weights`` are as in ``Autocallable``.
    """

    kind: str
    strike: float | None
    maturity: Time
    weights: Any = None
    _: KW_ONLY
    underlying: str = "basket"
    schedule: Sequence[Time] | None = None
    start_date: Time | None = None

    def __post_init__(self) -> None:
        self.assets = underlying_assets(self.underlying, self.weights, self.assets)
        super().__post_init__()
        strike = 1.0 if self.strike is None else self.strike
        check_option(self.kind, strike, self.maturity)
        check_share(strike, "strike")
        self.start_date, self.schedule = start_and_days(self.start_date, self.schedule)

    def _days(self, market: Market) -> tuple[Array, Array]:
        return watched_days(self, market, self.start_date, self.maturity, self.schedule)

    def dates(self, market: Market) -> Sequence[Time]:
        return self._days(market)[0].tolist()

    def prepare(self, generator: PathGenerator, seed: int) -> Self:
        warn_of_holidays(self, generator.market, self._days(generator.market)[1])
        return self

    def start(self, market: Market, n_paths: int) -> SimpleNamespace:
        return SimpleNamespace(underlying=make_underlying(self.underlying, self.weights, market, self.names(market)))

    def observe(self, state: SimpleNamespace, now: Observation) -> Array | None:
        level = state.underlying.level(now)
        further = np.maximum if (self.kind == "call") == (self.strike is not None) else np.minimum
        state.extreme = further(state.extreme, level) if now.number else level
        if not now.is_last:
            return None
        if self.strike is None:
            return vanilla(self.kind, level, state.extreme)
        return vanilla(self.kind, state.extreme, self.strike)

    def exposures(self, market: Market) -> Array:
        return underlying_exposures(self.underlying, self.weights, market, self.names(market))
