"""A market that follows its QuantLib objects."""

import functools
from typing import Any

import numpy as np
import QuantLib as ql

from corrmodels import CorrModelsError, Market
from corrmodels.toolkit import Names, NominalLevel, Time, number
from corrmodels_quantlib._days import Days
from corrmodels_quantlib._market import Reading, Source, naming
from corrmodels_quantlib._probe import Probe


def _forget(readings: dict[str | None, Reading], markets: list[Market], *keys: str | None) -> None:
    """Not a method: QuantLib keeps an observer's callback alive, and so would keep the market."""
    markets.clear()
    for key in keys:
        readings.pop(key, None)


class LiveMarket:
    """Observes QuantLib processes, and reads again only those that have changed.

    It takes the arguments of ``market``. Instruments that share one share its readings. ``weights`` and
    ``index_level`` are those of the first reading; the index then keeps its numbers of shares. With an ``index``
    process, its spot is the level.
    """

    def __init__(
        self,
        processes: Any,
        weights: Any = None,
        horizon: Time | None = None,
        *,
        index_level: float | None = None,
        **terms: Any,
    ) -> None:
        self._source, self._horizon = Source(processes, weights, **terms), horizon
        if index_level is not None and None in self._source.processes:
            raise CorrModelsError("give index or index_level, not both: the spot of index is the level")
        self._level = None if index_level is None else number(index_level, "index_level", positive=True)
        self._first: Market | None = None
        self._probes: dict[str | None, Probe] = {}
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
        """The market now. It is the same object until something changes."""
        return self.read_to(self._horizon)

    def refresh(self) -> None:
        """Read everything again on next use, after a change of which QuantLib gives no notice."""
        self._source.copy_mappings()
        _forget(self._readings, self._latest, *self._source.processes)

    def read_to(self, horizon: Time | None) -> Market:
        """:meta private:"""
        span = self._source.span(horizon)
        if span != self._span:
            _forget(self._readings, self._latest, *self._source.processes)
            self._span = span
        for key in list(self._readings):
            if self._probes[key].has_changed():
                _forget(self._readings, self._latest, key)
        if not self._latest:
            days = Days(*span)
            for key in self._source.processes:
                if key not in self._readings:
                    self._read(key, days)
            self._latest.append(self._with_kept_shares(self._source.assemble(days, self._readings)))
        return self._latest[0]

    def _read(self, key: str | None, days: Days) -> None:
        source = self._source
        reading = source.read(key, days)
        with naming(f"the process of {key or 'the index'}"):
            self._probes[key] = Probe(source.processes[key], source.dividends.get(key, ()), reading.clock[-1])
        self._readings[key] = reading

    def _with_kept_shares(self, market: Market) -> Market:
        """``market`` with the index of the first reading, at today's spots."""
        first = self._first
        if first is None:
            self._first = market if self._level is None else market.replace(index_level=self._level)
            return self._first
        values = first.weights * (market.spots / first.spots)
        growth = values.sum() / first.weights.sum()
        level = market.index_level if market.index else first.index_level * growth
        if isinstance(first.index_level, NominalLevel):
            level = NominalLevel(level)
        if np.array_equal(market.weights, first.weights):
            return market.replace(weights=values / growth, index_level=level)
        self._first = market.replace(index_level=level)  # the given weights were edited: a rebalancing
        return self._first
