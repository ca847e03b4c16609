"""A model's index vols at several maturities, from one set of delta-hedged paths.

The gains from hedging have mean zero whatever the delta, so taking them from the payoff leaves its price as
it is and removes most of its noise. A second hedge, in proportion to vega, corrects the delta for the skew.
"""

import functools
import operator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from corrmodels._checks import Array
from corrmodels.calibration.hedge_kernel import add_hedge_gains
from corrmodels.calibration.target import Target
from corrmodels.engine.blocks import Block, Blocks, checked_paths
from corrmodels.engine.execution import Progress, run_blocks, thread_count
from corrmodels.engine.generator import PathGenerator
from corrmodels.engine.grid import step_numbers
from corrmodels.engine.paths import Paths
from corrmodels.engine.plan import Plan
from corrmodels.engine.sampling import Sampling
from corrmodels.engine.seeds import resolve_seed
from corrmodels.engine.settings import run_settings
from corrmodels.kernels.assets import to_basket
from corrmodels.market import black
from corrmodels.market.asset import Asset
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME
from corrmodels.models.process import CorrelationProcess

N_PATHS = 20_000
_FEWEST_PATHS = 500
_HEDGES = 50
"""About how many times each option is hedged again."""
_LOGISTIC = 1.7
"""The scale at which the logistic function is closest to the normal distribution."""


class Smiles(NamedTuple):
    """Vols by maturity and point; NaN where the paths cannot tell the option's price from 0."""

    vols: Array
    stderr: Array
    time_values: Array
    settings: dict[str, Any]


@dataclass(frozen=True)
class Run:
    """A market with the user's settings. Runs with one seed share their random numbers."""

    market: Market
    n_paths: int
    seed: int
    dt: float | None
    workers: int
    progress: Progress | None = None

    @classmethod
    def of(cls, market: Market, n_paths: int, seed: int | None, dt: float | None, workers: int | None) -> "Run":
        return cls(market, checked_paths(n_paths, _FEWEST_PATHS), resolve_seed(seed), dt, thread_count(workers))

    def smiles(self, process: CorrelationProcess, target: Target) -> Smiles:
        """The process's vols at the target's strikes, hedged at the target's vols."""
        choice = PathGenerator(self.market, process, dt=self.dt).discretisation
        maturities = target.maturities
        lives = np.outer(maturities, [0, 1])
        plan = choice.plan(maturities, maturities, lives)
        if self.dt is None and plan.n_steps < _HEDGES:  # the model needs no more steps, but the hedge does
            plan = choice.plan(np.outer(maturities, np.arange(1, _HEDGES + 1) / _HEDGES).ravel(), maturities, lives)
        hedges = _hedges(self.market, plan.times, target)
        job = functools.partial(_hedged_sums, plan, Sampling(self.seed), target, hedges)
        blocks = Blocks.of(self.n_paths, plan.floats_per_path)
        sums = run_blocks(job, operator.add, blocks, workers=self.workers, progress=self.progress)
        price, error = _estimate(sums / self.n_paths, self.n_paths)
        t = maturities[:, None]
        vols = black.implied_vol(np.where(price > 3 * error + 1e-9, price, np.nan), target.moneyness, t)
        stderr = error / black.vega(target.moneyness, vols, t)
        return Smiles(vols, stderr, price, run_settings(choice, plan, self.n_paths, self.seed))


def _estimate(means: Array, n_paths: int) -> tuple[Array, Array]:
    """Prices and their errors, with as much of the skew hedge as leaves the least variance."""
    payoff, skew, payoff_squared, skew_squared, product = means
    covariance = product - payoff * skew
    held = covariance / np.maximum(skew_squared - skew**2, 1e-300)
    variance = np.maximum(payoff_squared - payoff**2 - held * covariance, 0)
    return payoff - held * skew, np.sqrt(variance / (n_paths - 2))


class _Hedge(NamedTuple):
    """Hold the calls' deltas until step ``end``, for the maturities from ``first`` on.

    The hedge is the index's forward to the last maturity, over today's. At ``end`` that is 1 plus the assets'
    returns over their own forwards, times ``shares``.
    """

    end: int
    first: int
    slopes: Array
    offsets: Array
    shares: Array


def _forward_shares(market: Market, times: Array) -> Array:
    """Cash dividends are certain, so an asset's surprise grows to the last time as if it paid none."""

    def without_cash(asset: Asset) -> Asset:
        dividends = [replace(paid, cash=0.0) for paid in asset.dividends]
        return replace(asset, dividends=dividends, leverage=None)  # a leverage would be solved for again

    times = times + SAME_TIME
    carried = np.stack([without_cash(asset).forward(times) for asset in market.assets], axis=-1)
    values = market.forwards(times) * market.index_units
    return values * carried[-1] / carried / values[-1].sum()


def _hedges(market: Market, times: Array, target: Target) -> list[_Hedge]:
    hedges, start, shares = [], 0, _forward_shares(market, times)
    for first, last in enumerate(step_numbers(times, target.maturities)):
        count = np.ceil(_HEDGES * (1 - times[start] / times[last]))
        for end in np.unique(np.ceil(np.linspace(start, last, int(count) + 1)[1:]).astype(int)):
            deviations = target.vols[first:] * np.sqrt(target.maturities[first:, None] - times[start])
            slopes = _LOGISTIC / deviations
            offsets = slopes * (deviations**2 / 2 - np.log(target.moneyness[first:]))
            hedges.append(_Hedge(int(end), first, slopes.ravel(), offsets.ravel(), shares[end]))
            start = end
    return hedges


def _hedged_sums(plan: Plan, sampling: Sampling, target: Target, hedges: list[_Hedge], block: Block) -> Array:
    """The sums of hedged out-of-the-money payoffs on a unit forward, of skew gains, and of their products."""
    paths = Paths(plan, sampling, block)
    assets = paths.assets
    gains, sums = np.zeros((2, *target.vols.shape, block.width)), np.empty((5, *target.vols.shape))
    forward = np.ones(block.width)
    for hedge, following in zip(hedges, [*hedges[1:], None], strict=True):
        paths.advance_to(hedge.end)
        before, forward = forward, to_basket(assets.logs, hedge.shares) + (1 - hedge.shares.sum())
        live = [each[hedge.first :].reshape(-1, block.width) for each in gains]
        add_hedge_gains(np.log(np.maximum(before, 1e-9)), forward - before, hedge.slopes, hedge.offsets, *live)
        if following is None or following.first > hedge.first:
            paths.check()
            level = paths.index_level / assets.tables.index_values(hedge.end).sum()
            strikes = target.moneyness[hedge.first, :, None]
            puts = np.maximum(strikes - level, 0) + forward - 1  # a put's delta is the call's less 1
            hedged = np.where(strikes < 1, puts, np.maximum(level - strikes, 0)) - gains[0, hedge.first]
            payoff, skew = hedged[:, : block.n_paths], gains[1, hedge.first, :, : block.n_paths]
            sums[:, hedge.first] = np.sum([payoff, skew, payoff**2, skew**2, payoff * skew], axis=-1)
    return sums
