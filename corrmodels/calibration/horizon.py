"""Times so far off that they must be days, or dates written as numbers."""

from corrmodels._errors import CorrModelsError

MAX_YEARS = 100


def plausible_years(t: float, what: str) -> float:
    if t > MAX_YEARS:
        raise CorrModelsError(f"{what} must be within {MAX_YEARS} years, not {t:.9g}; a number counts years from today")
    return t
