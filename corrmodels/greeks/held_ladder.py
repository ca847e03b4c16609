"""A ladder with quotes held: each scenario is fitted again, and priced on today's random numbers.

Its change is taken from the same fit with no shift, so that what the fits miss cancels.
"""

import copy
import functools
import itertools
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError, CorrModelsWarning, warn
from corrmodels.engine.blocks import Block, Blocks
from corrmodels.engine.execution import Progress, check_progress, part_of, run_blocks
from corrmodels.engine.generator import PathGenerator
from corrmodels.engine.paths import Paths
from corrmodels.engine.plan import Plan
from corrmodels.engine.sampling import Sampling
from corrmodels.engine.scenario import Scenario
from corrmodels.greeks import moved_quotes
from corrmodels.greeks.moved_quotes import Shifts
from corrmodels.pricing.portfolio import Portfolio, moved_paths, training_seed
from corrmodels.pricing.statistics import Tally
from corrmodels.pricing.trade import Trade

_SCENARIOS_PER_RUN = 16  # each holds tables of its own
_MOST_WARNINGS = 5

Point = Mapping[str, float]
"""A shift for each axis."""
Scenarios = Callable[..., Scenario]
"""The engine's scenario for a ``spot`` and a ``correlation`` shift."""


class _Case(NamedTuple):
    """The trades keep today's market, and so their strikes and weights. Only the paths are the moved market's."""

    plan: Plan
    scenario: Scenario
    trades: Sequence[Trade]


def _tally(portfolio: Portfolio, sampling: Sampling, unmoved: _Case, cases: list[_Case | None], block: Block) -> Tally:
    """Prices and then changes, by case and trade."""

    def values(case: _Case) -> Array:
        paths, view = moved_paths(case.plan, sampling, block, case.scenario)
        return portfolio.values(paths, [view._replace(trades=case.trades)])[0]

    today, start = portfolio.values(Paths(portfolio.plan, sampling, block))[0], values(unmoved)
    changes = np.array([0 * start if case is None else values(case) - start for case in cases])
    return Tally.of(np.array([today + changes, changes]), block)


def _reads_assets(portfolio: Portfolio, sampling: Sampling) -> bool:
    """Whether the process does, on trial paths. They also find what the plan lacks, before any fit is made."""
    paths = Paths(portfolio.plan, sampling, Block(0, 1))
    portfolio.values(paths)
    if paths.step.variances is not None:
        raise CorrModelsError(
            f"{type(portfolio.plan.process).__name__} sets the assets' variances, so it has no local vols to fit to "
            'their quotes; use hold="model"'
        )
    return paths.assets.read_by_process


def _retrained(trade: Trade, generator: PathGenerator, seed: int, scenario: Scenario) -> Trade:
    """A start today is given its prices as fixings, or it would be trained as if struck at the moved spots."""
    pinned = copy.copy(trade)
    if trade.is_struck_today:
        market, pinned.payoff = trade.market, copy.copy(trade.payoff)
        spots = {name: market.asset(name).spot for name in trade.names} | trade.fixings.prices(0.0)
        pinned.payoff.fixings = {0.0: {**spots, "index": trade.fixings.index_level(0.0) or market.index_level}}
    trained = pinned.retrained_for(generator, training_seed(seed), scenario)
    return trade if trained is pinned else trained


