"""The index vols that a fit aims at."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from corrmodels._checks import Array, listing
from corrmodels._errors import CorrModelsError
from corrmodels.calibration.horizon import plausible_years
from corrmodels.engine.grid import increasing_times
from corrmodels.market.asset import Asset, has_vols
from corrmodels.market.dupire import implied_vols
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME

DELTAS = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])


def future_times(market: Market, times: Any, what: str) -> Array:
    years = increasing_times(times, market.date, what)
    if years[0] <= SAME_TIME:
        raise CorrModelsError(f"{what} must be after today, not {market.describe_time(years[0])}")
    plausible_years(years[-1], what)
    return years


def checked_maturities(market: Market, maturity: Any) -> Array:
    """One maturity or several, in years, for which the index's members can be fitted."""
    if not isinstance(market, Market):
        raise CorrModelsError(f"market must be a Market, not a {type(market).__name__}")
    if np.count_nonzero(market.weights) < 2:
        raise CorrModelsError("an index of one asset says nothing of correlation; it needs at least two")
    quantos = [a.name for a, weight in zip(market.assets, market.weights, strict=True) if weight and a.quanto]
    if quantos:
        raise CorrModelsError(
            f"the index holds the quanto assets {listing(quantos)}; fit it on a market without quanto terms"
        )
    maturities = future_times(market, maturity, "maturity")
    market.check_horizon(maturities[-1], "maturity")
    return maturities


def quoted_index(market: Market, until: float) -> Asset:
    if not has_vols(market.index):
        raise CorrModelsError(
            "the market has no index vols to fit; give it an index, as in market.replace(index=asset)"
        )
    if until > market.index.horizon + SAME_TIME:
        raise CorrModelsError(
            f"maturity is at {market.describe_time(until)}, but the vols of {market.index.name} end at "
            f"{market.describe_time(market.index.horizon)}; fit a shorter maturity"
        )
    return market.index


@dataclass(frozen=True)
class Target:
    """``vols`` at strikes over the forward, both by maturity and point."""

    maturities: Array
    moneyness: Array
    vols: Array

    @classmethod
    def at_strikes(cls, market: Market, maturities: Array, moneyness: Array) -> "Target":
        index = quoted_index(market, maturities[-1])
        surface = implied_vols(index)
        vols = np.array([surface.implied_vol(t, row) for t, row in zip(maturities, moneyness, strict=True)])
        for k, m in np.argwhere(~(vols > 0)):
            raise CorrModelsError(
                f"the vol of {index.name} at {market.describe_time(maturities[k])} and moneyness "
                f"{moneyness[k, m]:.4g} is {vols[k, m]:g}; it must be positive"
            )
        return cls(maturities, moneyness, vols)

    @classmethod
    def at_deltas(cls, market: Market, maturities: Array) -> "Target":
        """At the strikes whose puts have ``DELTAS``, in size, at the market's own vols."""
        root_time = np.sqrt(maturities)[:, None]
        central = cls.at_strikes(market, maturities, np.ones_like(root_time)).vols * root_time
        logs = central * np.linspace(-4, 4, 161) + central**2 / 2
        deviations = cls.at_strikes(market, maturities, np.exp(logs)).vols * root_time
        scores = np.maximum.accumulate(logs / deviations - deviations / 2, axis=1)
        found = [np.interp(ndtri(DELTAS), *row) for row in zip(scores, logs, strict=True)]
        return cls.at_strikes(market, maturities, np.exp(found))

    def only(self, k: int) -> "Target":
        return Target(self.maturities[[k]], self.moneyness[[k]], self.vols[[k]])
