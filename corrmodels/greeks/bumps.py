"""Figures that are weighted sums of values in moved markets, all on the same random numbers."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from corrmodels._checks import Array
from corrmodels.engine.execution import Progress
from corrmodels.engine.paths import Paths
from corrmodels.engine.plan import Plan
from corrmodels.engine.scenario import ExtraNoise, Move, Scenario, ScenarioSnapshot
from corrmodels.greeks.quoted_assets import moved_assets
from corrmodels.greeks.revaluation import Direct, Piece, Position, Revaluation, Today
from corrmodels.greeks.vol_moves import VolMoves
from corrmodels.pricing.portfolio import Portfolio, View
from corrmodels.pricing.trade import Trade

_SCENARIOS_PER_WALK = 128  # each holds the state of its payoffs


class Case(NamedTuple):
    """A moved market, a plan for other parameters, or both. With neither, it is today's."""

    scenario: Scenario | None = None
    plan: Plan | None = None


TODAY = Case()
Figure = Mapping[Case, float]

Retrained = Mapping[Scenario, Sequence[Trade]]
"""The trades to value in a scenario, where they are not the portfolio's own."""


class Group(NamedTuple):
    """Figures by their numbers, for the trades at ``places``."""

    places: Collection[int]
    figures: Mapping[int, Figure]


class Bumps:
    """Each figure starts unmoved and takes changes, so a trade that no move reaches has a risk of exactly 0.

    Differences count the cash that is fixed and paid today. Prices leave it out, so a note that a rise would call
    today would otherwise seem to lose its notional.
    """

    def __init__(
        self, portfolio: Portfolio, moves: VolMoves, groups: Iterable[Group], smoothing: float, retrained: Retrained
    ) -> None:
        self._portfolio, self._moves, self._smoothing, self._retrained = portfolio, moves, smoothing, retrained
        groups = [group for group in groups if group.places and group.figures]
        self._wanted: dict[Case, set[int]] = {TODAY: set()}
        for group in groups:
            for case in {case: 0 for figure in group.figures.values() for case in figure}:
                self._wanted.setdefault(case, set()).update(group.places)
        self._cases = list(self._wanted)
        self._groups = [(set(group.places), *self._weights(group)) for group in groups]
        self.ramps = {place: smoothing for group in groups for place in group.places}
        scenarios = [case.scenario for case in self._cases]
        self._cash_today = {place: portfolio.change_in_cash_today(place, scenarios) for place in self.ramps}

    def floats_per_path(self, today: Today) -> int:
        return 2 * sum(len(places) for places in self._reached(today).values())

    def _weights(self, group: Group) -> tuple[np.ndarray, Any, np.ndarray]:
        """The figures' numbers, their weights on each case's change, and which of them are differences."""
        columns = {case: column for column, case in enumerate(self._cases)}
        weights = scipy.sparse.lil_array((len(group.figures), len(columns)))
        for row, figure in enumerate(group.figures.values()):
            for case, weight in figure.items():
                weights[row, columns[case]] = weight
            weights[row, 0] = math.fsum(figure.values())
        return np.array(list(group.figures)), weights.tocsc(), np.array([len(f) > 1 for f in group.figures.values()])

    def _keeps_its_law(self, place: int, today: Today) -> bool:
        """A trade on one asset has the same value under any correlation."""
        alone = len(self._portfolio.trades[place].places) == 1 and "index_level" not in today.trades[place].read
        return alone and not today.process_gives_variances

    def _reached(self, today: Today) -> dict[int, list[int]]:
        """By the number of a case, the trades whose values it may change."""
        by_asset, everything = defaultdict(set), range(self._portfolio.plan.dim)
        for place in self.ramps:
            own, reads_index = self._portfolio.trades[place].places, "index_level" in today.trades[place].read
            reads_all = reads_index or (today.process_reads_assets and not self._keeps_its_law(place, today))
            for asset in everything if reads_all else own:
                by_asset[asset].add(place)
        reached = {}
        for number, (case, places) in enumerate(self._wanted.items()):
            if case.scenario and not case.plan:
                places = places & case.scenario.reaches(by_asset)
            if number and places:
                reached[number] = sorted(places)
        return reached

    def on(self, today: Today) -> Callable[[Position], Iterable[Piece]]:
        changes = {place: {0: today.smoothed[place]} for place in self.ramps}
        for number, ledgers in self._valued(today):
            for place, ledger in ledgers.items():
                changes[place][number] = ledger.value - today.smoothed[place]
        return functools.partial(self._pieces, changes)

    def _pieces(self, changes: dict[int, dict[int, Array]], position: Position) -> Iterator[Piece]:
        for places, numbers, weights, is_difference in self._groups:
            totals: dict[int, Array] = {}
            cash = np.zeros(len(self._cases))
            for place in sorted(places & position.keys()):
                cash += position[place] * self._cash_today[place]
                for case, change in changes[place].items():
                    totals[case] = totals.get(case, 0.0) + position[place] * change
            if totals:
                own = weights[:, list(totals)].tocsr()
                rows = np.flatnonzero(np.diff(own.indptr))
                paid = is_difference * (weights @ cash)
                yield numbers[rows], own[rows] @ np.array(list(totals.values())) + paid[rows, None]

    def _valued(self, today: Today) -> Iterator[tuple[int, dict[int, Any]]]:
        shared, apart = {}, {}
        lone = {place for place in self.ramps if self._keeps_its_law(place, today)}
        for number, places in self._reached(today).items():
            case = self._cases[number]
            if case.plan is None and not today.process_reads_assets:
                shared[number] = places
            elif case.plan and case.plan.times is not self._moves.plan.times:
                apart[number] = places
            else:
                shared[number] = [place for place in places if place in lone and case.scenario]
                apart[number] = [place for place in places if place not in lone]
        order = sorted((number for number in shared if shared[number]), key=self._moves_of)
        for first in range(0, len(order), _SCENARIOS_PER_WALK):
            batch = {number: shared[number] for number in order[first : first + _SCENARIOS_PER_WALK]}
            yield from zip(batch, self._on_shared_shocks(batch, today), strict=True)
        for number, places in apart.items():
            if places:
                yield number, self._on_own_paths(self._cases[number], places, today)

    def _moves_of(self, number: int) -> list[Move]:
        scenario = self._cases[number].scenario
        return [move for move, _ in scenario.parts] if scenario else []

    def _view(self, scenario: Scenario, paths: Paths, followers: dict[Move, Any], places: list[int]) -> View:
        snapshot = functools.partial(ScenarioSnapshot, scenario, paths, followers)
        return View(snapshot, self._smoothing, places, self._retrained.get(scenario))

    def _on_shared_shocks(self, batch: dict[int, list[int]], today: Today) -> list[dict[int, Any]]:
        """Where correlation cannot matter to a move, each is simulated once, for all assets side by side."""
        plan, block = self._moves.plan, today.block
        paths, noise = Paths(plan, today.sampling, block), ExtraNoise(today.sampling, block, plan.dim)
        followers = {
            move: moved_assets(self._moves, block.width, Scenario.of_all(plan.dim, move), noise)
            for move in dict.fromkeys(move for number in batch for move in self._moves_of(number))
        }
        scenarios = [self._cases[number].scenario or Scenario(plan.dim) for number in batch]
        views = [
            self._view(each, paths, followers, places) for each, places in zip(scenarios, batch.values(), strict=True)
        ]
        return self._portfolio.walk(paths, views, list(followers.values()))

    def _on_own_paths(self, case: Case, places: list[int], today: Today) -> dict[int, Any]:
        plan, block = case.plan or self._moves.plan, today.block
        scenario = case.scenario or Scenario(plan.dim)
        assets = moved_assets(self._moves, block.width, scenario, ExtraNoise(today.sampling, block, plan.dim))
        paths = Paths(plan, today.sampling, block, assets)
        return self._portfolio.walk(paths, [self._view(scenario, paths, {}, places)])[0]


