"""Swaps on realised variance, volatility and covariance."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from corrmodels._checks import Array, flag, number
from corrmodels._errors import CorrModelsError
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME, TRADING_DAYS_PER_YEAR, Time
from corrmodels.payoffs._realised import average_weights
from corrmodels.payoffs._schedules import start_and_days
from corrmodels.payoffs._terms import assets_of, check_time, daily_times, weighted_sum
from corrmodels.payoffs._underlyings import value_shares
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.payoff import Payoff


class Returns:
    """Log returns from one observation to the next: of the assets, a basket of them, and the index."""

    def __init__(self, market: Market, names: Sequence[str], dividend_adjusted: bool) -> None:
        assets = [market.asset(name) for name in names] if dividend_adjusted else []
        self._dividends = [(i, paid) for i, asset in enumerate(assets) for paid in asset.dividends[::-1]]
        self._time, self._index = -np.inf, np.ones(1)

    def observe_assets(self, now: Observation) -> None:
        spots = now.spots
        if now.number == 0:
            self._initial = self._spots = spots
        self._before, self._spots, self._after = self._spots, spots, spots
        for i, paid in self._dividends:
            if self._time + SAME_TIME < paid.time <= now.time + SAME_TIME:
                self._after = self._after.copy()
                self._after[:, i] = (self._after[:, i] + paid.cash) / (1 - paid.proportional)
        self._time = now.time

    def of_assets(self) -> Array:
        return np.log(self._after / self._before)

    def of_basket(self, shares: Array) -> Array:
        after, before = (weighted_sum(spots / self._initial, shares) for spots in (self._after, self._before))
        return np.log(after / before)

    def of_index(self, now: Observation) -> Array:
        """Call it on every date."""
        before, self._index = self._index, now.index_level
        return np.log(self._index / before)


@dataclass(eq=False)
class ReturnsSwap(Payoff):
    """Pays a function of ``annualisation`` times the mean, over daily returns, of some product of them."""

    maturity: Time
    strike: float = 0.0
    _: KW_ONLY
    start_date: Time | None = None
    schedule: Sequence[Time] | None = None
    annualisation: float | None = None
    dividend_adjusted: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_time(self.maturity, "maturity")
        self.start_date, self.schedule = start_and_days(self.start_date, self.schedule)
        number(self.strike, "strike (a decimal: 0.04 for a variance, 0.2 for a vol)", low=-5, high=5)
        flag(self.dividend_adjusted, "dividend_adjusted")
        if self.annualisation is not None:
            number(self.annualisation, "annualisation", positive=True)

    @abstractmethod
    def _weights(self, market: Market) -> Any: ...

    @abstractmethod
    def _product(self, returns: Returns, weights: Any, now: Observation) -> Array: ...

    def _realised(self, mean: Array) -> Array:
        return mean

    def dates(self, market: Market) -> Sequence[Time]:
        days = daily_times(market, self.start_date, self.maturity, self.schedule)
        rate = (len(days) - 1) / (days[-1] - days[0])
        is_daily = 120 < rate < 330 if len(days) > 8 else rate > 70  # a few days can span a long weekend
        if self.schedule is not None and self.annualisation is None and not is_daily:
            raise CorrModelsError(
                f"schedule has {rate:.0f} returns a year, so it is not one of business days; "
                "give the contract's annualisation, such as 52 for weekly returns"
            )
        return days.tolist()

    def start(self, market: Market, n_paths: int) -> SimpleNamespace:
        returns = Returns(market, self.names(market), self.dividend_adjusted)
        return SimpleNamespace(returns=returns, weights=self._weights(market), total=np.zeros(n_paths))

    def observe(self, state: SimpleNamespace, now: Observation) -> Array | None:
        product = self._product(state.returns, state.weights, now)
        if now.number:
            state.total += product
        if not now.is_last:
            return None
        per_year = self.annualisation or TRADING_DAYS_PER_YEAR
        return self._realised(state.total * (per_year / now.number)) - self.strike


@dataclass(eq=False)
class _OneUnderlyingSwap(ReturnsSwap):
    weights: Any = None
    _: KW_ONLY
    cap: float | None = None

    def __post_init__(self) -> None:
        if self.weights is not None:
            self.assets = assets_of(self.weights, self.assets)
        super().__post_init__()
        if self.cap is not None:
            number(self.cap, "cap (in the strike's units, not a multiple of it)", low=self.strike)
        if self.dividend_adjusted and self._is_on_index:
            raise CorrModelsError("the index is not adjusted for dividends; name the assets, or their weights")

    @property
    def _is_on_index(self) -> bool:
        return self.assets is None and self.weights is None

    def _weights(self, market: Market) -> Array:
        return self.exposures(market)

    def _product(self, returns: Returns, weights: Array, now: Observation) -> Array:
        if self._is_on_index:
            return returns.of_index(now) ** 2
        returns.observe_assets(now)
        return returns.of_basket(weights) ** 2

    def _capped(self, realised: Array) -> Array:
        return realised if self.cap is None else np.minimum(realised, self.cap)

    def exposures(self, market: Market) -> Array:
        return market.weights if self._is_on_index else value_shares(self.weights, self.names(market))


class VarianceSwap(_OneUnderlyingSwap):
    """Pays realised variance, at most ``cap``, less ``strike``. Both are variances: 0.04 for a vol of 20%.

    Realised variance is ``annualisation`` (252) times the mean square of the daily log returns from
    ``start_date``, on ``schedule`` if there is one. It is that of the index; or of one name, with
    ``assets=[name]``; or of a basket whose ``weights`` are shares of its value at the start.
    ``dividend_adjusted`` takes the market's coming discrete dividends out of the returns.
    """

    def _realised(self, mean: Array) -> Array:
        return self._capped(mean)


class VolatilitySwap(_OneUnderlyingSwap):
    """Pays realised volatility, at most ``cap``, less ``strike``. The other terms are ``VarianceSwap``'s."""

    def _realised(self, mean: Array) -> Array:
        return self._capped(np.sqrt(mean))


@dataclass(eq=False)
class CovarianceSwap(ReturnsSwap):
    """Pays realised covariance, averaged over ``pairs``, less ``strike``.

    Realised covariance is ``annualisation`` (252) times the mean product of two assets' daily log returns.
    ``pairs`` are as in ``CorrelationSwap``, and the other terms as in ``VarianceSwap``.
    """

    pairs: Any = None

    def _weights(self, market: Market) -> list[tuple[int, Array]]:
        rows = enumerate(average_weights(self.pairs, self.names(market)))
        return [(i, row) for i, row in rows if row.any()]

    def _product(self, returns: Returns, weights: list[tuple[int, Array]], now: Observation) -> Array:
        returns.observe_assets(now)
        each, total = returns.of_assets(), np.zeros(now.n_paths)
        for i, row in weights:
            total += each[:, i] * weighted_sum(each[:, i + 1 :], row[i + 1 :])
        return total