class _Cases:
    """Makes each point's case. Points that differ only in their correlation shift follow each other, and share fits."""

    def __init__(
        self,
        portfolio: Portfolio,
        generator: PathGenerator,
        hold: str,
        places: list[int],
        scenario: Scenarios,
        seed: int,
        workers: int | None,
    ) -> None:
        self._portfolio, self._generator, self._hold, self._scenario = portfolio, generator, hold, scenario
        self._seed, self._workers = seed, workers
        market, reads_assets = generator.market, _reads_assets(portfolio, Sampling(seed))
        self.refits = moved_quotes.can_refit(generator.process, market)
        # A model that is held stays the same function of the index's level, so its paths start away from today's.
        self._keeps_spots = reads_assets and not self.refits
        self._names = [market.names[place] for place in places if self.refits or place in portfolio.simulated]
        fits = moved_quotes.index_fits(generator.process) if self.refits else []
        self._until = max([portfolio.plan.times[-1], *(fit.horizon for fit in fits)])
        self._fitted = functools.lru_cache(1)(self._fit)

    def _fit(self, spot: float | None, vol: float | None, index_vol: float | None) -> tuple[PathGenerator, Plan]:
        market, process, plan = self._generator.market, self._generator.process, self._portfolio.plan
        spots, vols = ({} if shift is None else dict.fromkeys(self._names, shift) for shift in (spot, vol))
        shifts = Shifts(spots, vols, index_vol)
        if not (spots or vols or (self.refits and index_vol is not None)):
            return self._generator, plan
        moved = moved_quotes.moved_market(market, self._hold, shifts, self._until, index_vols=self.refits)
        if self.refits:
            process = moved_quotes.refitted(process, market, moved, self._hold, shifts, self._workers)
        elif self._keeps_spots:
            moved = moved_quotes.at_unmoved_spots(market, moved)
        generator = moved_quotes.with_market(self._generator, moved, process)
        choice = generator.discretisation
        if "index" in plan.left_out:
            choice = choice.for_assets(self._portfolio.simulated) or choice
        return generator, Plan(choice.market, choice.process, plan.scheme, plan.times, plan.dim, left_out=plan.left_out)

    def at(self, point: Point) -> _Case:
        generator, plan = self._fitted(*map(point.get, ("spot", "vol", "index_vol")))
        spot = point.get("spot", 0.0) * self._keeps_spots
        scenario = self._scenario(spot=spot, correlation=point.get("correlation", 0.0))
        trades = [_retrained(trade, generator, self._seed, scenario) for trade in self._portfolio.trades]
        return _Case(plan, scenario.among(self._portfolio.simulated), trades)


def _labelled(cases: _Cases, point: Point, said: dict[str, Point]) -> _Case:
    """Keeps each warning in ``said``, with the first point that gave it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CorrModelsWarning)
        case = cases.at(point)
    for each in caught:
        said.setdefault(str(each.message), point)
    return case


def _repeat(said: Mapping[str, Point]) -> None:
    for message, point in itertools.islice(said.items(), _MOST_WARNINGS):
        shifts = " and ".join(f"{axis} {shift:+g}" for axis, shift in point.items() if shift)
        warn(f"with quotes held at {shifts}: {message}" if shifts else message)
    if len(said) > _MOST_WARNINGS:
        warn(f"with quotes held, the fits gave {len(said) - _MOST_WARNINGS} more warnings; try fewer shifts at a time")


def revalue_with_quotes(
    portfolio: Portfolio,
    generator: PathGenerator,
    hold: str,
    axes: Mapping[str, list[float]],
    places: list[int],
    scenario: Scenarios,
    n_paths: int,
    seed: int,
    *,
    workers: int | None,
    executor: Any,
    progress: Progress | None,
) -> tuple[Array, Array, Plan]:
    """Means and standard errors by trade: of each scenario's price, and then of each one's change."""
    points = [dict(zip(axes, shifts, strict=True)) for shifts in itertools.product(*axes.values())]
    batches = [points[first : first + _SCENARIOS_PER_RUN] for first in range(0, len(points), _SCENARIOS_PER_RUN)]

    def run(portfolio: Portfolio) -> tuple[Array, Plan]:
        cases = _Cases(portfolio, generator, hold, places, scenario, seed, workers)
        if "index_vol" in axes and not cases.refits:
            warn("index_vol moves nothing: this model is fitted to no quotes of the index")
        said: dict[str, Point] = {}
        unmoved, estimates = _labelled(cases, dict.fromkeys(axes, 0.0), said), []
        blocks = Blocks.of(n_paths, portfolio.plan.floats_per_path)
        for number, batch in enumerate(batches):
            moved = [_labelled(cases, point, said) if any(point.values()) else None for point in batch]
            job = functools.partial(_tally, portfolio, Sampling(seed), unmoved, moved)
            counter = part_of(progress, number, len(batches))
            tally = run_blocks(job, Tally.merge, blocks, workers=workers, executor=executor, progress=counter)
            estimates.append(np.reshape(tally.estimate(), (2, 2, len(batch), -1)))
        _repeat(said)
        return np.concatenate(estimates, axis=2), portfolio.plan

    check_progress(progress)
    portfolio.check_fixings()
    portfolio.infer_starts()
    (means, errors), plan = portfolio.run(run)
    moved = [scenario(spot=point.get("spot", 0.0)).among(portfolio.simulated) for point in points]
    means[1] += np.transpose([portfolio.change_in_cash_today(place, moved) for place in range(len(portfolio.trades))])
    return means.reshape(2 * len(points), -1).T, errors.reshape(2 * len(points), -1).T, plan
