"""Worst-of autocallable notes."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from corrmodels._checks import Array, flag, one_of, whole_number
from corrmodels._errors import CorrModelsError
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME, TRADING_DAYS_PER_YEAR, Time
from corrmodels.payoffs._schedules import per_date, place_of, plain_times, start_and_schedule, times_after
from corrmodels.payoffs._terms import daily_times
from corrmodels.payoffs._underlyings import Barrier, check_share
from corrmodels.payoffs.observation import TRIGGER_WIDTH, Observation
from corrmodels.payoffs.payoff import Payoff

_RAMP_IN_DEVIATIONS = 0.6
"""Such a ramp acts like 3% more variance between two dates, which moves a digital's delta by 1.5%."""
_WIDEST_RAMP = 0.08


@dataclass
class _Note:
    times: Array
    terms: Array
    widenings: Array
    watched: Array | None
    """The times at which the knock-in is observed; None for every observation."""
    barrier: Barrier
    alive: Array
    owed: Array
    """The coupons remembered on a path, times its ``alive``."""
    initial: Array | float = 1.0


@dataclass(eq=False)
class Autocallable(Payoff):
    """A note on the worst performance ``S(t) / S(start_date)``, which is redeemed early if that holds up.

    On each date of ``schedule``, a note that is still alive:

    - pays ``coupon``, a share of the notional, if the worst is at or above ``coupon_barrier`` (by default the
      trigger), and with ``memory`` every coupon missed since the last one paid;
    - is redeemed at par if the worst is at or above ``trigger``, except on the first ``no_call_periods``.

    These three terms are one number, or one for each date. A note that is not called on the last date repays
    par, or ``min(1, worst / put_strike)`` if the worst has been below ``knock_in``. That is observed at
    ``"maturity"`` or ``"daily"``, or with a ``knock_in_schedule`` on its days and at maturity.

    The note starts today, or on the first date of a QuantLib ``Schedule``. ``payment_dates`` has one date for
    each observation in ``schedule``.
    """

    schedule: Sequence[Time]
    trigger: float | Sequence[float] = 1.0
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

    def __post_init__(self) -> None:
        super().__post_init__()
        self.start_date, self.schedule = start_and_schedule(self.start_date, self.schedule)
        flag(self.memory, "memory")
        whole_number(self.no_call_periods, "no_call_periods", high=len(self.schedule))
        self._terms()
        check_share(self.put_strike, "put_strike")
        if self.put_strike == 0:
            raise CorrModelsError("put_strike must be positive; leave knock_in out to protect the capital")
        daily = one_of(self.knock_in_observed, "knock_in_observed", ("maturity", "daily")) == "daily"
        if self.knock_in is not None:
            check_share(self.knock_in, "knock_in")
        elif daily or self.put_strike != 1:
            raise CorrModelsError("put_strike and knock_in_observed describe the put, so they need knock_in")
        if self.knock_in_schedule is not None:
            if not daily:
                raise CorrModelsError('knock_in_schedule needs knock_in_observed="daily"')
            self.knock_in_schedule = plain_times(self.knock_in_schedule, "knock_in_schedule")

    def _terms(self) -> Array:
        """The trigger, coupon and coupon barrier of each date."""
        count = len(self.schedule)
        triggers = per_date(self.trigger, count, "trigger", high=10)
        barrier = triggers if self.coupon_barrier is None else self.coupon_barrier
        return np.column_stack(
            [
                np.where(np.arange(count) < self.no_call_periods, np.inf, triggers),
                per_date(self.coupon, count, "coupon", high=1),
                per_date(barrier, count, "coupon_barrier", high=10),
            ]
        )

    def _days(self, market: Market, times: Array) -> Array:
        return daily_times(market, times[0], times[-1], self.knock_in_schedule, spans=False)

    def dates(self, market: Market) -> Sequence[Time]:
        times = times_after(market, self.start_date, self.schedule)
        if self.knock_in_observed == "maturity":
            return times.tolist()
        days = self._days(market, times)
        # Evenly spaced days give way to the dates of the schedule.
        apart = 0.5 / TRADING_DAYS_PER_YEAR if self.knock_in_schedule is None else SAME_TIME
        return np.union1d(times, days[np.abs(days[:, None] - times).min(axis=1) > apart]).tolist()

    def payment_times(self, market: Market, times: Array) -> Array:
        paying = times_after(market, self.start_date, self.schedule)[1:]
        return super().payment_times(market, paying)[place_of(paying, times)]

    def _widenings(self, market: Market, times: Array) -> Array:
        """The factor on each date's ramps under ``risk``. Wider ones are less noisy, and suit dates far apart."""
        ahead = np.maximum(times, 0)
        assets = [market.asset(name) for name in self.names(market)]
        vol = min(float(asset.vol(ahead[[0, -1]].mean(), asset.spot)) for asset in assets)
        return np.clip(_RAMP_IN_DEVIATIONS * vol * np.sqrt(np.diff(ahead)), TRIGGER_WIDTH, _WIDEST_RAMP) / TRIGGER_WIDTH

    def start(self, market: Market, n_paths: int) -> _Note:
        barrier = Barrier(self.knock_in or 0.0, True, n_paths)
        times = times_after(market, self.start_date, self.schedule)
        watched = times[-1:] if self.knock_in_observed == "maturity" else None
        if self.knock_in_schedule is not None:
            watched = self._days(market, times)
        widenings = self._widenings(market, times)
        return _Note(times[1:], self._terms(), widenings, watched, barrier, np.ones(n_paths), np.zeros(n_paths))

    def observe(self, state: _Note, now: Observation) -> Array | None:
        if now.number == 0:
            state.initial = now.spots
            return None
        place = place_of(state.times, now.time)
        is_scheduled = state.times[place] <= now.time + SAME_TIME
        if not state.alive.any() or (state.barrier.is_past and not is_scheduled):
            return None  # nothing can change, so no fixing is needed
        worst = (now.spots / state.initial).min(axis=1)
        if state.watched is None or state.watched[place_of(state.watched, now.time)] <= now.time + SAME_TIME:
            state.barrier.watch(now, worst)
        if not is_scheduled:
            return None
        # The triggers are on one quantity, so the larger of two weights is that of passing either.
        (trigger, coupon, coupon_barrier), widening = state.terms[place], state.widenings[place]
        called, earned = (now.above(worst, level, widening * level) for level in (trigger, coupon_barrier))
        owed = state.owed + state.alive * coupon
        if now.is_last:
            intact = state.barrier.intact(now, widening if self.knock_in_observed == "maturity" else 1.0)
            exposed = 1 - np.maximum(called, intact)
            return earned * owed + state.alive * (1 - exposed * np.maximum(1 - worst / self.put_strike, 0))
        cash = earned * owed + called * state.alive
        state.alive = state.alive * (1 - called)
        if self.memory:
            state.owed = owed * (1 - np.maximum(earned, called))
        return cash
