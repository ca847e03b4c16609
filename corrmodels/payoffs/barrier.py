"""Basket options that knock in or out."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from corrmodels._checks import Array, flag, number, one_of
from corrmodels._labels import per_asset
from corrmodels.engine.generator import PathGenerator
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME, Time
from corrmodels.payoffs.business_days import warn_of_holidays, watched_days
from corrmodels.payoffs.crossing import Barrier, ContinuousBarrier, check_has_begun, check_stated, with_bridge_times
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.payoff import Payoff
from corrmodels.payoffs.schedules import start_and_days
from corrmodels.payoffs.terms import assets_of, check_option, start_time, vanilla
from corrmodels.payoffs.underlyings import Basket, basket_exposures, check_units


@dataclass(eq=False)
class BarrierBasketOption(Payoff):
    """A European option on ``sum(weights * spots)`` that knocks in or out when that sum crosses ``barrier``.

    ``barrier_type`` is ``"down-and-out"``, ``"down-and-in"``, ``"up-and-out"`` or ``"up-and-in"``. The
    barrier is observed daily from ``start_date``, or on the dates of ``schedule``, and always at maturity.
    With ``barrier_observed="continuous"`` only the past is: from today on, Brownian bridges join dates that are at
    most a week apart. ``barrier_crossed`` says whether it was crossed before today, in place of those closes.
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
    barrier_observed: str = "daily"
    barrier_crossed: bool | None = None

    def __post_init__(self) -> None:
        self.assets = assets_of(self.weights, self.assets)
        super().__post_init__()
        check_option(self.kind, self.strike, self.maturity)
        self.start_date, self.schedule = start_and_days(self.start_date, self.schedule)
        number(self.barrier, "barrier")
        number(self.rebate, "rebate")
        flag(self.relative, "relative")
        one_of(self.barrier_type, "barrier_type", ("down-and-out", "down-and-in", "up-and-out", "up-and-in"))
        one_of(self.barrier_observed, "barrier_observed", ("daily", "continuous"))
        check_stated(self.barrier_crossed, "barrier_crossed")

    def _days(self, market: Market) -> tuple[Array, Array]:
        return watched_days(self, market, self.start_date, self.maturity, self.schedule)

    def prepare(self, generator: PathGenerator, seed: int) -> Self:
        if self.barrier_crossed is None:
            warn_of_holidays(self, generator.market, self._days(generator.market)[1])
        return self

    def _watched(self, market: Market) -> Array:
        days = self._days(market)[0]
        first, continuous = days[0], self.barrier_observed == "continuous"
        check_has_begun(self.barrier_crossed, "barrier_crossed", market, first)
        if self.barrier_crossed:
            return days[-1:]
        needed = np.full(days.size, True) if self.barrier_crossed is None else days > -SAME_TIME
        if continuous:
            needed &= days < -SAME_TIME
        elif self.schedule is not None:
            needed[0] &= market.time(self.schedule[0]) < first + SAME_TIME
        days = np.append(days[:-1][needed[:-1]], days[-1])
        return with_bridge_times(market, self.names(market), days, first, self._basket(market)) if continuous else days

    def _has_unwatched_start(self, market: Market, watched: Array) -> bool:
        return self.relative and bool(watched[0] > start_time(market, self.start_date) + SAME_TIME)

    def dates(self, market: Market) -> Sequence[Time]:
        watched = self._watched(market)
        start = [start_time(market, self.start_date)] if self._has_unwatched_start(market, watched) else []
        return [*start, *watched.tolist()]

    def _basket(self, market: Market) -> Basket:
        weights = per_asset(self.weights, self.names(market), "weights")
        if self.relative:
            check_units(weights, strike=self.strike, barrier=self.barrier)
        return Basket(weights, self.relative, self.exposures(market))

    def start(self, market: Market, n_paths: int) -> SimpleNamespace:
        barrier = ContinuousBarrier if self.barrier_observed == "continuous" else Barrier
        basket, down = self._basket(market), self.barrier_type.startswith("down")
        scale = None if basket.is_long else float(np.abs(self.exposures(market)).sum()) / 2
        return SimpleNamespace(
            basket=basket,
            barrier=barrier(self.barrier, down, self.barrier_crossed, "barrier_crossed", scale),
            first_watched=int(self._has_unwatched_start(market, self._watched(market))),
            intact=np.full(n_paths, float(not self.barrier_crossed)),
        )

    def observe(self, state: SimpleNamespace, now: Observation) -> Array | None:
        knocks_out = self.barrier_type.endswith("out")
        if state.barrier.is_past and knocks_out:
            return None  # nothing can change, so no fixing is needed
        if self.relative and now.number == 0:
            state.basket.initial = state.basket.prices(now)
        if now.number >= state.first_watched and not state.barrier.is_past:
            state.barrier.watch(now, state.basket)
        if not (now.is_last or (knocks_out and self.rebate)):
            return None
        before, state.intact = state.intact, state.barrier.intact(now) + np.zeros(now.n_paths)
        option = vanilla(self.kind, state.basket.level(now), self.strike) if now.is_last else 0.0
        if knocks_out:
            return state.intact * option + (before - state.intact) * self.rebate
        return (1 - state.intact) * option + state.intact * self.rebate

    def events_so_far(self, state: SimpleNamespace) -> Mapping[str, Array]:
        crossed = state.barrier.crossed + np.zeros(state.intact.shape)
        return {"knocked_out" if self.barrier_type.endswith("out") else "knocked_in": crossed}

    def exposures(self, market: Market) -> Array:
        return basket_exposures(market, self.names(market), self.weights, self.relative)
