"""The days on which a daily payoff is observed."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from corrmodels._checks import Array, listing
from corrmodels._errors import warn
from corrmodels._labels import Names
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME, Time, as_date
from corrmodels.payoffs.fixings import Fixings
from corrmodels.payoffs.terms import daily_times, period, weekdays, with_ends

_LONGEST_CLOSURE = 7
"""In weekdays. A longer gap in the fixings is a fault in them, as is one that leaves out too many days in all."""
_MOST_HOLIDAYS, _MOST_HOLIDAYS_PER_DAY = 3, 0.15
_LONG_FUTURE = 0.5
"""In years: enough for about four holidays."""


class _Fixed(Protocol):
    fixings: Any

    def names(self, market: Market) -> Names: ...


class _Contract(_Fixed, Protocol):
    maturity: Time
    start_date: Time | None
    schedule: Sequence[Time] | None


def watched_days(
    contract: _Fixed, market: Market, start: Time | None, maturity: Time, schedule: Sequence[Time] | None
) -> tuple[Array, Array]:
    """The days on which a barrier or an extreme is observed, and the past weekdays that are taken for holidays."""
    days = daily_times(market, start, maturity, schedule, spans=False)
    if schedule is not None or market.date is None:
        return days, np.empty(0)
    holidays = _holidays(days, contract, market, getattr(contract, "underlying", None) == "index")
    return np.setdiff1d(days, holidays), holidays


def warn_of_holidays(contract: object, market: Market, holidays: Array, schedule: str = "a schedule") -> None:
    if holidays.size:
        days = [market.describe_time(time).split()[0] for time in holidays]
        warn(
            f"the payoff {type(contract).__name__}: the weekdays with no fixings are taken for holidays, and not "
            f"counted: {listing(days)}; add any that is missing, or give the contract's business days as {schedule}, "
            "or a book its calendar"
        )


class BusinessDays:
    """``times`` are the schedule's if there is one. Otherwise the past has the weekdays that have fixings.

    The future has every weekday if the contract has a start and ends on a date, and else 252 evenly spaced days a year.
    So has a long contract that has not begun, as its unknown holidays matter more than where its weekends fall.
    """

    def __init__(self, contract: _Contract, market: Market, on_index: bool = False) -> None:
        self._contract, self._market, self._holidays = contract, market, np.empty(0)
        self._label = f"the payoff {type(contract).__name__}"
        self.times = daily_times(market, contract.start_date, contract.maturity, contract.schedule)
        first, last = period(market, contract.start_date, contract.maturity)
        self._counts_weekdays = False
        if contract.schedule is not None or market.date is None:
            return
        is_long_and_new = first >= -SAME_TIME and last - first > _LONG_FUTURE
        if contract.start_date is not None and as_date(contract.maturity, "maturity") and not is_long_and_new:
            self._counts_weekdays, self.times = True, with_ends(first, weekdays(market.date, first, last), last)
        self._holidays = _holidays(self.times, contract, market, on_index)
        self.times = np.setdiff1d(self.times, self._holidays)

    def warn_of_holidays(self) -> None:
        warn_of_holidays(self._contract, self._market, self._holidays)

    def warn_of_coming_holidays(self) -> None:
        """For a payoff that divides by its number of returns."""
        coming = self.times[self.times > SAME_TIME]
        if self._counts_weekdays and coming.size and np.ptp(coming) > _LONG_FUTURE:
            warn(
                f"{self._label}: with no schedule every coming weekday counts as a return, 261 "
                "a year, which puts variance 0.4% too low for each holiday a year; give the contract's business days "
                "as a schedule, or a book its calendar"
            )


def _holidays(days: Array, contract: _Fixed, market: Market, on_index: bool) -> Array:
    """The past ``days``, but the ends, that have no fixings; none if they are too many, which is then an error."""
    if not (past := days[1:-1][days[1:-1] < -SAME_TIME]).size:
        return past
    closed = Fixings(contract.fixings, market, contract.names(market)).is_blank(past, on_index)
    longest = np.diff(np.flatnonzero(np.r_[True, ~closed, True])).max() - 1
    plausible = longest <= _LONGEST_CLOSURE and closed.sum() <= _MOST_HOLIDAYS + _MOST_HOLIDAYS_PER_DAY * past.size
    return past[closed & plausible]
