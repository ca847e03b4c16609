"""A payoff resolved against a market and a time grid, and its cash on a block of paths."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from corrmodels._checks import Array, number
from corrmodels._errors import CorrModelsError
from corrmodels._labels import positions
from corrmodels.market.times import SAME_TIME
from corrmodels.payoffs.observation import Observation, Snapshot
from corrmodels.payoffs.payoff import Payoff
from corrmodels.pricing.fixings import FixedPrices, FixedSnapshot, Fixings
from corrmodels.simulation.generator import PathGenerator
from corrmodels.simulation.grid import increasing_times, step_numbers
from corrmodels.simulation.scenario import Scenario

_LONGEST_LIFE = 100
"""In years. A later time is taken for a number of days, a calendar year or a serial date."""


class Event(NamedTuple):
    """One observation. ``weight`` is the value today of a unit of the cash that it fixes."""

    step: int
    time: float
    number: int
    is_last: bool
    weight: float
    fixed: FixedPrices | None


class Trade:
    """Every error from the payoff comes back with the trade's name."""

    def __init__(self, name: str | None, payoff: Payoff, generator: PathGenerator, training_seed: int) -> None:
        kind = type(payoff).__name__
        self.label = f"the payoff {kind}" if name is None else f"the payoff {name!r} ({kind})"
        self.market = generator.market
        self.guarded(self._resolve, payoff)
        self.guarded(lambda: self._resolve(payoff.prepare(generator, training_seed)))

    def guarded(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except CorrModelsError as error:
            raise CorrModelsError(f"{self.label}: {error}") from error.__cause__
        except Exception as error:
            raise CorrModelsError(f"{self.label} raised {type(error).__name__}: {error}") from error

    def _resolve(self, payoff: Payoff) -> None:
        if payoff is getattr(self, "payoff", None):
            return
        market = self.market
        self.payoff: Payoff = payoff
        self.names = payoff.names(market)
        self.places = positions(self.names, market.names, "the market")
        self.columns = None if self.names == market.names else self.places
        self.dates = increasing_times(payoff.dates(market), market.date, "its dates")
        if self.dates[-1] > _LONGEST_LIFE:
            raise CorrModelsError(
                f"its last date is {self.dates[-1]:,.6g} years away, above the limit of {_LONGEST_LIFE}; "
                "a time is a date, or years from the valuation date"
            )
        last_payment = payoff.payment_times(market, self.dates)[-1]
        if last_payment <= SAME_TIME:
            raise CorrModelsError(f"it expired on {market.describe_time(last_payment)}")
        market.check_horizon(self.dates[-1], "its last date")
        self.fixings = Fixings(payoff.fixings, market, self.names, self.dates[-1])
        starts_today = len(self.dates) > 1 and abs(self.dates[0]) <= SAME_TIME
        if starts_today and self.fixings.has_past and getattr(payoff, "start_date", 0.0) is None:
            raise CorrModelsError(
                "it has past fixings but no start_date, so it would start today and ignore them; "
                "give start_date, even if that is today"
            )

    def retrained(self, generator: PathGenerator, training_seed: int, scenario: Scenario) -> "Trade":
        """The trade with the exercise rule that suits a moved market."""
        payoff = self.guarded(self.payoff._retrained, generator, training_seed, scenario)
        if payoff is self.payoff:
            return self
        trade = copy.copy(self)
        trade.payoff = payoff
        return trade

    def events(self, grid: Array) -> list[Event]:
        times, payoff = self.dates, self.payoff
        if payoff.observes_every_step:
            first, last = step_numbers(grid, times[[0, -1]])
            times = np.append(times[times < -SAME_TIME], grid[first : last + 1] if times[-1] > -SAME_TIME else [])
        paid = payoff.payment_times(self.market, times)
        weights = number(payoff.notional, "notional") * np.where(paid > SAME_TIME, self.market.discount(paid), 0.0)
        return [
            Event(step, time, k, k == len(times) - 1, weight, None if step else FixedPrices(self.fixings, time))
            for k, (step, time, weight) in enumerate(
                zip(step_numbers(grid, times), times.tolist(), weights.tolist(), strict=True)
            )
        ]


class Ledger:
    """One trade's state on one block of paths. It adds its discounted cash to ``value``."""

    def __init__(self, trade: Trade, value: Array, smoothing: float) -> None:
        self.trade, self.value, self.smoothing = trade, value, smoothing
        self.state = trade.guarded(trade.payoff.start, trade.market, len(value))

    def observe(self, event: Event, snapshot: Snapshot, variances: Array | None) -> None:
        self.trade.guarded(self._observe, event, snapshot, variances)

    def _observe(self, event: Event, snapshot: Snapshot, variances: Array | None) -> None:
        trade, n_paths, smoothing = self.trade, len(self.value), self.smoothing
        if event.fixed is not None:
            snapshot, smoothing = FixedSnapshot(event.fixed, n_paths, snapshot), 0.0
        now = Observation(
            snapshot, trade.market, trade.columns, n_paths, event.time, event.number, event.is_last, smoothing
        )
        now._step_variances = variances
        cash = trade.payoff.observe(self.state, now)
        if cash is None:
            return
        if np.shape(cash) not in ((), (n_paths,)):
            raise CorrModelsError(f"observe returned shape {np.shape(cash)}, not one value for each of {n_paths} paths")
        if not np.isfinite(cash).all():
            raise CorrModelsError(f"it paid NaN or an infinite amount on {trade.market.describe_time(event.time)}")
        self.value += event.weight * np.asarray(cash)
