"""Closes with a row for each date and name."""

from dataclasses import replace
from functools import partial

import numpy as np

from corrmodels.toolkit import listing
from corrmodels_desk._readers.closes import vocabulary as words
from corrmodels_desk._readers.closes.found import Found, Reading, are_row_numbers, is_spelt_date
from corrmodels_desk._readers.closes.vocabulary import among, is_gap
from corrmodels_desk._tables import header
from corrmodels_desk._tables.header import Table
from corrmodels_desk._tables.numbers import is_number, numbers
from corrmodels_desk._tables.sheet import Cell, Row, Sheet

_FLAGS = {"true", "false", "yes", "no", "y", "n", "0", "1"}
_KEYS = {"date": words.DATE, "name": words.NAME}


def long_form(reading: Reading) -> Found | None:
    table = _table(reading)
    if table is None:
        return None
    for column, spellings in _KEYS.items():
        if others := [cell.text for cell in table.unused if among(cell.text, spellings)]:
            reading.note(f"the {column}s are {table.heading(column)!r}, not {listing(others)}")
    table = _ordinary_series(reading, _close_field(reading, table))
    table = replace(table, body=[row for row in table.body if _holds_something(table, row)])
    names = header.names(table.sheet, table["name"])
    cells = _close_cells(reading, table, names)
    if among(table.heading("close"), words.SIGNED_CLOSE):
        cells = _unsigned(reading, cells)
    closes = reading.prices(cells)
    factor = _beside(table, words.SPLIT_FACTOR)
    if reading.adjusted and factor and not among(table.heading("close"), words.ADJUSTED):
        factors = numbers(table.sheet, [row.cell(factor.column) for row in table.body], "a factor", required=False)
        closes /= np.where(factors > 0, factors, np.nan)
        reading.note(f"the closes are divided by {factor.text!r}, for splits")
    return Found(cells, closes, names, table["date"])


def _table(reading: Reading) -> Table | None:
    """The table, with the best column of closes that holds any."""
    columns = _KEYS | {"close": f"{reading.wanted} > {words.VALUE}"}
    for position, row in enumerate(reading.sheet.rows[: header.MAX_TITLE_ROWS]):
        names_a_field = any(among(text, words.VALUE) for text in row.texts) and not any(
            reading.is_set("close", text) for text in row.texts
        )
        sheet = _without_close_setting(reading.sheet) if names_a_field else reading.sheet
        found, below = header.match_columns(sheet, row, columns), sheet.rows[position + 1 : position + 21]
        names = [each.cell(found["name"][0]).text for each in below] if "name" in found else None
        if names is None or _are_not_names(names):
            continue
        has_close = any(map(reading.is_close, row.texts)) or ("close" in found and not all(map(is_number, names)))
        if not has_close and ("date" not in found or not names or any(map(is_number, names))):
            continue
        if "date" not in found:
            dated = [k for k in range(len(row.texts)) if below and is_spelt_date(below[0].cell(k).text)]
            if not dated or (dated[0] and len(dated) > 1) or dated[0] in (*found["name"], *found.get("close", ())):
                continue
            texts = ["date" if k == dated[0] else text for k, text in enumerate(row.texts)]
            row = row._replace(texts=texts)  # an index of dates or the only ones, whatever they are called
        sheet = replace(sheet, rows=[row, *sheet.rows[position + 1 :]])
        offered = row.cells(k for k in row.filled if reading.is_close(row.texts[k]))
        if not offered or any(among(row.texts[k], words.VALUE) for k in found.get("close", ())):
            return header.read_table(sheet, columns, list(columns))
        table = replace(header.read_table(_without_close_setting(sheet), _KEYS, list(_KEYS)), sheet=sheet)
        close = reading.best("each name", offered, partial(_has_prices, table))
        reading.note_fields([close.text], (cell.text for cell in offered))
        return replace(table, places=table.places | {"close": close.column})
    return None


