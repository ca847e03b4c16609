"""One sweep back through a record, for one position."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.trace import Tie
from corrmodels.greeks.adjoint import kernels
from corrmodels.greeks.adjoint.directions import Directions
from corrmodels.greeks.adjoint.following import Arrears, Follower
from corrmodels.greeks.adjoint.record import Record
from corrmodels.greeks.adjoint.seeds import Seeds
from corrmodels.kernels.lanes import aligned_zeros

_NOTHING = np.zeros((0, 0))


class Sweep:
    """Derivatives by path, of the assets in ``rows``, for trades that each come with the amount held.

    ``in_logs`` is in today's logs. ``found`` is by slot of the directions, ``in_shocks`` by step, and
    ``in_fit`` by parameter of the last follower.
    """

    def __init__(
        self,
        record: Record,
        directions: Directions,
        followers: Sequence[Follower],
        held: Sequence[tuple[float, Seeds]],
        n_parameters: int = 0,
    ) -> None:
        self.record, self._directions = record, directions
        places = {place for _, seeds in held for place in seeds.places}
        reads_index = any(seeds.in_index for _, seeds in held)
        self._ties: Sequence[Tie] = record.ties
        if len(places) < 2 and not reads_index:  # one asset keeps its law, whatever the correlation does
            followers = self._ties = ()
        needs_all = followers or self._ties or reads_index
        self.rows = np.array(range(record.plan.dim) if needs_all else sorted(places), dtype=int)
        self._due: dict[int, list[tuple[float, Seeds, Any]]] = defaultdict(list)
        self.in_matrix: list[tuple[np.ndarray, Array]] = []
        for amount, seeds in held:
            own = self.rows.searchsorted(seeds.places)
            place = slice(None) if np.array_equal(own, np.arange(self.rows.size)) else own
            for number in {*seeds.in_logs, *seeds.in_index, *seeds.stretches, *seeds.toward}:
                self._due[number].append((amount, seeds, place))
            if np.ndim(seeds.in_matrix):
                self.in_matrix.append((own, amount * seeds.in_matrix))
        shape, n_steps = (self.rows.size, record.n_paths), max(self._due, default=0)
        self.in_logs, self.in_shocks = aligned_zeros(shape), record.take("in_shocks", n_steps, *shape)
        self.found, self.in_fit = aligned_zeros((directions.n_slots, *shape)), np.zeros((n_parameters, shape[1]))
        self._arrears = [Arrears(each, self.in_fit if each is followers[-1] else None) for each in followers]
        self._in_covariances = np.zeros(shape) if self._ties else _NOTHING
        self._through_cash = np.zeros(shape if record.tables.gearing else (1, 1))
        in_index: Any = 0.0
        paid = [number + 1 for number in record.tables.dividends if number < n_steps]
        stops = range(n_steps + 1) if followers or self._ties else sorted({0, *self._due, *paid})
        for end, first in itertools.pairwise(reversed(stops)):
            in_index = self._step_back(first, end, in_index)
        self._observe(0, in_index)
        self.in_logs += self._through_cash

    def _total(self, number: int, name: str) -> Any:
        due = self._due.get(number, ())
        return sum(amount * found[number] for amount, seeds, _ in due if number in (found := getattr(seeds, name)))

    def _by_asset(self, number: int, name: str, out: Array) -> None:
        for amount, seeds, place in self._due.get(number, ()):
            if number in (found := getattr(seeds, name)):
                out[place] += amount * found[number]

    def _observe(self, number: int, in_index: Any) -> None:
        self._by_asset(number, "in_logs", self.in_logs)
        in_index = in_index + self._total(number, "in_index")
        if np.ndim(in_index):
            values = self.record.tables.index_values(number)
            kernels.add_through_index(in_index, self.record.logs[number], values, self.in_logs)

    def _step_back(self, first: int, end: int, in_index: Any) -> Any:
        """From time ``end``, with what later steps add to the derivative in the index there, to ``first``."""
        record, tables, number = self.record, self.record.tables, end - 1
        toward = self._total(end, "toward")
        for arrears in self._arrears:
            in_index = in_index + arrears.at_end(number, toward if np.ndim(toward) else None)
        self._observe(end, in_index)
        self._undo_cash_dividends(number)
        self._add_gearing(number)
        stretches = _NOTHING
        if any(end in seeds.stretches for _, seeds, _ in self._due.get(end, ())):
            self._by_asset(end, "stretches", stretches := aligned_zeros(self.in_logs.shape))
        in_exposures = self._in_exposures(number)
        if in_exposures is not None:  # each is a spot times its vol
            stretches = in_exposures + stretches if stretches.size else in_exposures
        kernels.steps_back(
            first,
            end,
            self.rows,
            record.logs,
            record.shocks,
            (tables.times, tables.terms, tables.widths, tables.quanto),
            self._directions.terms,
            self._directions.slots,
            stretches,
            self.in_logs,
            self.in_shocks,
            self.found,
        )
        if in_exposures is not None:
            self.in_logs += in_exposures
        if self._ties:
            self._in_covariances += self.in_shocks[number] * self._ties[number].duals
        return sum(arrears.at_start(number, self.in_shocks[number]) for arrears in self._arrears)

    def _in_exposures(self, number: int) -> Array | None:
        """The derivatives in their logs, if this step reads them. Its own small part goes to the reading before."""
        if not self._ties or self._ties[number].shocks is None:
            return None
        found = self.record.exposures[number].in_logs(self._in_covariances)
        self._in_covariances[:] = 0
        return found

    def _undo_cash_dividends(self, number: int) -> None:
        for place, _, dividends in self.record.tables.dividends.get(number, ()):
            cash = 0.0
            for paid in dividends:
                cash = cash * (1 - paid.proportional) + paid.cash
            if cash and place in self.rows:
                logs = self.record.logs[number + 1, place]
                spots = self.record.tables.forwards[number + 1, place] * np.exp(logs)
                self.in_logs[self.rows.searchsorted(place)] *= np.where(logs > -27, 1 + cash / spots, 0.0)

    def _add_gearing(self, number: int) -> None:
        """Cash that is paid in proportion is a smaller share of a higher forward."""
        tables = self.record.tables
        for place, _, _ in tables.dividends.get(number, ()):
            if place in tables.gearing and place in self.rows:
                row, move = self.rows.searchsorted(place), self.record.move[place]
                by_spot, by_drift = tables.gearing[place][:, number : number + 2, None]
                self._through_cash[row] += np.diff(by_spot / (1 + move + move * by_spot), axis=0)[0] * self.in_logs[row]
                self.found[0, row] += (by_drift[1] - by_drift[0]) * self.in_logs[row]

    def all_pairs(self) -> Array:
        total = kernels.all_pairs(self.rows, self.in_shocks, self.record.duals)
        return total + sum(each.sum(axis=(0, 1)) - np.einsum("iip->p", each) for _, each in self.in_matrix)

    def each_pair(self, pairs: np.ndarray) -> Array:
        """For ``pairs`` of places among ``rows``."""
        found = kernels.each_pair(self.rows, pairs, self.in_shocks, self.record.duals)
        for own, each in self.in_matrix:
            places = np.full(self.rows.size, -1)
            places[own] = np.arange(own.size)
            first, second = places[pairs.T]
            read = (first >= 0) & (second >= 0)
            found[read] += each[first[read], second[read]] + each[second[read], first[read]]
        return found
