"""Daily returns from a table of closes, with notes on whatever would bias a fit to them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from corrmodels._checks import Array, array, listing
from corrmodels._errors import CorrModelsError
from corrmodels._labels import Names, unique_names
from corrmodels.market.jumps import jump_notes
from corrmodels.market.stamps import trading_days
from corrmodels.market.times import DAYS_PER_YEAR, TRADING_DAYS_PER_YEAR

_STALE_SHARE = 0.1
"""Of a name's days. Filled gaps lower its correlations by up to their share; liquid stocks rest on under 3%."""
_LONGEST_REST = 15
"""In trading days. A longer one is a halt or a filled gap, and passes for a fall in correlation."""
_CALENDAR_SLACK = 0.15
_EARLIEST, _LATEST = 19000101, 21991231


def log_returns(closes: Any) -> tuple[Array, Names, list[str]]:
    """One-day log returns, the names, and the notes. A return that spans a name's gap is left out."""
    table = _in_order(_table(closes))
    names = unique_names(table.columns, "closes")
    if len(names) < 2:
        raise CorrModelsError("closes needs at least two names")
    values = array(table.replace({pd.NA: np.nan}), "closes", finite=False)
    for day, i in np.argwhere((values <= 0) | np.isinf(values)):
        raise CorrModelsError(
            f"the close of {names[i]} at {table.index[day]} is {values[day, i]:g}; "
            "closes must be positive prices, with NaN for a gap"
        )
    returns = np.diff(np.log(values), axis=0)
    said = reader_notes(closes)
    jumps = [note for note in jump_notes(pd.DataFrame(values, table.index, list(names))) if note not in said]
    return returns, names, jumps + _stale_notes(returns, names) + _calendar_notes(table.index)


def reader_notes(closes: Any) -> tuple[str, ...]:
    """What the reader of a file has already said of it."""
    notes = closes.attrs.get("notes") if isinstance(closes, pd.DataFrame) else None
    return notes if isinstance(notes, tuple) else ()


def _table(closes: Any) -> pd.DataFrame:
    if not isinstance(closes, pd.DataFrame | xr.DataArray | dict):
        closes = array(closes, "closes", finite=False)
    if np.ndim(closes) != 2:
        raise CorrModelsError("closes must be a table with a row for each day and a column for each name")
    table: Any = closes.to_pandas() if isinstance(closes, xr.DataArray) else pd.DataFrame(closes)
    if table.columns.nlevels > 1:
        raise CorrModelsError("closes has several levels of headings; select the closes, with one column for each name")
    if table.columns.equals(pd.RangeIndex(table.shape[1])):
        table = table.add_prefix("S")
    for column in table.columns:
        if str(column).strip().lower() == "date":
            table = table.set_index(column)
    return table.dropna(how="all")


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    """Rows by date. Other numbers than those like 20300621 are not known to be dates, so they must increase."""
    labels = table.index
    if not pd.api.types.is_numeric_dtype(labels):
        return _by_date(table)
    if len(labels) and _EARLIEST <= labels.min() <= labels.max() <= _LATEST:
        return _by_date(table.set_axis([f"{label:.0f}" for label in labels]))
    for k in np.flatnonzero(~(np.diff(labels.to_numpy(dtype=float)) > 0)):
        raise CorrModelsError(
            f"closes has row {labels[k + 1]} after row {labels[k]}; label the rows with dates, or with numbers "
            "that increase from the oldest"
        )
    return table


def _by_date(table: pd.DataFrame) -> pd.DataFrame:
    dates = pd.to_datetime(table.index.astype(str), format="ISO8601", errors="coerce", utc=True)
    for label in table.index[dates.isna()]:
        raise CorrModelsError(f"closes has a row labelled {label!r}; rows need dates such as 2030-06-21")
    for label in table.index[dates.duplicated()]:
        raise CorrModelsError(f"closes has more than one row for {label}")
    spacing = dates.sort_values().diff().median() / pd.Timedelta(days=1) if len(dates) > 1 else 1.0
    if not 0.9 < spacing < 2.1:
        raise CorrModelsError(f"the rows of closes are {spacing:.3g} days apart; they must be daily")
    days = trading_days([pd.Timestamp(label) for label in table.index.astype(str)], "closes")
    return table.set_axis(pd.DatetimeIndex(days)).iloc[dates.argsort()]


def _stale_notes(returns: Array, names: Names) -> list[str]:
    trading = returns[(np.abs(returns) > 0).any(axis=1)]
    shares = (trading == 0).sum(axis=0) / np.maximum(np.isfinite(trading).sum(axis=0), 1)
    rests = [np.diff(np.flatnonzero(np.r_[True, column != 0, True])).max() - 1 for column in trading.T]
    stale = [names[i] for i in np.flatnonzero((shares > _STALE_SHARE) | (np.array(rests) > _LONGEST_REST))]
    if not stale:
        return []
    return [
        f"the closes of {listing(stale)} repeat the day before's on up to {shares.max():.0%} of days, and "
        f"{max(rests)} in a row, which lowers their correlations; mark a gap with NaN, and do not fill it"
    ]


def _calendar_notes(labels: pd.Index) -> list[str]:
    if not isinstance(labels, pd.DatetimeIndex) or len(labels) < 2:
        return []
    yearly = (len(labels) - 1) * DAYS_PER_YEAR / ((labels[-1] - labels[0]) / pd.Timedelta(days=1))
    if abs(yearly / TRADING_DAYS_PER_YEAR - 1) < _CALENDAR_SLACK:
        return []
    return [
        f"closes has {yearly:.0f} rows a year, but kappa and a are for {TRADING_DAYS_PER_YEAR}; "
        "give a row for every trading day, and for no other"
    ]
