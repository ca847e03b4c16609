"""One asset: its spot, forward curve, volatility, dividends and quanto terms."""

import datetime
import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Protocol, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from corrmodels._checks import Array, number
from corrmodels._errors import CorrModelsError
from corrmodels.kernels.assets import average_vols
from corrmodels.market.curve import Curve
from corrmodels.market.heston import Heston
from corrmodels.market.leverage import FittedLeverage, fitted_leverage, settled_leverage
from corrmodels.market.local_vol import MAX_VOL, LocalVol
from corrmodels.market.times import DAYS_PER_YEAR, Time, as_date, year_fraction

_SHARP_RATIO, _SHARP_WITHIN = 1.25, 1 / 52
_MOST_IN_BURST = 24


class ImpliedVols(Protocol):
    """Black vols by time and by strike over forward."""

    def implied_vol(self, t: float, moneyness: ArrayLike) -> Array: ...


@dataclass(frozen=True)
class Dividend:
    """At ``time`` the spot drops by the share ``proportional`` of itself and then by ``cash``.

    ``Market.with_asset`` and ``corrmodels_quantlib`` take a date; an ``Asset`` needs years.
    """

    time: Time
    cash: float = 0.0
    proportional: float = 0.0

    def __post_init__(self) -> None:
        date = as_date(self.time, "a dividend's time")
        time = date or number(self.time, "a dividend's time, in years from the valuation date,")
        object.__setattr__(self, "time", time)
        number(self.cash, "a cash dividend", low=0)
        number(self.proportional, "a proportional dividend", low=0, high=0.99)

    @property
    def declared(self) -> "Dividend":
        """The cash dividend that it stands for, or else itself. A copy stands for none. :meta private:"""
        return vars(self).get("_declared", self)


def timed_dividends(dividends: Any, name: str, today: datetime.date | None) -> list[Dividend]:
    """In order, and in years from ``today``."""
    given = list(dividends) if isinstance(dividends, Iterable) else [dividends]
    if not all(isinstance(paid, Dividend) for paid in given):
        raise CorrModelsError(f"the dividends of {name} must be a list of corrmodels.Dividend, not {dividends!r}")
    times = [year_fraction(paid.time, today, f"a dividend of {name}") for paid in given]
    timed = [paid if t == paid.time else replace(paid, time=t) for paid, t in zip(given, times, strict=True)]
    return sorted(timed, key=lambda paid: paid.time)


@dataclass(frozen=True)
class Quanto:
    """A foreign asset paid in the market's currency at a fixed rate.

    The exchange rate is the market's currency per unit of the asset's, as in QuantLib. The asset's drift
    falls by ``correlation * fx_vol`` times its local vol.
    """

    fx_vol: float
    correlation: float

    def __post_init__(self) -> None:
        number(self.fx_vol, "fx_vol", low=0, high=MAX_VOL)
        number(self.correlation, "a quanto correlation", low=-1, high=1)


