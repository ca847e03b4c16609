"""MRC term structures from correlation-swap quotes, by the closed form."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from corrmodels._checks import Array, number
from corrmodels._errors import CorrModelsError, warn
from corrmodels.analytics.mrc_averages import mean_average
from corrmodels.analytics.mrc_coefficients import MRCCoefficients
from corrmodels.analytics.mrc_schedule import Schedule
from corrmodels.calibration._naming import named
from corrmodels.calibration._target import future_times
from corrmodels.calibration.fit import Fit, fit_attributes
from corrmodels.market.correlation import equicorrelation
from corrmodels.market.market import Market
from corrmodels.market.term_structure import TermStructure
from corrmodels.payoffs._realised import average_weights
from corrmodels.processes.mrc import MRC

_MATCHED = 1e-9


def from_swaps(market: Market, quotes: Any, base: MRC, *, pairs: Any = None) -> Fit[MRC]:
    """``base`` with a term structure of ``c`` that gives each swap in ``{maturity: strike}`` its fair strike.

    The swaps start today, and average instantaneous correlation over ``pairs``, as in ``CorrelationSwap``.
    In each period ``c`` moves in a line from the base's toward the highest or the lowest equicorrelation.
    Where MRC would not exist with that ``c``, the fit warns and scales ``a`` down for the period.
    The report has, by maturity, ``market_strike``, ``model_strike``, ``error``, ``out_of_reach``, the
    period's ``average_c`` and its ``a_scale``.
    """
    maturities, strikes = _read_quotes(market, quotes)
    base = _checked_base(market, base)
    weights = average_weights(pairs, market.names)
    pieces: list[MRCCoefficients] = []
    for k, strike in enumerate(strikes):
        pieces.append(_next_piece(base, pieces, maturities[: k + 1], weights, strike))
    scales = np.array([1.0 if piece.satisfies("weak") else piece.largest_scale("weak") for piece in pieces])
    process = base.replace(
        c=TermStructure(maturities, [piece.c for piece in pieces]),
        a=base.a if scales.min() == 1 else TermStructure(maturities, np.outer(scales, base.a)),
    )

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


def _checked_base(market: Market, base: Any) -> MRC:
    if not isinstance(base, MRC):
        raise CorrModelsError(f"base must be an MRC process, not a {type(base).__name__}")
    for name in ("kappa", "c", "a"):
        if not isinstance(getattr(base, name), np.ndarray):
            raise CorrModelsError(f"the {name} of base must be constant: the fit supplies the term structure")
    return named(base, market)


def _next_piece(
    base: MRC, earlier: list[MRCCoefficients], ends: Array, weights: Array, quote: float
) -> MRCCoefficients:
    """The fair strike is linear in the last period's ``c``."""

    def strike(piece: MRCCoefficients) -> float:
        schedule = Schedule(ends[:-1].tolist(), [*earlier, piece])
        return float((mean_average(schedule, base.x0, 0.0, ends[-1]) * weights).sum())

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
                f"{row['model_strike']:.4g}; give base a larger kappa, or an x0 nearer the quotes"
            )
        if row["a_scale"] < 1:
            notes.append(
                f"the existence condition binds in the period to {when}, where a is {row['a_scale']:.3g} "
                "times the base's"
            )
    return tuple(notes)
