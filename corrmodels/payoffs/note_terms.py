"""The parts of a note: how levels are fixed, and its coupons, lizards, redemption and funding."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from corrmodels._checks import Array, array, number, whole_number
from corrmodels._errors import CorrModelsError
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME
from corrmodels.payoffs.crossing import check_stated
from corrmodels.payoffs.schedules import per_date
from corrmodels.payoffs.underlyings import check_share

FIXING_RULES = {"average": np.add, "lowest": np.minimum, "highest": np.maximum}


class Fixing:
    """Each name's average, lowest or highest price over some dates."""

    def __init__(self, rule: str) -> None:
        self._rule, self._count = rule, 0

    def add(self, prices: Array) -> None:
        self._value: Array = FIXING_RULES[self._rule](self._value, prices) if self._count else prices
        self._count += 1

    @property
    def has_begun(self) -> bool:
        return self._count > 0

    @property
    def value(self) -> Array:
        return self._value / self._count if self._rule == "average" and self._count > 1 else self._value


class Period(NamedTuple):
    """The terms of one date of the schedule. A trigger that does not apply is infinite."""

    trigger: float
    coupon: float
    coupon_barrier: float

    @property
    def reads_level(self) -> bool:
        return self.trigger < np.inf or self.coupon_barrier > 0


def periods_of(count: int, trigger: Any, coupon: Any, coupon_barrier: Any, no_call_periods: int) -> list[Period]:
    triggers = np.full(count, np.inf) if trigger is None else per_date(trigger, count, "trigger", high=10)
    if coupon_barrier is None:
        coupon_barrier = 0.0 if trigger is None else trigger
    columns = (
        np.where(np.arange(count) < no_call_periods, np.inf, triggers),
        per_date(coupon, count, "coupon", high=1),
        per_date(coupon_barrier, count, "coupon_barrier", high=10),
    )
    return list(map(Period, *(column.tolist() for column in columns)))


class Lizard(NamedTuple):
    """Redemption on the schedule's date at ``place``, unless a close has been below ``barrier``."""

    place: int
    barrier: float
    coupon: float | None
    touched: bool | None


def lizards_of(count: int, periods: Any, barrier: Any, coupon: Any, touched: Any) -> list[Lizard]:
    """``count`` is the number of dates in the schedule."""
    if periods is None and barrier is None and coupon is None and touched is None:
        return []
    if periods is None or barrier is None:
        raise CorrModelsError("a lizard needs lizard_periods and lizard_barrier")
    what = "each of lizard_periods (a date of the schedule before the last, counted from 1)"
    places = [whole_number(each, what, low=1, high=count - 1) - 1 for each in array(periods, "lizard_periods").flat]
    barriers = per_date(barrier, len(places), "lizard_barrier", high=10)
    if not places or (np.diff(places) <= 0).any():
        raise CorrModelsError("lizard_periods must hold at least one number, and increase")
    if (np.diff(barriers) >= 0).any():
        raise CorrModelsError("each lizard_barrier must be below the one before, or it could never redeem the note")
    coupons = [None] * len(places) if coupon is None else per_date(coupon, len(places), "lizard_coupon", 1).tolist()
    stated = list(touched) if isinstance(touched, list | tuple | np.ndarray) else [touched] * len(places)
    if len(stated) != len(places):
        raise CorrModelsError(f"lizard_touched needs one value, or one for each of {len(places)} lizard_periods")
    for each in stated:
        check_stated(each, "lizard_touched")
    return list(map(Lizard, places, barriers.tolist(), coupons, stated))


class Redemption(NamedTuple):
    """What the last date adds to par, besides its coupon."""

    put_strike: float
    maturity_coupon: float
    participation: float
    upside_strike: float
    upside_cap: float | None

    def check(self) -> None:
        check_share(self.put_strike, "put_strike")
        if self.put_strike == 0:
            raise CorrModelsError("put_strike must be positive; leave knock_in out to protect the capital")
        number(self.maturity_coupon, "maturity_coupon (a decimal: 0.07 for 7%)", low=0, high=1)
        number(self.participation, "participation (a decimal: 1.5 for 150%)", low=0, high=10)
        check_share(self.upside_strike, "upside_strike")
        if self.upside_cap is not None:
            what = "upside_cap (a level above upside_strike: 1.3 for 130%)"
            number(self.upside_cap, what, low=self.upside_strike, high=10)
        if not self.participation and (self.upside_cap is not None or self.upside_strike != 1):
            raise CorrModelsError("upside_strike and upside_cap need participation")

    def cash(self, level: Array, called: Array | float, spared: Array | float) -> Array:
        """``spared`` is the weight of being ``called`` or never knocked in."""
        cash = (spared - 1) * np.maximum(1 - level / self.put_strike, 0.0)
        if self.maturity_coupon:
            cash = cash + (spared - called) * self.maturity_coupon
        if self.participation:
            capped = level if self.upside_cap is None else np.minimum(level, self.upside_cap)
            cash = cash + self.participation * np.maximum(capped - self.upside_strike, 0.0)
        return cash


def funding_rates(spread: float | None, rate: Any, count: int) -> Array | None:
    """The floating rates that are given for ``count`` periods, after a check of both terms."""
    if spread is not None:
        number(spread, "funding_spread (a decimal a year: 0.005 for 50 basis points)", low=-0.5, high=0.5)
    elif rate is not None:
        raise CorrModelsError("funding_rate needs funding_spread, even if that is 0")
    return None if rate is None else per_date(rate, count, "funding_rate", high=1, low=-0.5)


def funding_costs(market: Market, periods: Array, paid: Array, spread: float, rates: Array | None) -> Sequence[float]:
    """The interest for each period between the times ``periods``. ``rates`` apply to those that have begun."""
    lengths, begun = np.diff(periods), periods[:-1] < -SAME_TIME
    discounts = market.discount(np.maximum(periods, 0))
    floating = discounts[:-1] / discounts[1:] - 1
    if rates is not None:
        floating = np.where(begun, rates * lengths, floating)
    elif (owed := np.flatnonzero(begun & (paid > SAME_TIME))).size:
        raise CorrModelsError(
            f"the funding period from {market.describe_time(periods[owed[0]])} has begun; give its floating rate as "
            "funding_rate"
        )
    return list((floating + spread * lengths).tolist())
