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
from corrmodels.market.asset import Asset, sharp_vol_changes, timed_dividends
from corrmodels.market.correlation import checked_correlation
from corrmodels.market.curve import Curve
from corrmodels.market.dividends import after_new_dividends, with_dividend_notes
from corrmodels.market.heston import checked_variance_correlation
from corrmodels.market.local_vol import LocalVol
from corrmodels.market.quanto import quanto_forward
from corrmodels.market.times import SAME_TIME, Time, as_date, year_fraction

_WIDE_FORWARD_GAP = 0.005


class NominalLevel(float):
    """A level of the index that nobody gave, and with which no fixing can be compared."""


@dataclass(frozen=True, eq=False, repr=False)
class Market:
    """Everything about today's market but the dynamics of correlation.

    ``weights`` are the assets' shares of the index's value today: equal if left out, and rescaled if within
    1% of a total of 1 or 100. ``index`` holds the index's own forwards, and its vols for calibration.
    ``index_level`` is its spot, or 100 without one. ``correlation`` is a matrix that came with the data.
    ``notes`` says what was repaired or left out, on request, when the market was read.
    ``variance_correlation``, a number or a matrix, is between the own noises of assets' Heston variances: the parts
    that do not come from their spots.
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
    variance_correlation: Any = 0.0

    def __post_init__(self) -> None:
        def settle(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        settle("assets", tuple(self.assets) if isinstance(self.assets, Iterable) else (self.assets,))
        for asset in self.assets if self.index is None else [*self.assets, self.index]:
            if not isinstance(asset, Asset):
                raise CorrModelsError(f"a market's assets and its index must each be a corrmodels.Asset, not {asset!r}")
        if not isinstance(self.discount, Curve):
            raise CorrModelsError(f"discount must be a Curve, such as Curve.exponential(-rate), not {self.discount!r}")
        settle("notes", with_dividend_notes(self.notes, [*self.assets, *([self.index] if self.index else [])]))
        whole_number(len(self.assets), "the number of assets", low=1, high=MAX_ASSETS)
        settle("weights", _index_weights(self.weights, self.names))
        if self.date is not None:
            date = as_date(self.date, "date")
            if date is None:
                raise CorrModelsError(f"date must be a date, not {self.date!r}")
            settle("date", date)
        if self.index_level is None:
            settle("index_level", self.index.spot if self.index else NominalLevel(100))
        if not isinstance(self.index_level, NominalLevel):
            settle("index_level", number(self.index_level, "index_level", positive=True))
        if self.correlation is not None:
            matrix, labels = checked_correlation(self.correlation, "correlation")
            if labels is None and len(matrix) != self.dim:
                raise CorrModelsError(f"correlation has {len(matrix)} rows, but there are {self.dim} assets")
            order = positions(self.names, labels or self.names, "correlation")
            settle("correlation", labelled_matrix(array(matrix[np.ix_(order, order)], "correlation"), self.names))
        noises = checked_variance_correlation(self.variance_correlation, self.names, self.stochastic_names)
        settle("variance_correlation", noises)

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

    @cached_property
    def stochastic_names(self) -> Names:
        """Those of the assets that have a Heston variance."""
        return tuple(asset.name for asset in self.assets if asset.heston)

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
    def vol_jumps(self) -> Array:
        """Times on which default steps should end. :meta private:"""
        return np.unique(np.concatenate([sharp_vol_changes(asset) for asset in self.assets]))

    @property
    def step_guide(self) -> "Market":
        """The market whose vols choose the default steps. :meta private:"""
        return self

    def asset(self, name: str | int) -> Asset:
        return self.assets[position(name, self.names, self.dim, "the market")]

    def time(self, when: Time, what: str = "time") -> float:
        """Years from the valuation date to ``when``."""
        return year_fraction(when, self.date, what)

    def describe_time(self, t: float) -> str:
        """A time for a message, with its date where the market has one."""
        unit = "year" if t == 1 else "years"
        if self.date is None or abs(t) > 1000:
            return f"{t:.6g} {unit}"
        return f"{self.date + datetime.timedelta(days=round(t * 365))} ({t:.4g} {unit})"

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
        """The index's forward, in its own currency: that of ``index``, scaled to ``index_level``, or else its members'.

        Past the horizon of ``index``, it grows as its members do.
        """
        t = np.asarray(t, dtype=float)
        if self.index is None:
            return self._basket(t, quanto=False)
        known = np.minimum(t, self.index.horizon + SAME_TIME)
        forward = self.index.forward(known) * (self.index_level / self.index.spot)
        if (known == t).all():
            return forward
        later, last = self._basket(np.stack([t, known]), quanto=not index_is_foreign(self))
        return forward * later / last

    def index_basis(self, t: ArrayLike) -> Array:
        """The simulated index over the basket of its members: the factor that gives it the forward of ``index``.

        It is 1 today, and always without an ``index``. Past the horizon of ``index`` it keeps its last value.
        """
        t = np.asarray(t, dtype=float)
        if self.index is None:
            return np.ones(t.shape)
        known = np.minimum(t, self.index.horizon + SAME_TIME)
        basis = quanto_forward(self.index, known) / self._basket(known, quanto=basis_offsets_quantos(self))
        return np.where(t > 0, basis * (self.index_level / self.index.spot), 1.0)

    def _basket(self, t: Array, quanto: bool) -> Array:
        """The forward of the index's members, with or without their quanto drifts."""
        forwards = [quanto_forward(asset, t) if quanto else asset.forward(t) for asset in self.assets]
        return (np.stack(forwards, axis=-1) * self.index_units).sum(axis=-1)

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
        """A copy in which one asset has other fields, such as ``dividends``, ``quanto`` or ``heston``.

        Implied vols keep their values by strike under other dividends, so the local vols are fitted again.
        """
        old = self.asset(name)
        for key in changes:
            one_of(key, "a field of Asset", [field.name for field in dataclasses.fields(old)])
        if "dividends" in changes:
            changes.setdefault("past_dividends", ())
        for key in changes.keys() & {"dividends", "past_dividends"}:
            changes[key] = timed_dividends(changes[key], old.name, self.date)
        if isinstance(table := changes.get("leverage"), LocalVol):  # without what it gave any earlier asset
            changes["leverage"] = LocalVol(table.times, table.levels, table.vols)
        if "vol" in changes:
            changes = {"surface": None, "vol_is_implied": False} | changes
        new = dataclasses.replace(old, **changes)
        if new.declared_dividends != old.declared_dividends and not changes.keys() & {"vol", "surface"}:
            new = after_new_dividends(old, new, self.date)
        return self.replace(assets=[new if asset is old else asset for asset in self.assets])

    def __repr__(self) -> str:
        return f"Market({listing(self.names, most=5)}; date={self.date}, horizon={self.horizon:g})"


