"""A running trade's past, and today."""

import numpy as np

from corrmodels._checks import Array, listing
from corrmodels._errors import CorrModelsError
from corrmodels.market.times import SAME_TIME
from corrmodels.payoffs.fixings import Fixings
from corrmodels.payoffs.observation import Snapshot
from corrmodels.payoffs.tape import plain


class FixedPrices:
    """What is known at one time: the fixings, and today the market's spots where there is no fixing."""

    def __init__(self, fixings: Fixings, time: float) -> None:
        self.market = market = fixings.market
        self._time, self.is_today = time, time > -SAME_TIME
        if self.is_today:
            fixings.check_spelling()
        given = fixings.prices(time)
        self.missing = [] if self.is_today else [name for name in fixings.names if name not in given]
        self.spots = np.array([given.get(name, np.nan) for name in market.names])
        """NaN where there is no fixing."""
        self.index_name, self.index_level = fixings.index_name, fixings.index_level(time)

    @property
    def when(self) -> str:
        return self.market.describe_time(self._time)


class FixedSnapshot:
    """Fixed prices on every path. Today's correlation comes from the paths.

    So does a price that is not yet fixed today, which then moves in a scenario, unless the trade is ``struck`` on it.
    """

    def __init__(self, prices: FixedPrices, n_paths: int, today: Snapshot, struck: bool, simulated: list[int]) -> None:
        self._simulated = simulated
        self._prices, self._n_paths, self._today, self._struck = prices, n_paths, today, struck
        self.index_fixing_was_read = False

    def _no_fixing(self, names: list[str]) -> CorrModelsError:
        return CorrModelsError(
            f"there is no fixing of {listing(names)} on {self._prices.when}; add it to fixings, "
            "or give a schedule without that day if it was a holiday"
        )

    @property
    def spots(self) -> Array:
        prices = self._prices
        if prices.missing:
            raise self._no_fixing(prices.missing)
        spots = np.repeat(prices.spots[self._simulated, None], self._n_paths, axis=1)
        if prices.is_today:
            quoted = prices.market.spots[self._simulated, None]
            spots = np.where(np.isnan(spots), quoted if self._struck else _exact(self._today.spots.T, quoted), spots)
        plain(spots).flags.writeable = False
        return spots.T

    @property
    def index_level(self) -> Array:
        prices = self._prices
        if prices.index_level is not None:
            self.index_fixing_was_read = True
            return np.full(self._n_paths, prices.index_level)
        if not prices.is_today:
            raise self._no_fixing([prices.index_name])
        quoted = np.full(self._n_paths, prices.market.index_level)
        return quoted if self._struck else _exact(self._today.index_level, quoted)

    def _paths(self) -> Snapshot:
        if not self._prices.is_today:
            raise CorrModelsError(f"instantaneous correlation has no fixings, so none is known on {self._prices.when}")
        return self._today

    @property
    def correlation(self) -> Array:
        return self._paths().correlation

    def pair_sum(self, weights: Array) -> Array:
        return self._paths().pair_sum(weights)

    def variances(self, since: float, shift: float) -> Array:
        raise CorrModelsError(f"variances are known after today only, and not on {self._prices.when}")


def _exact(simulated: Array, quoted: Array) -> Array:
    """Rounding must not take a price that has not moved across a trigger."""
    gap = quoted - plain(simulated)
    return simulated + np.where(np.abs(gap) < 1e-13 * quoted, gap, 0.0)
