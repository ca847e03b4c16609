"""A running trade's past, and today."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from corrmodels._checks import Array, listing, number
from corrmodels._errors import CorrModelsError
from corrmodels._labels import Names
from corrmodels.market.market import NOMINAL_INDEX_LEVEL, Market
from corrmodels.market.times import DAYS_PER_YEAR, SAME_TIME
from corrmodels.payoffs.observation import Snapshot

_SAME_FIXING = 0.25 / DAYS_PER_YEAR


class Fixings:
    """A payoff's fixings by time and name. A blank cell is a missing fixing. ``last`` is its last observation."""

    def __init__(self, given: Any, market: Market, names: Names, last: float) -> None:
        self.market, self.names = market, names
        self.meets_nominal_index = last > -SAME_TIME and not market.index and market.index_level == NOMINAL_INDEX_LEVEL
        if isinstance(given, pd.DataFrame):
            rows = list(given.iterrows())
        elif given is None or isinstance(given, Mapping):
            rows = list((given or {}).items())
        else:
            raise CorrModelsError("fixings must be {date: {name: price}}, or a DataFrame indexed by date")
        self._times = np.array([market.time(date, "a date in fixings") for date, _ in rows])
        self._rows = [self._by_name(row) for _, row in rows]
        self.has_past = bool((self._times < -_SAME_FIXING).any())

    def _by_name(self, row: Any) -> dict[str, Any]:
        if hasattr(row, "items"):
            return {str(name): value for name, value in row.items() if not pd.isna(value)}
        if np.shape(row) != (len(self.names),):
            raise CorrModelsError(
                f"each date in fixings needs prices by name, or one for each of {listing(self.names)}"
            )
        return dict(zip(self.names, row, strict=True))

    def at(self, time: float) -> dict[str, Any]:
        found = np.flatnonzero(np.abs(self._times - time) < _SAME_FIXING)
        if len(found) > 1:
            raise CorrModelsError(f"fixings holds {self.market.describe_time(time)} more than once")
        return self._rows[found[0]] if len(found) else {}

    def check_spelling(self, today: dict[str, Any], known: set[str]) -> None:
        """Today's spots stand in for missing fixings, which would hide a misspelt name."""
        strangers = sorted(today.keys() - known)
        absent = [name for name in self.names if not any(name in row for row in self._rows)] if strangers else []
        if absent:
            raise CorrModelsError(
                f"today's fixings name {listing(strangers)}, which the market lacks, and never {listing(absent)}; "
                "use the market's names"
            )


class FixedPrices:
    """What is known at one time: the fixings, and today the market's spots where there is no fixing."""

    def __init__(self, fixings: Fixings, time: float) -> None:
        market = fixings.market
        self.is_today, self.when = time > -SAME_TIME, market.describe_time(time)
        self.index_name = market.index.name if market.index else "index"
        given = fixings.at(time)
        if self.is_today:
            fixings.check_spelling(given, {*market.names, self.index_name, "index"})
        known = dict(zip(market.names, market.spots, strict=True)) if self.is_today else {}
        for name in given.keys() & set(fixings.names):
            known[name] = number(given[name], f"the fixing of {name} on {self.when}", positive=True)
        self.missing = [name for name in fixings.names if name not in known]
        self.spots = np.array([known.get(name, np.nan) for name in market.names])
        level = given.get(self.index_name, given.get("index", market.index_level if self.is_today else None))
        self.index_level = None if level is None else number(level, f"the index on {self.when}", positive=True)
        self.meets_nominal_index = fixings.meets_nominal_index


class FixedSnapshot:
    """Fixed prices on every path. Today's correlation comes from the paths."""

    def __init__(self, prices: FixedPrices, n_paths: int, today: Snapshot) -> None:
        self._prices, self._n_paths, self._today = prices, n_paths, today

    def _no_fixing(self, names: list[str]) -> CorrModelsError:
        return CorrModelsError(
            f"there is no fixing of {listing(names)} on {self._prices.when}; add it to fixings, "
            "or give a schedule without that day if it was a holiday"
        )

    @property
    def spots(self) -> Array:
        if self._prices.missing:
            raise self._no_fixing(self._prices.missing)
        spots = np.repeat(self._prices.spots[:, None], self._n_paths, axis=1)
        spots.flags.writeable = False
        return spots.T

    @property
    def index_level(self) -> Array:
        prices = self._prices
        if prices.index_level is None:
            raise self._no_fixing([prices.index_name])
        if prices.meets_nominal_index and prices.index_level > 3 * NOMINAL_INDEX_LEVEL:
            raise CorrModelsError(
                f"the index fixed at {prices.index_level:g} on {prices.when}, but the market has no index and "
                f"takes its level for {NOMINAL_INDEX_LEVEL:g}; give today's, with market.replace(index_level=...)"
            )
        return np.full(self._n_paths, prices.index_level)

    def _paths(self) -> Snapshot:
        if not self._prices.is_today:
            raise CorrModelsError(f"instantaneous correlation has no fixings, so none is known on {self._prices.when}")
        return self._today

    @property
    def correlation(self) -> Array:
        return self._paths().correlation

    def pair_sum(self, weights: Array) -> Array:
        return self._paths().pair_sum(weights)
