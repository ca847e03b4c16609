"""Schedules of observations, and the terms that go with each of their dates."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from corrmodels._checks import Array, array, number
from corrmodels._errors import CorrModelsError
from corrmodels.engine.grid import increasing_times
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME, Time, as_date, with_stamps_as_days
from corrmodels.payoffs.terms import check_start, start_time


def plain_times(times: Any, what: str) -> list[Time]:
    """Dates and numbers of Python's own types, which can be sent to other processes, unlike QuantLib's."""
    if isinstance(times, str) or not (isinstance(times, Iterable) or hasattr(times, "dates")):
        raise CorrModelsError(f"{what} must be a list of dates or times, or a QuantLib Schedule, not {times!r}")
    result = [as_date(each, what) or number(each, f"each time in {what}") for each in with_stamps_as_days(times, what)]
    if not result:
        raise CorrModelsError(f"{what} must hold at least one time")
    return result


def start_and_days(start: Time | None, schedule: Any) -> tuple[Time | None, list[Time] | None]:
    """The start, which by default is the first date of a QuantLib ``Schedule``, and all the dates of ``schedule``."""
    check_start(start)
    days = None if schedule is None else plain_times(schedule, "schedule")
    if start is not None:
        return plain_times([start], "start_date")[0], days
    return days[0] if days and hasattr(schedule, "startDate") else None, days


def start_and_schedule(start: Time | None, schedule: Any, relative: bool = True) -> tuple[Time | None, list[Time]]:
    """The base date of performances, and the observations. A QuantLib ``Schedule`` opens with that date."""
    check_start(start, relative)
    dates = plain_times(schedule, "schedule")
    if not relative:
        return 0.0, dates
    first, _ = start_and_days(start, schedule)
    if not hasattr(schedule, "startDate"):
        return first, dates
    if first != dates[0]:
        raise CorrModelsError(
            f"a QuantLib Schedule opens with the start date, {dates[0]}, but start_date is {first}; "
            "leave start_date out, or give the observations alone as a list of dates"
        )
    return first, plain_times(dates[1:], "schedule, after its start date,")


def times_after(market: Market, start: Time | None, schedule: Any) -> Array:
    """The start, and then the schedule."""
    first, times = start_time(market, start), increasing_times(schedule, market.date, "schedule")
    if times[0] <= first + SAME_TIME:
        raise CorrModelsError(
            f"schedule begins on {market.describe_time(times[0])}, but must come after start_date, "
            f"{market.describe_time(first)}; give start_date for a running trade"
        )
    return np.append(first, times)


def per_date(values: Any, count: int, what: str, high: float, low: float = 0) -> Array:
    """One share for each of ``count`` dates, from one or from a list."""
    shares = array(values, what)
    if shares.shape not in ((), (count,)):
        raise CorrModelsError(f"{what} needs one value, or one for each of {count} dates, not {shares.size}")
    for share in shares.ravel():
        number(share, f"{what} (a decimal: 0.7 for 70%)", low=low, high=high)
    return np.broadcast_to(shares, (count,))


def place_of(times: Array, time: Any) -> Any:
    """The place of the first of ``times`` that is at or after ``time``."""
    return np.searchsorted(times, time - SAME_TIME)
