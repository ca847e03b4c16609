"""One name's option quotes as implied vols, with a reason for each that cannot be used."""

import datetime
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from corrmodels._checks import Array, listing
from corrmodels._errors import CorrModelsError, warn
from corrmodels.calibration.american import Carry
from corrmodels.calibration.days import check_one_day, check_quoted_once
from corrmodels.calibration.horizon import plausible_years
from corrmodels.market import black
from corrmodels.market.times import SAME_TIME, with_stamps_as_days, year_fraction

MAX_QUOTED_VOL = 5.0
TOO_FAR = "too far from the money"
_FARTHEST = 4.0
"""In a quote's own standard deviations: beyond it the option is worth too little to tell a vol."""
_DEEPEST = 2.5
"""The same for an option in the money, whose time value is a small part of its price."""
_SAFER = 0.03
"""How much less of its time value an option in the money must owe to early exercise, to be used."""
_WIDEST = 8.0
"""The largest standard deviation of a log return that the grid of strikes can hold."""
_COLUMNS = ("name", "expiry", "strike", "vol", "type", "price", "volume")
_SIDES = ("bid", "ask")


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
    priced = "type" in columns and ("price" in columns or set(_SIDES) <= columns)
    if not {"expiry", "strike"} <= columns or not ("vol" in columns or priced):
        shares = "moneyness" in columns and "strike" not in columns
        raise CorrModelsError(
            f"the quotes of {name} need the columns expiry, strike, and either vol or type and price (or bid and ask); "
            f"they have {listing(quotes.columns)}"
            + ("; a strike is the moneyness times the spot or the forward" if shares else "")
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
    days = with_stamps_as_days(distinct, what)
    return np.array([plausible_years(year_fraction(when, date, what), what) for when in days])[codes]


def _market(quotes: pd.DataFrame, name: str) -> tuple[Array, Array]:
    """Each row's price, and its spread if that price is within a bid and an ask."""
    price = _numbers(quotes, "price", name)
    if not {"bid", "ask"} <= set(quotes.columns):
        return price, np.full(len(quotes), np.nan)
    if "price" in quotes or "vol" in quotes:
        bid, ask = (pd.to_numeric(quotes[side], errors="coerce").to_numpy(float, na_value=np.nan) for side in _SIDES)
    else:
        bid, ask = (_numbers(quotes, side, name) for side in _SIDES)
    two_sided = (bid > 0) & (ask >= bid)
    if "price" not in quotes:
        price = np.where(two_sided, (bid + ask) / 2, np.nan)
    return price, np.where(two_sided & ~(price < bid) & ~(price > ask), ask - bid, np.nan)


def _drop(reason: np.ndarray, which: np.ndarray, why: str) -> None:
    reason[which & (reason == "")] = why


def _drop_other_roots(options: pd.DataFrame, roots: pd.Series, reason: np.ndarray) -> None:
    """Of one option under several roots, keep that of the root most traded at its expiry, or most quoted."""
    table = options.assign(root=roots.astype("string").fillna("").astype(str).to_numpy())
    stems = table["root"].str.replace(r"(?<=\D)\d$", "", regex=True)
    adjusted = (stems != table["root"]) & stems.isin(table["root"])
    _drop(reason, adjusted.to_numpy(), "adjusted for a corporate action")
    table = table[reason == ""]
    volumes = table.groupby(["time", "root"])["volume"]
    table = table.assign(traded=volumes.transform("sum"), count=volumes.transform("size"))
    table = table.sort_values(["traded", "count", "root"], ascending=[False, False, True])
    best = table.groupby(["time", "strike", "sign"])["root"].transform("first")
    reason[table.index[table["root"] != best]] = "quoted under another root"


def listed_options(quotes: pd.DataFrame, name: str, date: datetime.date | None, by_price: bool = False) -> pd.DataFrame:
    """What can be read without a forward, by position.

    That is ``time``, ``strike``, ``sign``, ``volume``, ``spread``, one of ``vol`` and ``price``, and any ``reason``
    not to use the row. A row with both keeps its vol, unless the fit is ``by_price``.
    """
    _check_columns(quotes, name)
    check_one_day(quotes, "the quotes", date)
    time = expiry_times(quotes["expiry"], date, name)
    strike, vol, volume = (_numbers(quotes, column, name) for column in ("strike", "vol", "volume"))
    price, spread = _market(quotes, name)
    if by_price and "type" in quotes:  # a vendor's vols rest on its own forwards and its own view of exercise
        vol = np.where(np.isin(time, time[(price > 0) & (vol > 0)]) | (price > 0), np.nan, vol)
    priced = np.isnan(vol) & ~np.isnan(price) & ("type" in quotes)
    sign, value = _signs(quotes, priced, name), np.where(priced, price, vol)
    roots = [pd.factorize(quotes["root"])[0].astype(float)] if "root" in quotes else []
    check_quoted_once(quotes, name, [time, strike, sign, *roots], value)
    if (vol > 0).any() and np.median(vol[vol > 0]) > MAX_QUOTED_VOL:
        raise CorrModelsError(
            f"the vols of {name} are around {np.median(vol[vol > 0]):.3g}; give decimals (0.2 for 20%)"
        )
    options = pd.DataFrame({"time": time, "strike": strike, "sign": sign, "volume": volume, "spread": spread})
    options = options.assign(vol=vol, price=np.where(priced, price, np.nan))
    reason = np.full(len(quotes), "", dtype=object)
    _drop(reason, time <= SAME_TIME, "expired")
    _drop(reason, ~np.isfinite(strike) | (strike <= 0), "no positive strike")
    _drop(reason, ~(value > 0), "no quote")
    _drop(reason, (volume <= 0) & np.isnan(spread), "not traded")
    if roots:
        _drop_other_roots(options, quotes["root"], reason)
    return options.assign(reason=reason)


def check_strikes(options: pd.DataFrame, spot: float, name: str) -> None:
    """Strikes that surround 1 or 100, and not the spot, are likely to be shares of it."""
    strikes = options["strike"][options["strike"] > 0]
    low, high = strikes.min(), strikes.max()
    message = (
        f"the strikes of {name} run from {low:g} to {high:g}, but its spot is {spot:g}, so they look like moneyness; "
        "multiply them by the spot or the forward"
    )
    if low <= 1.25 and high >= 0.8 and spot > 5 * high:
        raise CorrModelsError(message)
    for one in (1, 100):
        surround = low <= one <= high if spot > 2 * high or spot < low / 2 else low < one < high
        if surround and not low / 1.15 < spot < 1.15 * high:
            warn(message if one == 1 else f"{message}, and divide by 100")


def quoted_vols(
    options: pd.DataFrame, carry: Carry, *, choose_sides: bool = True, implied: bool = False
) -> dict[str, np.ndarray]:
    """The ``time``, ``moneyness``, ``vol``, relative ``noise`` and ``reason`` of each of ``listed_options``.

    Forwards that are ``implied`` have taken up the error in the premium for early exercise, so no side is safer.
    """
    time, strike, sign, volume, quoted, price = (
        options[column].to_numpy(float) for column in ("time", "strike", "sign", "volume", "vol", "price")
    )
    priced, reason = ~np.isnan(price), options["reason"].to_numpy(dtype=object, copy=True)
    with np.errstate(all="ignore"):
        forwards = carry.forward(time)
        moneyness, unit = strike / forwards, forwards * carry.discount(time)
        european = carry.european(time, strike, sign, price)
        time_value = european / unit - np.maximum(sign * (1 - moneyness), 0)
        vol = np.where(priced, black.implied_vol(time_value, moneyness, time), quoted)
        deviation = vol * np.sqrt(time)
        distance = np.abs(np.log(moneyness)) / deviation
    in_the_money = np.where(moneyness < 1, sign > 0, sign < 0)

    _drop(reason, priced & (time_value <= 0), "at or below intrinsic value")
    _drop(reason, ~(vol <= MAX_QUOTED_VOL), f"vol above {MAX_QUOTED_VOL:.0%}")
    _drop(reason, deviation > _WIDEST, "vol too high for so long an expiry")
    _drop(reason, priced & (time_value * unit < 2.5 * _tick(price)), "within two ticks of no time value")
    _drop(reason, distance > np.where(in_the_money & priced, _DEEPEST, _FARTHEST), TOO_FAR)
    contracts, usable = pd.MultiIndex.from_arrays([time, strike]), reason == ""
    # The premium for early exercise depends on the model, so near the money the side that has less of it is safer.
    with np.errstate(all="ignore"):
        premium = np.where(usable & (distance < 1), (price - european) / (time_value * unit), np.nan)
    twins = pd.Series(np.where(in_the_money, premium, np.nan)).groupby([time, strike]).transform("min").to_numpy()
    yielding = ~in_the_money & (premium > twins + _SAFER) & (not implied)
    _drop(reason, yielding, "the other side owes less to early exercise")
    beaten = contracts.isin(contracts[usable & ~in_the_money])
    if choose_sides:
        # Only a European price says as much in the money as out of it. One stray quote does not replace a wing.
        wings = pd.DataFrame({"out": usable & ~in_the_money, "in": usable & in_the_money})
        counts = wings.groupby([time, moneyness < 1]).transform("sum")
        beaten |= (~priced | carry.american) & (counts["out"] >= counts["in"].clip(1, 2)).to_numpy()
    _drop(
        reason,
        in_the_money & beaten & ~contracts.isin(contracts[yielding]),
        "in the money, and the other side is quoted",
    )

    # A price error is a larger vol error where vega is small, and thin trades are further from the close.
    distance = np.minimum(distance, _FARTHEST)
    noise = np.exp(distance**2 / 4)
    noise *= np.where(in_the_money & priced, np.sqrt(ndtr(distance) / ndtr(-distance)), 1)
    traded = (reason == "") & np.isfinite(volume) & (volume > 0)
    if traded.any():
        known = np.where(traded, volume, np.where(volume <= 0, volume[traded].min(), np.median(volume[traded])))
        noise *= (known.max() / known) ** 0.25
    return {"time": time, "moneyness": moneyness, "vol": vol, "noise": noise, "reason": reason}
