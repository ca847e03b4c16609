"""Each name's quoted forwards and dividends."""

import datetime
import re
from collections.abc import Mapping, Sequence

import numpy as np

from corrmodels import CorrModelsError, Dividend
from corrmodels.toolkit import SAME_TIME, year_fraction
from corrmodels_desk._context import prefixed
from corrmodels_desk._tables.dates import expiries
from corrmodels_desk._tables.header import EXPIRY, NAME, Table, names, read_table
from corrmodels_desk._tables.numbers import Scale, fractions, in_percent, numbers, positive_numbers, refuse_split_number
from corrmodels_desk._tables.sheet import Sheet

_FORWARDS = {
    "name": NAME,
    "expiry": EXPIRY,
    "forward": "forward > fwd forwardprice future futures futureprice futuresprice > price settle close",
}
_DIVIDENDS = {
    "name": NAME,
    "date": "exdate exdividenddate exdivdate > date > days years time",
    "cash": "cash > amount dividend cashdividend",
    "proportional": "proportional > proportionaldividend proportion",
}
_PROPORTION = Scale("a proportional dividend", quantile=1.0, decimal_to=0.2, percent_above=1.0)


def times_in(table: Table, column: str, today: datetime.date) -> list[float]:
    when = expiries(table.sheet, table[column], table.heading(column), today)
    return [year_fraction(value, today, column) for value in when]


def read_forwards(sheet: Sheet, today: datetime.date, spots: Mapping[str, float]) -> dict[str, dict[float, float]]:
    """Each name's forwards by time, without those that have expired."""
    table = read_table(sheet, _FORWARDS, list(_FORWARDS))
    if not table.body:
        raise CorrModelsError(f"{sheet.source} has no rows under its header; fill it in, or remove it")
    levels = positive_numbers(sheet, table["forward"], "a forward")
    rows = zip(names(sheet, table["name"], list(spots)), times_in(table, "expiry", today), levels, strict=True)
    forwards: dict[str, dict[float, float]] = {}
    for cell, (name, t, level) in zip(table["forward"], rows, strict=True):
        if abs(np.log(level / spots[name])) > 0.5 + 0.2 * abs(t):
            raise sheet.error(cell, f"is too far from the spot of {name}, {spots[name]:g}, to be its forward")
        if t > SAME_TIME and forwards.setdefault(name, {}).setdefault(t, level) != level:
            raise sheet.error(cell, f"is a second forward of {name} for that expiry, and differs from the first")
    return forwards


def read_dividends(
    sheet: Sheet, today: datetime.date, known: Sequence[str], notes: list[str]
) -> dict[str, list[Dividend]]:
    table = read_table(sheet, _DIVIDENDS, ["name", "date", "cash|proportional"])
    notes += table.unread_notes
    if not table.body:
        notes.append(f"{sheet.source} lists no dividends")
    _refuse_split_amounts(table)
    cash = proportional = np.full(len(table.body), np.nan)
    if "cash" in table:
        if re.search(r"\b([Cc]ents?|[Pp]ence|GB[pX])\b|\([cp]\)", table.heading("cash")):
            heading = table.header.cell(table.places["cash"])
            raise sheet.error(heading, "may not be in the unit of the spots; give amounts that are, headed cash")
        cash = numbers(sheet, table["cash"], "a cash dividend", required=False)
        for k in np.flatnonzero(in_percent(table["cash"])):
            raise sheet.error(table["cash"][k], "is not cash; put it in a column named proportional")
    if "proportional" in table:
        proportional = fractions(sheet, table["proportional"], _PROPORTION, table.heading("proportional"))
    rows = zip(names(sheet, table["name"], known), times_in(table, "date", today), cash, proportional, strict=True)
    dividends: dict[str, list[Dividend]] = {}
    for cell, (name, t, *amounts) in zip(table["date"], rows, strict=True):
        if np.isnan(amounts).all():
            raise sheet.error(cell, "is the date of a dividend with no amount")
        if t <= 0:
            notes.append(f"{sheet.where(cell)}: this dividend of {name} has gone ex, and moves no forward")
        with prefixed(f"{sheet.source}, row {cell.row}"):
            paid = Dividend(t, *np.nan_to_num(amounts).tolist())
        if any(earlier.time == t > 0 for earlier in dividends.setdefault(name, [])):
            raise sheet.error(cell, f"is the date of two dividends of {name}; give their sum on one row")
        dividends[name].append(paid)
    return dividends


def _refuse_split_amounts(table: Table) -> None:
    """The cell after an amount is often empty, so a decimal comma can spill into it unseen."""
    amounts = {table.places[amount] for amount in ("cash", "proportional") if amount in table}
    for column in sorted(amounts - {table.places["name"] - 1, table.places["date"] - 1}):
        for row in table.body:
            if row.width > table.header.width or not row.cell(column + 1).text.endswith("%"):
                refuse_split_number(table.sheet, row, column, f"write {row.cell(column).text}.0")
