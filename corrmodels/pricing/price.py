"""Monte Carlo prices, with standard errors."""

import functools
import math
from typing import Any

import xarray as xr

from corrmodels._checks import Array, flag, number, whole_number
from corrmodels._errors import CorrModelsError, warn
from corrmodels._limits import MAX_PATHS
from corrmodels.pricing.controls import FEWEST_SAMPLES_PER_CONTROL, Controls, Directions
from corrmodels.pricing.portfolio import Payoffs, Portfolio
from corrmodels.pricing.statistics import Tally
from corrmodels.simulation.blocks import Block, Blocks, checked_paths
from corrmodels.simulation.execution import Progress, run_blocks
from corrmodels.simulation.generator import PathGenerator
from corrmodels.simulation.paths import Paths
from corrmodels.simulation.sampling import Sampling
from corrmodels.simulation.seeds import resolve_seed
from corrmodels.simulation.settings import run_settings
from corrmodels.simulation.sobol import SobolSampling, replicate_count


def _price_block(portfolio: Portfolio, sampling: Sampling, directions: Array | None, block: Block) -> Tally:
    paths = Paths(portfolio.plan, sampling, block)
    if directions is None:
        return Tally.of(portfolio.values(paths)[0, :, None], block, sampling.antithetic)
    controls = Controls(portfolio, directions, paths)
    controls.samples[:, 0] = portfolio.values(paths, followers=[controls], on_maturity=controls.record)[0]
    return Tally.of(controls.samples, block, sampling.antithetic)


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
) -> xr.Dataset:
    """The ``price`` and ``stderr`` of one payoff, or of a mapping of names to payoffs on the same paths.

    The seed fixes the result, whatever the ``workers`` (threads; None for every core) or the ``executor`` (any
    ``concurrent.futures.Executor``, or a Dask client). ``antithetic``, ``control_variates`` and ``sobol`` reduce
    the variance, alone or together. With a ``tolerance``, paths are added to ``n_paths``, up to ``max_paths``,
    until every standard error is within it. ``progress`` is called with the paths done and the paths in all.
    """
    reductions = {"antithetic": antithetic, "control_variates": control_variates, "sobol": sobol}
    used = [name for name, value in reductions.items() if flag(value, name)]
    n_paths, seed = checked_paths(n_paths, least=4 if antithetic else 2), resolve_seed(seed)
    target = math.inf if tolerance is None else number(tolerance, "tolerance", positive=True)
    max_paths = whole_number(max_paths, "max_paths", low=2, high=MAX_PATHS)
    portfolio = Portfolio(payoffs, generator, seed)
    plan = portfolio.plan
    directions = Directions(portfolio) if (control_variates or sobol) and plan.n_steps else None
    if control_variates and n_paths < (
        fewest := FEWEST_SAMPLES_PER_CONTROL * Controls.count(portfolio) * (1 + antithetic)
    ):
        raise CorrModelsError(f"control_variates needs at least {fewest:,} paths for these payoffs, not {n_paths:,}")

    while True:
        blocks = Blocks.of(n_paths, plan.floats_per_path, replicate_count(n_paths) if sobol else 1, antithetic)
        sampling = Sampling(seed, antithetic)
        if sobol and directions:
            sampling = SobolSampling(seed, antithetic, plan.times, directions.influence(), blocks)
        drivers = directions.of_trades if control_variates and directions else None
        job = functools.partial(_price_block, portfolio, sampling, drivers)
        tally = run_blocks(job, Tally.merge, blocks, workers=workers, executor=executor, progress=progress)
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
    settings = run_settings(generator._choice, plan, blocks.n_paths, seed)
    return result.assign_attrs(settings, variance_reduction=", ".join(used) or "none")
