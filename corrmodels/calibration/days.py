"""A table of quotes is of one day."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from corrmodels._checks import Array, listing
from corrmodels._errors import CorrModelsError, warn

AS_OF = ("asof", "asofdate", "valuationdate", "quotedate", "pricingdate", "businessdate", "tradedate", "traddt", "date")
"""Headings of the day on which quotes were taken, without case or punctuation. The first that is there counts."""


def check_one_day(quotes: pd.DataFrame, what: str, today: datetime.date | None = None, unread: str = "") -> None:
    """Refuse a column of as-of dates that holds several, and warn if its one is not ``today``.

    ``unread`` says how to leave that column out.
    """
    places = {re.sub(r"[\W_]", "", str(column).lower()): k for k, column in enumerate(quotes.columns)}
    place = next((places[heading] for heading in AS_OF if heading in places), None)
    if place is None:
        return
    days = list(dict.fromkeys(map(_day, quotes.iloc[:, place].dropna().unique())))
    if len(days) > 1:
        raise CorrModelsError(
            f"{what} are of {len(days)} days, {listing(map(str, days), most=3)}; "
            "keep the rows of the valuation date only, or if those dates mean something else, "
            + (unread or f"drop the column {quotes.columns[place]!r}")
        )
    if today and days and isinstance(days[0], datetime.date) and days[0] != today:
        warn(f"{what} are of {days[0]}, but are taken as those of the valuation date, {today}")


def _day(value: Any) -> datetime.date | str:
    text = re.sub(r"[ T]\d\d?:\d\d.*", "", str(value).strip())
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        return text


def check_quoted_once(quotes: pd.DataFrame, name: str, contracts: list[Array], values: Array) -> None:
    """Refuse two different positive ``values`` for one option. ``contracts`` are the columns that identify it."""
    quoted = pd.DataFrame(np.column_stack([*contracts, values]))[values > 0].dropna().round(9).drop_duplicates()
    keys = quoted.iloc[:, :-1]
    for second in keys.index[keys.duplicated()]:
        first = keys.eq(keys.loc[second]).all(axis=1).idxmax()
        sides = "" if "type" in quotes else ", and give a column type if these are a call and a put"
        raise CorrModelsError(
            f"{name} has two quotes for expiry {quotes['expiry'].iloc[second]} and strike "
            f"{quotes['strike'].iloc[second]}: {values[first]:g} in row {quotes.index[first]} and {values[second]:g} "
            f"in row {quotes.index[second]}; keep one day's quotes, one for each option{sides}"
        )
