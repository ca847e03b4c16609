"""The base class of payoffs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from corrmodels._checks import Array, is_built_in, number, whole_number
from corrmodels._errors import CorrModelsError
from corrmodels._labels import Names, asset_positions, unique_names
from corrmodels.engine.generator import PathGenerator
from corrmodels.engine.scenario import Scenario
from corrmodels.market.market import Market
from corrmodels.market.times import DAYS_PER_YEAR, SAME_TIME, Time, with_stamps_as_days
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.subclasses import warn_of_shared_terms


def _without_quantlib(value: Any) -> Any:
    """QuantLib's dates and schedules cannot be sent to other processes; Python's can."""
    if type(value).__module__.startswith("QuantLib"):
        if hasattr(value, "to_date"):
            return value.to_date()
        return [day.to_date() for day in value] if hasattr(value, "startDate") else value
    if type(value) in (list, tuple):
        return type(value)(map(_without_quantlib, value))
    return {_without_quantlib(key): item for key, item in value.items()} if type(value) is dict else value


@dataclass(kw_only=True, eq=False)
class Payoff(ABC):
    """A product: it declares its ``dates``, and ``observe`` returns the cash that each one fixes.

    Every payoff takes these keywords.

    - ``assets``: the names that it is written on, in order; all of the market's if left out.
    - ``notional``: multiplies its cash.
    - ``payment_lag_days``: calendar days from each observation to its payment. Or ``payment_dates``: one for
      each of its dates, or one for all.
    - ``fixings``: past prices of a running trade, as ``{date: {name: price}}`` or a DataFrame indexed by date.
      The index goes under its name in the market, or ``"index"``.

    In a subclass, ``observes_every_step = True`` adds every time step between the first date and the last.
    ``first_date_is_start`` says whether ``risk`` holds a first date that is today. By default it does if that is
    the payoff's ``start_date`` or, with no such field, if trial paths show later prices measured against it.
    """

    assets: Sequence[str] | None = None
    notional: float = 1.0
    payment_lag_days: int = 0
    payment_dates: Sequence[Time] | None = None
    fixings: Any = None

    observes_every_step: ClassVar[bool] = False
    """Whether it is also observed at every time step between its first date and its last."""

    first_date_is_start: ClassVar[bool | None] = None
    """Whether its first date sets initial levels, which ``risk`` holds if that is today. None has it inferred."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        warn_of_shared_terms(cls)

    def __post_init__(self) -> None:
        number(self.notional, "notional")
        whole_number(self.payment_lag_days, "payment_lag_days", high=36_500)
        if self.payment_lag_days and self.payment_dates is not None:
            raise CorrModelsError("give payment_lag_days or payment_dates, not both")
        if self.assets is not None:
            # A set has no order for weights to follow, and a mapping's values would be lost.
            if not isinstance(self.assets, Collection) or isinstance(self.assets, set | frozenset | Mapping):
                raise CorrModelsError(f"assets must be a list of names, not {self.assets!r}")
            if not unique_names(self.assets, "assets"):
                raise CorrModelsError("assets must name at least one asset")

    def __getstate__(self) -> dict[str, Any]:
        return {name: _without_quantlib(value) for name, value in vars(self).items()}

    @abstractmethod
    def dates(self, market: Market) -> Sequence[Time]:
        """When it is observed, in increasing order. Past dates are replayed from ``fixings``."""

    def start(self, market: Market, n_paths: int) -> Any:
        """The state of a block of paths, which ``observe`` updates in place. Threads share ``self``."""
        return SimpleNamespace()

    @abstractmethod
    def observe(self, state: Any, now: Observation) -> ArrayLike | None:
        """The cash that this date fixes on each path, undiscounted and for a notional of 1, or None."""

    def events_so_far(self, state: Any) -> Mapping[str, Array]:
        """What has happened so far, as weights by path, such as ``"called"``. It is read after an ``observe``."""
        return {}

    def prepare(self, generator: PathGenerator, seed: int) -> "Payoff":
        """The payoff to price, after any training. ``seed`` gives paths independent of the pricing paths."""
        return self

    def past_state_widener(self) -> Callable[[Any, int], Any] | None:
        """What copies a state of one path for a block, so that the past is replayed once. :meta private:"""
        return None

    def cash_may_read_rates(self) -> bool:
        """Whether its undiscounted cash may depend on the discount curve. :meta private:"""
        return not is_built_in(self)

    def retrained_for(self, generator: PathGenerator, seed: int, scenario: Scenario) -> "Payoff":
        """The prepared payoff to price in one of a ladder's scenarios. :meta private:"""
        return self

    def exposures(self, market: Market) -> Array:
        """Roughly how its value loads on each of its assets' returns. Only variance reduction uses this."""
        return np.ones(len(self.names(market)))

    def names(self, market: Market) -> Names:
        """Its assets."""
        if self.assets is None:
            return market.names
        return tuple(market.names[place] for place in asset_positions(self.assets, market.names, "assets"))

    def payment_times(self, market: Market, times: Array) -> Array:
        """When the cash that is fixed at each of ``times``, its observations, is paid."""
        if self.payment_dates is None:
            return times + self.payment_lag_days / DAYS_PER_YEAR
        given: Any = self.payment_dates
        several = hasattr(given, "startDate") or np.array(given, dtype=object).ndim
        dates = with_stamps_as_days(given, "payment_dates") if several else [given]
        paid = np.array([market.time(date, "payment_dates") for date in dates])
        if paid.size not in (1, times.size):
            raise CorrModelsError(
                f"payment_dates needs one date, or one for each of {times.size} observations, not {paid.size}"
            )
        paid = np.broadcast_to(paid, times.shape)
        for k in np.flatnonzero(paid < times - SAME_TIME):
            raise CorrModelsError(
                f"the payment on {market.describe_time(paid[k])} comes before its observation on "
                f"{market.describe_time(times[k])}"
            )
        return paid
