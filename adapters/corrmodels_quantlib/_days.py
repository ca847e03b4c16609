"""The days on which QuantLib is read.

Every term structure is read by date, so each keeps its own day counter.
"""

from typing import Any

import numpy as np
import QuantLib as ql

from corrmodels import CorrModelsError
from corrmodels.toolkit import Array, DayGrid


class Days(DayGrid):
    """Every date from the evaluation date to the horizon."""

    def __init__(self, today: ql.Date, horizon: float) -> None:
        super().__init__(today.to_date(), horizon)
        self.today, first = today, today.serialNumber()
        self.dates = [ql.Date(first + day) for day in range(self.last + 1)]

    def check(self, structure: Any, what: str) -> list[str]:
        """Refuse a term structure that does not span these days; return a note if it is extrapolated."""
        reference, end = structure.referenceDate(), structure.maxDate()
        if reference != self.today:
            raise CorrModelsError(
                f"the reference date of {what} is {reference.ISO()}, but QuantLib's evaluation date is "
                f"{self.today.ISO()}; set ql.Settings.instance().evaluationDate, and build every curve and "
                "surface on that date, or with 0 settlement days on a calendar that is open on it"
            )
        if end >= self.dates[-1]:
            return []
        if not structure.allowsExtrapolation():
            raise CorrModelsError(
                f"the horizon, {self.describe(self.last)}, is past the last pillar of {what}, {end.ISO()}; "
                "shorten the horizon, or call enableExtrapolation() on it"
            )
        return [f"{what} is extrapolated by QuantLib past its last pillar, {end.ISO()}"]

    def discounts(self, curve: Any, what: str) -> Array:
        discount = curve.discount
        factors = np.array([discount(date) for date in self.dates])
        for day in np.flatnonzero(~(np.isfinite(factors) & (factors > 0))):
            raise CorrModelsError(
                f"{what} gives the discount factor {factors[day]:g} on {self.describe(int(day))}; "
                "it must be a positive number"
            )
        return factors / factors[0]

    def clock(self, structure: Any) -> Array:
        """The time of each day on the structure's own day counter."""
        counter = structure.dayCounter()
        if counter == ql.Actual365Fixed():
            return self.times
        return np.array([counter.yearFraction(self.today, date) for date in self.dates])
