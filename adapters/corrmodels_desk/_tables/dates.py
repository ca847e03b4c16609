"""Dates in their usual spellings, tenors, and times as numbers."""

import calendar
import datetime
import functools
import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from corrmodels.toolkit import DAYS_PER_YEAR, MAX_YEARS, trading_days
from corrmodels_desk._tables.numbers import is_number, numbers
from corrmodels_desk._tables.sheet import Cell, Sheet, Typed

Expiry = datetime.date | float

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for spelling in (name, name[:3], name[:4])
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:,? |t)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)? ?"
    r"(?P<utc>z|utc|gmt)?(?P<offset>[-+]\d\d(?::?\d\d)?)?(?P<zone> (?:[ecmp][sd]?t|[cew]es?t|[abhijks][a-z]{1,2}t))?$"
)
_UNIX_TIME = re.compile(r"([1-9]\d{8}|[1-3]\d{9})((?:\d{3}){0,3})(?:[.,]\d+)?")  # to nanoseconds, from 1973 to 2096
_PACKED_TIME = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d([0-5]\d)?")
_SERIAL = re.compile(r"([2-7]\d{4})([.,]\d+)?")  # Excel's day counts, from 1954 to 2119
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_FROM_1900_TO_1904 = datetime.timedelta(days=1462)
_TENOR_PART = r"(\d{1,5}(?:[.,]\d\d?)?) ?(d(?:ays?)?|w(?:ks?|eeks?)?|m(?:os?|ths?|onths?)?|y(?:rs?|ears?)?)"
_TENOR = re.compile(rf"(?:{_TENOR_PART} ?){{1,3}}")
_UNITS_A_YEAR = {"years": 1.0, "months": 12.0, "days": DAYS_PER_YEAR}
_UNIT_WORDS = {"days": r"days?|dte|\(d\)", "months": r"month|mth|\(m\)", "years": r"year|yrs?\b|\(y\)"}
_OTHER_UNITS = r"business|trading|working|\bbd|week|wks?\b|\(w\)"
_ANY_ORDER = ""


def _date(year: str, month: str | int, day: str) -> datetime.date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    try:
        return datetime.date(century + int(year), int(month), int(day))
    except ValueError:
        return None


def _unix_time(text: str) -> datetime.datetime | None:
    parts = _UNIX_TIME.fullmatch(text)
    if not parts or (_PACKED_TIME.fullmatch(text) and int(parts[1]) % 900):  # such as 203006211730
        return None
    return datetime.datetime.fromtimestamp(int(parts[1]), datetime.UTC)


def _time_of_day(text: str) -> datetime.time:
    """The time in a date's text, if it is in UTC or names no zone. Otherwise midnight, since the day is as written."""
    if moment := _unix_time(text):
        return moment.timetz()
    minutes, zone = 0, None
    if serial := _SERIAL.fullmatch(text):
        minutes = round(1440 * float("0." + (serial[2] or ".0")[1:]))
    elif (clock := _CLOCK.search(text.lower())) and not clock["zone"]:
        hour = int(clock["hour"]) % 12 + 12 * (clock["half"] == "pm") if clock["half"] else int(clock["hour"])
        if not re.search("[1-9]", f"{clock['second']}{clock['offset']}"):
            minutes, zone = 60 * hour + int(clock["minute"]), datetime.UTC if clock["utc"] or clock["offset"] else None
    return datetime.time(*divmod(minutes if minutes < 1440 else 0, 60), tzinfo=zone)


