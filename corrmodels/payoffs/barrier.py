"""Basket options that knock in or out."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from corrmodels._checks import Array, flag, number, one_of
from corrmodels._labels import per_asset
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME, Time
from corrmodels.payoffs._schedules import start_and_days
from corrmodels.payoffs._terms import assets_of, check_option, daily_times, start_time, vanilla
from corrmodels.payoffs._underlyings import Barrier, Basket, basket_exposures, check_units
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.payoff import Payoff


@dataclass(eq=False)
class BarrierBasketOption(Payoff):
    """A European option on ``sum(weights * spots)`` that knocks in or out when that sum crosses ``barrier``.

    ``barrier_type`` is ``"down-and-out"``, ``"down-and-in"``, ``"up-and-out"`` or ``"up-and-in"``. The
    barrier is observed daily from ``start_date``, or on the dates of ``schedule``, and always at maturity.
    As in QuantLib, ``rebate`` is paid when the option knocks out, or at maturity if it never knocks in. With
    ``relative=True`` the weights apply to the performances ``S(t) / S(start_date)``.
    """

    kind: str
    strike: float
    maturity: Time
    weights: Any
    barrier: float
    barrier_type: str
    _: KW_ONLY
    rebate: float = 0.0
    schedule: Sequence[Time] | None = None
    relative: bool = False
    start_date: Time | None = None

    def __post_init__(self) -> None:
        self.assets = assets_of(self.weights, self.assets)
        super().__post_init__()
        check_option(self.kind, self.strike, self.maturity)
        self.start_date, self.schedule = start_and_days(self.start_date, self.schedule)
        number(self.barrier, "barrier")
        number(self.rebate, "rebate")
        flag(self.relative, "relative")
        one_of(self.barrier_type, "barrier_type", ("down-and-out", "down-and-in", "up-and-out", "up-and-in"))

    def _watches_start(self, market: Market) -> bool:
        return self.schedule is None or market.time(self.schedule[0]) < start_time(market, self.start_date) + SAME_TIME

    def dates(self, market: Market) -> Sequence[Time]:
        days = daily_times(market, self.start_date, self.maturity, self.schedule, spans=False).tolist()
        return days if self.relative or self._watches_start(market) else days[1:]

    def start(self, market: Market, n_paths: int) -> SimpleNamespace:
        weights = per_asset(self.weights, self.names(market), "weights")
        if self.relative:
            check_units(weights, strike=self.strike, barrier=self.barrier)
        return SimpleNamespace(
            basket=Basket(weights, self.relative),
            barrier=Barrier(self.barrier, self.barrier_type.startswith("down"), n_paths),
            first_watched=int(self.relative and not self._watches_start(market)),
            intact=np.ones(n_paths),
        )

    def observe(self, state: SimpleNamespace, now: Observation) -> Array | None:
        knocks_out = self.barrier_type.endswith("out")
        if state.barrier.is_past and (knocks_out or not now.is_last):
            return None  # nothing can change, so no fixing is needed
        level = state.basket.level(now)
        if now.number >= state.first_watched:
            state.barrier.watch(now, level)
        if not (now.is_last or (knocks_out and self.rebate)):
            return None
        before, state.intact = state.intact, state.barrier.intact(now)
        option = vanilla(self.kind, level, self.strike) if now.is_last else 0.0
        if knocks_out:
            return state.intact * option + (before - state.intact) * self.rebate
        return (1 - state.intact) * option + state.intact * self.rebate

    def exposures(self, market: Market) -> Array:
        return basket_exposures(market, self.names(market), self.weights, self.relative)
