"""Figures by path, from any sources, gathered into means and standard errors."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.blocks import Block, Blocks
from corrmodels.engine.execution import Progress, run_blocks
from corrmodels.engine.memory import check_fits
from corrmodels.engine.paths import Paths
from corrmodels.engine.sampling import Sampling
from corrmodels.kernels.lanes import PATH_MULTIPLE
from corrmodels.kernels.sums import add_products
from corrmodels.payoffs.observation import RandomVariances, Snapshot
from corrmodels.pricing.portfolio import Portfolio, View
from corrmodels.pricing.trade import Event, Ledger, Trade

BLOCK_FLOATS = 32_000_000

Position = Mapping[int, float]
"""How much is held of each trade, by its place."""

Piece = tuple[np.ndarray, Array]
"""The numbers of some figures, and a part of each by path."""


class _Watched:
    def __init__(self, snapshot: Snapshot, read: set[str]) -> None:
        self._snapshot, self._read = snapshot, read

    def __getattr__(self, name: str) -> Any:
        self._read.add(name)
        return getattr(self._snapshot, name)


class Unmoved(Ledger):
    """A trade in today's market: also what it ``read`` of the paths, and its cash weighted by its time, ``timed``."""

    def __init__(self, trade: Trade, value: Array, smoothing: float) -> None:
        super().__init__(trade, value, smoothing)
        self.read: set[str] = set()
        self.timed = np.zeros(len(value))

    def observe(self, event: Event, snapshot: Snapshot, variances: RandomVariances | None) -> None:
        super().observe(event, _Watched(snapshot, self.read), variances)

    def receive(self, event: Event, cash: Array) -> None:
        super().receive(event, cash)
        self.timed += event.paid * event.weight * cash


class Today(NamedTuple):
    """One block with nothing moved: the trades with sharp triggers, and the values of some with ramps."""

    block: Block
    sampling: Sampling
    trades: Mapping[int, Unmoved]
    smoothed: Mapping[int, Array]
    process_reads_assets: bool
    process_gives_variances: bool


class Source(Protocol):
    """A way to some of the figures."""

    @property
    def ramps(self) -> Mapping[int, float]:
        """The width of the ramps with which it needs each of these trades in ``Today``."""

    def floats_per_path(self, today: Today) -> int: ...

    def on(self, today: Today) -> Callable[[Position], Iterable[Piece]]: ...


class Correction(NamedTuple):
    """Each figure gains its row of ``matrix`` times the figures with these ``numbers``."""

    numbers: np.ndarray
    matrix: Array


@dataclass(frozen=True)
class _Moments:
    """By position and figure, means and sums of squared deviations."""

    count: int
    mean: Array
    squares: Array

    def merge(self, other: "_Moments") -> "_Moments":
        count, gap = self.count + other.count, other.mean - self.mean
        between = gap**2 * (self.count * other.count / count)
        return _Moments(count, self.mean + gap * (other.count / count), self.squares + other.squares + between)


def _summed(pieces: Sequence[Piece], correction: Correction | None) -> Piece:
    given = [numbers for numbers, _ in pieces]
    numbers = np.unique(np.concatenate(given)) if correction is None else np.arange(len(correction.matrix))
    samples = np.zeros((numbers.size, pieces[0][1].shape[1]))
    for own, part in pieces:
        rows = numbers.searchsorted(own)
        is_run = rows.size and (np.diff(rows) == 1).all()
        samples[slice(rows[0], rows[-1] + 1) if is_run else rows] += part
    if correction is not None:
        add_products(correction.matrix, samples[correction.numbers], samples)
    return numbers, samples


@dataclass(frozen=True)
class Revaluation:
    """``size`` figures for each of ``positions``, each the sum of what the ``sources`` give of it."""

    portfolio: Portfolio
    seed: int
    positions: Sequence[Position]
    size: int
    sources: Sequence[Source]
    correction: Correction | None = None

    def _today(self, block: Block) -> Today:
        sampling = Sampling(self.seed)
        paths = Paths(self.portfolio.plan, sampling, block)
        ramps = {place: width for source in self.sources for place, width in source.ramps.items() if width}
        views = [View(lambda: paths, ledger=Unmoved), View(lambda: paths, max(ramps.values(), default=0.0), ramps)]
        trades, smoothed = self.portfolio.walk(paths, views)
        values = {place: ledger.value for place, ledger in (trades | smoothed).items()}
        return Today(block, sampling, trades, values, paths.assets.read_by_process, paths.step.variances is not None)

    def __call__(self, block: Block) -> _Moments:
        today = self._today(block)
        samplers = [source.on(today) for source in self.sources]
        mean, squares = np.zeros((2, len(self.positions), self.size))
        for row, position in enumerate(self.positions):
            if pieces := [piece for sampler in samplers for piece in sampler(position)]:
                numbers, samples = _summed(pieces, self.correction)
                samples = samples[:, : block.n_paths]
                mean[row, numbers] = samples.mean(axis=1)
                samples -= mean[row, numbers, None]
                squares[row, numbers] = np.einsum("fp,fp->f", samples, samples)
        for sampler in samplers:
            getattr(sampler, "close", bool)()
        return _Moments(block.n_paths, mean, squares)

    def estimate(self, n_paths: int, workers: int | None, executor: Any, progress: Progress | None) -> Array:
        """Means and standard errors, by position and figure."""
        blocks = Blocks.of(n_paths, self.portfolio.plan.floats_per_path)
        pilot = self._today(Block(0, PATH_MULTIPLE))
        floats = sum(source.floats_per_path(pilot) for source in self.sources) + 3 * len(pilot.trades) + self.size
        if blocks.size * floats > BLOCK_FLOATS:
            blocks = Blocks(n_paths, (max(BLOCK_FLOATS // floats // PATH_MULTIPLE - 1, 0) | 1) * PATH_MULTIPLE)
        check_fits(
            blocks.size * floats + 8 * self.size * len(self.positions),
            f"{self.size:,} figures for each of {len(self.positions):,} payoffs",
            "ask for fewer at a time",
        )
        found = run_blocks(self, _Moments.merge, blocks, workers=workers, executor=executor, progress=progress)
        return np.array([found.mean, np.sqrt(found.squares / (found.count - 1) / found.count)])


@dataclass(frozen=True)
class Direct:
    """Figures that are multiples of the first ``n_trades`` trades' values, and of their ``timed`` values."""

    n_trades: int
    numbers: np.ndarray
    of_value: Array
    of_timed: Array
    ramps: Mapping[int, float] = field(default_factory=dict)

    def floats_per_path(self, today: Today) -> int:
        return 0

    def on(self, today: Today) -> Callable[[Position], Iterable[Piece]]:
        return functools.partial(self._pieces, today)

    def _pieces(self, today: Today, position: Position) -> Iterable[Piece]:
        if held := [(weight, today.trades[place]) for place, weight in position.items() if place < self.n_trades]:
            value, timed = (sum(weight * getattr(trade, name) for weight, trade in held) for name in ("value", "timed"))
            yield self.numbers, np.outer(self.of_value, value) + np.outer(self.of_timed, timed)
