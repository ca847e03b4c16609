"""Figures that are weighted sums of a portfolio's values in scenarios, all on the same random numbers."""

import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from corrmodels._checks import Array
from corrmodels.pricing.portfolio import Portfolio, View
from corrmodels.pricing.statistics import Tally
from corrmodels.pricing.trade import Trade
from corrmodels.simulation.blocks import Block, Blocks
from corrmodels.simulation.execution import Progress, run_blocks
from corrmodels.simulation.memory import check_fits
from corrmodels.simulation.paths import Paths
from corrmodels.simulation.plan import Plan
from corrmodels.simulation.sampling import Sampling
from corrmodels.simulation.scenario import ExtraNoise, Move, MovedAssets, Scenario, ScenarioSnapshot

Case = Scenario | Plan | None
"""A moved market, a plan for other parameters, or None for no change."""

Figure = Mapping[Case, float]

Retrained = Mapping[Scenario, Sequence[Trade]]
"""The trades to value in a scenario, where they are not the portfolio's own."""

_SCENARIOS_PER_WALK = 128  # each holds the state of every payoff


class _WatchedPaths:
    """Notes whether a payoff looks at the index, and so at assets other than its own."""

    def __init__(self, paths: Paths) -> None:
        self._paths, self.index_was_read = paths, False

    def __call__(self) -> Any:
        return self

    def __getattr__(self, name: str) -> Any:
        self.index_was_read |= name == "index_level"
        return getattr(self._paths, name)


def moved_paths(plan: Plan, sampling: Sampling, block: Block, scenario: Scenario) -> tuple[Paths, View]:
    """A scenario on paths of its own, whose process sees the moved assets."""
    assert plan.tables is not None
    assets = MovedAssets(plan.tables, block.width, scenario, ExtraNoise(sampling, block, plan.dim))
    paths = Paths(plan, sampling, block, assets)
    return paths, View(functools.partial(ScenarioSnapshot, scenario, paths, {}))


class _Revaluation:
    def __init__(
        self, portfolio: Portfolio, seed: int, figures: Sequence[Figure], smoothing: float, retrained: Retrained
    ) -> None:
        self.portfolio, self.sampling, self.smoothing = portfolio, Sampling(seed), smoothing
        self.retrained = retrained
        self.totals = np.array([0.0, *(math.fsum(figure.values()) for figure in figures)])
        self.uses: dict[Case, list[tuple[int, float]]] = defaultdict(list)
        for row, figure in enumerate(figures, start=1):
            for case, weight in figure.items():
                self.uses[case].append((row, weight))

    def __call__(self, block: Block) -> Tally:
        portfolio = self.portfolio
        paths = Paths(portfolio.plan, self.sampling, block)
        watched = [_WatchedPaths(paths) for _ in portfolio.trades]
        views = [View(each, 0.0, [place]) for place, each in enumerate(watched)]
        plain = portfolio.values(paths, [View(lambda: paths, self.smoothing), *views])
        unmoved = plain[0]
        # Each figure starts unmoved and takes changes, so a trade that no move reaches has a risk of exactly 0.
        samples = self.totals[:, None, None] * unmoved
        samples[0] = plain[1:].sum(axis=0)

        def add(case: Case, values: Array) -> None:
            change = values - unmoved
            for row, weight in self.uses[case]:
                samples[row] += weight * change

        cases = [case for case in self.uses if case is not None]
        following = [] if paths.assets.read_by_process else [c for c in cases if isinstance(c, Scenario)]
        reach = [
            set(range(portfolio.plan.dim) if each.index_was_read else trade.places)
            for each, trade in zip(watched, portfolio.trades, strict=True)
        ]
        for scenario, values in self._on_shared_shocks(following, reach, unmoved, block):
            add(scenario, values)
        for case in cases:
            if isinstance(case, Plan) or not following:
                add(case, self._on_own_paths(case, block))
        return Tally.of(samples.reshape(-1, 1, block.width), block)

    def _on_shared_shocks(
        self, scenarios: list[Scenario], reach: list[set[int]], unmoved: Array, block: Block
    ) -> Iterator[tuple[Scenario, Array]]:
        """Where correlation ignores the assets, each move is simulated once, for all assets side by side."""
        plan = self.portfolio.plan
        assert plan.tables is not None
        reached = {
            scenario: places
            for scenario in scenarios
            if (places := [place for place, assets in enumerate(reach) if scenario.matters_to(assets)])
        }
        for first in range(0, len(reached), _SCENARIOS_PER_WALK):
            batch = list(reached)[first : first + _SCENARIOS_PER_WALK]
            paths, noise = Paths(plan, self.sampling, block), ExtraNoise(self.sampling, block, plan.dim)
            followers: dict[Move, MovedAssets] = {
                move: MovedAssets(plan.tables, block.width, Scenario.of_all(plan.dim, move), noise)
                for move in dict.fromkeys(move for scenario in batch for move, _ in scenario.parts)
            }
            views = [
                View(
                    functools.partial(ScenarioSnapshot, each, paths, followers),
                    self.smoothing,
                    reached[each],
                    self.retrained.get(each),
                )
                for each in batch
            ]
            valued = self.portfolio.values(paths, views, list(followers.values()))
            for scenario, values in zip(batch, valued, strict=True):
                whole = unmoved.copy()
                whole[reached[scenario]] = values[reached[scenario]]
                yield scenario, whole

    def _on_own_paths(self, case: Scenario | Plan, block: Block) -> Array:
        if isinstance(case, Plan):
            paths = Paths(case, self.sampling, block)
            return self.portfolio.values(paths, [View(lambda: paths, self.smoothing)])[0]
        paths, view = moved_paths(self.portfolio.plan, self.sampling, block, case)
        view = view._replace(smoothing=self.smoothing, trades=self.retrained.get(case))
        return self.portfolio.values(paths, [view])[0]


def revalue(
    portfolio: Portfolio,
    figures: Sequence[Figure],
    n_paths: int,
    seed: int,
    *,
    smoothing: float = 0.0,
    retrained: Retrained | None = None,
    workers: int | None,
    executor: Any,
    progress: Progress | None,
) -> tuple[Array, Array]:
    """Means and standard errors by trade: of the price, with sharp triggers, and then of each figure."""
    blocks = Blocks.of(n_paths, portfolio.plan.floats_per_path)
    check_fits(
        4 * len(figures) * len(portfolio.trades) * blocks.size,
        f"{len(figures):,} figures for each of {len(portfolio.trades):,} payoffs",
        "ask for fewer at a time",
    )
    job = _Revaluation(portfolio, seed, figures, smoothing, retrained or {})
    tally = run_blocks(job, Tally.merge, blocks, workers=workers, executor=executor, progress=progress)
    means, errors = (values.reshape(1 + len(figures), -1).T for values in tally.estimate())
    return means, errors
