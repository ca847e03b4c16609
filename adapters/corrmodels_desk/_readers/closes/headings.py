"""The name and the field of each column, from a header of one row or of several."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from corrmodels.toolkit import listing, warn
from corrmodels_desk._readers.closes import vocabulary as words
from corrmodels_desk._readers.closes.found import Reading, is_spelt_date
from corrmodels_desk._readers.closes.vocabulary import among, is_field, is_gap, rank
from corrmodels_desk._tables.numbers import is_number
from corrmodels_desk._tables.sheet import Cell, Row

_JOINT = re.compile(r"[\s._:|/,()\[\]'\"-]+")
_TICKER = re.compile(r"\^?\d*\.?[A-Z][A-Z\d.&=-]*(?=$|[_ ])")
_DATATYPE = re.compile(r"(\S+)\(([A-Z#]+)\)(?:~\S+)?")


class Heading(NamedTuple):
    name: Cell
    field: Cell | None


class Header:
    """The ``rows`` above the first date. ``dated_by`` gives each column of values its column of dates."""

    def __init__(self, reading: Reading, rows: Sequence[Row], dated_by: dict[int, int]) -> None:
        self._reading, self._sheet, self._rows, self._dated_by = reading, reading.sheet, rows, dated_by
        self._corner = min(dated_by.values())
        self._has_blocks = len(set(dated_by.values())) > 1

    def headings(self) -> dict[int, Heading]:
        fields = next((row for row in reversed(self._rows) if self._is_fields(row)), None)
        names = self._names_row(beside_fields=fields is not None)
        if names is None:
            names, fields = fields or self._last_filled(), None
            compounded = {each.name.text for each in (_compound(self._reading, self._cells(names)) or {}).values()}
            if len(compounded) < 2 and (owner := self._owner_of_bars(names)):
                self._check_rows_under(names)
                return {k: Heading(cell._replace(text=owner), cell) for k, cell in self._cells(names).items()}
        self._check_rows_under(names)
        unread = [row for row in self._rows if row not in (names, fields) and self._texts(row)]
        if others := [row.number for row in unread if row.number > names.number or self._could_name(row, False)]:
            self._reading.note(f"the names are in row {names.number}, not {listing(others)}")
        named = self._spread(names) if fields or self._has_blocks else self._cells(names)
        if fields:
            cells = self._spread(fields) if fields.number < names.number else self._cells(fields)
            return {k: Heading(named[k], _datatype(cell, cell.text)) for k, cell in cells.items()}
        return self._coded(named) or _compound(self._reading, named) or {k: Heading(named[k], None) for k in named}

    def _cells(self, row: Row) -> dict[int, Cell]:
        return {k: row.cell(k) for k in self._dated_by}

    def _texts(self, row: Row) -> list[str]:
        return [cell.text for cell in self._cells(row).values() if cell.text]

    def _label(self, row: Row) -> str:
        return row.cell(self._corner).text or (row.texts[0] if 0 not in self._dated_by else "")

    def _last_filled(self) -> Row:
        return next((row for row in reversed(self._rows) if self._texts(row)), self._rows[-1])

    def _spread(self, row: Row) -> dict[int, Cell]:
        """A heading stands for the blanks to its right, as in merged cells, and may stand over its dates."""
        cells: dict[int, Cell] = {}
        for k, dates in self._dated_by.items():
            before = cells[k - 1] if self._dated_by.get(k - 1) == dates else row.cell(dates)
            is_label = before.column == dates and not self._stands_over_dates(before.text)
            cells[k] = row.cell(k) if row.cell(k).text or is_label else before
        return cells

    def _stands_over_dates(self, text: str) -> bool:
        is_name = self._has_blocks or words.TERMINAL_NAME.fullmatch(text)
        return bool(text and is_name and not among(text, f"{words.DATE} {words.NAME_ROWS}"))

    def _is_fields(self, row: Row) -> bool:
        texts = self._texts(row)
        if not texts or among(self._label(row), words.NAME_ROWS):
            return False
        if among(self._label(row), words.FIELD) and any(text in words.DATATYPES for text in texts):
            return True
        known = sum(is_field(text) or self._reading.is_close(text) for text in texts)
        repeats = len(set(texts)) < len(texts)
        if any(map(self._reading.is_close, texts)):
            return repeats or known > len(texts) / 2 or any(self._reading.is_set("close", text) for text in texts)
        return repeats and known == len(texts)

    def _describes(self, row: Row) -> bool:
        """Whether it says something about the names, such as their currency."""
        texts = self._texts(row)
        return (
            among(self._label(row), words.OTHER_ROWS)
            or (len(texts) > 1 and len(set(texts)) == 1)
            or (bool(texts) and all(text.upper() in words.CURRENCIES.split() for text in texts))
        )

    def _names_row(self, beside_fields: bool) -> Row | None:
        """The row that the settings or a label point to, or else the lowest that could hold names."""
        for row in self._rows:
            if self._reading.is_set("name", self._label(row)):
                return row
        rows = [row for row in self._rows if self._could_name(row, beside_fields)]
        lowest = rows[-1] if rows else None
        if lowest and among(self._label(lowest), words.DATE):
            return lowest
        is_last = lowest is self._rows[-1]
        if lowest and is_last and not any(is_number(t) or _DATATYPE.fullmatch(t) for t in self._texts(lowest)):
            return next((row for row in rows if among(self._label(row), words.DATE)), lowest)
        labelled = [row for row in rows if among(self._label(row), f"{words.DATE} {words.NAME_ROWS}")]
        return min(reversed(labelled), key=lambda row: rank(self._label(row), words.NAME_ROWS) or 0, default=lowest)

    def _could_name(self, row: Row, beside_fields: bool) -> bool:
        label = self._label(row)
        is_labelled = not label or among(label, words.NAME_ROWS)
        if self._is_fields(row) or among(label, words.OTHER_ROWS):
            return False
        cells = self._spread(row) if beside_fields or self._has_blocks else self._cells(row)
        texts = [cell.text for cell in cells.values() if cell.text]
        if not texts or any(map(is_spelt_date, texts)):
            return False
        if beside_fields:
            is_one_name = len(set(texts)) == 1 and not self._has_blocks
            is_currency = all(text.upper() in words.CURRENCIES.split() for text in texts)
            is_titled = is_labelled or among(label, words.DATE) or self._stands_over_dates(label)
            return (is_titled or not is_one_name) and (not is_currency or among(label, words.NAME_ROWS))
        if row is self._last_filled():
            return not self._describes(row)
        is_whole = len(texts) == len(cells) and (is_labelled or len(texts) > 1)  # unlike a title
        return not self._describes(row) and (is_whole or among(label, words.DATE))

    def _owner_of_bars(self, row: Row) -> str | None:
        """The ticker in the file's name, if the row heads one name's open, high, low and close."""
        texts, first = self._texts(row), row.cell(min(self._dated_by))
        if len(texts) < 2 or not any(map(self._reading.is_close, texts)):
            return None
        fault = (
            "starts the bars of one name, which the file does not give; add a column of names, "
            "or give a column of closes for each name"
        )
        if all(any(among(text, field) for text in texts) for field in ("open", "high", "low")):
            ticker = _TICKER.match(Path(self._sheet.source.split(", sheet ")[0]).stem)
            if ticker is None:
                raise self._sheet.error(first, f"{fault}, or name the file for its ticker, as in ACME.csv")
            self._reading.note(f"the name {ticker[0]!r} is from the file's name")
            return ticker[0]
        if all(map(is_field, texts)):
            warn(f"{self._sheet.where(first)}: {first.text!r} {fault}. Each column is read as a name")
        return None

    def _check_rows_under(self, names: Row) -> None:
        """A row of closes with a faulty date must not pass for part of the header."""
        for row in self._rows:
            is_known = among(self._label(row), f"{words.NAME_ROWS} {words.OTHER_ROWS}")
            if row.number > names.number and not is_known and any(map(is_number, self._texts(row))):
                raise self._sheet.error(row.cell(self._corner), "is not a date; write it like 2030-06-21")

    def _coded(self, names: dict[int, Cell]) -> dict[int, Heading] | None:
        """By a row of codes such as ``ACME(P)``. A row of names beside it has ``ACME CORP - TURNOVER BY VOLUME``."""
        for row in self._rows:
            codes = {k: _DATATYPE.fullmatch(row.cell(k).text) for k in names if not is_gap(row.cell(k).text)}
            found = {k: code for k, code in codes.items() if code}
            if len(found) == len(codes) and any(code[2] in words.DATATYPES for code in found.values()):
                first: dict[str, Cell] = {}
                for k, code in found.items():
                    text = code[1] if names[k].row == row.number else re.sub(r" - [A-Z .]+$", "", names[k].text)
                    first.setdefault(code[1], names[k]._replace(text=text))
                coded = {k: Heading(first[code[1]], _datatype(row.cell(k), code[2])) for k, code in found.items()}
                return {k: coded.get(k, Heading(names[k], None)) for k in names}
        return None


def _datatype(cell: Cell, code: str) -> Cell:
    return cell._replace(text=words.DATATYPES.get(code, code))


def _splits(text: str, field_first: bool) -> Iterator[tuple[str, str]]:
    """Each way to part a heading into a name and a field, the longest field first."""
    text = re.sub(r"^\(['\"](.*)['\"]\)$", r"\1", text)  # a pair, as Python prints it
    joints = [joint for joint in _JOINT.finditer(text) if joint.start() and joint.end() < len(text)]
    for joint in joints[::-1] if field_first else joints:
        left, right = text[: joint.start()], text[joint.end() :]
        right = right.removesuffix(")") if "(" in joint[0] else right
        name, field = (right, left) if field_first else (left, right)
        if all(unit.upper() in words.CURRENCIES.split() for unit in re.findall(r"\((.*)\)", field)):
            yield name, field


def _compound(reading: Reading, cells: dict[int, Cell]) -> dict[int, Heading] | None:
    """Headings such as ``ACME.Close`` or ``Close_ACME``. One name such as "Close Brothers" is not enough."""
    for field_first in (False, True):
        ways = {k: list(_splits(cell.text, field_first)) for k, cell in cells.items()}
        known = {k: next((w for w in ways[k] if is_field(w[1]) or reading.is_close(w[1])), None) for k in cells}
        names = {way[0] for way in known.values() if way}
        parts = {k: way for k in cells if (way := known[k] or _other_field(ways[k], names))}
        closed = {name for name, field in parts.values() if reading.is_close(field)}
        has_several = any(n > 1 and name in closed for name, n in Counter(way[0] for way in parts.values()).items())
        is_lone_name = len(cells) == 1 and all(" " in cell.text for cell in cells.values())
        if has_several or (len(parts) == len(cells) and closed == names and not is_lone_name):
            return {
                k: Heading(*(cell._replace(text=text) for text in parts[k])) if k in parts else Heading(cell, None)
                for k, cell in cells.items()
            }
    return None


def _other_field(ways: Sequence[tuple[str, str]], names: set[str]) -> tuple[str, str] | None:
    return next((way for way in ways if way[0] in names), None)
