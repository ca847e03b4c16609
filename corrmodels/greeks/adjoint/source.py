"""Figures from sweeps."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from corrmodels._checks import Array
from corrmodels.greeks.adjoint.buffers import Buffers
from corrmodels.greeks.adjoint.directions import Directions
from corrmodels.greeks.adjoint.following import Follower, Weighing
from corrmodels.greeks.adjoint.record import Record
from corrmodels.greeks.adjoint.seeds import Seeds, seeds_of
from corrmodels.greeks.adjoint.sweep import Sweep
from corrmodels.greeks.layout import OF_CORRELATION, Layout
from corrmodels.greeks.revaluation import Piece, Position, Today
from corrmodels.greeks.vol_moves import VolMoves
from corrmodels.kernels.lanes import aligned_zeros
from corrmodels.payoffs.tape import UntraceableError
from corrmodels.pricing.portfolio import Portfolio

_NEEDED_KINDS = {"vol": {"vega"}, "spot": {"delta"}, "drift": {"rho", "dividend_risk"}}


class NeedsBumpsError(Exception):
    """Its arguments are the places of trades that cannot be swept, or "correlation" or "everything"."""


@dataclass(frozen=True)
class Adjoints:
    """The figures called ``names``, for the trades at ``places``. ``moves`` is on a plan that leaves a trace.

    Gammas come from the deltas of two more records, in which each path starts with every spot moved by
    ``spot_bump`` in a direction of its own. The trades from ``first_hedge`` on are in many positions.
    """

    portfolio: Portfolio
    moves: VolMoves
    layout: Layout
    names: Collection[str]
    places: Collection[int]
    spot_bump: float
    first_hedge: int
    weigh: Weighing | None = None
    ramps: Mapping[int, float] = field(default_factory=dict)
    buffers: Buffers = field(default_factory=Buffers)

    @property
    def wants_gammas(self) -> bool:
        return "gamma" in self.names or "cross_gamma" in self.names

    def directions(self, names: Collection[str]) -> Directions:
        kinds = [kind for kind, figures in _NEEDED_KINDS.items() if not figures.isdisjoint(names)]
        kinds = [kind for kind in kinds if self.moves.hold != "model" or kind == "vol"]
        if with_buckets := "vega_buckets" in names:
            kinds = [kind for kind in kinds if kind != "vol"]
        return self.moves.remembered((*kinds, with_buckets), lambda: Directions(self.moves, kinds, with_buckets))

    def floats_per_path(self, today: Today) -> int:
        plan = self.moves.plan
        record = (
            plan.n_steps
            * (4 * plan.dim + 20 if today.process_reads_assets else 3 * plan.dim)
            * (3 if self.wants_gammas else 1)
        )
        tape = max(len(self.portfolio.events_of(p)) * (4 + len(self.portfolio.trades[p].places)) for p in self.places)
        return record + plan.n_steps * plan.dim + 6 * tape + 2 * self.layout.size

    def on(self, today: Today) -> "_Sampler":
        return _Sampler(self, today)


class _Swept:
    """A record, and what its sweeps share."""

    def __init__(self, source: Adjoints, today: Today, side: int = 0, move: Array | None = None) -> None:
        self._source = source

        def take(key: Hashable, *shape: int) -> Array:
            return source.buffers.take((key, side * (key != "in_shocks")), *shape)

        self.record = record = Record(source.portfolio, source.moves.plan, today, source.places, take, move)
        count = len(record.following[0])
        if not record.has_duals and (count or record.ties or not OF_CORRELATION.isdisjoint(source.names)):
            raise NeedsBumpsError("everything" if count or record.ties else "correlation")
        self._followers = [Follower(record, k, source.weigh if k == count - 1 else None) for k in range(count)]
        self._hedges: dict[int, Seeds] = {}

    def _seeds(self, place: int) -> Seeds:
        seeds = self._hedges.get(place) or seeds_of(self._source.portfolio, place, self.record)
        if seeds.toward and any(not each.steps[0].is_outermost for each in self._followers):
            raise UntraceableError("it reads matrices that follow the index inside another process")
        if place >= self._source.first_hedge:
            self._hedges[place] = seeds
        return seeds

    def sweep(self, position: Position, names: Collection[str], failed: set[int]) -> Sweep:
        held = []
        for place, amount in position.items():
            try:
                held.append((amount, self._seeds(place)))
            except UntraceableError:
                failed.add(place)
        source = self._source
        n_parameters = source.layout.numbers["fit"].size if source.weigh and "fit" in names else 0
        return Sweep(self.record, source.directions(names), self._followers, held, n_parameters)


class _Sampler:
    def __init__(self, source: Adjoints, today: Today) -> None:
        self._source, self._layout, self._failed = source, source.layout, set[int]()
        self._spots = source.moves.tables.market.spots[:, None]
        self._today = _Swept(source, today) if set(source.names) - {"gamma", "cross_gamma"} else None
        if source.wants_gammas:
            signs = aligned_zeros((len(self._spots), today.block.width))
            today.sampling.pseudo_random("gamma", today.block)(0, signs)
            self._bumps = (
                source.spot_bump * np.sign(signs) * np.isin(np.arange(len(signs)), self._layout.places)[:, None]
            )
            self._moved = [_Swept(source, today, side, side * self._bumps) for side in (1, -1)]

    def __call__(self, position: Position) -> Iterator[Piece]:
        names = self._source.names
        position = {place: amount for place, amount in position.items() if place in self._source.places}
        if position and self._today:
            sweep = self._today.sweep(position, names, self._failed)
            if sweep.rows.size:
                yield from self._of_assets(sweep, self._source.directions(names))
                yield from self._of_correlation(sweep)
        if position and self._source.wants_gammas:
            yield from self._gammas(*(each.sweep(position, (), self._failed) for each in self._moved))

    def close(self) -> None:
        if self._failed:
            raise NeedsBumpsError(*self._failed)

    def _of_assets(self, sweep: Sweep, directions: Directions) -> Iterator[Piece]:
        moves, names, rows, layout = self._source.moves, self._source.names, sweep.rows, self._layout

        def through(kind: str) -> Array | float:
            return sweep.found[directions.slot[kind]] if kind in directions.slot else 0.0

        if "delta" in names:
            yield layout.by_asset("delta", rows, (sweep.in_logs + through("spot")) / self._spots[rows])
        if "vega_buckets" in names:
            buckets = sweep.found[directions.first_bucket :]
            yield layout.by_asset("vega_buckets", rows, buckets.swapaxes(0, 1))
        if "vega" in names:
            yield layout.by_asset("vega", rows, buckets.sum(axis=0) if "vega_buckets" in names else through("vol"))
        drifts = sweep.found[0] + through("drift")
        if "dividend_risk" in names:
            yield layout.by_asset("dividend_risk", rows, -drifts)
        if "rho" in names:
            is_domestic = np.array([asset.quanto is None for asset in moves.tables.market.assets])
            yield layout.numbers["rho"], drifts[is_domestic[rows]].sum(axis=0)[None]

    def _of_correlation(self, sweep: Sweep) -> Iterator[Piece]:
        names, layout = self._source.names, self._layout
        if "correlation_risk" in names and sweep.rows.size > 1:
            yield layout.numbers["correlation_risk"], sweep.all_pairs()[None]
        if "pair_risk" in names and (known := np.isin(layout.pairs, sweep.rows).all(axis=1)).any():
            yield layout.numbers["pair_risk"][known], sweep.each_pair(sweep.rows.searchsorted(layout.pairs[known]))
        if sweep.in_fit.size:
            yield layout.numbers["fit"], sweep.in_fit

    def _gammas(self, up: Sweep, down: Sweep) -> Iterator[Piece]:
        if self._failed:
            return
        layout, bumps, changes = self._layout, self._bumps, np.zeros(self._bumps.shape)
        changes[up.rows] += up.in_logs / (1 + bumps[up.rows])
        changes[down.rows] -= down.in_logs / (1 - bumps[down.rows])
        changes, steps = changes / self._spots, bumps / (2 * self._source.spot_bump**2 * self._spots)
        if "gamma" in self._source.names:
            yield layout.by_asset("gamma", np.arange(len(bumps)), changes * steps)
        if "cross_gamma" in self._source.names:
            first, second = layout.crosses.T
            yield layout.numbers["cross_gamma"], (changes[first] * steps[second] + changes[second] * steps[first]) / 2
