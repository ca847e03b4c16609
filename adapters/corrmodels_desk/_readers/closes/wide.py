"""Closes with columns for each name, beside one column of dates or one for each; or with a row for each name."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from corrmodels import CorrModelsError
from corrmodels.toolkit import warn
from corrmodels_desk._readers.closes import vocabulary as words
from corrmodels_desk._readers.closes.found import Found, Reading, are_row_numbers, is_spelt_date
from corrmodels_desk._readers.closes.headings import Header, Heading
from corrmodels_desk._readers.closes.vocabulary import among, is_gap
from corrmodels_desk._tables import header
from corrmodels_desk._tables.dates import is_date
from corrmodels_desk._tables.numbers import is_number
from corrmodels_desk._tables.sheet import Cell, Row, Sheet

_FEWEST_DAY_NUMBERS = 10
"""A shorter run of whole numbers that only rise or fall could be prices."""


def wide_form(reading: Reading) -> Found:
    sheet = reading.sheet
    start = _first_date(reading)
    if start is None:
        return _dates_across(reading)
    position, corner = start
    top, body = sheet.rows[:position], sheet.rows[position:]
    headings = {tuple(row.texts) for row in top}
    body = [row for row in body if tuple(row.texts) not in headings]
    top = _with_corner(sheet, top, body)
    dated_by = _dated_by(top, body, corner)
    if not dated_by:
        raise CorrModelsError(f"{sheet.source} holds no closes")
    columns = Header(reading, top, dated_by).headings()
    _check_widths(sheet, top, body, columns)
    values = {k: [row.cell(k) for row in body] for k in columns}
    days = {k: [row.cell(k) for row in body] for k in set(dated_by.values())}
    dated = {k: [not is_gap(cell.text) for cell in cells] for k, cells in days.items()}
    cells, dates, closes, names = list[Cell](), list[Cell](), [np.empty(0)], list[str]()
    chosen = _close_columns(reading, columns, values)
    for name, k in chosen.items():
        prices = reading.prices(values[k])
        kept = dated[dated_by[k]] | np.isfinite(prices)
        cells += itertools.compress(values[k], kept)
        dates += itertools.compress(days[dated_by[k]], kept)
        closes.append(prices[kept])
        names += [name] * len(closes[-1])
    return Found(cells, np.concatenate(closes), names, dates, list(chosen))


def _first_date(reading: Reading) -> tuple[int, int] | None:
    """The place of the first row of closes, and its column of dates."""
    rows = reading.sheet.rows[: header.MAX_TITLE_ROWS]
    for position, row in enumerate(rows):
        named = header.match_columns(reading.sheet, row, {"date": words.DATE, "name": "", "close": ""}).get("date")
        if not named or len(row.filled) < 2 or is_date(row.cell(named[0] + 1).text):
            continue
        corner, below = named[0], rows[position + 1 :]
        first = next((k for k, each in enumerate(below) if is_date(each.cell(corner).text)), None)
        if header.plain(row.texts[corner]) in words.ALSO_TICKERS and not reading.is_set("date", row.texts[corner]):
            beside = (each.cell(k).text for each in below for k in range(corner))
            if first is None or (any(map(is_date, beside)) and is_number(below[first].texts[corner])):
                continue
        if not below:
            raise CorrModelsError(f"{reading.sheet.source} holds no closes")
        if first is not None or not any(_leading_date(each) is not None for each in below):
            return position + 1 + (first or 0), corner
    for position, row in enumerate(rows):
        column = _leading_date(row)
        if column is not None:
            return (position, column) if position else None
    return None


def _leading_date(row: Row) -> int | None:
    """The column of the date that starts a row of values, after its number if it has one."""
    filled = row.filled
    if len(filled) > 2 and row.texts[filled[0]].isdecimal() and is_spelt_date(row.texts[filled[1]]):
        filled = filled[1:]
    if len(filled) < 2 or not is_date(row.texts[filled[0]]) or all(is_spelt_date(row.texts[k]) for k in filled):
        return None
    return filled[0]


def _with_corner(sheet: Sheet, top: list[Row], body: Sequence[Row]) -> list[Row]:
    """R's ``write.table`` puts no cell over the dates. Between commas, that could be a number cut in two."""
    last = top[-1]
    is_short = all(row.width == last.width + 1 == len(last.texts) + 1 for row in body)
    if is_short and sheet.separator not in ("", ",") and not among(last.texts[0], f"{words.DATE} {words.NAME_ROWS}"):
        return [*top[:-1], Row(last.number, ["", *last.texts], last.width + 1)] if last.texts[0] else top
    return top


