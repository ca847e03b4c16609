"""MRC term structures from correlation-swap quotes, by the closed form."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from corrmodels._checks import Array, number
from corrmodels._errors import CorrModelsError, warn
from corrmodels.calibration.fit import Fit, fit_attributes
from corrmodels.calibration.naming import named
from corrmodels.calibration.target import future_times
from corrmodels.market.correlation import equicorrelation
from corrmodels.market.market import Market
from corrmodels.market.summary import MarketSummary
from corrmodels.market.term_structure import TermStructure
from corrmodels.models.jacobi.process import JacobiCorrelation
from corrmodels.models.mrc.coefficients import MRCCoefficients
from corrmodels.models.mrc.laws.averages import mean_average
from corrmodels.models.mrc.process import MRC
from corrmodels.models.mrc.schedule import Schedule
from corrmodels.payoffs.realised import average_weights

_MATCHED = 1e-9

Base = TypeVar("Base", MRC, JacobiCorrelation)


def from_swaps(market: Market, quotes: Any, base: Base, *, pairs: Any = None) -> Fit[Base]:
    """``base`` with a term structure of ``c`` that gives each swap in ``{maturity: strike}`` its fair strike.

    ``base`` is MRC, or a ``JacobiCorrelation`` over MRC, whose factor is kept; ``c`` and ``a`` are then that MRC's.
    The swaps start today, and average instantaneous correlation over ``pairs``, as in ``CorrelationSwap``.
    In each period ``c`` moves in a line from the base's toward the highest or the lowest equicorrelation.
    Where MRC would not exist with that ``c``, the fit warns and scales ``a`` down for the period.
    The report has, by maturity, ``market_strike``, ``model_strike``, ``error``, ``out_of_reach``, the
    period's ``average_c`` and its ``a_scale``.
    """
    maturities, strikes = _read_quotes(market, quotes)
    _check_base(base)
    base, weights = named(base, market), average_weights(pairs, market.names)
    mrc = _mrc_of(base)

    def fair_strike(schedule: Schedule, end: float) -> float:
        if isinstance(base, MRC):
            return float((mean_average(schedule, mrc.x0, 0.0, end) * weights).sum())
        return float((dataclasses.replace(base.time_averages(), schedule=schedule).mean(0.0, end) * weights).sum())

    pieces: list[MRCCoefficients] = []
    for k, strike in enumerate(strikes):
        pieces.append(_next_piece(mrc, pieces, maturities[: k + 1], fair_strike, strike))
    scales = np.array([1.0 if piece.satisfies("weak") else piece.largest_scale("weak") for piece in pieces])
    fitted = mrc.replace(
        c=TermStructure(maturities, [piece.c for piece in pieces]),
        a=mrc.a if scales.min() == 1 else TermStructure(maturities, np.outer(scales, mrc.a)),
    )
    process: Any = fitted if isinstance(base, MRC) else base.replace(base=fitted)
    process.fitted_to = MarketSummary(market.date, "from_swaps", maturities, {})

    fair = np.array([(process.mean_time_average(t) * weights).sum() for t in maturities])
    variables = {
        "market_strike": strikes,
        "model_strike": fair,
        "error": fair - strikes,
        "out_of_reach": np.abs(fair - strikes) > _MATCHED,
        "average_c": [(piece.c * weights).sum() for piece in pieces],
        "a_scale": scales,
    }
    report = xr.Dataset(
        {name: ("maturity", values) for name, values in variables.items()},
        coords={"maturity": maturities},
        attrs=fit_attributes("from_swaps"),
    )
    notes = _notes(market, report)
    if market.stochastic_names:
        notes += ("under Heston variances, swaps on returns realise less than this instantaneous correlation",)
    if notes:
        warn("; ".join(notes))
    return Fit(process, report, notes)


def _read_quotes(market: Market, quotes: Any) -> tuple[Array, Array]:
    if not isinstance(market, Market):
        raise CorrModelsError(f"market must be a Market, not a {type(market).__name__}")
    if not isinstance(quotes, Mapping | pd.Series):
        raise CorrModelsError("quotes must map each swap's maturity to its fair strike, such as {1.0: 0.55}")
    rows = sorted(
        (
            market.time(when, "a maturity in quotes"),
            number(strike, f"the strike for {when} (a decimal: 0.6 for 60%)", low=-1, high=1),
        )
        for when, strike in quotes.items()
    )
    maturities = future_times(market, [t for t, _ in rows], "the maturities in quotes")
    return maturities, np.array([strike for _, strike in rows])


def _mrc_of(base: object) -> MRC:
    mrc = base.base if isinstance(base, JacobiCorrelation) else base
    if not isinstance(mrc, MRC):
        given = "JacobiCorrelation on another base" if mrc is not base else type(base).__name__
        raise CorrModelsError(f"base must be an MRC process, or a JacobiCorrelation over one, not a {given}")
    return mrc


def _check_base(base: object) -> None:
    for name in ("kappa", "c", "a"):
        if not isinstance(getattr(_mrc_of(base), name), np.ndarray):
            raise CorrModelsError(f"the {name} of base must be constant: the fit supplies the term structure")


def _next_piece(
    base: MRC, earlier: list[MRCCoefficients], ends: Array, fair: Callable[[Schedule, float], float], quote: float
) -> MRCCoefficients:
    """The fair strike is linear in the last period's ``c``."""

    def strike(piece: MRCCoefficients) -> float:
        return fair(Schedule(ends[:-1].tolist(), [*earlier, piece]), ends[-1])

    own = MRCCoefficients(base.kappa, base.c, base.a)
    gap = quote - strike(own)
    end = equicorrelation(base.dim, 1.0 if gap > 0 else -1 / (base.dim - 1))

    def moved(share: float) -> MRCCoefficients:
        return dataclasses.replace(own, c=base.c + share * (end - base.c))

    room = strike(moved(1.0)) - strike(own)
    share = min(gap / room, 1.0) if gap * room > 0 else 0.0
    if np.isnan(moved(share).largest_scale("weak")):  # unequal kappas rule out the ends, even with a = 0
        low, high = 0.0, share
        for _ in range(30):
            middle = (low + high) / 2
            low, high = (low, middle) if np.isnan(moved(middle).largest_scale("weak")) else (middle, high)
        share = low * (1 - _MATCHED)
    return moved(share)


def _notes(market: Market, report: xr.Dataset) -> tuple[str, ...]:
    notes = []
    for t, row in report.to_dataframe().iterrows():
        when = market.describe_time(t)
        if row["out_of_reach"]:
            notes.append(
                f"the strike of {row['market_strike']:.4g} at {when} is out of reach: the nearest is "
                f"{row['model_strike']:.4g}; give base a larger kappa, or a start nearer the quotes"
            )
        if row["a_scale"] < 1:
            notes.append(
                f"the existence condition binds in the period to {when}, where a is {row['a_scale']:.3g} "
                "times the base's"
            )
    return tuple(notes)
