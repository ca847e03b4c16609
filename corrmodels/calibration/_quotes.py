"""One name's option quotes as implied vols, with a reason for each that cannot be used."""

import datetime
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from corrmodels._checks import Array, listing
from corrmodels._errors import CorrModelsError, warn
from corrmodels.analytics import black
from corrmodels.calibration._days import check_one_day, check_quoted_once
from corrmodels.calibration._horizon import plausible_years
from corrmodels.market.times import SAME_TIME, year_fraction

MAX_QUOTED_VOL = 5.0
_FARTHEST = 4.0
"""In a quote's own standard deviations: beyond it the option is worth too little to tell a vol."""
_DEEPEST = 2.5
"""The same for an option in the money, whose time value is a small part of its price."""
_WIDEST = 8.0
"""The largest standard deviation of a log return that the grid of strikes can hold."""
_COLUMNS = ("name", "expiry", "strike", "vol", "type", "price", "volume")


def _numbers(quotes: pd.DataFrame, column: str, name: str) -> Array:
    if column not in quotes:
        return np.full(len(quotes), np.nan)
    values = pd.to_numeric(quotes[column], errors="coerce")
    for row, text in quotes[column][values.isna() & quotes[column].notna()].items():
        raise CorrModelsError(f"the {column} of {name} in row {row} is {text!r}; it must be a number")
    return values.to_numpy(dtype=float, na_value=np.nan)


def _signs(quotes: pd.DataFrame, priced: np.ndarray, name: str) -> Array:
    """1 for a call, -1 for a put, and 0 for a vol that is neither's."""
    if "type" not in quotes:
        return np.zeros(len(quotes))
    signs = quotes["type"].map(lambda kind: {"call": 1.0, "put": -1.0}.get(str(kind).strip().lower(), 0.0))
    for row, kind in quotes["type"][priced & (signs.to_numpy() == 0)].items():
        raise CorrModelsError(f"the type of {name} in row {row} is {kind!r}; it must be 'call' or 'put'")
    return signs.to_numpy(dtype=float)


def check_headings(table: pd.DataFrame, what: str) -> None:
    """A column must not go unread for its letter case, nor be given twice."""
    for column in table.columns[table.columns.duplicated()]:
        raise CorrModelsError(f"{what} have more than one column {column!r}; keep one")
    for column in table.columns:
        if (meant := str(column).strip().lower()) in _COLUMNS and meant not in table:
            raise CorrModelsError(f"{what} have a column {column!r}, which would not be read; name it {meant!r}")


def _check_columns(quotes: Any, name: str) -> None:
    if not isinstance(quotes, pd.DataFrame):
        raise CorrModelsError(f"the quotes of {name} must be a DataFrame, not {type(quotes).__name__}")
    check_headings(quotes, f"the quotes of {name}")
    columns = set(quotes.columns)
    if not {"expiry", "strike"} <= columns or not ("vol" in columns or {"type", "price"} <= columns):
        raise CorrModelsError(
            f"the quotes of {name} need the columns expiry, strike, and either vol or type and price; "
            f"they have {listing(quotes.columns)}"
        )
    if "name" in columns and quotes["name"].nunique() > 1:
        raise CorrModelsError(f"the quotes of {name} hold several names; use fit_surfaces for those")


def _tick(prices: Array) -> float:
    """The step on which all prices lie, or 0 if there is none or too few prices to tell."""
    units = np.unique(prices[(prices > 0) & (prices < 1e9)]) * 1e4
    if units.size < 20 or np.abs(units - np.round(units)).max() > 1e-3:
        return 0.0
    return float(np.gcd.reduce(np.round(units).astype(np.int64))) / 1e4


def expiry_times(expiries: pd.Series, date: datetime.date | None, name: str) -> Array:
    codes, distinct = pd.factorize(expiries, use_na_sentinel=False)
    what = f"an expiry of {name}"
    return np.array([plausible_years(year_fraction(when, date, what), what) for when in distinct])[codes]


