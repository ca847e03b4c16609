"""From option quotes to assets with smooth, arbitrage-free local vols."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from corrmodels._checks import Array, listing, number, one_of
from corrmodels._errors import CorrModelsError, warn
from corrmodels.calibration.american import Carry, with_jumps
from corrmodels.calibration.days import check_one_day
from corrmodels.calibration.horizon import plausible_years
from corrmodels.calibration.parity import check_parity, implied_forwards, near_pairs
from corrmodels.calibration.premium_errors import check_premiums
from corrmodels.calibration.quotes import (
    TOO_FAR,
    check_headings,
    check_strikes,
    expiry_times,
    listed_options,
    quoted_vols,
)
from corrmodels.market.asset import Asset, Dividend, timed_dividends
from corrmodels.market.curve import Curve
from corrmodels.market.dividends import with_forwards
from corrmodels.market.dupire import LocalVolSurface, StrikeGrid, time_values
from corrmodels.market.fit_criteria import Noisy, Slice, central_vol
from corrmodels.market.local_vol import LocalVol
from corrmodels.market.local_vol_fit import by_level, fit_periods
from corrmodels.market.times import SAME_TIME, Time, as_date, with_stamps_as_days, year_fraction

_MAX_EXPIRIES = 100
_OUTLIER = "out of line with the other quotes"
_POOR_FIT = 0.02
"""A median distance from the quotes, in vol, beyond which a fit warns."""
_POOR_ERROR = 0.03
"""The same for the root mean square over the quotes in use, which also tells when they are few."""


@dataclass(frozen=True, eq=False, repr=False)
class SurfaceFit:
    """One name's fitted surface, which is also ``asset.surface``.

    ``quotes`` are the rows that were used and ``dropped`` the others, each with its ``reason``. Both keep the
    input's index and columns, and add ``time``, ``moneyness``, the quoted ``vol`` and the ``fitted_vol``.
    """

    _asset: Asset
    quotes: pd.DataFrame
    dropped: pd.DataFrame
    _jumps: Sequence[tuple[float, float]] = ()

    @property
    def asset(self) -> Asset:
        return dataclasses.replace(self._asset, surface=self)

    @property
    def error(self) -> float:
        """The root mean square of fitted less quoted vol, over the quotes that were used."""
        return float(np.sqrt(np.mean((self.quotes["fitted_vol"] - self.quotes["vol"]) ** 2)))

    @property
    def expiries(self) -> Array:
        """The times, in years, that have a quote in use."""
        return np.unique(self.quotes["time"])

    def implied_vol(self, t: float, moneyness: ArrayLike) -> Array:
        """Black vols at ``t`` years, by strike over forward."""
        return LocalVolSurface(self._asset).implied_vol(t, moneyness)

    def refitted(self, asset: Asset) -> Asset:
        """``asset`` with local vols that give the quoted vols, at their strikes, on its own forwards."""
        rows = pd.concat([self.quotes.assign(reason=""), self.dropped])
        # The vol of a price is no good where the price was not.
        priced = "price" in rows or "bid" in rows
        open_again = rows["reason"].isin(["", _OUTLIER] if priced else ["", _OUTLIER, TOO_FAR]).to_numpy()
        vols = rows.filter(["strike", "type", "volume"]).assign(expiry=rows["time"], vol=rows["vol"].where(open_again))
        options = listed_options(vols, asset.name, None).assign(reason=np.where(open_again, "", rows["reason"]))
        read = quoted_vols(options, Carry(asset.forward, np.ones_like), choose_sides=False)
        return _fit(asset, rows.assign(**read | {"vol": rows["vol"].to_numpy()}), self._jumps).asset

    def __repr__(self) -> str:
        last, horizon = self.expiries[-1], self._asset.horizon
        beyond = f"; extrapolated from {last:.3g} to {horizon:.3g} years" if horizon > last + SAME_TIME else ""
        return (
            f"{self._asset.name}: {len(self.quotes)} quotes fitted within {100 * self.error:.2f} vol points "
            f"(root mean square), {len(self.dropped)} dropped{beyond}"
        )


def fit_surface(
    quotes: pd.DataFrame,
    *,
    name: str,
    spot: float,
    rate: float | Curve,
    date: Time | None = None,
    dividend_yield: float | Curve = 0.0,
    forwards: Mapping[Time, float] | pd.Series | str | None = None,
    horizon: Time | None = None,
    dividends: Sequence[Dividend] = (),
    exercise: str = "european",
) -> SurfaceFit:
    """Fit one name's quotes with local vols that are smooth and free of arbitrage.

    ``quotes`` has the columns ``expiry``, ``strike``, and either ``vol`` or ``type`` and ``price``, for which
    ``bid`` and ``ask`` may stand. With a ``volume`` column, thin rows count for less, and untraded ones are dropped
    unless they have a bid and an ask. With a ``root`` column, an option that is listed twice takes the quote of
    the more traded root. The asset's data hold until ``horizon``: by default, the last expiry in ``quotes``.

    ``forwards`` maps expiries to forwards, or is ``"implied"``, for those of put-call parity at each expiry's five
    strikes nearest the money. Without it, and after its last expiry, the forward grows at ``rate - dividend_yield``.
    ``dividends`` come off that growth, but not off those forwards. Either rate may be a ``Curve`` of its discount
    factors.

    ``exercise="american"`` takes the premium for early exercise off each price, at the flat vol that matches it
    when the spot drops by each dividend. The result's vols are those of European options, which cash dividends put
    above that vol. Implied forwards do not tell when dividends fall, so give those too. Quoted vols are taken as they
    are. A row with a vol and a price uses its vol, but its price under American exercise or implied forwards.

    An expiry is a date, or years up to 100, with any strikes, even one. Two quotes for one option and ``root`` are
    refused. So is a column such as ``as_of`` or ``date`` with several days; one day that is not the valuation date
    warns.

    A quote is dropped if it is expired, untraded and not two-sided, under another root, within two ticks of
    intrinsic value, too far from the money, on the worse side of a strike or out of line, or if its vol is above
    500% or ``8 / sqrt(years)``. The fit warns if it is over 3 vol points from the quotes in use, in root mean
    square, or over 2 from half of an expiry's five or more.
    """
    today = _valuation_date(date)
    spot = number(spot, f"the spot of {name}", positive=True)
    discount = _decay(rate, "rate (a decimal: 0.03 for 3%)")
    carry = _decay(dividend_yield, f"the dividend yield of {name} (a decimal)") / discount
    paid = timed_dividends(dividends, name, today)
    asset = Asset(name, spot, carry, LocalVol.flat(0.0), dividends=paid)
    american = one_of(exercise, f"the exercise of {name}", ["european", "american"]) == "american"
    implied = isinstance(forwards, str) and forwards == "implied"
    options = listed_options(quotes, name, today, by_price=american or implied)
    check_strikes(options, spot, name)
    priced = options[(options["reason"] == "") & options["price"].notna()]
    pairs = near_pairs(priced)
    terms = Carry(asset.forward, discount, asset.dividends, american)
    if implied and not (forwards := implied_forwards(pairs, terms)):
        warn(
            f"{name} has no call and put priced at one strike, so put-call parity implies no forward; "
            "its forwards are those of its rate and dividends"
        )
    asset = with_forwards(asset, _forwards({} if forwards is None else forwards, name, spot, today), carry)
    given, terms = terms.forward, dataclasses.replace(terms, forward=asset.forward)
    if not implied:
        check_parity(pairs, terms, name)
    else:
        check_premiums(priced, terms, given, name)
    table = quotes.assign(**quoted_vols(options, terms, implied=implied))
    if (table["reason"] == "").any():
        end = table["time"].max() if horizon is None else year_fraction(horizon, today, "horizon")
        asset = dataclasses.replace(asset, horizon=number(end, "horizon", positive=True))
    return _fit(asset, table, terms.variance_jumps())


def _decay(rate: float | Curve, what: str) -> Curve:
    return rate if isinstance(rate, Curve) else Curve.exponential(-number(rate, what, low=-1, high=1))


def _fit(asset: Asset, table: pd.DataFrame, jumps: Sequence[tuple[float, float]]) -> SurfaceFit:
    """Fit the result of ``quoted_vols`` around the forwards of ``asset``."""
    name = asset.name
    reason = table.pop("reason").to_numpy(dtype=object, copy=True)
    usable = np.flatnonzero(reason == "")
    time, moneyness, vol, noise = table[["time", "moneyness", "vol", "noise"]].to_numpy(float)[usable].T
    if usable.size == 0:
        counts = ", ".join(f"{count} {why}" for why, count in pd.Series(reason).value_counts().items())
        raise CorrModelsError(f"{name} has no usable quote ({counts or 'no rows'}); it needs at least one")
    expiries = np.unique(time)
    if expiries.size > _MAX_EXPIRIES:
        raise CorrModelsError(f"{name} has {expiries.size} expiries; keep at most {_MAX_EXPIRIES}")

    groups, noise = [np.flatnonzero(time == t) for t in expiries], noise / noise.min()
    levels = np.array([central_vol(moneyness[rows], vol[rows], noise[rows]) for rows in groups])
    deviations = np.maximum.accumulate(levels * np.sqrt(expiries))
    reach = max(15 * deviations[-1], 2 * np.abs(np.log(moneyness)).max())
    slices = [
        Slice(t, moneyness[rows], vol[rows], noise[rows], deviation)
        for t, rows, deviation in zip(expiries, groups, deviations, strict=True)
    ]
    periods, _ = fit_periods(StrikeGrid(deviations[0], reach, spacing=0.03), slices, Noisy)
    local = by_level(periods, np.append(expiries[:-1], max(asset.horizon, expiries[-1])), asset)
    asset = dataclasses.replace(asset, vol=local, surface=None, vol_is_implied=True)

    # The report is on the table that will be simulated, and on another grid than the fit's.
    fine, fitted = StrikeGrid(deviations[0], 2 * reach, spacing=0.02), np.full(len(table), np.nan)
    for t, rows, values in zip(expiries, groups, time_values(local, asset, fine, expiries), strict=True):
        fitted[usable[rows]] = fine.implied_vol(values, t, moneyness[rows])
    outliers = np.concatenate(groups)[np.concatenate([period.outliers for period in periods])]
    if outliers.size < usable.size:
        reason[usable[outliers]] = _OUTLIER
    _warn_if_poor(name, time, np.abs(fitted[usable] - vol), reason[usable] == "")
    table = table.drop(columns="noise").assign(fitted_vol=fitted)
    if jumps:
        asset = dataclasses.replace(asset, vol=by_level(*with_jumps(periods, expiries, asset.horizon, jumps), asset))
    return SurfaceFit(asset, table[reason == ""], table.assign(reason=reason)[reason != ""], jumps)


def fit_surfaces(
    quotes: pd.DataFrame,
    *,
    spots: Mapping[str, float] | pd.Series,
    rate: float | Curve,
    date: Time | None = None,
    dividend_yields: float | Mapping[str, float | Curve] | pd.Series = 0.0,
    forwards: pd.DataFrame | Mapping[str, Any] | str | None = None,
    horizon: Time | None = None,
    dividends: Mapping[str, Sequence[Dividend]] | None = None,
    exercise: str | Mapping[str, str] = "european",
) -> dict[str, SurfaceFit]:
    """``fit_surface`` for each name in the column ``name``.

    ``forwards`` is ``"implied"``, a table of name, expiry and forward, or maps names to what ``fit_surface`` takes.
    ``exercise`` is one for all, or by name, with the others European.
    By default every asset's data hold at least until the last expiry that two names list.

    Every name must be in ``spots``.
    """
    _require_columns(quotes, "quotes", ["name", "expiry"])
    if quotes["name"].isna().any():
        raise CorrModelsError(f"row {quotes.index[quotes['name'].isna()][0]} of quotes has no name")
    groups = dict(list(quotes.groupby("name", sort=False, observed=True)))
    if not isinstance(spots, Mapping | pd.Series):
        raise CorrModelsError("spots must map each name to its spot")
    if missing := [name for name in groups if name not in spots]:
        raise CorrModelsError(f"spots has no entry for {listing(missing)}")
    today = _valuation_date(date)
    check_one_day(quotes, "the quotes")
    ends = {name: expiry_times(rows["expiry"], today, name).max() for name, rows in groups.items()}
    shared_end = min(sorted(ends.values())[-2:], default=0.0)
    by_name = isinstance(dividend_yields, Mapping | pd.Series)
    yields: Any = dividend_yields if by_name else dict.fromkeys(groups, dividend_yields)
    if not isinstance(dividends := {} if dividends is None else dividends, Mapping):
        raise CorrModelsError("dividends must map names to lists of corrmodels.Dividend")
    known = [str(name) for name in dict(spots)]
    levels = _forwards_by_name(forwards, list(groups))
    styles: Any = dict(exercise) if isinstance(exercise, Mapping | pd.Series) else dict.fromkeys(groups, exercise)
    given = {"dividend_yields": dict(yields), "forwards": levels, "dividends": dividends, "exercise": styles}
    for what, names in given.items():
        for name in dict.fromkeys(names):
            one_of(str(name), f"a name in {what}", known)
    return {
        name: fit_surface(
            rows,
            name=name,
            spot=spots[name],
            rate=rate,
            date=today,
            dividend_yield=yields.get(name, 0.0),
            forwards=levels.get(name),
            horizon=max(ends[name], shared_end) if horizon is None else horizon,
            dividends=dividends.get(name, ()),
            exercise=styles.get(name, "european"),
        )
        for name, rows in groups.items()
    }


def _forwards_by_name(forwards: Any, names: list[Any]) -> Mapping[Any, Any]:
    if isinstance(forwards, Mapping):
        return forwards
    if forwards is None or isinstance(forwards, str):
        return dict.fromkeys(names, forwards)
    _require_columns(forwards, "forwards", ["name", "expiry", "forward"])
    groups = forwards.groupby("name", sort=False, observed=True, dropna=False)
    return {name: rows.set_index("expiry")["forward"] for name, rows in groups}


def _require_columns(table: Any, what: str, columns: list[str]) -> None:
    if not isinstance(table, pd.DataFrame) or not set(columns) <= set(table.columns):
        raise CorrModelsError(f"{what} must be a DataFrame with the columns {listing(columns)}")
    check_headings(table, f"the {what}")


def _valuation_date(date: Any) -> datetime.date | None:
    today = as_date(date, "date")
    if today is None and date is not None:
        raise CorrModelsError(f"date must be a date, not {date!r}")
    return today


def _forwards(forwards: Any, name: str, spot: float, today: datetime.date | None) -> dict[float, float]:
    if not isinstance(forwards, Mapping | pd.Series):
        raise CorrModelsError(f"the forwards of {name} must map each expiry to its forward, or be 'implied'")
    levels: dict[float, float] = {}
    expiries = with_stamps_as_days(forwards.keys(), f"the forwards of {name}")
    for expiry, (_, level) in zip(expiries, forwards.items(), strict=True):
        what = f"the forward of {name} for {expiry}"
        t = plausible_years(year_fraction(expiry, today, what), what)
        level = number(level, what, positive=True)
        if abs(np.log(level / spot)) > 0.5 + abs(t):
            raise CorrModelsError(f"{what} is {level:g}, too far from its spot of {spot:g} to be in its units")
        if t > SAME_TIME and levels.setdefault(t, level) != level:
            raise CorrModelsError(f"{what} is given twice, with different values")
    return levels


def _warn_if_poor(name: str, time: Array, misses: Array, used: np.ndarray) -> None:
    by_expiry = pd.Series(misses).groupby(time).agg(["median", "size"])
    poor = by_expiry["median"][(by_expiry["median"] > _POOR_FIT) & (by_expiry["size"] >= 5)]
    error = np.sqrt(np.mean(misses[used] ** 2))
    if not poor.empty:
        how = f" at {poor.idxmax():.4g} years: half of them are over {100 * poor.max():.1f} vol points away"
    elif error > _POOR_ERROR:
        how = f": they are {100 * error:.1f} vol points away, in root mean square"
    else:
        return
    warn(f"no smooth surface free of arbitrage comes near the quotes of {name}{how}; see the fit's quotes and dropped")
