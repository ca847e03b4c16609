"""A trade's derivatives in what it observes, by replaying it on a tape."""

from collections import defaultdict
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from corrmodels._checks import Array, is_built_in
from corrmodels.greeks.adjoint.record import Record
from corrmodels.kernels.assets import to_spots
from corrmodels.payoffs.observation import TRIGGER_WIDTH
from corrmodels.payoffs.tape import Tape, Traced, UntraceableError, plain
from corrmodels.pricing.portfolio import Portfolio
from corrmodels.pricing.trade import Event, Ledger, Trade

_PROBE = 1e-3
"""The relative move of what a user's payoff reads, by the last time, that looks for a jump."""


class Seeds:
    """Derivatives by path, each under the number of its time.

    ``in_logs`` and ``stretches`` are by asset among ``places``. ``in_matrix`` is in a constant added to each entry,
    and ``toward`` is along the lines from the matrix to all ones and to the identity.
    """

    def __init__(self, places: list[int]) -> None:
        self.places = places
        self.in_logs: dict[int, Any] = defaultdict(float)
        self.stretches: dict[int, Any] = defaultdict(float)
        self.in_index: dict[int, Any] = defaultdict(float)
        self.toward: dict[int, Any] = defaultdict(float)
        self.in_matrix: Any = 0.0


class _Replay:
    """A snapshot of the trade's own assets at time ``number``. Whatever is read becomes an input of the tape."""

    def __init__(self, record: Record, place: int, tape: Tape, seeds: Seeds) -> None:
        self._record, self._matrices, self._tape, self._seeds = record, record.matrices.get(place, {}), tape, seeds
        self.number = 0
        self.inputs: dict[Any, tuple[Traced, Callable[[int, Array, Array], None]]] = {}
        self.by_weights: dict[bytes, Any] = defaultdict(float)

    def _input(self, key: Any, values: Callable[[], Array], receive: Callable[[int, Array, Array], None]) -> Any:
        if (self.number, key) not in self.inputs:
            self.inputs[self.number, key] = self._tape.node(values()), receive
        return self.inputs[self.number, key][0]

    @property
    def spots(self) -> Array:
        record, places, number = self._record, self._seeds.places, self.number

        def receive(number: int, values: Array, derivative: Array) -> None:
            self._seeds.in_logs[number] += (derivative * values).T

        forwards = record.tables.forwards[number, places]
        return self._input("spots", lambda: to_spots(record.logs[number, places], forwards).T, receive)

    @property
    def index_level(self) -> Array:
        def receive(number: int, values: Array, derivative: Array) -> None:
            self._seeds.in_index[number] += derivative

        return self._input("index", lambda: self._record.assets_at(self.number).index_level, receive)

    def variances(self, since: float, shift: float) -> Array:
        def receive(number: int, values: Array, derivative: Array) -> None:
            self._seeds.stretches[number] += 2 * (derivative * values).T

        assets, step = self._record.assets_at(self.number), SimpleNamespace(variances=None)
        read: Any = assets.variances
        return self._input((since, shift), lambda: read(since, shift, step)[:, self._seeds.places], receive)

    @property
    def correlation(self) -> Array:
        def receive(number: int, values: Array, derivative: Array) -> None:
            self._seeds.in_matrix += derivative.transpose(1, 2, 0)
            ends = np.array([derivative.sum(axis=(1, 2)), np.einsum("pii->p", derivative)])
            self._seeds.toward[number] += ends - (derivative * values).sum(axis=(1, 2))

        return self._input("correlation", lambda: self._matrices[self.number, None], receive)

    def pair_sum(self, weights: Array) -> Array:
        key = weights.tobytes()

        def receive(number: int, values: Array, derivative: Array) -> None:
            self.by_weights[key] += derivative
            self._seeds.toward[number] += derivative * (np.array([[weights.sum()], [np.trace(weights)]]) - values)

        return self._input(key, lambda: self._matrices[self.number, key], receive)


