"""The day that a time stamp stands for, where local midnight may have been saved as UTC."""

import datetime
from collections import defaultdict
from collections.abc import Collection, Sequence

from corrmodels._errors import warn

_DAY = datetime.timedelta(days=1)
_THURSDAY, _FRIDAY, _SUNDAY = 3, 4, 6
_EASTERN_MIDNIGHTS = {*range(11, 24), 18.5}
"""In hours of UTC, from Auckland to London's summer. Midnight in the west falls on its own day."""
_ONLY_MIDNIGHT = {18.5, 23}
_LOCAL_EVENING = 18


def trading_days(stamps: Sequence[datetime.datetime], what: str) -> list[datetime.date]:
    """The day of each stamp of one column: as written, unless it is in UTC and the next day's midnight further east.

    Weekdays tell such midnights from closing times, since they fall on Sundays and never on Fridays. Where neither
    the weekdays nor the hour can tell, there is a warning.
    """
    written: dict[tuple[float, bool], set[datetime.date]] = defaultdict(set)
    clocks = [_clock(stamp) for stamp in stamps]
    for stamp, clock in zip(stamps, clocks, strict=True):
        if clock:
            written[clock].add(stamp.date())
    early = set()
    for (hour, is_utc), days in written.items():
        either_season = {day for shift in (-1, 0, 1) for day in written.get((hour + shift, is_utc), ())}
        is_early, is_sure = _are_midnights(hour, is_utc, days, either_season)
        if is_early:
            early.add((hour, is_utc))
        if not is_sure:
            day = min(days)
            warn(
                f"{what}: {day} {int(hour)}:{hour % 1 * 60:02.0f} could be a time of that day, or local midnight of "
                f"{day + _DAY} saved as UTC, and is taken for {day + is_early * _DAY}; "
                "give plain dates, or local times with their offset"
            )
    return [stamp.date() + (clock in early) * _DAY for stamp, clock in zip(stamps, clocks, strict=True)]


def _clock(stamp: datetime.datetime) -> tuple[float, bool] | None:
    """The hour and whether it is known to be UTC, if it could be midnight in the east."""
    hour, offset = stamp.hour + stamp.minute / 60, stamp.utcoffset()
    if offset or stamp.second or stamp.microsecond or hour not in _EASTERN_MIDNIGHTS:
        return None
    return hour, offset is not None


def _are_midnights(
    hour: float, is_utc: bool, days: Collection[datetime.date], either_season: Collection[datetime.date]
) -> tuple[bool, bool]:
    """The likelier answer, and whether it is beyond doubt."""
    if hour == 12 and any(day.month in (11, 12, 1, 2) for day in days):  # not Auckland; Riyadh closes then
        return False, True
    for evidence in (days, either_season):
        weekdays = [day.weekday() for day in evidence]
        sundays, fridays = weekdays.count(_SUNDAY), weekdays.count(_FRIDAY)
        if fridays > 4 * sundays:
            return False, True
        if sundays > 4 * fridays:  # an afternoon with no zone may be the close of a market that opens on Sundays
            return (is_utc or hour >= _LOCAL_EVENING,) * 2
    if not is_utc:
        return False, hour not in _ONLY_MIDNIGHT
    if hour in _ONLY_MIDNIGHT or (hour == 22 and any((3, 25) <= (day.month, day.day) < (11, 1) for day in days)):
        return True, True
    thursdays = weekdays.count(_THURSDAY)
    return thursdays > 1 and 2 * thursdays > len(weekdays) and not fridays, False  # most options expire on Fridays