def _close_cells(reading: Reading, table: Table, names: list[str]) -> list[Cell]:
    """A name with no adjusted closes, such as an index, has those that traded."""
    cells, traded = table["close"], _beside(table, "close")
    if traded is None or "close" in table.sheet.settings.columns or not among(table.heading("close"), words.ADJUSTED):
        return cells
    lacking = set(names) - {name for name, cell in zip(names, cells, strict=True) if not is_gap(cell.text)}
    if lacking:
        reading.note(f"the closes of {listing(sorted(lacking))} are {traded.text!r}, for want of adjusted ones")
    rows = zip(names, table.body, cells, strict=True)
    return [row.cell(traded.column) if name in lacking else cell for name, row, cell in rows]


def _without_close_setting(sheet: Sheet) -> Sheet:
    columns = {column: heading for column, heading in sheet.settings.columns.items() if column != "close"}
    return replace(sheet, settings=replace(sheet.settings, columns=columns))


def _are_not_names(names: list[str]) -> bool:
    """Tickers such as CODE and LAST may head columns of prices."""
    texts = [text for text in names if not is_gap(text)]
    are_prices = all(map(is_number, texts)) and not all(map(str.isdecimal, texts))
    return are_prices or are_row_numbers(texts) or any(map(is_spelt_date, texts))


def _has_prices(table: Table, heading: Cell) -> bool:
    texts = (row.cell(heading.column).text for row in table.body)
    return any(not is_gap(text) and text.lower() not in _FLAGS for text in texts)


def _holds_something(table: Table, row: Row) -> bool:
    """A row with no close may lack its name or its date too."""
    name, date, close = (row.cell(table.places[column]).text for column in ("name", "date", "close"))
    return not is_gap(close) or bool(name and not is_gap(date))


def _beside(table: Table, spellings: str) -> Cell | None:
    return next((cell for cell in table.unused if among(cell.text, spellings)), None)


def _close_field(reading: Reading, table: Table) -> Table:
    """The rows of closes, where a column says which field each value is."""
    heading = _beside(table, words.FIELD)
    if heading is None or not among(table.heading("close"), words.VALUE) or not table.body:
        return table
    fields = list({row.cell(heading.column).text: row.cell(heading.column) for row in table.body}.values())
    named = [cell._replace(text=words.DATATYPES.get(cell.text, cell.text)) for cell in fields]
    if reading.is_set("close", table.heading("close")):
        reading = replace(reading, sheet=_without_close_setting(reading.sheet))
    close = fields[named.index(reading.best("each name", named, lambda _: True))].text
    reading.note_fields([close], (cell.text for cell in fields))
    return replace(table, body=[row for row in table.body if row.cell(heading.column).text == close])


def _ordinary_series(reading: Reading, table: Table) -> Table:
    """An exchange may list block trades or bonds under a share's symbol."""
    heading = _beside(table, words.SERIES)
    if heading is None:
        return table
    keys = [(name.text, date.text) for name, date in zip(table["name"], table["date"], strict=True)]
    ordinary = [row.cell(heading.column).text == words.ORDINARY_SERIES for row in table.body]
    listed = {key for key, is_ordinary in zip(keys, ordinary, strict=True) if is_ordinary}
    body = [row for row, key, keep in zip(table.body, keys, ordinary, strict=True) if keep or key not in listed]
    if len(body) < len(table.body):
        reading.note(f"where a name has several series on a day, {words.ORDINARY_SERIES} was read")
    return replace(table, body=body)


def _unsigned(reading: Reading, cells: list[Cell]) -> list[Cell]:
    quoted = {cell for cell in cells if cell.text.startswith("-") and is_number(cell.text)}
    if quoted:
        reading.note(f"{len(quoted)} negative closes were read as the middle of bid and ask, which CRSP marks so")
    cells = [cell._replace(text=type(cell.text)(cell.text[1:])) if cell in quoted else cell for cell in cells]
    return [cell if cell.text.strip("0.") else cell._replace(text="") for cell in cells]
