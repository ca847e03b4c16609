"""Terms that many payoffs share."""

import datetime
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from corrmodels._checks import Array, flag, number, one_of
from corrmodels._errors import CorrModelsError
from corrmodels._labels import split_vector
from corrmodels.engine.grid import increasing_times
from corrmodels.market.market import Market
from corrmodels.market.times import DAYS_PER_YEAR, SAME_TIME, TRADING_DAYS_PER_YEAR, Time, as_date


def check_time(value: Time, what: str) -> None:
    if as_date(value, what) is None:
        number(value, what)


def check_start(start: Time | None, relative: bool = True) -> None:
    if start is not None:
        check_time(start, "start_date")
    if not flag(relative, "relative") and start is not None and start != 0:
        raise CorrModelsError("start_date sets the base of performances, so it needs relative=True")


def start_time(market: Market, start: Time | None) -> float:
    """A trade with no ``start_date`` starts today."""
    return 0.0 if start is None else market.time(start, "start_date")


def check_option(kind: str, strike: float, maturity: Time) -> None:
    one_of(kind, "kind", ("call", "put"))
    number(strike, "strike")
    check_time(maturity, "maturity")


def vanilla(kind: str, underlying: ArrayLike, strike: ArrayLike) -> Array:
    gain = np.subtract(underlying, strike)
    return np.maximum(gain if kind == "call" else -gain, 0.0)


def weighted_sum(values: Array, weights: Array) -> Array:
    """``values @ weights``, without BLAS, whose last bits can depend on its number of threads."""
    return np.einsum("pi,i->p", values, weights)


def assets_of(weights: Any, assets: Sequence[str] | None) -> Sequence[str] | None:
    """A payoff's assets: those given, or else those that its weights name."""
    labels = split_vector(weights, "weights")[1]
    return labels if assets is None else assets


def period(market: Market, start: Time | None, maturity: Time) -> tuple[float, float]:
    first, last = start_time(market, start), market.time(maturity, "maturity")
    if last <= SAME_TIME and last <= first:
        raise CorrModelsError(f"it expired on {market.describe_time(last)}")
    if last <= first + SAME_TIME:
        raise CorrModelsError(
            f"maturity, {market.describe_time(last)}, must come after start_date, {market.describe_time(first)}"
        )
    return first, last


def daily_times(
    market: Market, start: Time | None, maturity: Time, schedule: Sequence[Time] | None = None, spans: bool = True
) -> Array:
    """``start``, ``maturity`` and the days between: those of ``schedule``, if there is one.

    Otherwise the future has 252 evenly spaced days a year, and the past has every weekday. If the
    schedule ``spans`` the period, as one of returns does, a long gap at either end is an error.
    """
    first, last = period(market, start, maturity)
    if schedule is not None:
        days = increasing_times(schedule, market.date, "schedule")
        if days[0] < first - SAME_TIME or days[-1] > last + SAME_TIME:
            raise CorrModelsError(
                "schedule must lie between start_date and maturity; give start_date for a running trade"
            )
        gap = max(days[0] - first, last - days[-1])
        if spans and days.size > 1 and gap > np.diff(days).max() + 7 / DAYS_PER_YEAR:
            raise CorrModelsError(
                f"schedule runs from {market.describe_time(days[0])} to {market.describe_time(days[-1])}, "
                f"which leaves one return over {gap * DAYS_PER_YEAR:.0f} days; set start_date and maturity "
                "to its ends"
            )
        return np.concatenate([[first], days[(days > first + SAME_TIME) & (days < last - SAME_TIME)], [last]])
    if last - first > 400:
        raise CorrModelsError(f"{last - first:.6g} years is too long for daily observation")
    day = 1 / TRADING_DAYS_PER_YEAR
    days = day * np.arange(math.floor(first / day), math.ceil(last / day), dtype=np.float64)
    if market.date is not None and first < 0:
        days = np.append(weekdays(market.date, first, 0.0), days[days > 0])
    return with_ends(first, days, last)


def weekdays(today: datetime.date, first: float, last: float) -> Array:
    """The times of Mondays to Fridays, from ``first`` to ``last``."""
    days = np.arange(round(first * DAYS_PER_YEAR), round(last * DAYS_PER_YEAR) + 1)
    return days[np.is_busday(np.datetime64(today) + days)] / DAYS_PER_YEAR


def with_ends(first: float, days: Array, last: float) -> Array:
    """``first``, ``last``, and the ``days`` that are clear of both."""
    half = 0.5 / TRADING_DAYS_PER_YEAR
    return np.concatenate([[first], days[(days > first + half) & (days < last - half)], [last]])
