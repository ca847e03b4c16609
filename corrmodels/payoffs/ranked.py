"""Payoffs on assets ranked by performance: Rainbow, Himalaya and Everest."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from corrmodels._checks import Array, array, number
from corrmodels._errors import CorrModelsError
from corrmodels.market.market import Market
from corrmodels.market.times import Time
from corrmodels.payoffs._schedules import start_and_schedule, times_after
from corrmodels.payoffs._terms import check_option, check_start, check_time, period, vanilla, weighted_sum
from corrmodels.payoffs._underlyings import check_share, check_units
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.payoff import Payoff


@dataclass(eq=False)
class RainbowOption(Payoff):
    """A European option on a sum of the performances ``S(maturity) / S(start_date)``, weighted by rank.

    ``rank_weights`` has one weight for each asset, from the best performance to the worst.
    """

    kind: str
    strike: float
    maturity: Time
    rank_weights: Sequence[float]
    _: KW_ONLY
    start_date: Time | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_option(self.kind, self.strike, self.maturity)
        check_start(self.start_date)
        check_units(array(self.rank_weights, "rank_weights", ndim=1), strike=self.strike)

    def dates(self, market: Market) -> Sequence[Time]:
        if len(self.rank_weights) != len(self.names(market)):
            raise CorrModelsError(
                f"rank_weights needs one weight for each of {len(self.names(market))} assets, "
                f"not {len(self.rank_weights)}"
            )
        return period(market, self.start_date, self.maturity)

    def observe(self, state: Any, now: Observation) -> Array | None:
        if not now.is_last:
            state.initial = now.spots
            return None
        ranked = np.sort(now.spots / state.initial, axis=1)[:, ::-1]
        return vanilla(self.kind, weighted_sum(ranked, np.asarray(self.rank_weights, float)), self.strike)


@dataclass(eq=False)
class HimalayaOption(Payoff):
    """On each date of ``schedule`` the best performer is locked in and removed; an option on their average.

    Performances are ``S(t) / S(start_date)``. It starts today, or on the first date of a QuantLib
    ``Schedule``. With ``relative=False`` the spots themselves are ranked and averaged, as in QuantLib.
    """

    kind: str
    strike: float
    schedule: Sequence[Time]
    relative: bool = True
    _: KW_ONLY
    start_date: Time | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.start_date, self.schedule = start_and_schedule(self.start_date, self.schedule, self.relative)
        check_option(self.kind, self.strike, self.schedule[-1])
        if self.relative:
            check_share(self.strike, "strike")

    def dates(self, market: Market) -> Sequence[Time]:
        if len(self.schedule) > len(self.names(market)):
            raise CorrModelsError(
                f"each of the {len(self.schedule)} dates in schedule removes an asset, but there are only "
                f"{len(self.names(market))}"
            )
        return times_after(market, self.start_date, self.schedule).tolist() if self.relative else self.schedule

    def start(self, market: Market, n_paths: int) -> SimpleNamespace:
        removed = np.zeros((n_paths, len(self.names(market))), dtype=bool)
        return SimpleNamespace(initial=1.0, removed=removed, total=np.zeros(n_paths))

    def observe(self, state: SimpleNamespace, now: Observation) -> Array | None:
        if self.relative and now.number == 0:
            state.initial = now.spots
            return None
        values = np.where(state.removed, -np.inf, now.spots / state.initial)
        best = np.arange(now.n_paths), values.argmax(axis=1)
        state.total += values[best]
        state.removed[best] = True
        return vanilla(self.kind, state.total / len(self.schedule), self.strike) if now.is_last else None


@dataclass(eq=False)
class EverestOption(Payoff):
    """Pays the worst performance ``S(maturity) / S(start_date)`` plus ``guarantee``, as in QuantLib."""

    maturity: Time
    guarantee: float = 0.0
    _: KW_ONLY
    start_date: Time | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_time(self.maturity, "maturity")
        check_start(self.start_date)
        number(self.guarantee, "guarantee (a decimal: 0.1 for 10%)", low=-1, high=5)

    def dates(self, market: Market) -> Sequence[Time]:
        return period(market, self.start_date, self.maturity)

    def observe(self, state: Any, now: Observation) -> Array | None:
        if not now.is_last:
            state.initial = now.spots
            return None
        return (now.spots / state.initial).min(axis=1) + self.guarantee
