"""Daily closes: a column for each name, or a row for each date and name."""

from typing import Any

import numpy as np
import pandas as pd

from corrmodels._errors import CorrModelsError
from corrmodels_desk._tables import header
from corrmodels_desk._tables.dates import dates, is_date
from corrmodels_desk._tables.header import NAME, plain
from corrmodels_desk._tables.load import load_sheet
from corrmodels_desk._tables.numbers import positive_numbers
from corrmodels_desk._tables.settings import Settings
from corrmodels_desk._tables.sheet import Cell, Sheet
from corrmodels_desk._tables.text import FilePath

_DATE = "date > dates tradedate day datetime timestamp time"
_AS_TRADED = {"date": _DATE, "name": NAME, "close": "close > closeprice price last pxlast"}
_ADJUSTED = _AS_TRADED | {"close": f"adjclose adjustedclose > {_AS_TRADED['close']}"}


def read_history(path: FilePath, **settings: Any) -> pd.DataFrame:
    """Daily closes from a CSV, TSV or Excel file, by increasing date and by name, with NaN in the gaps.

    The file has a column of dates and one for each name, or the columns ``date``, ``name`` and ``close``.
    An adjusted close is preferred. ``settings`` are those of ``read_vols``.
    """
    return _closes(path, Settings.checked(settings, "read_history"), _ADJUSTED)


def read_fixings(path: FilePath, **settings: Any) -> pd.DataFrame:
    """As ``read_history``, but a contract fixes on the close that traded, never on an adjusted one."""
    return _closes(path, Settings.checked(settings, "fixings"), _AS_TRADED)


def _closes(path: FilePath, settings: Settings, columns: header.Columns) -> pd.DataFrame:
    sheet = load_sheet(path, settings, ("history", "closes", "prices"))
    if header.find_table(sheet, _ADJUSTED, list(columns)):  # long form, whichever close it has
        table = header.read_table(sheet, columns, list(columns))
        days, names, cells = dates(sheet, table["date"]), header.names(sheet, table["name"]), table["close"]
        closes = positive_numbers(sheet, cells, "a close", required=False)
    else:
        days, names, cells, closes = _wide_form(sheet)
    frame = pd.DataFrame({"date": pd.to_datetime(days), "name": names, "close": closes}).dropna()
    if frame.empty:
        raise CorrModelsError(f"{sheet.source} holds no closes")
    frame = frame.drop_duplicates()
    for k in frame.index[frame.duplicated(["date", "name"])]:
        raise sheet.error(cells[k], f"is a second close of {names[k]} on {days[k]}, and differs from the first")
    wide = frame.pivot(index="date", columns="name", values="close")
    return wide.reindex(columns=list(dict.fromkeys(names))).rename_axis(columns=None)


def _wide_form(sheet: Sheet) -> tuple[list[Any], list[str], list[Cell], np.ndarray]:
    position, date_column = _header(sheet)
    top, body = sheet.rows[position], header.body_under(sheet, position)
    used = {k for row in body for k in row.filled} | set(top.filled)
    columns = [k for k in sorted(used) if k > date_column or (k < date_column and top.cell(k).text)]
    names = header.distinct_names(sheet, top.cells(columns))
    if {"open", "high", "low"} <= set(map(plain, names)):
        raise sheet.error(top.cell(columns[0]), "starts the bars of one name; give a column of closes for each name")
    by_name = [[row.cell(k) for row in body] for k in columns]
    closes = [positive_numbers(sheet, cells, "a close", required=False) for cells in by_name]
    return (
        dates(sheet, [row.cell(date_column) for row in body]) * len(names),
        [name for name in names for _ in body],
        [cell for cells in by_name for cell in cells],
        np.ravel(closes),
    )


def _header(sheet: Sheet) -> tuple[int, int]:
    """The header's place among the rows, and the column of dates."""
    rows = sheet.rows[: header.MAX_TITLE_ROWS]
    for k, row in enumerate(rows):
        named = header.match_columns(sheet, row, _ADJUSTED).get("date")
        if named and len(row.filled) > 1 and not is_date(row.cell(named[0] + 1).text):
            return k, named[0]
    for k, row in enumerate(rows):
        if len(row.filled) > 1 and is_date(row.texts[row.filled[0]]):
            if k == 0:
                break
            return k - 1, row.filled[0]
    raise CorrModelsError(f"{sheet.source} needs a row of names above a column of dates")
