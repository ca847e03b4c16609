"""The market: assets, discounting and the index they make up."""

import dataclasses
import datetime
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from corrmodels._checks import Array, array, listing, number, one_of, whole_number
from corrmodels._errors import CorrModelsError
from corrmodels._labels import (
    Names,
    labelled_matrix,
    per_asset,
    position,
    positions,
    split_vector,
    unique_names,
)
from corrmodels._limits import MAX_ASSETS
from corrmodels.market.asset import Asset, coming_dividends, sharp_vol_changes
from corrmodels.market.correlation import checked_correlation
from corrmodels.market.curve import Curve
from corrmodels.market.local_vol import LocalVol
from corrmodels.market.times import SAME_TIME, Time, as_date, year_fraction

NOMINAL_INDEX_LEVEL = 100.0


@dataclass(frozen=True, eq=False, repr=False)
class Market:
    """Everything about today's market but the dynamics of correlation.

    ``weights`` are the assets' shares of the index's value today: equal if left out, and rescaled if within
    1% of a total of 1 or 100. ``index`` holds the index's own forwards and vols, for calibration.
    ``index_level`` is its spot, or 100 without one. ``correlation`` is a matrix that came with the data.
    ``notes`` says what was repaired or left out, on request, when the market was read.
    """

    assets: Sequence[Asset]
    discount: Curve
    _: KW_ONLY
    weights: Any = None
    date: datetime.date | None = None
    index: Asset | None = None
    index_level: float = None  # type: ignore[assignment]
    correlation: Any = None
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        def settle(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        settle("assets", tuple(self.assets) if isinstance(self.assets, Iterable) else (self.assets,))
        for asset in self.assets if self.index is None else [*self.assets, self.index]:
            if not isinstance(asset, Asset):
                raise CorrModelsError(f"a market's assets and its index must each be a corrmodels.Asset, not {asset!r}")
        if not isinstance(self.discount, Curve):
            raise CorrModelsError(f"discount must be a Curve, such as Curve.exponential(-rate), not {self.discount!r}")
        settle("notes", tuple(self.notes))
        whole_number(len(self.assets), "the number of assets", low=1, high=MAX_ASSETS)
        settle("weights", _index_weights(self.weights, self.names))
        if self.date is not None:
            date = as_date(self.date, "date")
            if date is None:
                raise CorrModelsError(f"date must be a date, not {self.date!r}")
            settle("date", date)
        if self.index_level is None:
            settle("index_level", self.index.spot if self.index else NOMINAL_INDEX_LEVEL)
        settle("index_level", number(self.index_level, "index_level", positive=True))
        if self.correlation is not None:
            matrix, labels = checked_correlation(self.correlation, "correlation")
            if labels is None and len(matrix) != self.dim:
                raise CorrModelsError(f"correlation has {len(matrix)} rows, but there are {self.dim} assets")
            order = positions(self.names, labels or self.names, "correlation")
            settle("correlation", labelled_matrix(array(matrix[np.ix_(order, order)], "correlation"), self.names))

    @classmethod
    def flat(
        cls,
        spots: Any,
        vols: Any,
        rate: float = 0.03,
        dividend_yields: Any = 0.0,
        names: Sequence[str] | None = None,
        weights: Any = None,
        *,
        date: datetime.date | None = None,
    ) -> "Market":
        """Lognormal assets on flat curves. Without names or labels, the assets are ``S0``, ``S1`` and so on."""
        given = [
            split_vector(*pair) for pair in ((spots, "spots"), (vols, "vols"), (dividend_yields, "dividend_yields"))
        ]
        if names is None:
            numbered = [f"S{i}" for i in range(max(values.size for values, _ in given))]
            names = given[0][1] or numbered
        names = unique_names(names, "names")
        rate = number(rate, "rate (a decimal: 0.03 for 3%)", low=-1, high=1)
        columns = zip(
            names,
            per_asset(spots, names, "spots"),
            per_asset(vols, names, "vols"),
            per_asset(dividend_yields, names, "dividend_yields"),
            strict=True,
        )
        assets = [_flat_asset(name, spot, vol, rate, dividend_yield) for name, spot, vol, dividend_yield in columns]
        return cls(assets, Curve.exponential(-rate), weights=weights, date=date)

    @cached_property
    def names(self) -> Names:
        return unique_names((asset.name for asset in self.assets), "the market")

    @property
    def dim(self) -> int:
        return len(self.assets)

    @cached_property
    def spots(self) -> Array:
        return array([asset.spot for asset in self.assets], "spots")

    @property
    def horizon(self) -> float:
        """The last time for which every asset's data hold."""
        return min(asset.horizon for asset in self.assets)

    @cached_property
    def index_units(self) -> Array:
        """How many of each asset the index holds."""
        return array(self.index_level * self.weights / self.spots, "index units")

    @cached_property
    def _vol_jumps(self) -> Array:
        """Times on which default steps should end."""
        return np.unique(np.concatenate([sharp_vol_changes(asset) for asset in self.assets]))

    def asset(self, name: str | int) -> Asset:
        return self.assets[position(name, self.names, self.dim, "the market")]

    def time(self, when: Time, what: str = "time") -> float:
        """Years from the valuation date to ``when``."""
        return year_fraction(when, self.date, what)

    def describe_time(self, t: float) -> str:
        """A time for a message, with its date where the market has one."""
        if self.date is None or abs(t) > 1000:
            return f"{t:.6g} years"
        return f"{self.date + datetime.timedelta(days=round(t * 365))} ({t:.4g} years)"

    def check_horizon(self, t: float, what: str) -> None:
        """Refuse a time beyond the market's data."""
        short = [asset.name for asset in self.assets if t > asset.horizon + SAME_TIME]
        if short:
            raise CorrModelsError(
                f"{what} is at {self.describe_time(t)}, past the horizon of {listing(short)}: the market's data "
                f"end at {self.describe_time(self.horizon)}; build it with a longer horizon"
            )

    def forwards(self, t: ArrayLike) -> Array:
        """The assets' forwards, along a new last axis."""
        return np.stack([asset.forward(t) for asset in self.assets], axis=-1)

    def index_forward(self, t: ArrayLike) -> Array:
        """The forward of the simulated index, which is that of its members."""
        return self.forwards(t) @ self.index_units

    def replace(self, **changes: Any) -> "Market":
        """A copy with other fields. A new ``index`` brings its own level, and weights follow their assets' names."""
        for name in changes:
            one_of(name, "a field of Market", [field.name for field in dataclasses.fields(self)])
        if "assets" in changes:
            changes.setdefault("weights", dict(zip(self.names, self.weights, strict=True)))
        if changes.get("index") is not None:
            changes.setdefault("index_level", None)
        return dataclasses.replace(self, **changes)

    def with_asset(self, name: str, **changes: Any) -> "Market":
        """A copy in which one asset has other fields, such as ``dividends`` or ``quanto``."""
        old = self.asset(name)
        for key in changes:
            one_of(key, "a field of Asset", [field.name for field in dataclasses.fields(old)])
        if "dividends" in changes:
            changes["dividends"] = coming_dividends(changes["dividends"], old.name, self.date)
        if "vol" in changes:
            changes.setdefault("surface", None)
        return self.replace(assets=[dataclasses.replace(a, **changes) if a is old else a for a in self.assets])

    def __repr__(self) -> str:
        return f"Market({listing(self.names, most=5)}; date={self.date}, horizon={self.horizon:g})"


def _flat_asset(name: str, spot: float, vol: float, rate: float, dividend_yield: float) -> Asset:
    number(vol, f"the vol of {name} (a decimal: 0.2 for 20%)", low=0, high=5)
    number(dividend_yield, f"the dividend yield of {name} (a decimal: 0.02 for 2%)", low=-1, high=1)
    return Asset(name, spot, Curve.exponential(rate - dividend_yield), LocalVol.flat(vol))


def _index_weights(weights: Any, names: Names) -> Array:
    values = per_asset(1 / len(names) if weights is None else weights, names, "weights")
    for i in np.flatnonzero(values < 0):
        raise CorrModelsError(f"the index weight of {names[i]} is {values[i]:g}; weights cannot be negative")
    total = values.sum()
    if min(abs(total - 1), abs(total / 100 - 1)) > 0.01 + 1e-12:
        raise CorrModelsError(
            f"weights sum to {total:.6g}; they are shares of the index's value, and must sum to 1 or 100 within 1%"
        )
    return array(values if abs(total - 1) < 1e-14 else values / total, "weights")
