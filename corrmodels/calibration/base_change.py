"""What a blend does to its base: to the average correlation that swaps pay, and to the spread between pairs."""

import contextlib
import operator
from collections.abc import Callable

import numpy as np
import xarray as xr

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels.calibration.smiles import Run
from corrmodels.engine.blocks import Block, Blocks
from corrmodels.engine.execution import run_blocks
from corrmodels.engine.grid import step_numbers
from corrmodels.engine.paths import Paths
from corrmodels.engine.plan import Plan
from corrmodels.engine.sampling import Sampling
from corrmodels.engine.seeds import derived_seed
from corrmodels.market.market import Market
from corrmodels.models.blended.process import BlendedCorrelation
from corrmodels.models.process import CorrelationProcess

_MATERIAL = 0.02
"""In correlation: about the bid-offer spread of a swap."""
_MATERIAL_SHRINKAGE = 0.25
_ENTRIES_READ, _READINGS = 200_000, 8
"""Whole matrices are dear, so the spread reads about this many entries at a time, this often between maturities."""


def base_change(process: BlendedCorrelation, run: Run, maturities: Array, fitted: Plan) -> xr.Dataset:
    """Means from today to each maturity, under the base alone and under the blend, on the steps of ``fitted``."""
    variables = {}
    for prefix, each in (("base_", process.base), ("", process)):
        bound = each.bind(run.market)
        plan = Plan(run.market, bound, bound.checked_default_scheme(), fitted.times, fitted.dim, fitted)
        average, stderr = _average(bound, plan, run, maturities)
        variables[f"{prefix}average_correlation"] = average
        variables[f"{prefix}average_correlation_stderr"] = stderr
        variables[f"{prefix}pair_spread"] = _spread(plan, run, maturities)
    return xr.Dataset({name: ("maturity", values) for name, values in variables.items()}, {"maturity": maturities})


def change_notes(market: Market, change: xr.Dataset) -> list[str]:
    """The largest move of the average and the largest loss of spread, if either is material."""
    noise = np.hypot(change.average_correlation_stderr.values, change.base_average_correlation_stderr.values)
    moved = np.abs(change.average_correlation - change.base_average_correlation).values - 2 * noise
    lost = (change.base_pair_spread - change.pair_spread).values
    lost = np.where(lost > _MATERIAL_SHRINKAGE * change.base_pair_spread.values, lost, 0.0)
    if max(moved.max(), lost.max()) <= _MATERIAL:
        return []
    worst = change.isel(maturity=np.maximum(moved, lost).argmax())
    spread = ""
    if worst.base_pair_spread >= 0.005:
        spread = f", and the pairs' spread from {worst.base_pair_spread.item():.2f} to {worst.pair_spread.item():.2f}"
    return [
        f"the blend takes the average correlation until {market.describe_time(worst.maturity.item())} from the "
        f"base's {worst.base_average_correlation.item():.2f} to {worst.average_correlation.item():.2f}{spread}, "
        "so it does not price correlation swaps as the base does"
    ]


def _average(process: CorrelationProcess, plan: Plan, run: Run, maturities: Array) -> tuple[Array, Array]:
    weights = (1 - np.eye(plan.dim)) / (plan.dim * (plan.dim - 1))
    if exact := getattr(process, "mean_time_average", None):
        with contextlib.suppress(CorrModelsError):  # not for all parameters
            return np.array([(np.asarray(exact(t)) * weights).sum() for t in maturities]), np.zeros(maturities.size)
    blocks = Blocks.of(max(run.n_paths // 20, 500), plan.floats_per_path)
    return _time_means(
        lambda paths: paths.pair_sum(weights), np.arange(plan.n_steps + 1), plan, run, maturities, blocks
    )


def _spread(plan: Plan, run: Run, maturities: Array) -> Array:
    first, second = np.triu_indices(plan.dim, 1)
    ends = [0, *step_numbers(plan.times, maturities)]
    numbers = np.unique(np.linspace(ends[:-1], ends[1:], _READINGS + 1).round().astype(int))
    blocks = Blocks.of(min(max(_ENTRIES_READ // plan.dim**2, 32), 500), plan.floats_per_path + plan.dim**2)

    def deviation(paths: Paths) -> Array:
        entries = paths.correlation[:, first, second]
        return (entries - entries[:, :1]).std(axis=1)  # exactly 0 where all pairs are alike

    return _time_means(deviation, numbers, plan, run, maturities, blocks)[0]


def _time_means(
    read: Callable[[Paths], Array], numbers: np.ndarray, plan: Plan, run: Run, maturities: Array, blocks: Blocks
) -> tuple[Array, Array]:
    """The mean until each maturity of what is read at the steps ``numbers``, and its standard error."""
    sampling, times = Sampling(derived_seed(run.seed, "report")), plan.times[numbers]

    def sums(block: Block) -> Array:
        paths, values = Paths(plan, sampling, block), np.empty((len(numbers), block.n_paths))
        for row, number in zip(values, numbers, strict=True):
            paths.advance_to(number)
            row[:] = read(paths)[: block.n_paths]
        integrals = np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(times)[:, None], axis=0)
        means = integrals[step_numbers(times[1:], maturities)] / maturities[:, None]
        return np.sum([np.ones(means.shape), means, means**2], axis=-1)

    count, total, squares = run_blocks(sums, operator.add, blocks, workers=run.workers)
    return total / count, np.sqrt(np.maximum(squares - total**2 / count, 0) / (count * (count - 1)))