def read_quotes(
    quotes: pd.DataFrame,
    name: str,
    date: datetime.date | None,
    forward: Callable[[Array], Array],
    rate: float,
) -> pd.DataFrame:
    """The quotes with ``time``, ``moneyness``, ``vol``, relative ``noise``, and a ``reason`` if unusable."""
    _check_columns(quotes, name)
    check_one_day(quotes, "the quotes", date)
    time = expiry_times(quotes["expiry"], date, name)
    strike, quoted, price, volume = (_numbers(quotes, c, name) for c in ("strike", "vol", "price", "volume"))
    priced = np.isnan(quoted) & ~np.isnan(price) & ("type" in quotes)
    sign = _signs(quotes, priced, name)
    value = np.where(priced, price, quoted)
    check_quoted_once(quotes, name, [time, strike, sign], value)
    if (quoted > 0).any() and np.median(quoted[quoted > 0]) > MAX_QUOTED_VOL:
        raise CorrModelsError(
            f"the vols of {name} are around {np.median(quoted[quoted > 0]):.3g}; give decimals (0.2 for 20%)"
        )

    with np.errstate(all="ignore"):
        forwards = forward(time)
        moneyness, unit = strike / forwards, forwards * np.exp(-rate * time)
        time_value = price / unit - np.maximum(sign * (1 - moneyness), 0)
        vol = np.where(priced, black.implied_vol(time_value, moneyness, time), quoted)
        deviation = vol * np.sqrt(time)
        distance = np.abs(np.log(moneyness)) / deviation
    in_the_money = np.where(moneyness < 1, sign > 0, sign < 0)

    reason = np.full(len(quotes), "", dtype=object)

    def drop(which: np.ndarray, why: str) -> None:
        reason[which & (reason == "")] = why

    drop(time <= SAME_TIME, "expired")
    drop(~np.isfinite(strike) | (strike <= 0), "no positive strike")
    drop(~(value > 0), "no quote")
    drop(volume <= 0, "not traded")
    drop(priced & (time_value <= 0), "at or below intrinsic value")
    drop(~(vol <= MAX_QUOTED_VOL), f"vol above {MAX_QUOTED_VOL:.0%}")
    drop(deviation > _WIDEST, "vol too high for so long an expiry")
    drop(priced & (time_value * unit < 2.5 * _tick(price)), "within two ticks of no time value")
    drop(distance > np.where(in_the_money & priced, _DEEPEST, _FARTHEST), "too far from the money")
    table = quotes.assign(time=time, moneyness=moneyness, vol=vol)
    near = (reason == "") & priced & (distance < 1)
    _check_parity(table[near], sign[near], name)
    contracts = pd.MultiIndex.from_arrays([time, strike])
    twinned = contracts.isin(contracts[(reason == "") & ~in_the_money])
    drop(in_the_money & twinned, "in the money, and the other side is quoted")

    # A price error is a larger vol error where vega is small, and thin trades are further from the close.
    distance = np.minimum(distance, _FARTHEST)
    noise = np.exp(distance**2 / 4)
    noise *= np.where(in_the_money & priced, np.sqrt(ndtr(distance) / ndtr(-distance)), 1)
    traded = (reason == "") & np.isfinite(volume)
    if traded.any():
        known = np.where(traded, volume, np.median(volume[traded]))
        noise *= (known.max() / known) ** 0.25
    return table.assign(noise=noise, reason=reason)


def _check_parity(near: pd.DataFrame, sign: Array, name: str) -> None:
    """Warn where calls and puts near the money agree that the forward is wrong."""
    calls, puts = (near[side].groupby(["time", "moneyness"])["vol"].mean() for side in (sign > 0, sign < 0))
    for time, gaps in (calls - puts).dropna().groupby("time"):
        if gaps.size >= 3 and abs(gaps.median()) > max(0.02, 3 * gaps.std()):
            warn(
                f"at {time:.4g} years the calls of {name} are {100 * gaps.median():+.1f} vol points from its "
                "puts, so the prices imply another forward; check its forwards, dividend yield and rate"
            )
            return
