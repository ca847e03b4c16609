"""Prices on a grid of scenarios."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from corrmodels._checks import array, number, one_of
from corrmodels._errors import CorrModelsError, warn
from corrmodels._labels import asset_positions
from corrmodels.engine.blocks import checked_paths
from corrmodels.engine.execution import Progress
from corrmodels.engine.generator import PathGenerator
from corrmodels.engine.scenario import Move, Scenario
from corrmodels.engine.seeds import resolve_seed
from corrmodels.engine.settings import run_settings
from corrmodels.greeks.bumps import revalue
from corrmodels.greeks.held_ladder import revalue_with_quotes
from corrmodels.greeks.moved_quotes import HOLDS
from corrmodels.models.wishart.process import WishartCovariance
from corrmodels.pricing.portfolio import Payoffs, Portfolio, training_seed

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
    hold: str = "model",
    index_vol: Sequence[float] | None = None,
) -> xr.Dataset:
    """``price`` and its ``change`` from today's, with standard errors, at every combination of the shifts.

    ``spot`` shifts are relative and ``vol`` shifts are added, for ``assets`` or all names. A ``correlation``
    shift of 0.1 takes every entry a tenth of the way to 1, and -0.1 a tenth of the way to 0.
    What stays fixed is as in ``risk``, but a Bermudan is trained again for each scenario.
    Other arguments are as in ``price``.

    With ``hold="strike"`` or ``"moneyness"``, implied vols stay fixed by strike, or by strike over forward. ``vol``
    shifts are then added to those, and ``index_vol`` shifts to the index's. Each scenario's local vols are fitted
    again, and so is correlation that was fitted to the index's vols, on the fit's own seed; ``change_stderr`` leaves
    out the noise of that fit. ``implied_constant`` keeps its option's strike, or moneyness, and a
    ``BlendedCorrelation`` with no ``fitted_to`` counts as a particle fit with default options. A ``correlation``
    shift comes after the fit. Any other model stays the same function of the index's level.
    """
    n_paths, seed = checked_paths(n_paths, least=2), resolve_seed(seed)
    holds_quotes = one_of(hold, "hold", HOLDS) != "model"
    portfolio = Portfolio(payoffs, generator, seed)
    market, plan = generator.market, portfolio.plan
    assert plan.tables is not None
    places = asset_positions(assets, market.names, "assets")
    axes = {}
    if spot is not None:
        axes["spot"] = _shifts(spot, "spot", -0.99, "-0.1 for a fall of 10%")
    if vol is not None:
        lowest = 1.0 if holds_quotes else plan.tables.lowest_vol([market.names[i] for i in places])
        axes["vol"] = _shifts(vol, "vol", -lowest - 1e-12, "0.01 for a point; no vol may fall below 0")
    if index_vol is not None:
        if not holds_quotes:
            raise CorrModelsError('index_vol shifts the index\'s quotes, so it needs hold="strike" or "moneyness"')
        axes["index_vol"] = _shifts(index_vol, "index_vol", -1, "0.01 for a point")
    if correlation is not None:
        axes["correlation"] = _shifts(correlation, "correlation", -1, "a share of the way to 1, or to 0")
        if isinstance(plan.process, WishartCovariance) and plan.process.rho.any() and not holds_quotes:
            warn(
                "a correlation shift also weakens the tie between each asset and its variance, so under "
                "WishartCovariance it flattens the assets' own smiles; price with another x0 to avoid that"
            )
    shape = tuple(len(shifts) for shifts in axes.values())
    if not axes or math.prod(shape) > _MOST_SCENARIOS:
        raise CorrModelsError(
            f"give shifts of spot, vol or correlation that make between 1 and {_MOST_SCENARIOS:,} scenarios"
        )
    if holds_quotes:
        moves = functools.partial(_scenario, market.dim, places)
        running = {"workers": workers, "executor": executor, "progress": progress}
        *estimates, plan = revalue_with_quotes(
            portfolio, generator, hold, axes, places, moves, n_paths, seed, **running
        )
    else:
        scenarios = [
            _scenario(market.dim, places, **dict(zip(axes, shifts, strict=True)))
            for shifts in itertools.product(*axes.values())
        ]
        retrained = {
            scenario: [trade.retrained_for(generator, training_seed(seed), scenario) for trade in portfolio.trades]
            for scenario in scenarios
            if scenario.parts
        }
        changes: list[dict[Scenario | None, float]] = [{scenario: 1.0, None: -1.0} for scenario in scenarios]
        prices: list[dict[Scenario | None, float]] = [{scenario: 1.0} for scenario in scenarios]
        *estimates, plan = revalue(
            portfolio,
            prices + changes,
            n_paths,
            seed,
            retrained=retrained,
            workers=workers,
            executor=executor,
            progress=progress,
        )
        estimates = [estimate[:, 1:] for estimate in estimates]
    means, errors = (estimate.reshape(-1, 2, *shape) for estimate in estimates)
    dims = tuple(f"{name}_shift" for name in axes)
    variables = {
        "price": means[:, 0],
        "stderr": errors[:, 0],
        "change": means[:, 1],
        "change_stderr": errors[:, 1],
    }
    result = portfolio.dataset({name: (dims, values) for name, values in variables.items()})
    result = result.assign_coords(dict(zip(dims, axes.values(), strict=True)))
    return result.assign_attrs(run_settings(generator.discretisation, plan, n_paths, seed), hold=hold)
