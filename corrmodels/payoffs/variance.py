"""Swaps on realised variance, volatility and covariance."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from corrmodels._checks import Array, flag, listing, number
from corrmodels._errors import CorrModelsError, warn
from corrmodels.engine.generator import PathGenerator
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME, TRADING_DAYS_PER_YEAR, Time
from corrmodels.payoffs.business_days import BusinessDays
from corrmodels.payoffs.corridor import Corridor
from corrmodels.payoffs.fixings import Fixings
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.payoff import Payoff
from corrmodels.payoffs.realised import average_weights
from corrmodels.payoffs.returns import Returns, past_index_dividends, unclear_drops
from corrmodels.payoffs.schedules import start_and_days
from corrmodels.payoffs.terms import assets_of, check_time, weighted_sum
from corrmodels.payoffs.underlyings import value_shares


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
    fixings_adjusted: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_time(self.maturity, "maturity")
        self.start_date, self.schedule = start_and_days(self.start_date, self.schedule)
        number(self.strike, "strike (a decimal: 0.04 for a variance, 0.2 for a vol)", low=-5, high=5)
        flag(self.dividend_adjusted, "dividend_adjusted")
        if (
            self.fixings_adjusted is not None
            and flag(self.fixings_adjusted, "fixings_adjusted") > self.dividend_adjusted
        ):
            raise CorrModelsError(
                "fixings_adjusted=True needs dividend_adjusted=True; otherwise give the closes as traded"
            )
        if self.annualisation is not None:
            number(self.annualisation, "annualisation", positive=True)

    @abstractmethod
    def _weights(self, market: Market) -> Any: ...

    @abstractmethod
    def _product(self, state: SimpleNamespace, now: Observation) -> Array:
        """With the path last."""

    def _settle(self, mean: Array, state: SimpleNamespace) -> Array:
        return mean - self.strike

    @property
    def _is_on_index(self) -> bool:
        return False

    def dates(self, market: Market) -> Sequence[Time]:
        days = BusinessDays(self, market, self._is_on_index).times
        rate = (len(days) - 1) / (days[-1] - days[0])
        is_daily = 120 < rate < 330 if len(days) > 8 else rate > 70  # a few days can span a long weekend
        if self.schedule is not None and self.annualisation is None and not is_daily:
            raise CorrModelsError(
                f"schedule has {rate:.0f} returns a year, so it is not one of business days; "
                "give the contract's annualisation, such as 52 for weekly returns"
            )
        return days.tolist()

    def prepare(self, generator: PathGenerator, seed: int) -> Payoff:
        days = BusinessDays(self, generator.market, self._is_on_index)
        days.warn_of_holidays()
        days.warn_of_coming_holidays()
        if self.dividend_adjusted and self.fixings_adjusted is None:
            self._warn_of_adjusted_closes(generator.market, days.times)
        return self

    def _fixings(self, market: Market) -> Fixings:
        return Fixings(self.fixings, market, self.names(market))

    def _warn_of_adjusted_closes(self, market: Market, times: Array) -> None:
        """Closes that were adjusted beforehand would be adjusted twice."""
        fixings, known = self._fixings(market), np.union1d(times[times < -SAME_TIME], min(times[-1], 0.0)).tolist()
        assets = [market.asset(name) for name in fixings.names]
        vols = np.array([asset.vol(0.0, asset.spot) for asset in assets])
        if self._is_on_index:
            levels = [fixings.index_level(time) or market.index_level for time in known]
            series = {"the index": (levels, past_index_dividends(market, lambda: fixings), vols @ market.weights)}
        else:
            rows = [fixings.prices(time) for time in known]
            series = {
                asset.name: ([row.get(asset.name, asset.spot) for row in rows], list(asset.past_dividends), vol)
                for asset, vol in zip(assets, vols, strict=True)
            }
        unclear = [
            f"{name} on {market.describe_time(time)}"
            for name, (closes, dividends, vol) in series.items()
            for time in unclear_drops(zip(known, closes, strict=True), dividends, vol)
        ]
        if unclear:
            warn(
                f"the payoff {type(self).__name__}: past dividends are added back to its fixings, which show no clear "
                f"drop for {listing(unclear)}; give fixings_adjusted=True if they are already adjusted, and False if "
                "they are as traded"
            )

    def _returns(self, market: Market) -> Returns:
        if not self.dividend_adjusted:
            return Returns({})
        assets = [market.asset(name) for name in self.names(market)]
        if not self._is_on_index:
            listed = [[*(() if self.fixings_adjusted else each.past_dividends), *each.dividends] for each in assets]
            return Returns({i: dividends for i, dividends in enumerate(listed) if dividends})
        past = [] if self.fixings_adjusted else past_index_dividends(market, lambda: self._fixings(market))
        if market.index:  # the simulated index follows its own forward, so it drops by its own dividends alone
            return Returns({}, [*past, *market.index.dividends])
        return Returns({i: list(each.dividends) for i, each in enumerate(assets) if each.dividends}, past)

    def start(self, market: Market, n_paths: int) -> SimpleNamespace:
        return SimpleNamespace(returns=self._returns(market), weights=self._weights(market), total=0.0)

    def observe(self, state: SimpleNamespace, now: Observation) -> Array | None:
        product = self._product(state, now)
        if now.number:
            state.total = state.total + product
        if not now.is_last:
            return None
        per_year = self.annualisation or TRADING_DAYS_PER_YEAR
        return self._settle(state.total * (per_year / now.number), state)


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

    @property
    def _is_on_index(self) -> bool:
        return self.assets is None and self.weights is None

    def _weights(self, market: Market) -> Array:
        return self.exposures(market)

    def _product(self, state: SimpleNamespace, now: Observation) -> Array:
        if self._is_on_index:
            return state.returns.of_index(now, through_members=True) ** 2
        state.returns.observe_assets(now)
        return state.returns.of_basket(state.weights) ** 2

    def _gain(self, realised: Array, share: Array | float = 1.0) -> Array:
        """``share`` scales the strike and the cap."""
        return (realised if self.cap is None else np.minimum(realised, share * self.cap)) - share * self.strike

    def exposures(self, market: Market) -> Array:
        return market.weights if self._is_on_index else value_shares(self.weights, self.names(market))


@dataclass(eq=False)
class VarianceSwap(_OneUnderlyingSwap):
    """Pays realised variance, at most ``cap``, less ``strike``. Both are variances: 0.04 for a vol of 20%.

    Realised variance is ``annualisation`` (252) times the mean square of the daily log returns from
    ``start_date``, on ``schedule`` if there is one. It is that of the index; or of one name, with
    ``assets=[name]``; or of a basket whose ``weights`` are shares of its value at the start.
    ``dividend_adjusted`` takes the market's discrete dividends, past and coming, out of the returns.
    ``fixings_adjusted`` says whether ``fixings`` already allow for those up to today; None is False, with a warning
    if they show no clear drop.

    ``corridor`` is a lower and an upper level of performance, either of which may be None. A return then counts
    as 0 unless ``"both"`` its closes, the ``"previous"`` or the ``"current"`` lie within it, by ``corridor_observed``.
    ``conditional`` scales the strike and the cap by the share of returns that count.
    """

    _: KW_ONLY
    corridor: Sequence[float | None] | None = None
    corridor_observed: str = "both"
    conditional: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        Corridor(self.corridor, self.corridor_observed)
        if flag(self.conditional, "conditional") and self.corridor is None:
            raise CorrModelsError("conditional needs a corridor")

    def start(self, market: Market, n_paths: int) -> SimpleNamespace:
        state = super().start(market, n_paths)
        state.corridor, state.share = Corridor(self.corridor, self.corridor_observed), 1.0
        return state

    def _product(self, state: SimpleNamespace, now: Observation) -> Array:
        square, returns = super()._product(state, now), state.returns
        if self.corridor is None:
            return square
        level = returns.index_performance() if self._is_on_index else returns.basket_performance(state.weights)
        weight = state.corridor.weight(now, level)
        if self.conditional and now.number:
            state.share = state.share + (weight - state.share) / now.number
        return weight * square

    def _settle(self, mean: Array, state: SimpleNamespace) -> Array:
        return self._gain(mean, state.share)


class VolatilitySwap(_OneUnderlyingSwap):
    """Pays realised volatility, at most ``cap``, less ``strike``. Other terms are as in ``VarianceSwap``."""

    def _settle(self, mean: Array, state: SimpleNamespace) -> Array:
        return self._gain(np.sqrt(mean))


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

    def _product(self, state: SimpleNamespace, now: Observation) -> Array:
        state.returns.observe_assets(now)
        each, total = state.returns.of_assets(), np.zeros(now.n_paths)
        for i, row in state.weights:
            total = total + each[:, i] * weighted_sum(each[:, i + 1 :], row[i + 1 :])
        return total
