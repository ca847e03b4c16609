"""A market that follows its QuantLib objects."""

import functools
from typing import Any

import QuantLib as ql

from corrmodels._labels import Names
from corrmodels.market.market import Market
from corrmodels.market.times import Time
from corrmodels_quantlib._days import Days
from corrmodels_quantlib._market import Reading, Source


def _forget(readings: dict[str | None, Reading], markets: list[Market], *keys: str | None) -> None:
    """Not a method: QuantLib keeps an observer's callback alive, and so would keep the market."""
    markets.clear()
    for key in keys:
        readings.pop(key, None)


class LiveMarket:
    """Observes QuantLib processes, and reads again only those that have changed.

    It takes the arguments of ``market``. Instruments that share one share its readings.
    """

    def __init__(self, processes: Any, weights: Any = None, horizon: Time | None = None, **terms: Any) -> None:
        self._source, self._horizon = Source(processes, weights, **terms), horizon
        self._span: tuple[ql.Date, float] | None = None
        self._readings: dict[str | None, Reading] = {}
        self._latest: list[Market] = []
        self._observers: list[ql.Observer] = []
        for key, process in self._source.processes.items():
            self._observe(process, key)
        if self._source.discount is not None:
            self._observe(self._source.discount)

    def _observe(self, observable: Any, *keys: str | None) -> None:
        self._observers.append(ql.Observer(functools.partial(_forget, self._readings, self._latest, *keys)))
        self._observers[-1].registerWith(observable)

    @property
    def names(self) -> Names:
        return self._source.names

    def current(self) -> Market:
        """What ``market`` would give now. It is the same object until something changes."""
        return self._read_to(self._horizon)

    def refresh(self) -> None:
        """Read everything again on next use, after a change of which QuantLib gives no notice."""
        _forget(self._readings, self._latest, *self._source.processes)

    def _read_to(self, horizon: Time | None) -> Market:
        span = self._source.span(horizon)
        if span != self._span:
            self.refresh()
            self._span = span
        if not self._latest:
            days = Days(*span)
            for key in self._source.processes:
                if key not in self._readings:
                    self._readings[key] = self._source.read(key, days)
            self._latest.append(self._source.assemble(days, self._readings))
        return self._latest[0]
