"""Dates and year fractions."""

import datetime
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from corrmodels._checks import number
from corrmodels._errors import CorrModelsError
from corrmodels.market.stamps import trading_days

Time = Any
"""Years from the valuation date, or a date: ``datetime``, NumPy, pandas, QuantLib or ISO text."""

DAYS_PER_YEAR = 365.0
TRADING_DAYS_PER_YEAR = 252
SAME_TIME = 1e-9
"""Times closer than this, in years, are one time."""


def as_date(value: Any, what: str) -> datetime.date | None:
    """``value`` as a date, or None if it is not of a date's type."""
    try:
        if hasattr(value, "to_date"):  # QuantLib's Date, which the core does not import
            value = value.to_date()
        elif isinstance(value, np.datetime64):
            value = pd.Timestamp(value)
        elif isinstance(value, str):
            value = datetime.date.fromisoformat(value)
        if value is pd.NaT:
            raise ValueError("not a time")
    except (ValueError, RuntimeError) as error:
        raise CorrModelsError(f"{what} must be years or a date such as 2030-06-21, not {value!r}") from error
    if isinstance(value, datetime.datetime):
        return trading_days([value], what)[0] if value.tzinfo else value.date()
    return value if isinstance(value, datetime.date) else None


def with_stamps_as_days(times: Iterable[Time], what: str) -> list[Time]:
    """Time stamps are read together, since the weekdays of some tell what the others stand for."""
    times = list(times)
    if all(isinstance(each, datetime.datetime) and each is not pd.NaT for each in times):
        return trading_days(times, what)
    return times


def year_fraction(value: Time, today: datetime.date | None, what: str) -> float:
    """Years from ``today`` on Actual/365 Fixed; negative for the past."""
    if type(value) is float and math.isfinite(value):  # a book of daily trades has a great many
        return value
    date = value if type(value) is datetime.date else as_date(value, what)
    if date is None:
        return number(value, what)
    if today is None:
        raise CorrModelsError(
            f"{what} is the date {date}, but there is no valuation date; give the market a date, or use years"
        )
    return (date - today).days / DAYS_PER_YEAR
