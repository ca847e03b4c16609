"""What a fit remembers, to tell when it is used on another market and to be made again."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from corrmodels._checks import Array, array, listing, number, one_of
from corrmodels._errors import CorrModelsError
from corrmodels._labels import unique_names
from corrmodels.kernels.assets import average_vols
from corrmodels.market.asset import Asset, has_vols
from corrmodels.market.market import Market
from corrmodels.market.times import DAYS_PER_YEAR, SAME_TIME, as_date

# A difference is material beyond these. A bump of 1% in a spot, or of a point in members' vols, is within them.
_DAYS, _SHARE_OF_HORIZON = 7, 0.1
_SPOT = 0.05
_WEIGHTS = 0.05
_ONE_VOL, _MEAN_VOL, _INDEX_VOL = 0.025, 0.0125, 0.005
_SHAPE, _SHAPE_PER_MOVE = 0.0075, 0.5  # a move of the spots under held local vols also bends their smiles
_VOL_OF_VOL = 0.1

_SHARES_OF_HORIZON = np.array([0.25, 0.5, 1.0])
_LOG_STRIKES = np.array([-0.15, 0.0, 0.1])
"""At one year; they spread with the root of time."""
_PIECES = 24

_SIMULATION = ("seed", "n_paths", "dt")
_OPTIONS = {
    "particle": _SIMULATION,
    "parametric": (*_SIMULATION, "rho_min"),
    "implied_constant": (*_SIMULATION, "moneyness", "vol"),
    "from_swaps": (),
}


def _rough_vols(asset: Asset, horizon: float) -> Array:
    """By time and strike, the mean local vol on a straight line from the spot: nearly the implied vol, and cheap."""
    rows = []
    for t in horizon * _SHARES_OF_HORIZON:
        grid = np.linspace(0, t, _PIECES + 1)
        middles = (grid[1:] + grid[:-1]) / 2
        levels = asset.forward(middles)[:, None] * np.exp(np.outer(middles / np.sqrt(t), _LOG_STRIKES))
        vols = average_vols(grid, levels, asset.vol.times, asset.vol.levels, asset.vol.vols)
        rows.append(np.sqrt(np.mean(vols**2, axis=0)))
    return np.array(rows)


def _vols_of_vol(market: Market, horizon: float) -> Array:
    """By name, its variance's deviation over its mean at half the horizon: the parts that follow the spot, and that
    it shares with no other name. Both are 0 under local vol.
    """
    figures, shared = np.zeros((market.dim, 2)), np.asarray(market.variance_correlation)
    if shared.ndim:
        shared = (shared.sum() - len(shared)) / max(shared.size - len(shared), 1)
    for row, asset in zip(figures, market.assets, strict=True):
        if heston := asset.heston:
            parts = np.array([heston.rho, np.sqrt((1 - heston.rho**2) * max(1 - shared, 0))])
            row[:] = heston.relative_deviation(horizon / 2) * parts
    return figures


class MarketSummary:
    """The ``date`` of a fit, how it was made, and the figures of its market on which it depends.

    ``method`` names the function of ``calibration``, ``maturities`` are in years, and ``options`` are its keywords.
    A fit to the index's vols has ``names``, and their ``spots``, ``weights`` and ``vols``. If the process
    ``reads_index``, it also needs the index to keep its members.
    """

    def __init__(
        self,
        date: datetime.date | str | None,
        method: str,
        maturities: Any,
        options: Mapping[str, Any],
        names: Sequence[str] = (),
        spots: Any = (),
        weights: Any = (),
        vols: Any = (),
        index_vols: Any = None,
        vols_of_vol: Any = None,
    ) -> None:
        one_of(method, "the method of its fit", _OPTIONS)
        self.date, self.method, self.options = as_date(date, "date"), method, dict(options)
        for key, value in self.options.items():
            one_of(key, f"an option of {method}", _OPTIONS[method])
            if value is not None:
                number(value, f"the {key} of its fit", low=0)
        self.maturities = array(maturities, "the maturities of its fit", ndim=1)
        if not self.maturities.size or (np.diff(self.maturities, prepend=0.0) <= 0).any():
            raise CorrModelsError("the maturities of its fit must be positive and increasing")
        self.names = unique_names(names, "names")
        self.spots, self.weights, self.vols = array(spots, "spots"), array(weights, "weights"), array(vols, "vols")
        self.index_vols = None if index_vols is None else array(index_vols, "index_vols")
        count, table = len(self.names), (_SHARES_OF_HORIZON.size, _LOG_STRIKES.size)
        self.vols_of_vol = None if vols_of_vol is None else array(vols_of_vol, "vols_of_vol")
        if (
            not self.spots.shape == self.weights.shape == (count,)
            or (count and self.vols.shape != (count, *table))
            or (self.index_vols is not None and self.index_vols.shape != table)
            or (self.vols_of_vol is not None and self.vols_of_vol.shape != (count, 2))
        ):
            raise CorrModelsError(f"the summary of its market needs a spot, a weight and vols for {count} names")

    @classmethod
    def of(cls, market: Market, method: str, maturities: Array, options: Mapping[str, Any]) -> "MarketSummary":
        horizon = maturities[-1]
        vols = [_rough_vols(asset, horizon) for asset in market.assets]
        index_vols = _rough_vols(market.index, horizon) if has_vols(market.index) else None
        random = _vols_of_vol(market, horizon) if market.stochastic_names else None
        figures = market.spots, market.weights, vols, index_vols, random
        return cls(market.date, method, maturities, options, market.names, *figures)

    @property
    def horizon(self) -> float:
        return float(self.maturities[-1])

    @property
    def reads_index(self) -> bool:
        return self.method in ("particle", "parametric")

    def differences(self, market: Market) -> Iterator[str]:
        """Each way in which ``market`` is materially another."""
        if self.date and market.date:
            days = (market.date - self.date).days
            if abs(days) > min(_DAYS, max(_SHARE_OF_HORIZON * self.horizon * DAYS_PER_YEAR, 1)):
                yield f"it is {abs(days)} days {'later' if days > 0 else 'earlier'}"
        if self.reads_index:
            yield from self._other_index(market)
        given = set(market.names)
        if shared := [k for k, name in enumerate(self.names) if name in given]:
            yield from self._other_members([market.asset(self.names[k]) for k in shared], shared)
            yield from self._other_variances(market, shared)
        if has_vols(market.index) and self.index_vols is not None:
            change = self._vol_changes(market.index, self.index_vols).ravel()
            if abs(largest := change[np.abs(change).argmax()]) > _INDEX_VOL:
                yield f"the index's vols have moved by up to {100 * largest:+.1f} points"

    def _other_index(self, market: Market) -> Iterator[str]:
        then, now = (dict(zip(each.names, each.weights, strict=True)) for each in (self, market))
        if sum(max(weight - now.get(name, 0.0), 0) for name, weight in then.items()) > _WEIGHTS:
            gone = [name for name in then if name not in now]
            yield f"the index lacks {listing(gone, most=3)}" if gone else "the index has other weights"

    def _other_members(self, assets: list[Asset], places: list[int]) -> Iterator[str]:
        moves = np.array([asset.spot for asset in assets]) / self.spots[places] - 1
        if abs(moves[k := np.abs(moves).argmax()]) > _SPOT + 1e-12:
            yield f"the spot of {assets[k].name} has moved by {moves[k]:+.1%}"
        tables = [self._vol_changes(*pair) for pair in zip(assets, self.vols[places], strict=True)]
        changes, weights = np.array([table.mean() for table in tables]), self.weights[places] + 1e-12
        shape = np.average([table[: min(map(len, tables))] for table in tables], axis=0, weights=weights)
        if abs(changes[k := np.abs(changes).argmax()]) > _ONE_VOL:
            yield f"the vols of {assets[k].name} have moved by {100 * changes[k]:+.1f} points"
        elif abs(mean := np.average(changes, weights=weights)) > _MEAN_VOL:
            yield f"the members' vols have moved by {100 * mean:+.1f} points on average"
        elif (tilt := np.abs(shape - shape.mean()).max()) > _SHAPE + _SHAPE_PER_MOVE * np.abs(moves).mean():
            yield f"the members' skew or term structure has moved their vols by up to {100 * tilt:.1f} points"

    def _other_variances(self, market: Market, places: list[int]) -> Iterator[str]:
        now = _vols_of_vol(market, self.horizon)[[market.names.index(self.names[k]) for k in places]]
        changes = np.abs(now - (0.0 if self.vols_of_vol is None else self.vols_of_vol[places])).max(axis=1)
        if changes[k := changes.argmax()] > _VOL_OF_VOL:
            yield f"the stochastic variance of {self.names[places[k]]} is not that of the fit"

    def _vol_changes(self, asset: Asset, before: Array) -> Array:
        """0 at times past the asset's data, which a short trade's market may not reach."""
        known = self.horizon * _SHARES_OF_HORIZON <= asset.horizon + SAME_TIME
        return (_rough_vols(asset, self.horizon) - before)[known] if known.any() else np.zeros((1, _LOG_STRIKES.size))


def summary_of(process: object) -> MarketSummary | None:
    """Its ``fitted_to``, unless a user's class keeps something else under that name."""
    summary = getattr(process, "fitted_to", None)
    return summary if isinstance(summary, MarketSummary) else None