@dataclass(frozen=True, eq=False)
class Asset:
    """``dS / S = d log growth(t) + vol(t, S) dW`` between dividends.

    ``growth`` is the forward over the spot before discrete dividends. ``horizon`` is the last time for which
    the data hold. ``surface`` is the implied surface that ``vol`` was made from, if there is one.
    Dividends up to today go to ``past_dividends``: the spot is quoted without them, so they move no forward.

    ``vol_is_implied`` says that ``vol`` stands for implied vols, as a fitted one does. Cash dividends then become
    the proportional ones with the same forwards, which leave the Black vols of vanillas as they are. They keep their
    cash amounts when the spot or the growth moves, in a copy and in risk.

    With ``heston``, the vol is ``leverage(t, S) sqrt(v)``, and ``vol`` is the local vol that vanillas see. The leverage
    is fitted to it, for as long as a trade needs. Or give ``leverage``, as a table or a number, which then sets
    ``vol``: 1 is Heston's own model. A copy with another ``vol`` has its leverage fitted.
    """

    name: str
    spot: float
    growth: Curve
    vol: LocalVol
    _: KW_ONLY
    dividends: Sequence[Dividend] = ()
    quanto: Quanto | None = None
    horizon: float = math.inf
    surface: ImpliedVols | None = None
    past_dividends: Sequence[Dividend] = ()
    vol_is_implied: bool = False
    heston: Heston | None = None
    leverage: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise CorrModelsError(f"an asset's name must be text, not {self.name!r}")
        if not isinstance(self.growth, Curve) or not isinstance(self.vol, LocalVol):
            raise CorrModelsError(f"{self.name} needs a Curve for its growth and a LocalVol for its vol")
        if not isinstance(self.quanto, Quanto | None):
            raise CorrModelsError(f"the quanto terms of {self.name} must be a corrmodels.Quanto, not {self.quanto!r}")
        if not isinstance(self.vol_is_implied, bool):
            raise CorrModelsError(f"vol_is_implied of {self.name} must be True or False, not {self.vol_is_implied!r}")
        if self.horizon != math.inf:
            number(self.horizon, f"the horizon of {self.name}, in years,", positive=True)
        object.__setattr__(self, "spot", number(self.spot, f"the spot of {self.name}", positive=True))
        given, past = (timed_dividends(each, self.name, None) for each in (self.dividends, self.past_dividends))
        if past and past[-1].time > 0:
            raise CorrModelsError(f"a past dividend of {self.name} is at time {past[-1].time:.6g}, which is to come")
        past += [paid for paid in given if paid.time <= 0 and paid not in past]
        object.__setattr__(self, "past_dividends", tuple(sorted(past, key=lambda paid: paid.time)))
        object.__setattr__(self, "dividends", tuple(paid.declared for paid in given if paid.time > 0))
        in_proportion = self.vol_is_implied or (self.leverage is not None and any(p is not p.declared for p in given))
        for paid in self.dividends:
            if self.forward(paid.time) <= 0:
                raise CorrModelsError(
                    f"the cash dividends of {self.name} up to time {paid.time:.6g} exceed its forward"
                )
        if in_proportion and any(paid.cash for paid in self.dividends):
            object.__setattr__(self, "dividends", tuple(self._in_proportion()))
        leverage = settled_leverage(self, self.heston, self.leverage)
        if leverage is not None and leverage is not self.leverage:
            vars(self).update(vol=leverage.local_vols, surface=None, vol_is_implied=False)
        object.__setattr__(self, "leverage", leverage)

    @property
    def quanto_pull(self) -> float:
        """What its drift loses for each unit of vol. :meta private:"""
        return self.quanto.correlation * self.quanto.fx_vol if self.quanto else 0.0

    def fitted_leverage(self, until: float) -> FittedLeverage:
        """The longest fit so far is kept, since it repeats any shorter one. :meta private:"""
        assert self.heston is not None
        fitted = vars(self).get("_fitted")
        if fitted is None or fitted.root_mean.times[-1] < until:
            fitted = vars(self)["_fitted"] = fitted_leverage(self, self.heston, until)
        return fitted

    def _in_proportion(self) -> Iterator[Dividend]:
        remaining = self.spot
        for paid in self.dividends:
            share = paid.proportional + paid.cash / float(remaining * self.growth(paid.time))
            stand_in = Dividend(paid.time, proportional=share)
            vars(stand_in)["_declared"] = paid
            yield stand_in
            remaining *= 1 - share

    @property
    def declared_dividends(self) -> list[Dividend]:
        """``dividends``, with their cash amounts. :meta private:"""
        return [paid.declared for paid in self.dividends]

    @property
    def pays_cash_in_proportion(self) -> bool:
        """:meta private:"""
        return self.declared_dividends != list(self.dividends)

    @functools.cached_property
    def early_vol(self) -> float:
        """The root mean square of its local vol at the spot, over the first week. :meta private:"""
        table = self.vol.times, self.vol.levels, self.vol.vols
        return float(average_vols(np.array([0.0, 7 / DAYS_PER_YEAR]), np.array([[self.spot]]), *table)[0, 0])

    def forward(self, t: ArrayLike) -> Array:
        """The forward in the asset's own currency, after any dividend paid at ``t``."""
        t = np.asarray(t, dtype=float)
        remaining = np.full(t.shape, self.spot)
        for paid in self.dividends:
            after = remaining * (1 - paid.proportional) - paid.cash / self.growth(paid.time)
            remaining = np.where(t >= paid.time, after, remaining)
        return remaining * self.growth(t)


def has_vols(index: Asset | None) -> TypeGuard[Asset]:
    """An index may come with its forwards alone, and then has a vol of 0."""
    return index is not None and (index.surface is not None or bool(index.vol.vols.any()))


def sharp_vol_changes(asset: Asset) -> Array:
    """The times at which the at-the-money vol jumps, as on the day of a company's results.

    A step across one has the right variance, but too much covariance with other assets. Days that accrue no
    variance, such as weekends, do not count.
    """
    table = asset.vol
    rows = zip(asset.forward(table.times), table.levels, table.vols, strict=True)
    vols = np.array([np.interp(*row) for row in rows])
    times, logs = table.times[vols > 0], np.log(vols[vols > 0])
    sharp = (np.abs(np.diff(logs)) > math.log(_SHARP_RATIO)) & (np.diff(times) < _SHARP_WITHIN)
    return np.unique(np.concatenate([times[:-1][sharp], times[1:][sharp], *_inside_bursts(asset, vols)]))


def _inside_bursts(asset: Asset, vols: Array) -> Iterator[Array]:
    """A smile that jumps at an ex-date packs much variance into days. Cut those into steps of the usual variance."""
    if not (asset.dividends and asset.vol.depends_on_level and vols.any()):
        return
    times, paid = asset.vol.times, np.array([dividend.time for dividend in asset.dividends])
    ratios, lengths = vols[:-1] / np.median(vols[vols > 0]), np.diff(times)
    for k in np.flatnonzero((ratios > _SHARP_RATIO) & (lengths > 0) & (lengths < _SHARP_WITHIN)):
        if np.abs(paid - times[k]).min() < _SHARP_WITHIN:
            count = min(math.ceil(2 * ratios[k] ** 2 * lengths[k] * DAYS_PER_YEAR), _MOST_IN_BURST)
            yield np.linspace(times[k], times[k + 1], count + 1)
