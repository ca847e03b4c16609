"""Monte Carlo prices, with standard errors."""

import functools
import math
from typing import Any

import xarray as xr

from corrmodels._checks import Array, flag, number, whole_number
from corrmodels._errors import CorrModelsError, warn
from corrmodels._limits import MAX_PATHS
from corrmodels.engine.blocks import Block, Blocks, checked_paths
from corrmodels.engine.execution import Progress, run_blocks
from corrmodels.engine.generator import PathGenerator
from corrmodels.engine.paths import Paths
from corrmodels.engine.sampling import Sampling
from corrmodels.engine.seeds import resolve_seed
from corrmodels.engine.settings import run_settings
from corrmodels.engine.sobol import SobolSampling, replicate_count
from corrmodels.pricing.controls import FEWEST_SAMPLES_PER_CONTROL, Controls, Directions
from corrmodels.pricing.portfolio import Payoffs, Portfolio
from corrmodels.pricing.statistics import Tallies, Tally


def _price_block(
    portfolio: Portfolio, sampling: Sampling, directions: Array | None, batched: bool, block: Block
) -> Tallies:
    paths = Paths(portfolio.plan, sampling, block)
    if directions is None:
        values = portfolio.values(paths)[0]
        return Tallies([Tally.of(values, block, sampling.antithetic, batched)], list(range(len(values))))
    controls = Controls(portfolio, directions, paths)
    values = portfolio.values(paths, followers=[controls], on_maturity=controls.record)[0]
    return controls.tallies(values, block, sampling.antithetic, batched)


def price(
    payoffs: Payoffs,
    generator: PathGenerator,
    n_paths: int = 100_000,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    *,
    antithetic: bool = False,
    control_variates: bool = False,
    sobol: bool = False,
    tolerance: float | None = None,
    max_paths: int = 100_000_000,
    progress: Progress | None = None,
    batch_errors: bool = False,
) -> xr.Dataset:
    """The ``price`` and ``stderr`` of one payoff, or of a mapping of names to payoffs on the same paths.

    The seed fixes the result, whatever the ``workers`` (threads; None for every core) or the ``executor`` (any
    ``concurrent.futures.Executor``, or a Dask client). ``antithetic``, ``control_variates`` and ``sobol`` reduce
    the variance, alone or together. With a ``tolerance``, paths are added to ``n_paths``, up to ``max_paths``,
    until every standard error is within it. ``progress`` is called with the paths done and the paths in all.

    ``batch_errors`` adds ``batch_error``, each batch of paths' part in the error. For two runs with one seed and
    the same options, the root sum of squares of its difference is the standard error of their prices' difference.
    """
    reductions = {"antithetic": antithetic, "control_variates": control_variates, "sobol": sobol}
    used = [name for name, value in reductions.items() if flag(value, name)]
    n_paths, seed = checked_paths(n_paths, least=4 if antithetic else 2), resolve_seed(seed)
    batch_errors = flag(batch_errors, "batch_errors")
    target = math.inf if tolerance is None else number(tolerance, "tolerance", positive=True)
    max_paths = whole_number(max_paths, "max_paths", low=2, high=MAX_PATHS)
    portfolio = Portfolio(payoffs, generator, seed)
    portfolio.check_fixings()

    def run(portfolio: Portfolio, n_paths: int = n_paths) -> xr.Dataset:
        plan = portfolio.plan
        directions = Directions(portfolio) if (control_variates or sobol) and plan.n_steps else None
        if control_variates and n_paths < (
            fewest := FEWEST_SAMPLES_PER_CONTROL * Controls.count(portfolio) * (1 + antithetic)
        ):
            raise CorrModelsError(
                f"control_variates needs at least {fewest:,} paths for these payoffs, not {n_paths:,}"
            )

        while True:
            blocks = Blocks.of(n_paths, plan.floats_per_path, replicate_count(n_paths) if sobol else 1, antithetic)
            sampling = Sampling(seed, antithetic)
            if sobol and directions:
                sampling = SobolSampling(seed, antithetic, plan.times, directions.influence(), blocks)
            drivers = directions.of_trades if control_variates and directions else None
            job = functools.partial(_price_block, portfolio, sampling, drivers, batch_errors and blocks.replicates == 1)
            tally = run_blocks(job, Tallies.merge, blocks, workers=workers, executor=executor, progress=progress)
            prices, errors = tally.estimate()
            if errors.max() <= target:
                break
            if n_paths >= max_paths:
                warn(f"max_paths, {max_paths:,}, gave a standard error of {errors.max():.3g}, above the tolerance")
                break
            # Sobol errors fall faster than the square root, so its paths grow by stages.
            growth = min(max(1.1 * (errors.max() / target) ** 2, 1.5), 8 if sobol else 1000)
            n_paths = min(math.ceil(n_paths * growth), max_paths)

        result = portfolio.dataset({"price": ((), prices), "stderr": ((), errors)})
        if batch_errors:
            parts = tally.batch_errors()
            result = result.merge(portfolio.dataset({"batch_error": (("batch",), parts)}, batch=range(parts.shape[1])))
        settings = run_settings(generator.discretisation, plan, blocks.n_paths, seed)
        return result.assign_attrs(settings, variance_reduction=", ".join(used) or "none")

    return portfolio.run(run)
