"""Numbers as people write them: decimal commas, thousands separators and percent."""

import functools
import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from corrmodels.toolkit import Array
from corrmodels_desk._tables.sheet import Cell, Row, Sheet, Typed

_MISSING = {"", "-", "--", "\u2013", "\u2014", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a", "#n/a n/a"}
_OUTER = re.compile(r"([-+]?)[$€£¥₹]? ?([-+]?)([\d.,' ]*\d\.?)(e[-+]?\d{1,3})? ?(%|[$€£¥₹])?")
_PLAIN_DECIMAL = re.compile(r"[0-9]{1,15}\.[0-9]+")
_PLAIN_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}\.[0-9]{3}")
_MARKS_OF_SHEETS: WeakKeyDictionary[Sheet, frozenset[str]] = WeakKeyDictionary()
_SIGNS = str.maketrans({"\u2212": "-", "\u2019": "'"})


def _spelling(point: str, comma: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{comma}' ]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"  # Western, or in lakhs
    return re.compile(rf"(\d*|{grouped})(?:[{point}](\d*))?")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def _readings(text: str) -> dict[str, float]:
    """The value of ``text`` under each decimal mark that makes it a number."""
    if _PLAIN_THOUSANDS.fullmatch(text):
        return {".": float(text), ",": float(text.replace(".", ""))}
    return {".": float(text)} if _PLAIN_DECIMAL.fullmatch(text) else _spelt_readings(text)


@functools.lru_cache(maxsize=65_536)
def _spelt_readings(text: str) -> dict[str, float]:
    outer = _OUTER.fullmatch(text.lower().translate(_SIGNS))
    if not outer or (outer[1] and outer[2]):
        return {}
    exponent = int(outer[4][1:] if outer[4] else 0) - (2 if outer[5] == "%" else 0)
    readings = {}
    for mark, spelling in _SPELLINGS.items():
        parts = spelling.fullmatch(outer[3])
        if parts and not (outer[4] and parts[1] and not parts[1].isdigit()):
            whole = re.sub(r"\D", "", parts[1])
            readings[mark] = float(f"{outer[1]}{outer[2]}0{whole}.{parts[2] or 0}e{exponent}")
    return {mark: value for mark, value in readings.items() if math.isfinite(value)}


def is_number(text: str) -> bool:
    return bool(_readings(text))


def _marks_shown(texts: Iterable[str]) -> frozenset[str]:
    """The decimal marks that some text cannot be read without."""
    readings = (_readings(text) for text in texts if not (isinstance(text, Typed) or _PLAIN_THOUSANDS.fullmatch(text)))
    return frozenset(mark for reading in readings if len(reading) == 1 for mark in reading)


def _decimal_mark(sheet: Sheet, cells: Sequence[Cell], doubtful: Cell) -> str:
    """What the rest of the column shows, or else the rest of the table."""
    marks = _marks_shown(cell.text for cell in cells)
    if not marks and sheet not in _MARKS_OF_SHEETS:  # once, and not for each column
        _MARKS_OF_SHEETS[sheet] = _marks_shown(text for row in sheet.rows for text in row.texts)
    marks = marks or _MARKS_OF_SHEETS[sheet]
    if not marks and sheet.separator == "," and "." in doubtful.text:
        return "."
    if len(marks) != 1:
        first, second = _readings(doubtful.text).values()
        raise sheet.error(doubtful, f"could be {first:g} or {second:g}; {sheet.settings.remedy('decimal')}")
    return min(marks)


def numbers(sheet: Sheet, cells: Sequence[Cell], what: str, *, required: bool = True) -> Array:
    """The cells' values. One left empty is NaN, unless it is ``required``."""
    values, mark = np.full(len(cells), np.nan), sheet.settings.decimal
    for k, cell in enumerate(cells):
        readings = _readings(cell.text)
        if not readings:
            if required or not is_missing(cell.text):
                raise sheet.error(cell, f"is not a number, which {what} must be")
        elif isinstance(cell.text, Typed):
            values[k] = readings["."]
        elif sheet.settings.decimal and mark not in readings:
            raise sheet.error(cell, f'is not a number with decimal = "{mark}"')
        elif len(readings) == 1 or readings["."] == readings[","]:
            values[k] = next(iter(readings.values()))
        else:
            mark = mark or _decimal_mark(sheet, cells, cell)
            values[k] = readings[mark]
    return values


def positive_numbers(sheet: Sheet, cells: Sequence[Cell], what: str, *, required: bool = True) -> Array:
    """Amounts such as prices, which are above zero and never in percent."""
    values = numbers(sheet, cells, what, required=required)
    for k in np.flatnonzero((values <= 0) | in_percent(cells)).tolist():
        raise sheet.error(cells[k], f"is not a positive amount, which {what} must be")
    return values


def refuse_split_number(sheet: Sheet, row: Row, column: int, remedy: str) -> None:
    """Refuse a cell and the next if they could be one number, cut in two at an unquoted decimal comma."""
    whole, fraction = row.cells([column, column + 1])
    could_split = sheet.separator == "," and sheet.settings.decimal != "."
    if could_split and re.fullmatch(r"-?\d+,\d*[1-9]\d*%?", f"{whole.text},{fraction.text}"):
        raise sheet.error(
            whole,
            f"and {fraction.text!r} beside it could be one number with a decimal comma; if so, write "
            f"{whole.text}.{fraction.text}; if not, {remedy}",
        )


def in_percent(cells: Sequence[Cell]) -> np.ndarray:
    return np.array([cell.text.endswith("%") for cell in cells], dtype=bool)


def hundredths(values: Array) -> Array:
    """Divided in decimal, so that 23.45 percent is the very number 0.2345."""
    return np.array([float(Decimal(repr(value)).scaleb(-2)) for value in values.tolist()])


def says_percent(heading: str) -> bool:
    return bool(re.search(r"%|pct|per ?cent", heading.lower()))


class Scale(NamedTuple):
    """A quantity's sizes: a quantile of it is a decimal up to one bound, and in percent above the other."""

    what: str
    quantile: float
    decimal_to: float
    percent_above: float


def fractions(
    sheet: Sheet, cells: Sequence[Cell], scale: Scale, heading: str = "", groups: Sequence[str] | None = None
) -> Array:
    """Decimals, from cells in percent or not, with NaN for the empty. All ``groups`` must have one unit."""
    values = numbers(sheet, cells, scale.what, required=False)
    bare = ~in_percent(cells) & (np.abs(values) > 0)
    if bare.any() and re.search(r"\bbps?\b|basis point", heading.lower()):
        raise sheet.error(cells[bare.argmax()], f"is in the unit of {heading!r}; give percent or decimals")
    units = sheet.settings.units
    if units is None:
        labels = np.array(groups if groups is not None else [""] * len(cells))
        units = "percent" if says_percent(heading) else None
        for label in dict.fromkeys(labels[bare]):
            members = np.flatnonzero(bare & (labels == label))
            typical = members[np.argsort(np.abs(values[members]))[int(scale.quantile * (members.size - 1))]]
            size = abs(values[typical])
            shown = "decimal" if size <= scale.decimal_to else "percent" if size > scale.percent_above else None
            if says_percent(heading) and (shown is None or scale.decimal_to < 1):
                continue  # small rates in percent look like decimals, and the heading settles it
            if shown is None or (units or shown) != shown:
                raise sheet.error(
                    cells[typical],
                    f"could be {scale.what} in percent or as a decimal; "
                    f"write it with a % sign, or {sheet.settings.remedy('units')}",
                )
            units = shown
    if units == "percent":
        values[bare] = hundredths(values[bare])
    return values
