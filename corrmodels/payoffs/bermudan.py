"""Options on a basket that may be exercised early."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from corrmodels._checks import Array, flag, one_of, whole_number
from corrmodels._errors import CorrModelsError
from corrmodels._labels import per_asset
from corrmodels.engine.grid import increasing_times
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME, Time
from corrmodels.payoffs.carry import Carry
from corrmodels.payoffs.exercise import INSTANT, Exercisable, Offer
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.realised import average_weights
from corrmodels.payoffs.schedules import place_of, start_and_schedule, times_after
from corrmodels.payoffs.tape import held
from corrmodels.payoffs.terms import assets_of, check_option, vanilla, weighted_sum
from corrmodels.payoffs.underlyings import basket_exposures, check_units

_ROUNDING = 1e-12


@dataclass(eq=False)
class BermudanBasketOption(Exercisable):
    """An option on the ``"sum"``, ``"min"`` or ``"max"`` of ``weights * spots``, exercisable on ``schedule``.

    The exercise rule is regressed on ``training_paths`` paths of its own, with the assets' average
    correlation, and any stochastic vol, among the regressors. The price is therefore a lower bound, with an
    honest standard error.
    Past dates are taken as not exercised. With ``relative=True`` the weights apply to
    ``S(t) / S(start_date)``, and the first date of a QuantLib ``Schedule`` is the start.
    With ``american=True`` the schedule stands for every day from its first date to its last. In that span the
    option may also be exercised today, and just before and after each of its assets' dividends.

    The regression is weighted by the basket's size, and also sees its shape and its leading asset. Nothing is
    exercised where forwards favour holding. The holder may exercise today if it is an exercise date.
    """

    kind: str
    strike: float
    schedule: Sequence[Time]
    weights: Any = None
    basket: str = "sum"
    _: KW_ONLY
    relative: bool = False
    start_date: Time | None = None
    training_paths: int = 50_000
    american: bool = False

    def __post_init__(self) -> None:
        if self.weights is not None:
            self.assets = assets_of(self.weights, self.assets)
        super().__post_init__()
        self.start_date, self.schedule = start_and_schedule(self.start_date, self.schedule, self.relative)
        check_option(self.kind, self.strike, self.schedule[-1])
        self.training_paths = whole_number(self.training_paths, "training_paths", low=1000)
        flag(self.american, "american")
        if one_of(self.basket, "basket", ("sum", "min", "max")) == "sum" and self.weights is None:
            raise CorrModelsError('a basket="sum" needs its weights')

    def _schedule_times(self, market: Market) -> Array:
        times = increasing_times(self.schedule, market.date, "schedule")
        times[:-1][np.abs(times[:-1]) <= SAME_TIME] = INSTANT
        return times

    def _exercise_times(self, market: Market) -> Array:
        times = self._schedule_times(market)
        if self.american:
            ex_dates = np.array([paid.time for name in self.names(market) for paid in market.asset(name).dividends])
            added = np.concatenate([[INSTANT], ex_dates - INSTANT, ex_dates])
            times = np.union1d(times, added[(added > max(times[0], INSTANT / 2)) & (added < times[-1])])
            times = times[np.diff(times, append=np.inf) > 2 * SAME_TIME]
        return times[min(place_of(times, 0.0), times.size - 1) :]

    def dates(self, market: Market) -> Sequence[Time]:
        start = times_after(market, self.start_date, self._schedule_times(market))[:1] if self.relative else ()
        return np.append(start, self._exercise_times(market)).tolist()

    def payment_times(self, market: Market, times: Array) -> Array:
        if self.payment_dates is None:
            return super().payment_times(market, times)
        paid = super().payment_times(market, increasing_times(self.schedule, market.date, "schedule"))
        exercised = self._schedule_times(market)
        return np.maximum(paid, exercised)[place_of(exercised, times)]

    def exposures(self, market: Market) -> Array:
        if self.basket != "sum":
            return super().exposures(market)
        return basket_exposures(market, self.names(market), self.weights, self.relative)

    def start(self, market: Market, n_paths: int) -> SimpleNamespace:
        names, times = self.names(market), np.array(self.dates(market))
        weights = per_asset(1.0 if self.weights is None else self.weights, names, "weights")
        if self.relative:
            check_units(weights, strike=self.strike)
        return SimpleNamespace(
            weights=weights,
            pairs=average_weights(None, names) if len(names) > 1 else None,
            carry=Carry([market.asset(name) for name in names], times, self.trained_vol_shifts),
            discounts=market.discount(self.payment_times(market, times)),
            alive=np.ones(n_paths),
        )

    def _level(self, values: Array) -> Array:
        return getattr(values, self.basket)(axis=1)

    def _leader(self, values: Array) -> np.ndarray:
        return values.argmin(axis=1) if self.basket == "min" else values.argmax(axis=1)

    def exercise_cash(self, state: SimpleNamespace, now: Observation) -> Array | None:
        if self.relative and now.number == 0:
            state.weights = state.weights / now.spots
        return vanilla(self.kind, self._level(now.spots * state.weights), self.strike) if now.is_last else None

    def exercise_hedges(self, state: SimpleNamespace, now: Observation) -> list[Array]:
        """The underlying, held throughout and held while in the money."""
        values = now.spots * state.weights
        shares = np.broadcast_to(state.weights, values.shape)
        if self.basket != "sum":
            shares = shares * (self._leader(values)[:, None] == np.arange(values.shape[1]))
        return [shares, shares * (vanilla(self.kind, self._level(values), self.strike) > 0)[:, None]]

    def exercise_offer(self, state: SimpleNamespace, now: Observation) -> Offer | None:
        if self.relative and now.number == 0:
            return None
        paid = vanilla(self.kind, self._level(now.spots * state.weights), self.strike)
        gain, spots, shares, variances = held(paid), held(now.spots), held(state.weights), now.process_variances
        paths = np.flatnonzero(state.alive * gain)
        last = len(state.discounts) - 1
        for later in sorted({now.number + 1, state.carry.eve_of_next_payment(now.number + 1), last}):
            weights = shares[paths] if self.relative else shares
            low, high = state.carry.bounds(spots[paths], now.number, later, variances is not None)
            sure = self._least_gain(weights, low, high) * (state.discounts[later] / state.discounts[now.number])
            paths = paths[gain[paths] > sure + _ROUNDING * (gain[paths] + abs(self.strike))]
        values = (spots * shares)[paths]
        size, levels, leader = self._shape(values, state.carry.terms(now.number, last)[0])
        states = [] if state.pairs is None else [held(now.pair_sum(state.pairs))[paths]]
        if variances is not None:
            parts = values**2 if self.basket == "sum" else leader[:, None] == np.arange(values.shape[1])
            states.append(np.sqrt((parts * variances[paths]).sum(axis=1) / np.maximum(parts.sum(axis=1), 1e-300)))
        return Offer(paths, paid[paths], size, levels, np.reshape(states, (len(states), paths.size)), leader)

    def _least_gain(self, weights: Array, low: Array, high: Array) -> Array:
        """The least that exercise on a later date pays on average, from bounds on the forwards to that date."""
        sign = 1 if self.kind == "call" else -1
        legs = sign * weights * np.where(sign * weights > 0, low, high)
        if self.basket == "sum" or legs.shape[1] == 1:
            least = legs.sum(axis=1)
        elif (self.basket == "max") == (sign > 0):  # the holder has the best leg, so at least any one of them
            least = legs.max(axis=1)
        else:  # the holder has the worst leg, which is no worse than all the negative ones together
            least = np.minimum(legs, 0).sum(axis=1)
        return least - sign * self.strike

    def _shape(self, values: Array, growths: Array) -> tuple[Array, Array, np.ndarray]:
        """The size, levels and leader of an offer."""
        level, several = self._level(values), values.shape[1] > 1
        if self.basket == "sum":
            size, leader = abs(self.strike) + np.abs(values).sum(axis=1), np.zeros(len(values), dtype=int)
            others = [weighted_sum(values, growths) / size, np.linalg.norm(values, axis=1) / size] if several else []
        else:
            size, leader = abs(self.strike) + np.abs(level), self._leader(values)
            leads = np.sort(np.abs(values - level[:, None]), axis=1)[:, 1:3].T
            others = list(leads / (size + leads))
        return size, np.array([level / size, *others]), leader
