"""Models from daily closes."""

from typing import Any, Literal, overload

import numpy as np
import xarray as xr

from corrmodels._checks import Array, number
from corrmodels._errors import CorrModelsError, warn
from corrmodels._labels import Names
from corrmodels.calibration.closes import log_returns, reader_notes
from corrmodels.calibration.factor_fit import fit_factor
from corrmodels.calibration.fit import Fit, fit_attributes
from corrmodels.calibration.pair_moves import MeanMatrix, PairMoves, add_interval, noise_size
from corrmodels.calibration.scores import LARGEST_SCORE, recent_scores, valid
from corrmodels.market.times import TRADING_DAYS_PER_YEAR
from corrmodels.models.jacobi.process import JacobiCorrelation
from corrmodels.models.mrc.process import MRC


@overload
def from_history(closes: Any, *, confidence: float = ..., common_factor: Literal[False] = ...) -> Fit[MRC]: ...
@overload
def from_history(closes: Any, *, confidence: float = ..., common_factor: Literal[True]) -> Fit[JacobiCorrelation]: ...
@overload
def from_history(closes: Any, *, confidence: float = ..., common_factor: bool) -> Fit[Any]: ...
def from_history(closes: Any, *, confidence: float = 0.95, common_factor: bool = False) -> Fit[Any]:
    """Estimate MRC, with one ``kappa`` and one ``a``, from daily closes by date and name; NaN marks a gap.

    The report has ``c``, ``kappa``, ``a`` and ``correlation_std`` (a typical pair's long-run standard
    deviation), each with ``*_low`` and ``*_high`` at ``confidence``. Where the data cannot tell ``a`` from 0
    it is 0. ``a`` may exceed ``a_max``, the largest for which MRC exists: the process then takes ``a_max``,
    and ``constraint_binds`` is true. ``fit.notes`` says so in words.

    ``c`` is what swaps paid: the mean correlation of plain returns over one-year windows. ``kappa`` and ``a``
    come from returns over their recent vol, whose correlation is ``c_vol_scaled``. ``average_c`` and
    ``average_c_vol_scaled`` are the means over pairs.

    With ``common_factor`` the process is a ``JacobiCorrelation`` over MRC, and ``c``, its long-run mean, is that
    of quarters. The report has intervals for ``c``, for the factor's ``kappa``, ``target``, ``a``, ``leverage`` and
    ``rho0``, for ``base_kappa`` and ``base_a``, and for ``factor_std``, the standard deviation that the factor gives
    the average correlation. The data say little of ``target``, the factor's share of ``c``, which cannot exceed
    ``target_max``. ``split_binds`` if it was moved to leave either part room, and ``constraint_binds`` if the base
    takes ``base_a_max``. Over rolling quarters, ``quarterly_mean`` and ``quarterly_std`` describe the average
    correlation, ``quarterly_correlation``, and ``quarterly_pair_std`` a pair's moves around it. Each is also
    given for returns simulated from the process, as ``model_*``.

    Rows are labelled with dates, in any order, or with numbers that increase. Each counts as 1/252 of a year. The
    fit warns if the dates are over 15% from that, if a close jumps as at a split, or if a name's close repeats on
    over 10% of days, or over 15 in a row: filled gaps lower correlation.
    """
    if not isinstance(common_factor, bool | np.bool_):
        raise CorrModelsError(f"common_factor must be True or False, not {common_factor!r}")
    confidence = number(confidence, "confidence", low=0.5, high=0.9999)
    returns, names, notes = log_returns(closes)
    scores, n_capped = recent_scores(returns, names)
    if notes:
        warn("; ".join(notes))
    notes += reader_notes(closes)
    if n_capped:
        notes.append(f"{n_capped} returns were capped at {LARGEST_SCORE:g} standard deviations")
    report = xr.Dataset(coords={"asset": list(names), "asset2": list(names)})
    report.attrs.update(fit_attributes("from_history"), confidence=confidence, n_days=len(returns))
    fit = (fit_factor if common_factor else _fit_mrc)(returns, scores, names, confidence, report)
    return Fit(fit.process, fit.report, (*notes, *fit.notes))


def _fit_mrc(returns: Array, scores: Array, names: Names, confidence: float, report: xr.Dataset) -> Fit[MRC]:
    pairs, mean = PairMoves(scores, names, confidence), MeanMatrix(returns, TRADING_DAYS_PER_YEAR)
    add_interval(report, "kappa", pairs.interval(pairs.kappas))
    add_interval(report, "a", pairs.interval(noise_size(pairs.kappas, pairs.shares)))
    add_interval(report, "correlation_std", pairs.interval(np.sqrt(pairs.shares * pairs.typical_spread)))
    add_interval(report, "c", mean.interval(confidence, pairs))
    report["x0"] = ("asset", "asset2"), valid(mean.c + pairs.last_deviation())
    report["c_vol_scaled"] = ("asset", "asset2"), pairs.c
    upper = np.triu_indices(len(names), 1)
    report["average_c"], report["average_c_vol_scaled"] = mean.c[upper].mean(), pairs.c[upper].mean()

    a, a_max, notes = float(report["a"]), MRC.largest_a(pairs.kappa, mean.c), mean.notes + pairs.notes
    report["a_max"], report["constraint_binds"] = a_max, a > a_max
    if a > a_max:
        notes.append(
            f"the existence condition binds: the data give a = {a:.3g}, but MRC on these {len(names)} assets "
            f"allows {a_max:.3g}, which the process takes, so its correlations move less than the data's; "
            "common_factor=True fits the move that they share"
        )
    return Fit(MRC(x0=report["x0"], kappa=pairs.kappa, c=report["c"], a=min(a, a_max)), report, tuple(notes))
