"""Vols and option prices by expiry and strike: in long form, or as a grid either way round."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels.calibration._days import AS_OF
from corrmodels.market.times import as_date
from corrmodels_desk._tables import header
from corrmodels_desk._tables.dates import dates, expiries, is_date, is_tenor
from corrmodels_desk._tables.header import EXPIRY, NAME, Table, find_table, names, plain
from corrmodels_desk._tables.load import load_sheet
from corrmodels_desk._tables.numbers import (
    Scale,
    fractions,
    hundredths,
    in_percent,
    is_missing,
    is_number,
    numbers,
    says_percent,
)
from corrmodels_desk._tables.settings import Settings
from corrmodels_desk._tables.sheet import Cell, Row, Sheet
from corrmodels_desk._tables.text import FilePath

VOL = Scale("a vol", quantile=0.5, decimal_to=2.0, percent_above=4.0)
# "Vol" does not win over "IV", beside which it is usually the volume.
VOL_HEADINGS = "vol impliedvol impliedvolatility iv ivol implvol impvol volatility sigma blackvol > midvol midiv"
VOL_TITLES = ("impliedvols", "impliedvol", "impliedvolatility", "impliedvolatilities", "vols")

_STRIKE = (
    "strike > strikeprice strikes exerciseprice level k > moneyness relativestrike forwardmoneyness "
    "fwdmoneyness kf strikeforward spotmoneyness ks strikespot"
)
_OTHER_STRIKES = re.compile(r"delta|\b(log|ln)|\b(s|f|spot|fwd|forward) ?/ ?(k|strike)\b", re.IGNORECASE)
_AXES = {"name": NAME, "expiry": EXPIRY, "strike": _STRIKE, "as_of": " > ".join(AS_OF)}
_TRADES = {
    "type": "type > optiontype opttype callput putcall cp pc cpflag right kind",
    "price": "price > optionprice premium > mid midprice mark > settle settlement settleprice "
    "settlementprice > close closeprice last lastprice ltp",
    "volume": "volume > tradedvolume totalvolume contracts",
}
_KINDS = dict.fromkeys(["call", "calls", "c", "ce"], "call") | dict.fromkeys(["put", "puts", "p", "pe"], "put")


@dataclass(frozen=True)
class Quotes:
    """``frame`` is indexed by the file's row numbers, and ``strikes`` are the cells of its strikes.

    ``basis`` is what the column ``strike`` holds: ``absolute`` levels, shares of the ``spot`` or ``forward``,
    ``moneyness`` that could be either share, or ``unlabelled`` numbers.
    """

    sheet: Sheet
    frame: pd.DataFrame
    strikes: list[Cell]
    basis: str


def read_vols(path: FilePath, *, date: Any = None, **settings: Any) -> pd.DataFrame:
    """Implied vols from a CSV, TSV or Excel file, in long form or as a grid either way round.

    Returns one row for each quote, indexed by its row in the file: ``expiry`` (a date, or years), ``strike``
    or ``moneyness``, and ``vol`` as a decimal; also ``name``, ``type``, ``price``, ``volume`` and ``as_of``
    where the file has them. In a grid, an empty cell or 0 is no quote. Tenors become dates if ``date`` is given,
    and years otherwise. ``settings`` say what a file leaves in doubt; an error names the one that is needed.
    """
    sheet = load_sheet(path, Settings.checked(settings, "read_vols"), VOL_TITLES)
    quotes = vol_quotes(sheet, as_date(date, "date"))
    strike = quotes.frame["strike"]
    around_one = quotes.basis == "unlabelled" and strike.min() <= 1 <= strike.max() <= 5
    relative = around_one or quotes.basis not in ("absolute", "unlabelled")
    return quotes.frame.rename(columns={"strike": "moneyness"} if relative else {})


def vol_quotes(sheet: Sheet, today: datetime.date | None, known: Sequence[str] | None = None) -> Quotes:
    return _vols(sheet, _AXES | {"vol": VOL_HEADINGS} | _TRADES, today, known)


def local_vol_points(sheet: Sheet, today: datetime.date | None, known: Sequence[str]) -> Quotes:
    axes = _AXES | {"strike": f"level > spotlevel spot s > {_STRIKE}"}
    return _vols(sheet, axes | {"vol": "localvol > localvolatility lv > vol volatility sigma"}, today, known)


def price_quotes(sheet: Sheet, today: datetime.date | None, known: Sequence[str]) -> Quotes:
    columns = _AXES | _TRADES | {"bid": "bid bidprice", "ask": "ask offer askprice"}
    table = header.read_table(sheet, columns, ["expiry", "strike", "type", "price|bid", "price|ask"])
    quotes = _long_form(table, today, known)
    if "price" not in table:
        bid, ask = (numbers(sheet, table[side], "a price", required=False) for side in ("bid", "ask"))
        quotes.frame["price"] = np.where((bid > 0) & (ask >= bid), (bid + ask) / 2, np.nan)
    return quotes


def _vols(sheet: Sheet, columns: header.Columns, today: datetime.date | None, known: Sequence[str] | None) -> Quotes:
    required = ["expiry", "strike", "vol"]
    if table := find_table(sheet, columns, required):
        return _long_form(table, today, known)
    for position, row in enumerate(sheet.rows[: header.MAX_TITLE_ROWS]):
        if len(header.match_columns(sheet, row, columns).keys() & set(required)) > 1 and not _grid_axis(row):
            break
        if _grid_axis(row) and not _is_dated_title(sheet, position):
            return _grid(sheet, position, today, known)
    raise header.missing_header(sheet, columns, required)


def _long_form(table: Table, today: datetime.date | None, known: Sequence[str] | None) -> Quotes:
    sheet, data = table.sheet, dict[str, Any]()
    if not table.body:
        raise CorrModelsError(f"{sheet.source} has no rows under its header")
    if "name" in table:
        data["name"] = names(sheet, table["name"], known)
    _require_strikes(sheet, table.header.cell(table.places["strike"]))
    data["expiry"] = expiries(sheet, table["expiry"], table.heading("expiry"), today)
    data["strike"], basis = _strikes(sheet, table["strike"], table.heading("strike"))
    if "vol" in table:
        data["vol"] = fractions(sheet, table["vol"], VOL, table.heading("vol"), data.get("name"))
    if "type" in table:
        for cell in table["type"]:
            if cell.text.lower() not in _KINDS and (cell.text or "vol" not in table):
                raise sheet.error(cell, "is not an option's type; write call or put")
        data["type"] = [_KINDS.get(cell.text.lower()) for cell in table["type"]]
    for column in ("price", "volume"):
        if column in table:
            data[column] = numbers(sheet, table[column], f"a {column}", required=False)
            for k in np.flatnonzero(in_percent(table[column])):
                raise sheet.error(table[column][k], f"is in percent, which a {column} cannot be")
    if "as_of" in table and table.places["as_of"] != table.places["expiry"]:
        dated = [cell for cell in table["as_of"] if not is_missing(cell.text)]
        days = dict(zip(dated, dates(sheet, dated), strict=True))
        data["as_of"] = [days.get(cell) for cell in table["as_of"]]
    return Quotes(sheet, _framed(data, table["strike"]), table["strike"], basis)


def _framed(data: dict[str, Any], cells: Sequence[Cell]) -> pd.DataFrame:
    return pd.DataFrame(data).set_axis(pd.Index([cell.row for cell in cells], name="row"))


def _require_strikes(sheet: Sheet, heading: Cell) -> None:
    if _OTHER_STRIKES.search(heading.text):
        raise sheet.error(heading, "is not an axis that can be read; give strikes, or strike over spot or forward")


def _strikes(sheet: Sheet, cells: Sequence[Cell], heading: str) -> tuple[Array, str]:
    """Strikes, or moneyness as a decimal, and their basis."""
    cells = [cell._replace(text="100%") if cell.text.upper() == "ATM" else cell for cell in cells]
    values, marked, words = numbers(sheet, cells, "a strike"), in_percent(cells), heading.lower()
    basis = sheet.settings.strikes
    if basis is None:
        if marked.all() or says_percent(words) or re.search("moneyness|relative|k ?/ ?[fs]|strike ?/", words):
            of_forward, of_spot = re.search(r"forward|fwd|/ ?f\b", words), re.search(r"spot|/ ?s\b", words)
            basis = "forward" if of_forward else "spot" if of_spot else "moneyness"
        else:
            basis = "unlabelled" if plain(heading) in ("", "k") else "absolute"
    if basis in ("absolute", "unlabelled"):
        for k in np.flatnonzero(marked):
            raise sheet.error(cells[k], f"is a share among strikes; {sheet.settings.remedy('strikes')}")
    else:
        if not marked.all() and np.median(values[~marked]) > 5:
            values[~marked] = hundredths(values[~marked])
        for k in np.flatnonzero((values <= 0) | (values > 20)):
            raise sheet.error(cells[k], "is not a moneyness, which is the strike's share of the spot or forward")
    return values, basis


def _is_point(text: str) -> bool:
    return is_number(text) or is_date(text) or is_tenor(text) or text.upper() == "ATM"


def _grid_axis(row: Row) -> list[int]:
    """The columns of the strikes or expiries that end ``row``."""
    columns = row.filled
    start = max((k for k, column in enumerate(columns) if not _is_point(row.texts[column])), default=-1) + 1
    return columns[start:] if start <= 2 else []


def _is_dated_title(sheet: Sheet, position: int) -> bool:
    """A row such as "As of, 2030-06-21" is narrower than the grid under it."""
    return len(sheet.rows[position].texts) < len(sheet.rows[-1].texts) and len(sheet.rows[position].filled) <= 2


def _grid(sheet: Sheet, position: int, today: datetime.date | None, known: Sequence[str] | None) -> Quotes:
    top, body = sheet.rows[position], header.body_under(sheet, position)
    columns = _grid_axis(top)
    side = sorted({k for row in body for k in row.filled} - set(columns))
    if not body or len(side) not in (1, 2) or side[-1] > columns[0]:
        raise sheet.error(
            top.cell(columns[0]),
            "seems to start a grid's header, but a grid needs a column of strikes or expiries on its left, "
            "and a heading over every column of vols",
        )
    if len(side) == 2 and plain(top.cell(side[1]).text) in NAME.split():
        side.reverse()
    across, down = top.cells(columns), [row.cell(side[-1]) for row in body]
    corner = top.cell(side[-1])
    _require_strikes(sheet, corner)
    strikes_down, strike_heading, expiry_heading = _orientation(sheet, corner, down, across, len(side) == 2)

    cells = [cell for row in body for cell in row.cells(columns)]
    i, j = np.divmod(np.arange(len(cells)), len(columns))
    (strike_cells, of_strike), (expiry_cells, of_expiry) = ((down, i), (across, j))[:: 1 if strikes_down else -1]
    data: dict[str, Any] = {}
    if len(side) == 2:
        data["name"] = np.array(names(sheet, [row.cell(side[0]) for row in body], known))[i].tolist()
    data["expiry"] = expiries(sheet, expiry_cells, expiry_heading, today).to_numpy()[of_expiry]
    strikes, basis = _strikes(sheet, strike_cells, strike_heading)
    data["strike"] = strikes[of_strike]
    data["vol"] = fractions(sheet, cells, VOL, groups=data.get("name"))
    quoted = np.abs(data["vol"]) > 0
    if not quoted.any():
        raise CorrModelsError(f"{sheet.source} has no vols in its grid")
    return Quotes(sheet, _framed(data, cells)[quoted], [strike_cells[k] for k in of_strike[quoted]], basis)


def _axis_named(label: str) -> str | None:
    if plain(label) in EXPIRY.split() or re.search("expir|maturit|tenor", label.lower()):
        return "expiry"
    return "strike" if plain(label) in _STRIKE.split() or re.search("strike|moneyness", label.lower()) else None


def _orientation(
    sheet: Sheet, corner: Cell, down: list[Cell], across: list[Cell], named: bool
) -> tuple[bool, str, str]:
    """Whether strikes run down the side, and what the corner calls the strikes and the expiries.

    A corner with one label may mean its row or its column, unless the grid is ``named`` by another column.
    """

    def spelt_as_times(cells: list[Cell]) -> bool:
        return any(not is_number(c.text) and (is_date(c.text) or is_tenor(c.text)) for c in cells)

    parts = [part.strip() for part in re.split(r"\\|\|| vs\.? | by | x ", corner.text)]
    if len(parts) == 1 and {_axis_named(part) for part in corner.text.split("/")} == {"strike", "expiry"}:
        parts = [part.strip() for part in corner.text.split("/")]
    labels = {_axis_named(part): part for part in parts}
    rows = sheet.settings.rows
    if rows is None and spelt_as_times(down) != spelt_as_times(across):
        rows = "expiry" if spelt_as_times(down) else "strike"
    if rows is None and in_percent(down).any() != in_percent(across).any():
        rows = "strike" if in_percent(down).any() else "expiry"
    if rows is None and (named or len(parts) > 1):
        rows = _axis_named(parts[0])
    if rows is None:
        raise sheet.error(
            corner, f"does not say whether the grid's rows are strikes or expiries; {sheet.settings.remedy('rows')}"
        )
    # In a corner, a bare T marks the axis and says nothing of its unit.
    expiry_heading = labels.get("expiry", "")
    return rows == "strike", labels.get("strike", ""), "" if plain(expiry_heading) == "t" else expiry_heading