def revalue(
    portfolio: Portfolio,
    figures: Sequence[Mapping[Scenario | None, float]],
    n_paths: int,
    seed: int,
    *,
    retrained: Retrained,
    workers: int | None,
    executor: Any,
    progress: Progress | None,
) -> tuple[Array, Array, Plan]:
    """Means and standard errors by trade, with sharp triggers: of the price, and then of each figure.

    Scenarios are of the whole market, and None is today's.
    """

    def run(portfolio: Portfolio) -> tuple[Array, Array, Plan]:
        own = functools.cache(lambda scenario: scenario and scenario.among(portfolio.simulated))
        cases = [{Case(own(scenario)): weight for scenario, weight in figure.items()} for figure in figures]
        trades = {own(key): [trade.among(portfolio.simulated) for trade in each] for key, each in retrained.items()}
        places = range(len(portfolio.trades))
        bumps = Bumps(portfolio, VolMoves(portfolio.plan), [Group(places, dict(enumerate(cases, 1)))], 0.0, trades)
        price = Direct(len(places), np.zeros(1, int), np.ones(1), np.zeros(1))
        job = Revaluation(portfolio, seed, [{place: 1.0} for place in places], 1 + len(figures), [price, bumps])
        means, errors = job.estimate(n_paths, workers, executor, progress)
        return means, errors, portfolio.plan

    portfolio.check_fixings()
    portfolio.infer_starts()
    return portfolio.run(run)
