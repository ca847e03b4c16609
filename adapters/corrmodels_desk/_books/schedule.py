"""Times in a book: dates, years, tenors, and schedules on QuantLib's calendars."""

import datetime
import re
from collections.abc import Mapping
from typing import Any

import corrmodels as cm
from corrmodels import CorrModelsError
from corrmodels.toolkit import MAX_YEARS, as_date, flag, one_of
from corrmodels_desk._books.classes import arguments_of
from corrmodels_desk._tables.dates import is_tenor, tenor
from corrmodels_desk._tables.text import reject_unknown

_TIME_KEYS = re.compile(r"(^|_)(maturity|dates?|schedule|times|ends)$")
_KEYS = ("calendar", "every", "start", "end", "convention", "include_start")
_CONVENTIONS = ("Following", "ModifiedFollowing", "Preceding", "ModifiedPreceding", "Unadjusted")
_DAILY = (
    *(cm.BarrierBasketOption, cm.LookbackOption),
    *(cm.VarianceSwap, cm.VolatilitySwap, cm.CovarianceSwap, cm.VarianceDispersion),
    *(cm.CorrelationSwap, cm.CorrelationOption, cm.CorrelationSpreadOption),
)


def holds_times(key: str) -> bool:
    return bool(_TIME_KEYS.search(key))


def times(value: Any, today: datetime.date | None, what: str) -> Any:
    """A time, or a list of them, as the core takes it. Tenors count from ``today``."""
    if isinstance(value, Mapping):
        return _schedule(value, today, what, {})
    if isinstance(value, list):
        return [times(item, today, what) for item in value]
    if isinstance(value, str) and is_tenor(value.strip()):
        return tenor(value.strip(), today)
    if isinstance(value, int | float) and value > MAX_YEARS:
        raise CorrModelsError(f'{what} would be {value:,.0f} years; write a date as 2030-06-21, and days as "365D"')
    date = as_date(value, what)
    return value if date is None else date


def trade_times(
    kind: type, terms: Mapping[str, Any], today: datetime.date | None, needs_start: bool, calendar: Any
) -> dict[str, Any]:
    """A trade's times. Its schedules run from its start to its maturity, unless they say otherwise.

    ``needs_start`` says whether its value depends on its ``start_date``. ``calendar`` is the book's, or None. It serves
    the schedules that name none, and gives the days of a trade that is observed daily.
    """
    given = {key: value for key, value in terms.items() if holds_times(key)}
    default = {} if calendar is None else {"calendar": calendar}
    schedules = {key: {**default, **value} for key, value in given.items() if isinstance(value, Mapping)}
    found = {key: times(value, today, key) for key, value in given.items() if key not in schedules}
    if found.get("start_date", 0) not in (0, today):
        for key in found.keys() - {"start_date"}:
            for value in given[key] if isinstance(given[key], list) else [given[key]]:
                if isinstance(value, str) and is_tenor(value.strip()):
                    raise CorrModelsError(f"{key} {value!r} could count from today or from start_date; give a date")
    for key in sorted(schedules, key=lambda key: key != "schedule"):
        if key == "schedule" and "start" in schedules[key] and needs_start and "start_date" not in given:
            raise CorrModelsError("schedule has a start, but the trade itself would start today; give it a start_date")
        found[key] = _schedule(schedules[key], today, key, _bounds(found, today))
    if calendar is not None and (daily := _daily_argument(kind, terms)) and daily not in given:
        start, end = _bounds(found, today).values()
        if isinstance(start, datetime.date) and isinstance(end, datetime.date) and start < end:
            days = {"calendar": schedules.get("schedule", default)["calendar"], "every": "1D", "include_start": True}
            found[daily] = _schedule(days, today, daily, {"start": start, "end": end})
    return found


def _bounds(found: Mapping[str, Any], today: datetime.date | None) -> dict[str, Any]:
    last = found["schedule"][-1:] if isinstance(found.get("schedule"), list) else []
    return {"start": found.get("start_date") or today, "end": found.get("maturity", next(iter(last), None))}


