"""From option quotes to assets with smooth, arbitrage-free local vols."""

import dataclasses
import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from corrmodels._checks import Array, listing, number, one_of
from corrmodels._errors import CorrModelsError, warn
from corrmodels.analytics.dupire import LocalVolSurface
from corrmodels.calibration._days import check_one_day
from corrmodels.calibration._horizon import plausible_years
from corrmodels.calibration._local_vol_fit import LocalVolFit
from corrmodels.calibration._quotes import check_headings, expiry_times, read_quotes
from corrmodels.market.asset import Asset
from corrmodels.market.curve import Curve
from corrmodels.market.times import SAME_TIME, Time, as_date, year_fraction

_MAX_EXPIRIES = 100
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
    rate: float,
    date: Time | None = None,
    dividend_yield: float = 0.0,
    forwards: Mapping[Time, float] | pd.Series | None = None,
    horizon: Time | None = None,
) -> SurfaceFit:
    """Fit one name's European quotes with local vols that are smooth and free of arbitrage.

    ``quotes`` has the columns ``expiry``, ``strike``, and either ``vol`` or ``type`` and ``price``. With a
    ``volume`` column, untraded rows are dropped and thin ones count for less. ``forwards`` maps expiries to
    forwards; without it, and after its last expiry, the forward grows at ``rate - dividend_yield``.
    The asset's data hold until ``horizon``: by default, the last expiry in ``quotes``.
    """
    today = _valuation_date(date)
    spot = number(spot, f"the spot of {name}", positive=True)
    rate = number(rate, "rate (a decimal: 0.03 for 3%)", low=-1, high=1)
    carry = rate - number(dividend_yield, f"the dividend yield of {name} (a decimal)", low=-1, high=1)
    growth = _growth({} if forwards is None else forwards, name, spot, carry, today)

    def forward(t: Array) -> Array:
        return spot * growth(t)

    table = read_quotes(quotes, name, today, forward, rate)
    reason = table.pop("reason").to_numpy(dtype=object, copy=True)
    usable = np.flatnonzero(reason == "")
    time, moneyness, vol, noise = table[["time", "moneyness", "vol", "noise"]].to_numpy(float)[usable].T
    if usable.size == 0:
        counts = ", ".join(f"{count} {why}" for why, count in pd.Series(reason).value_counts().items())
        raise CorrModelsError(f"{name} has no usable quote ({counts or 'no rows'}); it needs at least one")
    if np.unique(time).size > _MAX_EXPIRIES:
        raise CorrModelsError(f"{name} has {np.unique(time).size} expiries; keep at most {_MAX_EXPIRIES}")
    end = table["time"].max() if horizon is None else year_fraction(horizon, today, "horizon")
    end = number(end, "horizon", positive=True)

    fit = LocalVolFit(time, moneyness, vol, noise)
    asset = Asset(name, spot, growth, fit.table(forward, end), horizon=end)
    fitted = np.full(len(table), np.nan)
    for t in np.unique(time):
        fitted[usable[time == t]] = LocalVolSurface(asset).implied_vol(t, moneyness[time == t])
    if not fit.outliers.all():
        reason[usable[fit.outliers]] = "out of line with the other quotes"
    _warn_if_poor(name, time, np.abs(fitted[usable] - vol), reason[usable] == "")
    table = table.drop(columns="noise").assign(fitted_vol=fitted)
    return SurfaceFit(asset, table[reason == ""], table.assign(reason=reason)[reason != ""])


def fit_surfaces(
    quotes: pd.DataFrame,
    *,
    spots: Mapping[str, float] | pd.Series,
    rate: float,
    date: Time | None = None,
    dividend_yields: float | Mapping[str, float] | pd.Series = 0.0,
    forwards: pd.DataFrame | None = None,
    horizon: Time | None = None,
) -> dict[str, SurfaceFit]:
    """``fit_surface`` for each name in the column ``name``. ``forwards`` has name, expiry and forward.

    By default every asset's data hold at least until the last expiry that two names list.
    """
    _require_columns(quotes, "quotes", ["name", "expiry"])
    if forwards is not None:
        _require_columns(forwards, "forwards", ["name", "expiry", "forward"])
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
    known = [str(name) for name in dict(spots)]
    for what, names in (("dividend_yields", dict(yields)), ("forwards", () if forwards is None else forwards["name"])):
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
            forwards=None if forwards is None else forwards[forwards["name"] == name].set_index("expiry")["forward"],
            horizon=max(ends[name], shared_end) if horizon is None else horizon,
        )
        for name, rows in groups.items()
    }


def _require_columns(table: Any, what: str, columns: list[str]) -> None:
    if not isinstance(table, pd.DataFrame) or not set(columns) <= set(table.columns):
        raise CorrModelsError(f"{what} must be a DataFrame with the columns {listing(columns)}")
    check_headings(table, f"the {what}")


def _valuation_date(date: Any) -> datetime.date | None:
    today = as_date(date, "date")
    if today is None and date is not None:
        raise CorrModelsError(f"date must be a date, not {date!r}")
    return today


def _growth(forwards: Any, name: str, spot: float, carry: float, today: datetime.date | None) -> Curve:
    if not isinstance(forwards, Mapping | pd.Series):
        raise CorrModelsError(f"the forwards of {name} must map each expiry to its forward")
    factors: dict[float, float] = {}
    for expiry, level in forwards.items():
        what = f"the forward of {name} for {expiry}"
        t = plausible_years(year_fraction(expiry, today, what), what)
        factor = number(level, what, positive=True) / spot
        if abs(np.log(factor)) > 0.5 + abs(t):
            raise CorrModelsError(f"{what} is {level:g}, too far from its spot of {spot:g} to be in its units")
        if t > SAME_TIME and factors.setdefault(t, factor) != factor:
            raise CorrModelsError(f"{what} is given twice, with different values")
    last = max(factors, default=0.0)
    factors[last + 1] = factors.get(last, 1.0) * np.exp(carry)
    return Curve(sorted(factors), [factors[t] for t in sorted(factors)])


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