class _Nudged(_Replay):
    """Plain values, a little away from those that ``replay`` has shown. ``moves`` keeps the differences."""

    def __init__(self, record: Record, place: int, tape: Tape, seeds: Seeds, replay: _Replay) -> None:
        super().__init__(record, place, tape, seeds)
        self.inputs, self._n_steps, self._rng = replay.inputs, record.plan.n_steps, np.random.default_rng(0)
        self._signs: dict[Any, Array] = {}
        self.moves: dict[int, Array] = {}

    def _input(self, key: Any, values: Callable[[], Array], receive: Callable[[int, Array, Array], None]) -> Any:
        read = self.inputs[self.number, key][0]
        if key not in self._signs:
            self._signs[key] = self._rng.uniform(-1, 1, read.shape)
        self.moves[read.number] = read.untraced * self._signs[key] * (_PROBE * self.number / self._n_steps)
        return read.untraced + self.moves[read.number]


class _TapeLedger(Ledger):
    """Counts the cash that is fixed and paid today, as bumps do."""

    def __init__(self, trade: Trade, n_paths: int) -> None:
        super().__init__(trade, np.zeros(n_paths), TRIGGER_WIDTH)
        self.results: list[tuple[Traced, Array]] = []

    def receive(self, event: Event, cash: Any) -> None:
        weight = self.trade.payoff.notional if event.pays_today else event.weight
        self.value += weight * plain(cash)
        if isinstance(cash, Traced):
            self.results.append((cash, np.full(cash.shape, float(weight))))


def _replayed(portfolio: Portfolio, place: int, replay: _Replay, n_paths: int) -> _TapeLedger:
    trade = portfolio.trades[place]
    ledger = _TapeLedger(trade.among([trade.simulated[own] for own in trade.places]), n_paths)
    for event in portfolio.events_of(place):
        replay.number = event.step
        ledger.observe(event, replay, None)
    return ledger


def _is_explained(change: Array, values: Array, moves: dict[int, Array], derivatives: dict[int, Array]) -> bool:
    """Whether no path's ``change`` is beyond the steepest path's slopes.

    Arithmetic can make a jump, as ``x / abs(x)`` does, and a payoff can treat a traced array unlike a plain one.
    """
    parts = [(derivatives[k] * move).reshape(len(change), -1) for k, move in moves.items() if k in derivatives]
    reach = np.max(sum(np.abs(part).sum(axis=1) for part in parts))
    return bool(np.abs(change).max() <= 2 * reach + 1e-10 * np.abs(values).max())


def seeds_of(portfolio: Portfolio, place: int, record: Record) -> Seeds:
    """Raises ``UntraceableError`` if the payoff does anything that the tape cannot follow."""
    trade = portfolio.trades[place]
    seeds, tape = Seeds(trade.places), Tape(trusted=is_built_in(trade.payoff))
    replay = _Replay(record, place, tape, seeds)
    try:
        with np.errstate(all="ignore"):
            ledger = _replayed(portfolio, place, replay, record.n_paths)
            derivatives = tape.derivatives(ledger.results)
            if not (tape.trusted or tape.has_failed):
                nudged = _Nudged(record, place, tape, seeds, replay)
                change = _replayed(portfolio, place, nudged, record.n_paths).value - ledger.value
                tape.has_failed = not _is_explained(change, ledger.value, nudged.moves, derivatives)
    except Exception as error:  # it has just been priced on these paths, so the fault is the tape's
        raise UntraceableError(str(error)) from error
    if tape.has_failed or not all(np.isfinite(each.sum()) for each in derivatives.values()):
        raise UntraceableError("it left the tape, or a derivative is not finite")
    for (number, _), (read, receive) in replay.inputs.items():
        if read.number in derivatives:
            receive(number, read.untraced, derivatives[read.number])
    for key, derivative in replay.by_weights.items():
        seeds.in_matrix += np.frombuffer(key).reshape(len(trade.places), -1, 1) * derivative
    return seeds