@functools.lru_cache(maxsize=65_536)
def _readings(text: str) -> dict[str, datetime.date]:
    """The date that ``text`` is under each order of day, month and year that makes it one."""
    text = _CLOCK.sub("", _WEEKDAY.sub("", text.lower()))
    found: dict[str, datetime.date | None] = {}
    if serial := _SERIAL.fullmatch(text):
        found[_ANY_ORDER] = _EXCEL_EPOCH + datetime.timedelta(days=int(serial[1]))
    elif moment := _unix_time(text):
        found[_ANY_ORDER] = moment.date()
    elif parts := re.fullmatch(r"((?:19|2[01])\d\d)(\d\d)(\d\d)", text):
        found[_ANY_ORDER] = _date(*parts.groups())
    elif parts := re.fullmatch(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?", text):
        a, _, b, c = parts.groups()
        if len(a) == 4:
            found[_ANY_ORDER] = _date(a, b, c)
        else:
            found = {"dmy": _date(c, b, a), "mdy": _date(c, a, b), "ymd": _date(a, b, c)}
    else:
        words = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
        digits, months = [w for w in words if w.isdecimal()], [_MONTHS[w] for w in words if w in _MONTHS]
        if len(words) == 3 and len(digits) == 2 and months:
            day, year = digits[::-1] if len(digits[0]) == 4 else digits
            found[_ANY_ORDER] = _date(year, months[0], day)
    return {order: date for order, date in found.items() if date}


def is_date(text: str) -> bool:
    return bool(_readings(text))


def is_tenor(text: str) -> bool:
    return bool(_TENOR.fullmatch(text.lower()))


def _orders(texts: Iterable[str]) -> set[str]:
    """The orders under which every text is a date."""
    orders = {"dmy", "mdy", "ymd"}
    for readings in map(_readings, texts):
        if readings and _ANY_ORDER not in readings:
            orders &= set(readings)
    return orders


def _date_order(sheet: Sheet, cells: Sequence[Cell]) -> str:
    """The one order that fits ``cells``, all of which need one."""
    remedy, possible = sheet.settings.remedy("date_order"), {"dmy", "mdy", "ymd"}
    for cell in cells:
        possible &= set(_readings(cell.text))
        if not possible:
            raise sheet.error(cell, "has its day and month in another order than the dates before it")
    if "dmy" in possible and all("." in cell.text[:3] for cell in cells):
        return "dmy"
    if len(possible) > 1:
        possible = possible & _orders(text for row in sheet.rows for text in row.texts) or possible
    for cell in cells:
        candidates = sorted({_readings(cell.text)[order] for order in possible})
        if len(candidates) > 1:
            raise sheet.error(cell, f"could be {' or '.join(map(str, candidates))}; {remedy}")
    return min(possible)


def dates(sheet: Sheet, cells: Sequence[Cell]) -> list[datetime.date]:
    """The cells' days. Local midnight saved as UTC is the local day."""
    firsts = list({cell.text: cell for cell in reversed(cells)}.values())
    firsts.sort(key=lambda cell: (cell.row, cell.column))
    written = dict(zip((cell.text for cell in firsts), _written_dates(sheet, firsts), strict=True))
    serials = [text for text in written if _SERIAL.fullmatch(text)]
    if sheet.counts_from_1904:
        written |= {text: written[text] + _FROM_1900_TO_1904 for text in serials}
    elif len(serials) >= 20 and {written[text].weekday() for text in serials} == {1, 2, 3, 4, 5}:
        raise sheet.error(
            firsts[0],
            "starts day numbers that run from Tuesday to Saturday, as those of a workbook in the 1904 date system do; "
            "save them as dates, or give the workbook itself",
        )
    stamps = [datetime.datetime.combine(day, _time_of_day(text)) for text, day in written.items()]
    days = dict(zip(written, trading_days(stamps, sheet.source), strict=True))
    return [days[cell.text] for cell in cells]


def _written_dates(sheet: Sheet, cells: Sequence[Cell]) -> list[datetime.date]:
    for cell in cells:
        if not is_date(cell.text):
            raise sheet.error(cell, "is not a date; write it like 2030-06-21")
    unordered = [cell for cell in cells if _ANY_ORDER not in _readings(cell.text)]
    if not unordered:
        return [_readings(cell.text)[_ANY_ORDER] for cell in cells]
    typed = [_readings(cell.text)[_ANY_ORDER] for cell in cells if isinstance(cell.text, Typed)]
    if typed and all(date.day <= 12 for date in typed):
        raise sheet.error(
            unordered[0],
            "is text among true dates, whose days and months Excel may have swapped; import the column again",
        )
    order = sheet.settings.date_order or _date_order(sheet, unordered)
    for cell in unordered:
        if order not in _readings(cell.text):
            raise sheet.error(cell, f'is not a date with date_order = "{order}"')
    return [_readings(cell.text).get(order) or _readings(cell.text)[_ANY_ORDER] for cell in cells]


@functools.lru_cache(maxsize=1024)
def tenor(text: str, today: datetime.date | None) -> Expiry:
    """The date that long after ``today``, unadjusted; years without a date or a whole number of days."""
    length = dict.fromkeys("dwmy", 0.0)
    for count, unit in re.findall(_TENOR_PART, text.lower()):
        length[unit[0]] += float(count.replace(",", "."))
    months, days = 12 * length["y"] + length["m"], 7 * length["w"] + length["d"]
    if today is None or not (months.is_integer() and days.is_integer()) or months > 12 * MAX_YEARS:
        return months / 12 + days / DAYS_PER_YEAR
    year, month = divmod(12 * today.year + today.month - 1 + int(months), 12)
    day = min(today.day, calendar.monthrange(year, month + 1)[1])
    return datetime.date(year, month + 1, day) + datetime.timedelta(days=days)


def expiries(sheet: Sheet, cells: Sequence[Cell], heading: str, today: datetime.date | None) -> pd.Series:
    """Each cell as a date or as years. ``heading`` may give the unit of plain numbers."""
    result = np.empty(len(cells), dtype=object)
    tenors = np.array([is_tenor(cell.text) for cell in cells], dtype=bool)
    counts = np.array([is_number(cell.text) and not is_date(cell.text) for cell in cells], dtype=bool)
    result[tenors] = [tenor(cells[k].text, today) for k in np.flatnonzero(tenors).tolist()]
    result[~tenors & ~counts] = dates(sheet, [cells[k] for k in np.flatnonzero(~tenors & ~counts).tolist()])
    if counts.any():
        result[counts] = _years(sheet, [cells[k] for k in np.flatnonzero(counts).tolist()], heading)
    return pd.Series(result).infer_objects()


def _years(sheet: Sheet, cells: Sequence[Cell], heading: str) -> list[float]:
    values, said = numbers(sheet, cells, "an expiry"), heading.lower()
    if re.search(_OTHER_UNITS, said):
        raise sheet.error(cells[0], f"is in the unit of {heading!r}; give dates, tenors, or calendar days")
    named = (unit for unit, words in _UNIT_WORDS.items() if re.search(words, said))
    unit = sheet.settings.expiry_unit or next(named, None)
    if unit is None and values.max() < 12 and ((values % 1).any() or said in ("t", "ttm")):
        unit = "years"
    if unit is None:
        raise sheet.error(
            cells[int(values.argmax())], f"could be years, months or days; {sheet.settings.remedy('expiry_unit')}"
        )
    years = values / _UNITS_A_YEAR[unit]
    for k in np.flatnonzero((years < 0) | (years > MAX_YEARS)).tolist():
        raise sheet.error(cells[k], f"is not an expiry in {unit}; {sheet.settings.remedy('expiry_unit')}")
    return years.tolist()