def _dated_by(top: Sequence[Row], body: Sequence[Row], corner: int) -> dict[int, int]:
    """Each column of values, with the nearest column of dates on its left."""
    lowest = next((row for row in reversed(top) if set(row.filled) - {corner}), top[-1])
    used = set(lowest.filled).union(*(row.filled for row in body))
    dated_by, dates = {}, corner
    for k in sorted(used - {corner}):
        if k < corner and (not lowest.cell(k).text or are_row_numbers([row.cell(k).text for row in body])):
            continue
        if k > dates + 1 and _holds_dates(top, body, k):
            dates = k
        else:
            dated_by[k] = dates
    return dated_by


def _holds_dates(top: Sequence[Row], body: Sequence[Row], column: int) -> bool:
    heading = top[-1].cell(column).text
    is_headed = among(heading, words.DATE) and header.plain(heading) not in words.ALSO_TICKERS
    given = (text for row in body if not is_gap(text := row.cell(column).text))
    first = next(given, None)
    if first is None or not is_date(first):
        return first is None and is_headed
    if is_headed or is_spelt_date(first):
        return True
    texts = [first, *given]
    if len(texts) < _FEWEST_DAY_NUMBERS or not all(text.isdecimal() and is_date(text) for text in texts):
        return False
    steps = np.diff([int(text) for text in texts])
    return abs(np.median(steps)) == 1 and len(set(np.sign(steps))) == 1


def _check_widths(sheet: Sheet, top: Sequence[Row], body: Sequence[Row], columns: dict[int, Heading]) -> None:
    """No row may reach beyond the last column that has a heading."""
    lowest = next(row for row in reversed(top) if row.number <= max(each.name.row for each in columns.values()))
    headed = [k for k, each in columns.items() if each.name.text and (each.field is None or each.field.text)]
    texts = [lowest.cell(k).text for k in range(max(len(lowest.texts), max(headed, default=0) + 1))]
    header.body_under(replace(sheet, rows=[Row(lowest.number, texts, max(lowest.width, len(texts))), *body]), 0)


def _close_columns(reading: Reading, columns: dict[int, Heading], values: dict[int, list[Cell]]) -> dict[str, int]:
    def has_prices(heading: Cell) -> bool:
        return not all(is_gap(cell.text) for cell in values[heading.column])

    sheet, kept = reading.sheet, {}
    for k, each in columns.items():
        if each.name.text.startswith(("#", "$$")) and is_gap(each.name.text) and not has_prices(values[k][0]):
            warn(f"{sheet.where(each.name)}: the terminal gave {each.name.text!r} for a name; its column is left out")
        else:
            kept[k] = each
    plain = [k for k, each in kept.items() if each.field is None]
    chosen = dict(zip(header.distinct_names(sheet, [kept[k].name for k in plain]), plain, strict=True))
    fields: dict[str, list[Cell]] = {}
    for name, (k, each) in zip(header.names(sheet, [each.name for each in kept.values()]), kept.items(), strict=True):
        offered = fields.setdefault(name, [])
        if each.field is not None:
            offered.append(each.field._replace(column=k))
            if name in chosen:
                raise sheet.error(each.name, "is named twice, with and without a field")
    best = {name: reading.best(name, offered, has_prices) for name, offered in fields.items() if offered}
    reading.note_fields((cell.text for cell in best.values()), (c.text for each in fields.values() for c in each))
    return {name: best[name].column if name in best else chosen[name] for name in fields}


def _dates_across(reading: Reading) -> Found:
    sheet = reading.sheet
    for position, top in enumerate(sheet.rows[: header.MAX_TITLE_ROWS]):
        across = [k for k in top.filled if is_spelt_date(top.texts[k])]
        body = header.body_under(sheet, position) if len(across) > 1 and across[-1] == top.filled[-1] else []
        if body and across[0]:
            named = header.match_columns(sheet, top, {"date": "", "name": words.NAME, "close": ""}).get("name", [0])
            names = header.distinct_names(sheet, [row.cell(named[0]) for row in body])
            if across[0] > 1:
                reading.note(f"the names are {top.texts[named[0]]!r}")
            days = top.cells(range(across[0], len(top.texts)))
            cells = [row.cell(day.column) for row in body for day in days]
            return Found(cells, reading.prices(cells), [name for name in names for _ in days], days * len(names))
    raise CorrModelsError(f"{sheet.source} needs a row of names above a column of dates")
