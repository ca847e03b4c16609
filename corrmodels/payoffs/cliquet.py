"""Sums of periodic returns, with floors and caps."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from corrmodels._checks import Array, number
from corrmodels._errors import CorrModelsError
from corrmodels.market.market import Market
from corrmodels.market.times import Time
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.payoff import Payoff
from corrmodels.payoffs.schedules import start_and_schedule, times_after
from corrmodels.payoffs.underlyings import make_underlying, underlying_assets, underlying_exposures


def _check_bounds(scope: str, floor: float | None, cap: float | None, reach: float) -> None:
    for name, bound in (("floor", floor), ("cap", cap)):
        if bound is not None:
            number(bound, f"{scope}_{name} (a return: 0.05 for 5%)", low=-reach, high=reach)
    if floor is not None and cap is not None and cap < floor:
        raise CorrModelsError(f"{scope}_cap, {cap:g}, must be at least {scope}_floor, {floor:g}")


def _bounded(value: Array, floor: float | None, cap: float | None) -> Array:
    value = value if floor is None else np.maximum(value, floor)
    return value if cap is None else np.minimum(value, cap)


@dataclass(eq=False)
class CliquetOption(Payoff):
    """Pays, on the last date of ``schedule``, the sum of the returns from each date to the next.

    Each return is held between ``local_floor`` and ``local_cap``, and the sum between ``global_floor`` and
    ``global_cap``; None is no bound. The first is from ``start_date``. ``underlying`` and ``weights`` are as in
    ``Autocallable``: a basket keeps the shares that it starts with, and the worst or best is that of each period.
    """

    schedule: Sequence[Time]
    local_floor: float | None = None
    local_cap: float | None = None
    global_floor: float | None = None
    global_cap: float | None = None
    _: KW_ONLY
    underlying: str = "basket"
    weights: Any = None
    start_date: Time | None = None

    def __post_init__(self) -> None:
        self.assets = underlying_assets(self.underlying, self.weights, self.assets)
        super().__post_init__()
        self.start_date, self.schedule = start_and_schedule(self.start_date, self.schedule)
        _check_bounds("local", self.local_floor, self.local_cap, 1)
        _check_bounds("global", self.global_floor, self.global_cap, 10)

    def dates(self, market: Market) -> Sequence[Time]:
        return times_after(market, self.start_date, self.schedule).tolist()

    def start(self, market: Market, n_paths: int) -> SimpleNamespace:
        underlying = make_underlying(self.underlying, self.weights, market, self.names(market))
        return SimpleNamespace(underlying=underlying, total=0.0)

    def observe(self, state: SimpleNamespace, now: Observation) -> Array | None:
        performances = state.underlying.performances(now)
        if now.number:
            growth = state.underlying.growth(state.performances, performances)
            state.total = state.total + _bounded(growth - 1, self.local_floor, self.local_cap)
        state.performances = performances
        return _bounded(state.total, self.global_floor, self.global_cap) if now.is_last else None

    def exposures(self, market: Market) -> Array:
        return underlying_exposures(self.underlying, self.weights, market, self.names(market))