def _daily_argument(kind: type, terms: Mapping[str, Any]) -> str | None:
    """The argument that takes the business days of a trade that is observed daily."""
    if issubclass(kind, cm.Autocallable):
        watches = terms.get("knock_in_observed", "maturity") != "maturity" or terms.get("lizard_periods")
        argument = "knock_in_schedule" if watches else None
    else:
        argument = "schedule" if issubclass(kind, _DAILY) and terms.get("realised") != "instantaneous" else None
    return argument if argument in arguments_of(kind) else None


def _schedule(
    terms: Mapping[str, Any], today: datetime.date | None, what: str, bounds: Mapping[str, Any]
) -> list[datetime.date]:
    """The business days that fall ``every`` so long after ``start``, up to ``end``."""
    import QuantLib as ql

    reject_unknown(terms, _KEYS, f"the schedule {what}")
    for key in ("calendar", "every", "end"):
        if key not in terms and bounds.get(key) is None:
            raise CorrModelsError(f'{what} needs {key}, as in {{ calendar = "TARGET", every = "3M", end = "2Y" }}')
    start = times(terms.get("start", bounds.get("start", today)), today, f"{what}.start")
    end = times(terms.get("end", bounds.get("end")), start if isinstance(start, datetime.date) else None, f"{what}.end")
    if not (isinstance(start, datetime.date) and isinstance(end, datetime.date) and start < end):
        raise CorrModelsError(f"{what} needs a start and a later end, as dates or tenors and not as years")
    every = str(terms["every"]).strip().upper()
    if not re.fullmatch(r"[1-9]\d{0,2}[DWMY]", every):
        raise CorrModelsError(f'{what}.every must be a period such as "1D", "2W", "3M" or "1Y", not {terms["every"]!r}')
    convention = getattr(ql, one_of(terms.get("convention", "Following"), f"{what}.convention", _CONVENTIONS))
    at_end = convention if "end" in terms else ql.Unadjusted  # the trade's own last date stays as it is
    calendar = calendar_named(terms["calendar"], f"{what}.calendar")
    try:
        first, last = ql.Date.from_date(start), ql.Date.from_date(end)
        schedule = ql.Schedule(
            first, last, ql.Period(every), calendar, convention, at_end, ql.DateGeneration.Forward, False
        )
    except RuntimeError as error:
        raise CorrModelsError(f"QuantLib cannot make {what}: {error}") from error
    days = [day.to_date() for day in schedule]
    days = [*(day for day in days[:-1] if day < days[-1]), days[-1]]
    if flag(terms.get("include_start", False), f"{what}.include_start"):
        return days
    # QuantLib moves a start on a holiday to the next business day, which a daily schedule must observe.
    return days if every == "1D" and days[0] > start else days[1:]


def calendar_named(name: Any, what: str) -> Any:
    """A calendar by QuantLib's name for it, such as ``UnitedStates.NYSE``; a list of names is joined."""
    import QuantLib as ql

    if isinstance(name, list) and name:
        first = calendar_named(name[0], what)
        return first if len(name) == 1 else ql.JointCalendar(first, calendar_named(name[1:], what))
    kinds = {kind.__name__: kind for kind in ql.Calendar.__subclasses__()}
    del kinds["JointCalendar"], kinds["BespokeCalendar"]
    country, _, exchange = str(name).partition(".")
    kind = kinds[one_of(country, what, kinds)]
    exchanges = {key: value for key, value in vars(kind).items() if type(value) is int and key[0] != "_"}
    if not exchanges and not exchange:
        return kind()
    if len(exchanges) == 1 and not exchange:
        exchange = next(iter(exchanges))
    # A country's default is often its settlement calendar, whose holidays are not the exchange's.
    one_of(f"{country}.{exchange}".rstrip("."), what, [f"{country}.{key}" for key in exchanges] or [country])
    return kind(exchanges[exchange])
