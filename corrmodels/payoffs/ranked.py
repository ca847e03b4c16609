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
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.payoff import Payoff
from corrmodels.payoffs.schedules import start_and_schedule, times_after
from corrmodels.payoffs.tape import Traced, held, plain
from corrmodels.payoffs.terms import check_option, check_start, check_time, period, vanilla, weighted_sum
from corrmodels.payoffs.underlyings import check_share, check_units

_TIE_SCALE = 0.5
"""It narrows the ramp at a tie, which a third asset should seldom share."""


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


def _remove_best(values: Array, removed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places, by path and asset, of the best that are not yet ``removed``."""
    best = np.arange(len(values)), np.where(removed, -np.inf, values).argmax(axis=1)
    removed[best] = True
    return best


class _RunnerUp:
    """For adjoints: the paths on which a date is nearly a tie, as they would go on had the runner-up been removed.

    The payoff jumps there. Its derivative gains that jump times the slope of the ``lead``'s ramp.
    """

    def __init__(self, now: Observation, values: Any, best: Any, removed: np.ndarray, total: Array) -> None:
        removed = removed.copy()
        second = _remove_best(plain(values), removed)
        removed[best] = False
        self.lead = now.above(values[best], values[second], _TIE_SCALE * values[best])
        self.paths = np.flatnonzero(plain(self.lead) < 1)
        self._removed, self.total = removed[self.paths], plain(total)[self.paths]

    def observe(self, values: Array) -> None:
        own = plain(values)[self.paths]
        self.total = self.total + own[_remove_best(own, self._removed)]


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
        return SimpleNamespace(initial=1.0, removed=removed, total=np.zeros(n_paths), runners_up=[])

    def observe(self, state: SimpleNamespace, now: Observation) -> Array | None:
        if self.relative and now.number == 0:
            state.initial = now.spots
            return None
        values = now.spots / state.initial
        best = _remove_best(held(values), state.removed)
        state.total = state.total + values[best]
        for other in state.runners_up:
            other.observe(values)
        if not now.is_last:
            if isinstance(values, Traced):
                state.runners_up.append(_RunnerUp(now, values, best, state.removed, state.total))
            return None
        cash = self._settle(state.total)
        for other in state.runners_up:
            jump = np.zeros(now.n_paths)
            jump[other.paths] = plain(cash)[other.paths] - self._settle(other.total)
            cash = cash + jump * (other.lead - plain(other.lead))
        return cash

    def _settle(self, total: Array) -> Array:
        return vanilla(self.kind, total / len(self.schedule), self.strike)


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
