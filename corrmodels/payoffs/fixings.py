"""A payoff's table of past prices."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from corrmodels._checks import Array, listing, number
from corrmodels._errors import CorrModelsError
from corrmodels._labels import Names
from corrmodels.market.market import Market
from corrmodels.market.times import DAYS_PER_YEAR, with_stamps_as_days

_SAME_FIXING = 0.25 / DAYS_PER_YEAR


class Fixings:
    """A payoff's fixings by time and name. A blank cell is a missing fixing.

    A table of closes is read in place, so that the trades of a book can share one.
    """

    def __init__(self, given: Any, market: Market, names: Names) -> None:
        self.market, self.names = market, names
        self.index_name = market.index.name if market.index else "index"
        if isinstance(given, pd.DataFrame) and len(set(map(str, given.columns))) == given.shape[1]:
            times, labels, self._cells = _times_of(given.index, market), list(map(str, given.columns)), given.to_numpy()
        elif given is None or isinstance(given, Mapping | pd.DataFrame):
            rows = list(given.iterrows() if isinstance(given, pd.DataFrame) else (given or {}).items())
            times = _times_of([date for date, _ in rows], market)
            labels, self._cells = _as_table([self._by_name(row) for _, row in rows])
        else:
            raise CorrModelsError("fixings must be {date: {name: price}}, or a DataFrame indexed by date")
        self._columns = {label: k for k, label in enumerate(labels)}
        self._order = np.argsort(times, kind="stable")
        self._times = times[self._order]
        self.has_past = bool((times < -_SAME_FIXING).any())

    def _by_name(self, row: Any) -> dict[str, Any]:
        if hasattr(row, "items"):
            return {str(name): value for name, value in row.items() if not pd.isna(value)}
        if np.shape(row) != (len(self.names),):
            raise CorrModelsError(
                f"each date in fixings needs prices by name, or one for each of {listing(self.names)}"
            )
        return dict(zip(self.names, row, strict=True))

    def _at(self, time: float, names: Iterable[str]) -> dict[str, Any]:
        first, end = self._times.searchsorted((time - _SAME_FIXING, time + _SAME_FIXING)).tolist()
        if end > first + 1:
            raise CorrModelsError(f"fixings holds {self.market.describe_time(time)} more than once")
        if end == first:
            return {}
        row = self._order[first]
        cells = ((name, self._cells.item(row, self._columns[name])) for name in names if name in self._columns)
        return {name: cell for name, cell in cells if not pd.isna(cell)}

    def _checked(self, cell: Any, what: str, time: float) -> float:
        if type(cell) is float and 0 < cell < math.inf:  # a long past has too many to word a message for each
            return cell
        return number(cell, f"{what} on {self.market.describe_time(time)}", positive=True)

    def prices(self, time: float) -> dict[str, float]:
        """Those of the payoff's assets that are given."""
        given = self._at(time, self.names)
        return {name: self._checked(cell, f"the fixing of {name}", time) for name, cell in given.items()}

    def index_level(self, time: float) -> float | None:
        if self.index_name not in self._columns and "index" not in self._columns:
            return None
        given = self._at(time, (self.index_name, "index"))
        level = given.get(self.index_name, given.get("index"))
        return None if level is None else self._checked(level, "the index", time)

    def series(self, name: str, start: float, end: float) -> tuple[Array, Array]:
        """The times and prices of a name or of the index, without the cells that hold no price."""
        column = self._columns.get(name, self._columns.get("index") if name == self.index_name else None)
        if column is None:
            return np.empty(0), np.empty(0)
        span = slice(*self._times.searchsorted((start - _SAME_FIXING, end + _SAME_FIXING)))
        prices = self._cells[self._order[span], column]
        if prices.dtype != float:
            prices = np.array([cell if isinstance(cell, Real) else np.nan for cell in prices], dtype=float)
        given = (prices > 0) & (prices < np.inf)
        return self._times[span][given], prices[given]

    def _filled(self, names: Iterable[str]) -> np.ndarray:
        """By row, in order of time, whether any of ``names`` has a fixing."""
        columns = [self._columns[name] for name in names if name in self._columns]
        return pd.notna(self._cells[:, columns]).any(axis=1)[self._order]

    def is_blank(self, times: Array, on_index: bool = False) -> np.ndarray:
        """For each of ``times``, whether it has no fixing of any of the payoff's assets, or else of the index."""
        filled = self._times[self._filled((self.index_name, "index") if on_index else self.names)]
        return filled.searchsorted(times - _SAME_FIXING) == filled.searchsorted(times + _SAME_FIXING)

    def check_spelling(self) -> None:
        """Today's spots stand in for missing fixings, which would hide a misspelt name."""
        strangers = sorted(self._at(0.0, self._columns.keys() - {*self.market.names, self.index_name, "index"}))
        absent = [name for name in self.names if not self._filled([name]).any()] if strangers else []
        if absent:
            raise CorrModelsError(
                f"today's fixings name {listing(strangers)}, which the market lacks, and never {listing(absent)}; "
                "use the market's names"
            )


def _times_of(dates: Any, market: Market) -> Array:
    if isinstance(dates, pd.DatetimeIndex) and market.date is not None and not dates.hasnans and dates.is_normalized:
        days = dates.tz_localize(None).to_numpy().astype("datetime64[D]") - np.datetime64(market.date)
        return days.astype(float) / DAYS_PER_YEAR
    return np.array([market.time(date, "a date in fixings") for date in with_stamps_as_days(dates, "fixings")])


def _as_table(rows: list[dict[str, Any]]) -> tuple[list[str], np.ndarray]:
    """The names, and cells by row and name. Each stays as it was given, to be checked if it is read."""
    labels = list(dict.fromkeys(name for row in rows for name in row))
    cells = np.fromiter((row.get(name) for row in rows for name in labels), dtype=object)
    return labels, cells.reshape(len(rows), len(labels))
