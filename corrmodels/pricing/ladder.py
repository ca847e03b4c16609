"""Prices on a grid of scenarios."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from corrmodels._checks import array, number
from corrmodels._errors import CorrModelsError, warn
from corrmodels._labels import asset_positions
from corrmodels.pricing.portfolio import Payoffs, Portfolio, training_seed
from corrmodels.pricing.revaluation import Figure, revalue
from corrmodels.processes.wishart import WishartCovariance
from corrmodels.simulation.blocks import checked_paths
from corrmodels.simulation.execution import Progress
from corrmodels.simulation.generator import PathGenerator
from corrmodels.simulation.scenario import Move, Scenario
from corrmodels.simulation.seeds import resolve_seed
from corrmodels.simulation.settings import run_settings

_MOST_SCENARIOS = 10_000


def _shifts(values: Any, what: str, low: float, why: str) -> list[float]:
    shifts = array(values, what)
    if shifts.ndim > 1 or not shifts.size or np.unique(shifts).size < shifts.size:
        raise CorrModelsError(f"{what} must be a list of different shifts, such as [-0.1, 0, 0.1]")
    return [number(shift, f"a shift of {what} ({why})", low=low, high=1) for shift in shifts.flat]


def _scenario(dim: int, places: list[int], spot: float = 0.0, vol: float = 0.0, correlation: float = 0.0) -> Scenario:
    loading = math.sqrt(abs(correlation))
    blend = Move(common=loading) if correlation > 0 else Move(own=loading)
    others = sorted(set(range(dim)) - set(places))
    return Scenario(dim, (blend._replace(spot=spot, vol=vol), places), (blend, others))


def ladder(
    payoffs: Payoffs,
    generator: PathGenerator,
    n_paths: int = 100_000,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    *,
    spot: Sequence[float] | None = None,
    vol: Sequence[float] | None = None,
    correlation: Sequence[float] | None = None,
    assets: Sequence[str] | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """``price`` and its ``change`` from today's, with standard errors, at every combination of the shifts.

    ``spot`` shifts are relative and ``vol`` shifts are added, for ``assets`` or all names. A ``correlation``
    shift of 0.1 takes every entry a tenth of the way to 1, and -0.1 a tenth of the way to 0.
    What stays fixed is as in ``risk``, but a Bermudan is trained again for each scenario.
    Other arguments are as in ``price``.
    """
    n_paths, seed = checked_paths(n_paths, least=2), resolve_seed(seed)
    portfolio = Portfolio(payoffs, generator, seed)
    market, plan = generator.market, portfolio.plan
    assert plan.tables is not None
    places = asset_positions(assets, market.names, "assets")
    axes = {}
    if spot is not None:
        axes["spot"] = _shifts(spot, "spot", -0.99, "-0.1 for a fall of 10%")
    if vol is not None:
        lowest = plan.tables.lowest_vols()[places].min()
        axes["vol"] = _shifts(vol, "vol", -lowest - 1e-12, "0.01 for a point; no vol may fall below 0")
    if correlation is not None:
        axes["correlation"] = _shifts(correlation, "correlation", -1, "a share of the way to 1, or to 0")
        if isinstance(plan.process, WishartCovariance) and plan.process.rho.any():
            warn(
                "a correlation shift also weakens the tie between each asset and its variance, so under "
                "WishartCovariance it flattens the assets' own smiles; price with another x0 to avoid that"
            )
    shape = tuple(len(shifts) for shifts in axes.values())
    if not axes or math.prod(shape) > _MOST_SCENARIOS:
        raise CorrModelsError(
            f"give shifts of spot, vol or correlation that make between 1 and {_MOST_SCENARIOS:,} scenarios"
        )
    scenarios = [
        _scenario(market.dim, places, **dict(zip(axes, shifts, strict=True)))
        for shifts in itertools.product(*axes.values())
    ]
    retrained = {
        scenario: [trade.retrained(generator, training_seed(seed), scenario) for trade in portfolio.trades]
        for scenario in scenarios
        if scenario.parts
    }
    changes: list[Figure] = [{scenario: 1.0, None: -1.0} for scenario in scenarios]
    prices: list[Figure] = [{scenario: 1.0} for scenario in scenarios]
    means, errors = (
        estimate[:, 1:].reshape(-1, 2, *shape)
        for estimate in revalue(
            portfolio,
            prices + changes,
            n_paths,
            seed,
            retrained=retrained,
            workers=workers,
            executor=executor,
            progress=progress,
        )
    )
    dims = tuple(f"{name}_shift" for name in axes)
    variables = {
        "price": means[:, 0],
        "stderr": errors[:, 0],
        "change": means[:, 1],
        "change_stderr": errors[:, 1],
    }
    result = portfolio.dataset({name: (dims, values) for name, values in variables.items()})
    result = result.assign_coords(dict(zip(dims, axes.values(), strict=True)))
    return result.assign_attrs(run_settings(generator._choice, plan, n_paths, seed))
