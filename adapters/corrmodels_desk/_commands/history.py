"""The base of a particle fit, from a file of daily closes."""

import dataclasses
from pathlib import Path

import pandas as pd

import corrmodels as cm
from corrmodels import CorrModelsError, calibration
from corrmodels.toolkit import listing, warn
from corrmodels_desk._context import prefixed
from corrmodels_desk._readers.history import read_history

_STALE_DAYS = 7


def fit_history(path: Path, market: cm.Market) -> calibration.Fit[cm.JacobiCorrelation]:
    """A common factor over MRC, from the closes of the market's names until its date."""
    read, notes = read_history(path), []
    if missing := [name for name in market.names if name not in read.columns]:
        raise CorrModelsError(f"{path} has no closes of {listing(missing)}; it has {listing(read.columns)}")
    if others := [name for name in read.columns if name not in market.names]:
        notes.append(f"the closes of {listing(others)} are left out, as the market has no such member")
    closes = read[list(market.names)].dropna(how="all")
    if market.date is not None:
        today = pd.Timestamp(market.date)
        if later := int((closes.index > today).sum()):
            closes = closes[closes.index <= today]
            notes.append(f"{later} days of closes after the market's date, {market.date}, are left out")
        if closes.empty:
            raise CorrModelsError(f"{path} has no closes until the market's date, {market.date}")
        if (today - closes.index[-1]).days > _STALE_DAYS:
            warn(
                f"{path} ends on {closes.index[-1].date()}, so the base starts from that day's correlation, "
                f"and not from that of {market.date}"
            )
    closes.attrs = read.attrs
    with prefixed(str(path)):
        fit = calibration.from_history(closes, common_factor=True)
    return dataclasses.replace(fit, notes=(*notes, *fit.notes))
