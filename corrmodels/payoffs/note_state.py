"""A note on a block of paths."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from corrmodels._checks import Array
from corrmodels.market.times import SAME_TIME
from corrmodels.payoffs.crossing import Barrier
from corrmodels.payoffs.note_terms import Fixing, Lizard, Period, Redemption
from corrmodels.payoffs.note_timeline import Day
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.underlyings import Underlying

Weight = Array | float


@dataclass
class NoteState:
    """``days`` are by observation; ``periods``, ``widenings`` and ``funding`` by date of the schedule.

    ``alive`` is the weight that has not been redeemed, and ``owed`` the coupons that it remembers, times that weight.
    """

    days: list[Day]
    periods: list[Period]
    widenings: list[float]
    funding: Sequence[float] | None
    lizards: list[Lizard]
    redemption: Redemption
    memory: bool
    knocks_in_at_maturity: bool
    underlying: Underlying
    strike: Fixing
    final: Fixing | None
    knock_in: Barrier
    lizard_barriers: list[Barrier]
    alive: Array
    owed: Weight = 0.0
    redeemed_after_knock_in: Weight = 0.0
    is_over: bool = False

    @property
    def par(self) -> float:
        """A swap exchanges no principal."""
        return float(self.funding is None)

    def widened(self, n_paths: int) -> "NoteState":
        """A copy of a state of one path, for ``n_paths``. No array is ever written to, so they can be shared."""
        parts = {name: copy.copy(getattr(self, name)) for name in ("underlying", "strike", "final", "knock_in")}
        barriers = [copy.copy(barrier) for barrier in self.lizard_barriers]
        return replace(self, **parts, lizard_barriers=barriers, alive=np.repeat(self.alive, n_paths))

    def observe(self, now: Observation) -> Array | None:
        """The cash that this date fixes, without the issuer's call. It reads no fixing that can change nothing."""
        if self.is_over:
            return None
        day, underlying, level = self.days[now.number], self.underlying, None
        if day.sets_strike:
            self.strike.add(underlying.prices(now))
            underlying.initial = self.strike.value
        if day.sets_final_level and self.final:
            self.final.add(underlying.performances(now))
        if day.watches_knock_in and not self.knock_in.is_past:
            self.knock_in.watch(now, underlying)
        for k in day.lizards:
            if not self.lizard_barriers[k].is_past:
                self.lizard_barriers[k].watch(now, underlying)
        if day.place < 0:
            return None
        if now.is_last and self.final:
            level = underlying.combine(self.final.value)
        elif now.is_last or self.periods[day.place].reads_level:
            level = underlying.level(now)
        cash = self._settle(now, day.place, level)
        self.is_over = now.time <= SAME_TIME and not self.alive.any()
        return cash

    def _passes(self, now: Observation, place: int, level: Array | None, barrier: float) -> Weight:
        if level is None or not 0 < barrier < np.inf:
            return float(barrier == 0)
        return now.above(level, barrier, self.widenings[place] / now.narrowing * barrier)

    def _settle(self, now: Observation, place: int, level: Array | None) -> Array:
        trigger, coupon, coupon_barrier = self.periods[place]
        called = self._passes(now, place, level, trigger)
        earned = called if coupon_barrier == trigger else self._passes(now, place, level, coupon_barrier)
        owed = self.owed + self.alive * coupon if self.memory else self.alive * coupon
        cash = earned * owed if self.funding is None else earned * owed - self.alive * self.funding[place]
        if now.is_last:
            assert level is not None
            spared = self._spared(now, place, level, called)
            return cash + self.alive * (self.par + self.redemption.cash(level, called, spared))
        if trigger < np.inf:
            cash = cash + self.redeem(called)
        if self.memory:  # the triggers are on one level, so the larger of two weights is that of passing either
            self.owed = owed * (1 - np.maximum(earned, called))
        for lizard, barrier in zip(self.lizards, self.lizard_barriers, strict=True):
            if lizard.place == place:
                intact = barrier.intact(now)
                instead = owed * (1 - called) if lizard.coupon is None else self.alive * lizard.coupon
                cash = cash + intact * (instead - owed * np.maximum(earned - called, 0.0)) + self.redeem(intact)
        return cash

    def _spared(self, now: Observation, place: int, level: Array, called: Weight) -> Weight:
        if self.knocks_in_at_maturity:
            self.knock_in.see(now, level)
            return np.maximum(called, self.knock_in.intact(now, self.widenings[place] / now.narrowing))
        return called + (1 - called) * self.knock_in.intact(now)

    def redeem(self, share: Weight) -> Array:
        """End this share of what is alive, and return its principal."""
        ended = self.alive * share
        self.alive = self.alive - ended
        if self.memory:
            self.owed = self.owed * (1 - share)
        if not self.knocks_in_at_maturity:
            self.redeemed_after_knock_in = self.redeemed_after_knock_in + ended * self.knock_in.crossed
        return ended if self.funding is None else 0 * ended
