"""A trade's cash and events on a block of paths, kept apart by payment time."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels.engine.blocks import Block
from corrmodels.market.times import SAME_TIME
from corrmodels.payoffs.observation import RandomVariances, Snapshot
from corrmodels.pricing.statistics import Tally
from corrmodels.pricing.trade import Event, Ledger, Trade

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Figures:
    """A tally for each figure that a block met. In the other blocks it was ``nothing``."""

    tallies: dict[tuple[str, Hashable, int], Tally]
    """By figure, label and the place of the trade."""
    nothing: Tally

    def merge(self, other: "Figures") -> "Figures":
        keys = self.tallies | other.tallies
        merged = {key: self.tallies.get(key, self.nothing).merge(other.tallies.get(key, other.nothing)) for key in keys}
        return Figures(merged, self.nothing.merge(other.nothing))


class Payments(NamedTuple):
    """By a trade's observation: the time of its payment, or 0 if that is not to come, and whether it is past.

    By each of those times: the one under which it is ``listed``, and its own discount factor.
    """

    times: list[float]
    is_past: list[bool]
    listed: dict[float, float]
    discounts: dict[float, float]


class FlowLedger(Ledger):
    """Its ``tallies`` are of cash, its present value and calls by listed time, of each event, and of its life."""

    def __init__(self, trade: Trade, value: Array, payments: Payments, block: Block, antithetic: bool) -> None:
        super().__init__(trade, value, 0.0)
        self.tallies: dict[tuple[str, Hashable], Tally] = {}
        self._total, self._payments, self._block, self._antithetic = value, payments, block, antithetic
        self._last_to_pay = {payments.listed[time]: number for number, time in enumerate(payments.times)}
        self._open: dict[tuple[str, float], Array] = {}
        self._called, self._life, self._latest_paid = np.zeros(len(value)), np.zeros(len(value)), 0.0

    def observe(self, event: Event, snapshot: Snapshot, variances: RandomVariances | None) -> None:
        times, is_past, number = self._payments.times, self._payments.is_past, event.number
        self.value = cash = np.zeros(len(self._total))
        super().observe(event, snapshot, variances)
        if cash.any():
            self._total += cash
            self._add("present_value", times[number], cash)
            self._add("expected_cash", times[number], cash / self._payments.discounts[times[number]])
            self._latest_paid = times[number]
        if is_past[number]:
            if event.is_last or not is_past[number + 1]:  # a past call is paid with the last cash that was fixed
                self._read_events(self._latest_paid, event.is_last)
        elif event.is_last or times[number + 1] != times[number]:
            self._read_events(times[number], event.is_last)
        if event.is_last or not is_past[number + 1]:
            self._close(number)

    def _read_events(self, paid: float, is_last: bool) -> None:
        events = self.trade.guarded(self._events)
        if "called" in events:
            calls, self._called = events["called"] - self._called, events["called"]
            self._add("call_probability", paid, calls)
            self._life += paid * calls
        if is_last:
            self._keep("expected_life", None, self._life + (1 - self._called) * max(self._payments.times))
            for name, weights in events.items():
                self._keep("event_probability", name, weights)

    def _events(self) -> dict[str, Array]:
        events = {}
        for name, given in self.trade.payoff.events_so_far(self.state).items():
            weights = np.array(given, dtype=float)  # a copy, as the payoff may update its own in place
            if weights.shape not in ((), self._total.shape) or not (np.abs(weights - 0.5) <= 0.5 + _ROUNDING).all():
                raise CorrModelsError(f"its event {name!r} must have a weight from 0 to 1 on each path")
            events[str(name)] = np.broadcast_to(weights, self._total.shape)
        if (events.get("called", 1.0) < self._called - _ROUNDING).any():
            raise CorrModelsError("its event 'called' must count all calls so far, and so never fall")
        return events

    def _add(self, figure: str, paid: float, samples: Array) -> None:
        if paid > SAME_TIME:
            key = figure, self._payments.listed[paid]
            self._open[key] = self._open.get(key, 0.0) + samples

    def _close(self, number: int) -> None:
        """Tally the payments that no later observation adds to, so that few are held at once."""
        for figure, time in [key for key in self._open if self._last_to_pay[key[1]] <= number]:
            self._keep(figure, time, self._open.pop((figure, time)))

    def _keep(self, figure: str, label: Hashable, samples: Array) -> None:
        self.tallies[figure, label] = Tally.of(samples, self._block, self._antithetic)
