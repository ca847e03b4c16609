"""Daily closes, by date and name."""

from typing import Any

import numpy as np
import pandas as pd

from corrmodels import CorrModelsError
from corrmodels.toolkit import jump_notes, warn
from corrmodels_desk._readers.closes.found import Found, Reading
from corrmodels_desk._readers.closes.letters import spelt_out
from corrmodels_desk._readers.closes.long import long_form
from corrmodels_desk._readers.closes.wide import wide_form
from corrmodels_desk._tables.dates import dates
from corrmodels_desk._tables.load import load_sheet
from corrmodels_desk._tables.settings import Settings
from corrmodels_desk._tables.sheet import Sheet
from corrmodels_desk._tables.text import FilePath


def read_history(path: FilePath, **settings: Any) -> pd.DataFrame:
    """Daily closes from a CSV, TSV or Excel file, by increasing date and by name, with NaN in the gaps.

    The file has a row for each date and name, as from tidyquant, CRSP, Compustat, Stooq or an exchange; or columns
    for each name, under rows of names, fields and currencies or headings such as ``ACME.Close``, as from yfinance,
    quantmod, Bloomberg or Datastream; or a row for each name. Each name may have its own column of dates.
    One name's bars, such as Polygon's ``t,o,h,l,c,v``, take the ticker that starts the file's name: ``ACME.csv``.

    An adjusted close is preferred, and CRSP's and Compustat's are divided by their factor for splits.
    ``attrs["notes"]`` says what was chosen, and ``columns={"close": "Close"}`` chooses otherwise. A close that looks
    like a change of unit or a split gives a warning, and is kept. ``settings`` are those of ``read_vols``.
    """
    closes = _closes(path, Settings.checked(settings, "read_history"), adjusted=True)
    for note in jump_notes(closes):
        warn(f"{path}: {note}")
        closes.attrs["notes"] += (note,)
    return closes


def read_fixings(path: FilePath, **settings: Any) -> pd.DataFrame:
    """As ``read_history``, but a contract fixes on the close that traded, never on an adjusted one.

    Jumps are sought when a trade is priced, among its own names and dates.
    """
    return _closes(path, Settings.checked(settings, "fixings"), adjusted=False)


def _closes(path: FilePath, settings: Settings, adjusted: bool) -> pd.DataFrame:
    reading = Reading(spelt_out(load_sheet(path, settings, ("history", "closes", "prices"))), adjusted)
    closes = _by_date_and_name(reading.sheet, long_form(reading) or wide_form(reading))
    closes.attrs["notes"] = tuple(reading.notes)
    return closes


def _by_date_and_name(sheet: Sheet, found: Found) -> pd.DataFrame:
    days = dates(sheet, found.dates)
    given = np.flatnonzero(np.isfinite(found.closes))
    if not given.size:
        raise CorrModelsError(f"{sheet.source} holds no closes")
    rows, index = pd.factorize(np.array(days, dtype=object)[given], sort=True)
    names = {name: k for k, name in enumerate(dict.fromkeys([*found.headed, *found.names]))}
    columns = np.array([names[name] for name in found.names])
    table = np.full((len(index), len(names)), np.nan)
    places, first = np.unique(rows * len(names) + columns[given], return_index=True)
    table.flat[places] = found.closes[given[first]]
    for k in given[table[rows, columns[given]] != found.closes[given]]:
        raise sheet.error(
            found.cells[k], f"is a second close of {found.names[k]} on {days[k]}, and differs from the first"
        )
    return pd.DataFrame(table, pd.to_datetime(list(index)).rename("date"), list(names))
