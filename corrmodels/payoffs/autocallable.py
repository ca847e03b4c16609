"""Autocallable notes, and their relatives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import numpy as np

from corrmodels._checks import Array, flag, is_built_in, one_of, whole_number
from corrmodels._errors import CorrModelsError
from corrmodels.engine.generator import PathGenerator
from corrmodels.engine.scenario import Scenario
from corrmodels.market.market import Market
from corrmodels.market.times import Time
from corrmodels.payoffs.business_days import warn_of_holidays
from corrmodels.payoffs.crossing import Barrier, BarrierBelowWorst, ContinuousBarrier, check_stated
from corrmodels.payoffs.exercise import INSTANT, Exercisable, Offer
from corrmodels.payoffs.issuer_call import call_hedges, call_offer
from corrmodels.payoffs.note_state import NoteState
from corrmodels.payoffs.note_terms import (
    FIXING_RULES,
    Fixing,
    Lizard,
    Period,
    Redemption,
    funding_costs,
    funding_rates,
    lizards_of,
    periods_of,
)
from corrmodels.payoffs.note_timeline import Timeline
from corrmodels.payoffs.observation import RAMP_IN_DEVIATIONS, TRIGGER_WIDTH, Observation
from corrmodels.payoffs.schedules import place_of, plain_times, start_and_schedule, times_after
from corrmodels.payoffs.underlyings import check_share, make_underlying, underlying_assets, underlying_exposures

_WIDEST_RAMP = 0.08


@dataclass(eq=False)
class Autocallable(Exercisable):
    """A note on a level of performances ``S(t) / S(start_date)``, which is redeemed early if that holds up.

    ``underlying`` is the ``"worst"``, the ``"best"``, the ``"index"``, or a ``"basket"`` whose ``weights``, equal by
    default, sum to 1. On each date of ``schedule``, a note that is still alive:

    - pays ``coupon``, a share of the notional, if the level is at or above ``coupon_barrier`` (by default the
      trigger, or 0 if that is None), and with ``memory`` every coupon missed since the last one paid;
    - is redeemed at par if the level is at or above ``trigger``, except on the first ``no_call_periods``.

    These three terms are one number, or one for each date. A note that is not called on the last date repays
    par, or ``min(1, level / put_strike)`` if the level has been below ``knock_in``. That is observed at
    ``"maturity"``; ``"daily"``, or with a ``knock_in_schedule`` on its days and at maturity; or ``"continuous"``,
    by Brownian bridges from today and on those days' closes before. ``knocked_in`` says whether it happened before
    today, in place of those closes.

    - ``callable_by_issuer``: after ``no_call_periods`` and before the last date, the issuer may redeem at par, with
      any coupon earned. Its rule is regressed on ``training_paths``, so the price is an upper bound. Past dates
      count as not called.
    - ``lizard_periods``: on these dates, counted from 1, a note that misses its trigger is redeemed if no daily close
      has been below ``lizard_barrier``. It then pays ``lizard_coupon`` in place of the coupon, which by default is
      paid whatever the level. ``lizard_touched`` is like ``knocked_in``. Each is one value, or one for each lizard.
    - ``maturity_coupon``: paid too on the last date, if the note is not called then and never knocked in.
    - ``participation``: the last date adds this times ``max(min(level, upside_cap) - upside_strike, 0)``.
    - ``strike_schedule``: each name's initial price is its ``"average"``, ``"lowest"`` or ``"highest"`` on these
      dates, by ``strike_rule``. Barriers are watched from the last of them.
    - ``final_schedule``: the last date's level is made from each name's average on these dates.
    - ``funding_spread``: makes it a swap, with no principal. While it is alive, the holder pays on each date the
      period's forward rate plus this spread, simple and on Actual/365. ``funding_rate``, one or one for each date,
      is the floating rate of any period that began before today.

    The note starts today, or on the first date of a QuantLib ``Schedule``. ``payment_dates`` has one date for
    each observation in ``schedule``.
    """

    schedule: Sequence[Time]
    trigger: float | Sequence[float] | None = 1.0
    coupon: float | Sequence[float] = 0.0
    coupon_barrier: float | Sequence[float] | None = None
    knock_in: float | None = None
    _: KW_ONLY
    memory: bool = False
    no_call_periods: int = 0
    put_strike: float = 1.0
    knock_in_observed: str = "maturity"
    knock_in_schedule: Sequence[Time] | None = None
    start_date: Time | None = None
    knocked_in: bool | None = None
    underlying: str = "worst"
    weights: Any = None
    callable_by_issuer: bool = False
    training_paths: int = 50_000
    lizard_periods: int | Sequence[int] | None = None
    lizard_barrier: float | Sequence[float] | None = None
    lizard_coupon: float | Sequence[float] | None = None
    lizard_touched: bool | Sequence[bool] | None = None
    maturity_coupon: float = 0.0
    participation: float = 0.0
    upside_strike: float = 1.0
    upside_cap: float | None = None
    strike_schedule: Sequence[Time] | None = None
    strike_rule: str = "average"
    final_schedule: Sequence[Time] | None = None
    funding_spread: float | None = None
    funding_rate: float | Sequence[float] | None = None

    ended_by_issuer: ClassVar[bool] = True
    exercise_ramp: ClassVar[float | None] = 0.25

    def __post_init__(self) -> None:
        self.assets = underlying_assets(self.underlying, self.weights, self.assets)
        super().__post_init__()
        self.start_date, self.schedule = start_and_schedule(self.start_date, self.schedule)
        for name in ("knock_in_schedule", "strike_schedule", "final_schedule"):
            if getattr(self, name) is not None:
                setattr(self, name, plain_times(getattr(self, name), name))
        flag(self.memory, "memory")
        self.no_call_periods = whole_number(self.no_call_periods, "no_call_periods", high=len(self.schedule))
        flag(self.callable_by_issuer, "callable_by_issuer")
        self.training_paths = whole_number(self.training_paths, "training_paths", low=1000)
        if one_of(self.strike_rule, "strike_rule", FIXING_RULES) != "average" and self.strike_schedule is None:
            raise CorrModelsError("strike_rule needs strike_schedule")
        self._periods()
        self._redemption().check()
        funding_rates(self.funding_spread, self.funding_rate, len(self.schedule))
        self._check_barriers()

    def _check_barriers(self) -> None:
        observed = one_of(self.knock_in_observed, "knock_in_observed", ("maturity", "daily", "continuous"))
        check_stated(self.knocked_in, "knocked_in")
        if self.knock_in is not None:
            check_share(self.knock_in, "knock_in")
        elif observed != "maturity" or self.put_strike != 1:
            raise CorrModelsError("put_strike and knock_in_observed describe the put, so they need knock_in")
        elif self.knocked_in or self.maturity_coupon:
            raise CorrModelsError("knocked_in and maturity_coupon need knock_in")
        if self.knocked_in and observed == "maturity":
            raise CorrModelsError(
                'knocked_in=True needs knock_in_observed="daily" or "continuous": one at maturity has no past'
            )
        if not self._lizards() and self.knock_in_schedule is not None and observed == "maturity":
            raise CorrModelsError('knock_in_schedule needs knock_in_observed="daily" or "continuous", or a lizard')

    def _periods(self) -> list[Period]:
        return periods_of(len(self.schedule), self.trigger, self.coupon, self.coupon_barrier, self.no_call_periods)

    def _lizards(self) -> list[Lizard]:
        terms = self.lizard_periods, self.lizard_barrier, self.lizard_coupon, self.lizard_touched
        return lizards_of(len(self.schedule), *terms)

    def _redemption(self) -> Redemption:
        return Redemption(
            self.put_strike, self.maturity_coupon, self.participation, self.upside_strike, self.upside_cap
        )

    def dates(self, market: Market) -> Sequence[Time]:
        return Timeline(self, self._lizards(), market).times.tolist()

    def prepare(self, generator: PathGenerator, seed: int) -> Self:
        holidays = Timeline(self, self._lizards(), generator.market).holidays
        warn_of_holidays(self, generator.market, holidays, "knock_in_schedule")
        return super().prepare(generator, seed)

    def payment_times(self, market: Market, times: Array) -> Array:
        paying = times_after(market, self.start_date, self.schedule)[1:]
        places = place_of(paying, np.where(times == INSTANT, 0.0, times))  # the issuer's choice today
        return np.maximum(super().payment_times(market, paying)[places], times)

    def exposures(self, market: Market) -> Array:
        return underlying_exposures(self.underlying, self.weights, market, self.names(market))

    def _widenings(self, market: Market, times: Array) -> Array:
        """The factor on each date's ramps under ``risk``. Wider ones are less noisy, and suit dates far apart."""
        ahead = np.maximum(times, 0)
        assets = [market.asset(name) for name in self.names(market)]
        vol = min(float(asset.vol(ahead[[0, -1]].mean(), asset.spot)) for asset in assets)
        if self.underlying in ("basket", "index"):  # whose vol may be far below its members'
            vol *= max(float(np.linalg.norm(self.exposures(market))), 0.5)
        return np.clip(RAMP_IN_DEVIATIONS * vol * np.sqrt(np.diff(ahead)), 1e-3, _WIDEST_RAMP) / TRIGGER_WIDTH

    def _funding(self, market: Market, times: Array) -> Sequence[float] | None:
        if self.funding_spread is None:
            return None
        rates = funding_rates(self.funding_spread, self.funding_rate, len(self.schedule))
        return funding_costs(market, times, self.payment_times(market, times[1:]), self.funding_spread, rates)

    def start(self, market: Market, n_paths: int) -> NoteState:
        periods, lizards = self._periods(), self._lizards()
        timeline, at_maturity = Timeline(self, lizards, market), self.knock_in_observed == "maturity"
        daily = BarrierBelowWorst if self.underlying == "worst" else Barrier
        kinds = {"maturity": Barrier, "daily": daily, "continuous": ContinuousBarrier if self.knock_in else Barrier}
        barrier = kinds[self.knock_in_observed]
        return NoteState(
            days=timeline.days(np.array([period.reads_level for period in periods])),
            periods=periods,
            widenings=self._widenings(market, timeline.periods).tolist(),
            funding=self._funding(market, timeline.periods),
            lizards=lizards,
            redemption=self._redemption(),
            memory=self.memory,
            knocks_in_at_maturity=at_maturity,
            underlying=make_underlying(self.underlying, self.weights, market, self.names(market)),
            strike=Fixing(self.strike_rule),
            final=None if self.final_schedule is None else Fixing("average"),
            knock_in=barrier(self.knock_in or 0.0, True, None if at_maturity else self.knocked_in, "knocked_in"),
            lizard_barriers=[daily(each.barrier, True, each.touched, "lizard_touched") for each in lizards],
            alive=np.ones(n_paths),
        )

    def observe(self, state: NoteState, now: Observation) -> Array | None:
        cash = state.observe(now)
        if not self.callable_by_issuer or (exercise := self.exercised(state, now)) is None:
            return cash
        principal = state.redeem(exercise[0])
        return principal if cash is None else cash + principal

    def events_so_far(self, state: NoteState) -> Mapping[str, Array]:
        knocked_in = state.redeemed_after_knock_in + state.alive * state.knock_in.crossed
        return {"called": 1 - state.alive, "knocked_in": knocked_in}

    def past_state_widener(self) -> Callable[[NoteState, int], NoteState] | None:
        return NoteState.widened if is_built_in(self) else None

    def cash_may_read_rates(self) -> bool:
        return self.funding_spread is not None or super().cash_may_read_rates()

    def retrained_for(self, generator: PathGenerator, seed: int, scenario: Scenario) -> Self:
        return super().retrained_for(generator, seed, scenario) if self.callable_by_issuer else self

    def count_offers(self, coming: int) -> int:
        return min(coming, len(self.schedule))

    def exercise_cash(self, state: NoteState, now: Observation) -> Array | None:
        return state.observe(now)

    def exercise_offer(self, state: NoteState, now: Observation) -> Offer | None:
        return call_offer(state, now) if state.days[now.number].is_issuers_choice else None

    def exercise_hedges(self, state: NoteState, now: Observation) -> list[Array]:
        return call_hedges(state, now)
