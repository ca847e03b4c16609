"""One asset: its spot, forward curve, volatility, dividends and quanto terms."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from corrmodels._checks import Array, number
from corrmodels._errors import CorrModelsError
from corrmodels.market.curve import Curve
from corrmodels.market.local_vol import MAX_VOL, LocalVol


class ImpliedVols(Protocol):
    """Black vols by time and by strike over forward."""

    def implied_vol(self, t: float, moneyness: ArrayLike) -> Array: ...


@dataclass(frozen=True)
class Dividend:
    """At ``time``, in years, the spot drops by the share ``proportional`` of itself and then by ``cash``."""

    time: float
    cash: float = 0.0
    proportional: float = 0.0

    def __post_init__(self) -> None:
        number(self.time, "a dividend's time, in years from the valuation date,", positive=True)
        number(self.cash, "a cash dividend", low=0)
        number(self.proportional, "a proportional dividend", low=0, high=0.99)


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
        if not self.horizon > 0:
            raise CorrModelsError(f"the horizon of {self.name} must be positive, not {self.horizon}")
        object.__setattr__(self, "spot", number(self.spot, f"the spot of {self.name}", positive=True))
        object.__setattr__(self, "dividends", tuple(sorted(self.dividends, key=lambda paid: paid.time)))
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
