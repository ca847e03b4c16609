"""One asset: its spot, forward curve, volatility, dividends and quanto terms."""

import datetime
import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from corrmodels._checks import Array, number
from corrmodels._errors import CorrModelsError
from corrmodels.market.curve import Curve
from corrmodels.market.local_vol import MAX_VOL, LocalVol
from corrmodels.market.times import Time, as_date, year_fraction

_SHARP_RATIO, _SHARP_WITHIN = 1.25, 1 / 52


class ImpliedVols(Protocol):
    """Black vols by time and by strike over forward."""

    def implied_vol(self, t: float, moneyness: ArrayLike) -> Array: ...


@dataclass(frozen=True)
class Dividend:
    """At ``time`` the spot drops by the share ``proportional`` of itself and then by ``cash``.

    ``Market.with_asset`` and ``corrmodels_quantlib`` take a date, and drop those up to today. An ``Asset`` needs years.
    """

    time: Time
    cash: float = 0.0
    proportional: float = 0.0

    def __post_init__(self) -> None:
        date = as_date(self.time, "a dividend's time")
        time = date or number(self.time, "a dividend's time, in years from the valuation date,", positive=True)
        object.__setattr__(self, "time", time)
        number(self.cash, "a cash dividend", low=0)
        number(self.proportional, "a proportional dividend", low=0, high=0.99)


def coming_dividends(dividends: Any, name: str, today: datetime.date | None) -> list[Dividend]:
    """Those after ``today``, in order and in years. A share that goes ex-dividend today is quoted without it."""
    given = list(dividends) if isinstance(dividends, Iterable) else [dividends]
    if not all(isinstance(paid, Dividend) for paid in given):
        raise CorrModelsError(f"the dividends of {name} must be a list of corrmodels.Dividend, not {dividends!r}")
    timed = [(year_fraction(paid.time, today, f"a dividend of {name}"), paid) for paid in given]
    return sorted((replace(paid, time=time) for time, paid in timed if time > 0), key=lambda paid: paid.time)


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

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise CorrModelsError(f"an asset's name must be text, not {self.name!r}")
        if not isinstance(self.growth, Curve) or not isinstance(self.vol, LocalVol):
            raise CorrModelsError(f"{self.name} needs a Curve for its growth and a LocalVol for its vol")
        if not isinstance(self.quanto, Quanto | None):
            raise CorrModelsError(f"the quanto terms of {self.name} must be a corrmodels.Quanto, not {self.quanto!r}")
        if self.horizon != math.inf:
            number(self.horizon, f"the horizon of {self.name}, in years,", positive=True)
        object.__setattr__(self, "spot", number(self.spot, f"the spot of {self.name}", positive=True))
        object.__setattr__(self, "dividends", tuple(coming_dividends(self.dividends, self.name, None)))
        for paid in self.dividends:
            if self.forward(paid.time) <= 0:
                raise CorrModelsError(
                    f"the cash dividends of {self.name} up to time {paid.time:.6g} exceed its forward"
                )

    def forward(self, t: ArrayLike) -> Array:
        """The forward in the asset's own currency, after any dividend paid at ``t``."""
        t = np.asarray(t, dtype=float)
        remaining = np.full(t.shape, self.spot)
        for paid in self.dividends:
            after = remaining * (1 - paid.proportional) - paid.cash / self.growth(paid.time)
            remaining = np.where(t >= paid.time, after, remaining)
        return remaining * self.growth(t)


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
    return np.union1d(times[:-1][sharp], times[1:][sharp])
