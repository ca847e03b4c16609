"""A payoff resolved against a market and a time grid, and its cash on a block of paths."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from corrmodels._checks import Array, number
from corrmodels._errors import CorrModelsError, CorrModelsWarning
from corrmodels._labels import positions
from corrmodels.engine.generator import PathGenerator
from corrmodels.engine.grid import increasing_times, step_numbers
from corrmodels.engine.scenario import Scenario
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME
from corrmodels.payoffs.fixings import Fixings
from corrmodels.payoffs.observation import RAMP_IN_DEVIATIONS, TRIGGER_WIDTH, Observation, RandomVariances, Snapshot
from corrmodels.payoffs.payoff import Payoff
from corrmodels.payoffs.tape import Traced
from corrmodels.payoffs.terms import start_time
from corrmodels.pricing.fixings import FixedPrices, FixedSnapshot

_SHORTEST_GAP = 1 / 1460
_LONGEST_LIFE = 100
"""In years. A later time is taken for a number of days, a calendar year or a serial date."""


class Event(NamedTuple):
    """One observation. ``weight`` is the value today of a unit of the cash that it fixes.

    ``pays_today`` says that this cash is both fixed and paid today, and so is not in the price.
    """

    step: int
    time: float
    number: int
    is_last: bool
    weight: float
    fixed: FixedPrices | None
    pays_today: bool
    paid: float
    narrowing: float


class _Past(NamedTuple):
    """A trade on one path after its past observations, and the cash of each."""

    state: Any
    cash: list[float | None]
    index_fixing: FixedPrices | None


def _declared_start(payoff: Payoff, market: Market) -> bool | None:
    """Whether its first date, which is today, is a start."""
    if payoff.first_date_is_start is not None or not hasattr(payoff, "start_date"):
        return payoff.first_date_is_start
    return bool(getattr(payoff, "relative", True)) and abs(start_time(market, payoff.start_date)) <= SAME_TIME


class Trade:
    """Every error from the payoff comes back with the trade's name."""

    past: _Past | None = None
    """Set by ``events``, if every block can start from it."""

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
        except CorrModelsWarning:  # under a filter that raises them
            raise
        except Exception as error:
            raise CorrModelsError(f"{self.label} raised {type(error).__name__}: {error}") from error

    def _resolve(self, payoff: Payoff) -> None:
        if payoff is getattr(self, "payoff", None):
            return
        market = self.market
        self.payoff: Payoff = payoff
        self.names = payoff.names(market)
        self.locate(list(range(market.dim)))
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
        self.vol = min(market.asset(name).early_vol for name in self.names)
        """That of its calmest asset, which sizes its bumps and ramps."""
        self.fixings = Fixings(payoff.fixings, market, self.names)
        starts_today = len(self.dates) > 1 and abs(self.dates[0]) <= SAME_TIME
        if starts_today and self.fixings.has_past and getattr(payoff, "start_date", 0.0) is None:
            raise CorrModelsError(
                "it has past fixings but no start_date, so it would start today and ignore them; "
                "give start_date, even if that is today"
            )
        self.is_struck_today = starts_today and _declared_start(payoff, market)
        """Whether its first date is today and sets its initial levels; None if the payoff does not say."""

    def locate(self, simulated: list[int]) -> None:
        self.simulated = simulated
        """The positions in the market of the assets that the paths hold. ``places`` are the trade's among those."""
        names = tuple(self.market.names[place] for place in simulated)
        self.places = positions(self.names, names, "the market")
        self.columns = None if self.names == names else self.places

    def among(self, simulated: list[int]) -> Self:
        """The trade on paths that hold only the assets at these positions in the market."""
        trade = copy.copy(self)
        trade.locate(simulated)
        return trade

    def retrained_for(self, generator: PathGenerator, training_seed: int, scenario: Scenario) -> "Trade":
        """The trade with the exercise rule that suits a moved market."""
        payoff = self.guarded(self.payoff.retrained_for, generator, training_seed, scenario)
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
        pays_today = (np.maximum(np.abs(times), np.abs(paid)) <= SAME_TIME).tolist()
        fixed = [FixedPrices(self.fixings, time) if time <= 2 * SAME_TIME else None for time in times.tolist()]
        gaps = np.maximum(np.diff(np.maximum(times, 0), prepend=0), _SHORTEST_GAP)
        narrowings = np.clip(RAMP_IN_DEVIATIONS * self.vol * np.sqrt(gaps) / TRIGGER_WIDTH, 0.01, 1).tolist()
        events = [
            Event(step, time, k, k == len(times) - 1, weight, fixed[k], pays_today[k], payment, narrowing)
            for k, (step, time, weight, payment, narrowing) in enumerate(
                zip(step_numbers(grid, times), times.tolist(), weights.tolist(), paid.tolist(), narrowings, strict=True)
            )
        ]
        self.past = None
        if payoff.past_state_widener():
            ledger, replayed = Ledger(self, np.zeros(1), 0.0), [event for event in events if event.time < -SAME_TIME]
            cash = [ledger.cash(event, None, None) for event in replayed]
            self.past = _Past(
                ledger.state, [None if each is None else float(each[0]) for each in cash], ledger.index_fixing
            )
        return events


class Ledger:
    """One trade's state on one block of paths. It adds its discounted cash to ``value``."""

    def __init__(self, trade: Trade, value: Array, smoothing: float) -> None:
        self.trade, self.value, self.smoothing = trade, value, smoothing
        past, widen = trade.past, trade.payoff.past_state_widener()
        if past and widen:
            self.state, self._past_cash = widen(past.state, len(value)), past.cash
        else:
            self.state, self._past_cash = trade.guarded(trade.payoff.start, trade.market, len(value)), []
        self.index_fixing = past.index_fixing if past else None
        """The latest fixing of the index that the payoff has read."""

    def observe(self, event: Event, snapshot: Snapshot, variances: RandomVariances | None) -> None:
        if event.number < len(self._past_cash):
            cash: Any = self._past_cash[event.number]
        else:
            cash = self.trade.guarded(self.cash, event, snapshot, variances)
        if cash is not None:
            self.receive(event, cash)

    def receive(self, event: Event, cash: Array) -> None:
        self.value += event.weight * cash

    def cash(self, event: Event, snapshot: Any, variances: RandomVariances | None) -> Any:
        """What the payoff makes of one observation. A past one needs no ``snapshot``."""
        trade, n_paths, smoothing = self.trade, len(self.value), self.smoothing
        if event.fixed is not None:
            struck = event.number == 0 and trade.is_struck_today is not False
            snapshot, smoothing = FixedSnapshot(event.fixed, n_paths, snapshot, struck, trade.simulated), 0.0
        now = Observation(
            snapshot, trade.market, trade.columns, n_paths, event.time, event.number, event.is_last, smoothing
        )
        now.step_variances, now.n_simulated, now.narrowing = variances, len(trade.simulated), event.narrowing
        cash = trade.payoff.observe(self.state, now)
        if isinstance(snapshot, FixedSnapshot) and snapshot.index_fixing_was_read:
            self.index_fixing = event.fixed
        if cash is None:
            return None
        if np.shape(cash) not in ((), (n_paths,)):
            raise CorrModelsError(f"observe returned shape {np.shape(cash)}, not one value for each of {n_paths} paths")
        if not np.isfinite(cash).all():
            raise CorrModelsError(f"it paid NaN or an infinite amount on {trade.market.describe_time(event.time)}")
        return cash if isinstance(cash, Traced) else np.asarray(cash)