def index_is_foreign(market: Market) -> bool:
    """Whether a quanto drift takes the simulated index off ``index_forward``.

    An index with forwards of its own is foreign if it has quanto terms, or if all its members share one exchange rate.
    """
    held = [asset.quanto for asset, weight in zip(market.assets, market.weights, strict=True) if weight]
    if market.index is None:
        return any(held)
    return market.index.quanto is not None or (all(held) and len({terms.fx_vol for terms in held if terms}) == 1)


def basis_offsets_quantos(market: Market) -> bool:
    """Whether the basis makes up for members' quanto drifts. A foreign index with no terms of its own keeps them."""
    if market.index is None or not any(asset.quanto for asset in market.assets):
        return False
    return market.index.quanto is not None or not index_is_foreign(market)


def basis_notes(market: Market, times: Array) -> list[str]:
    """A basis so wide that the index's data and its members' can hardly both be right."""
    gaps = 1 / market.index_basis(times) - 1
    gap = gaps[np.abs(gaps).argmax()]
    if abs(gap) <= _WIDE_FORWARD_GAP:
        return []
    return [
        f"the members' forward is up to {gap:+.2%} from the index's own; the simulated index keeps its own, by a "
        "basis that a basket of the members lacks; check the weights, forwards and dividends"
    ]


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
