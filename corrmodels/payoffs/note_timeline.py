"""A note's dates, and what happens on each."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels._labels import Names
from corrmodels.engine.grid import increasing_times
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME, TRADING_DAYS_PER_YEAR, Time
from corrmodels.payoffs.business_days import watched_days
from corrmodels.payoffs.crossing import check_has_begun, merged, with_bridge_times
from corrmodels.payoffs.exercise import INSTANT
from corrmodels.payoffs.note_terms import Lizard
from corrmodels.payoffs.schedules import place_of, times_after
from corrmodels.payoffs.underlyings import make_underlying


class _Note(Protocol):
    schedule: Sequence[Time]
    start_date: Time | None
    strike_schedule: Sequence[Time] | None
    final_schedule: Sequence[Time] | None
    knock_in_schedule: Sequence[Time] | None
    knock_in_observed: str
    knocked_in: bool | None
    underlying: str
    weights: Any
    callable_by_issuer: bool
    no_call_periods: int
    fixings: Any

    def names(self, market: Market) -> Names: ...


class Day(NamedTuple):
    """What one date does. ``place`` is its place in the schedule, or -1. It watches the ``lizards`` listed."""

    sets_strike: bool
    sets_final_level: bool
    watches_knock_in: bool
    lizards: tuple[int, ...]
    place: int
    is_issuers_choice: bool


def _among(times: Array, chosen: Array) -> np.ndarray:
    found = np.zeros(times.size, dtype=bool)
    found[place_of(times, chosen)] = True
    return found


class Timeline:
    """``periods`` holds the start and the schedule, and ``times`` every date. Barriers start with the last strike."""

    def __init__(self, note: _Note, lizards: Sequence[Lizard], market: Market) -> None:
        self._note, self._lizards = note, lizards
        self.periods = periods = times_after(market, note.start_date, note.schedule)
        self._strikes, self._finals = periods[:1], np.empty(0)
        if note.strike_schedule is not None:
            self._strikes = increasing_times(note.strike_schedule, market.date, "strike_schedule")
            if self._strikes[0] < periods[0] - SAME_TIME or self._strikes[-1] > periods[1] - SAME_TIME:
                raise CorrModelsError("strike_schedule must lie from start_date to before the first date of schedule")
        struck = self._strikes[-1]
        if note.final_schedule is not None:
            self._finals = increasing_times(note.final_schedule, market.date, "final_schedule")
            if self._finals[0] < struck + SAME_TIME or self._finals[-1] > periods[-1] + SAME_TIME:
                raise CorrModelsError("final_schedule must lie after the strike is set, and end by the last date")
        check_has_begun(note.knocked_in, "knocked_in", market, struck)
        for lizard in lizards:
            check_has_begun(lizard.touched, "lizard_touched", market, struck)
        self._days = self.holidays = np.empty(0)
        self.times = self._with_barrier_dates(market, merged(merged(periods, self._strikes), self._finals))
        self._choices = periods[1:-1][note.no_call_periods :] if note.callable_by_issuer else np.empty(0)
        self._choices = np.maximum(self._choices[self._choices >= -SAME_TIME], INSTANT)
        self.times = merged(self.times, self._choices)

    def _with_barrier_dates(self, market: Market, times: Array) -> Array:
        note, struck, last = self._note, self._strikes[-1], self.periods[-1]
        spans = [self._span(each.touched, self.periods[each.place + 1]) for each in self._lizards if not each.touched]
        observed = "maturity" if note.knocked_in else note.knock_in_observed
        if observed != "maturity":
            spans.append(self._span(note.knocked_in, last if observed == "daily" else 0.0))
        if spans:
            self._days, self.holidays = (
                days[np.any([(days > first - SAME_TIME) & (days < end + SAME_TIME) for first, end in spans], axis=0)]
                for days in watched_days(note, market, self.periods[0], last, note.knock_in_schedule)
            )
            # Evenly spaced days give way to the note's other dates.
            apart = 0.5 / TRADING_DAYS_PER_YEAR if note.knock_in_schedule is None else SAME_TIME
            times = merged(times, self._days, apart)
        if observed == "continuous":
            names = note.names(market)
            underlying = make_underlying(note.underlying, note.weights, market, names)
            return with_bridge_times(market, names, times, struck, underlying)
        return times

    def _span(self, stated: bool | None, end: float) -> tuple[float, float]:
        """When a barrier needs closes."""
        return self._strikes[-1] if stated is None else max(self._strikes[-1], 0.0), end

    def days(self, reads_level: np.ndarray) -> list[Day]:
        """``reads_level`` says which dates of the schedule need a fixing in any case."""
        note, times, schedule = self._note, self.times, self.periods[1:]
        places = np.full(times.size, -1)
        places[place_of(times, schedule)] = np.arange(schedule.size)
        begun, coming = times > self._strikes[-1] + SAME_TIME, times > -SAME_TIME
        closes = begun if note.knock_in_schedule is None else begun & _among(times, self._days)
        at_hand = coming | ((places >= 0) & reads_level[places])

        def watched(stated: bool | None) -> np.ndarray:
            """A barrier whose past is stated is still checked against the fixings that are read anyway."""
            return closes if stated is None else closes & at_hand

        knock_in = watched(note.knocked_in) & (note.knock_in_observed != "maturity")
        if note.knock_in_observed == "continuous":
            knock_in |= at_hand & (times > self._strikes[-1] - SAME_TIME)
        lizards: list[tuple[int, ...]] = [()] * times.size
        for k, lizard in enumerate(self._lizards):
            in_time = times < schedule[lizard.place] + SAME_TIME
            for number in np.flatnonzero((watched(lizard.touched) & in_time) | (places == lizard.place)).tolist():
                lizards[number] += (k,)
        strikes, finals, choices = (
            _among(times, each).tolist() for each in (self._strikes, self._finals, self._choices)
        )
        return list(map(Day, strikes, finals, knock_in.tolist(), lizards, places.tolist(), choices))
