"""Greeks, correlation risk and parameter risk, with standard errors."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels._labels import asset_positions, pair_positions
from corrmodels.market.market import Market
from corrmodels.payoffs.observation import TRIGGER_WIDTH
from corrmodels.pricing.parameter_bumps import parameter_figures
from corrmodels.pricing.portfolio import Payoffs, Portfolio
from corrmodels.pricing.revaluation import Figure, revalue
from corrmodels.simulation.blocks import checked_paths
from corrmodels.simulation.execution import Progress
from corrmodels.simulation.generator import PathGenerator
from corrmodels.simulation.scenario import Move, Scenario
from corrmodels.simulation.seeds import resolve_seed
from corrmodels.simulation.settings import run_settings

_SPOT_BUMP = 0.01
_VOL_BUMP = 0.01
_CORRELATION_BUMP = 0.004
_LOADING = math.sqrt(_CORRELATION_BUMP)


def _greeks(market: Market, places: list[int], lowest_vol: float) -> dict[str, list[Figure]]:
    greeks: dict[str, list[Figure]] = {"delta": [], "gamma": [], "vega": []}
    vol_down = min(_VOL_BUMP, lowest_vol)
    moves = Move(spot=_SPOT_BUMP), Move(spot=-_SPOT_BUMP), Move(vol=_VOL_BUMP), Move(vol=-vol_down)
    for i in places:
        up, down, higher, lower = (Scenario(market.dim, (move, [i])) for move in moves)
        step = _SPOT_BUMP * market.spots[i]
        greeks["delta"].append({up: 0.5 / step, down: -0.5 / step})
        greeks["gamma"].append({up: step**-2, None: -2 * step**-2, down: step**-2})
        greeks["vega"].append({higher: 1 / (_VOL_BUMP + vol_down), lower: -1 / (_VOL_BUMP + vol_down)})
    return greeks


def _parallel_risk(dim: int) -> Figure:
    """A common noise against independent ones. Taking both signs of each cancels its first-order effect."""
    return {
        Scenario.of_all(dim, move): weight / (2 * _CORRELATION_BUMP)
        for loading in (_LOADING, -_LOADING)
        for move, weight in ((Move(common=loading), 1), (Move(own=loading), -1))
        if dim > 1
    }


def _pair_risk(dim: int, i: int, j: int) -> Figure:
    """Two assets share a noise, with like signs against unlike ones."""
    return {
        Scenario(dim, (Move(common=first * _LOADING), [i]), (Move(common=second * _LOADING), [j]), joint=True): (
            first * second / (4 * _CORRELATION_BUMP)
        )
        for first, second in itertools.product((1, -1), repeat=2)
    }


def _chosen_pairs(pairs: Any, market: Market, places: list[int]) -> list[tuple[int, int]]:
    if isinstance(pairs, str) and pairs == "all":
        return list(itertools.combinations(places, 2))
    if isinstance(pairs, str) or not isinstance(pairs, Iterable):
        raise CorrModelsError(f'pairs must be "all", a pair, or a list of pairs of assets, not {pairs!r}')
    pairs = list(pairs)
    if pairs and np.isscalar(pairs[0]):
        pairs = [pairs]
    chosen = [pair_positions(pair, market.names, market.dim, "pairs") for pair in pairs]
    for i, j in chosen:
        if i == j or not {i, j} <= set(places):
            raise CorrModelsError(
                f"pairs holds {market.names[i]!r} with {market.names[j]!r}; a pair is two different names of assets"
            )
    return chosen


def _as_matrices(values: Array, pairs: list[tuple[int, int]], places: list[int]) -> Array:
    matrices = np.full((len(values), len(places), len(places)), np.nan)
    for (i, j), column in zip(pairs, values.T, strict=True):
        matrices[:, places.index(i), places.index(j)] = matrices[:, places.index(j), places.index(i)] = column
    return matrices


def risk(
    payoffs: Payoffs,
    generator: PathGenerator,
    n_paths: int = 100_000,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    *,
    assets: Sequence[str] | None = None,
    pairs: Any = None,
    parameters: str | Sequence[str] | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """``price``; ``delta``, ``gamma`` and ``vega`` by asset; ``correlation_risk``; each with its standard error.

    Figures are per unit: multiply vega and correlation risk by 0.01 for one point. When a spot moves, local
    vols and local correlation stay the same functions of the level, and today's fixings stay.
    ``assets`` limits the names. ``pairs`` (``"all"``, one pair, or a list) adds ``pair_risk``, which is NaN for pairs
    left out. ``parameters`` (``"all"``, or names) adds ``parameter_risk``. Other arguments are as in ``price``.
    """
    n_paths, seed = checked_paths(n_paths, least=2), resolve_seed(seed)
    portfolio = Portfolio(payoffs, generator, seed)
    market, plan = generator.market, portfolio.plan
    assert plan.tables is not None
    places = asset_positions(assets, market.names, "assets")
    figures = _greeks(market, places, plan.tables.lowest_vols()[places].min())
    figures["correlation_risk"] = [_parallel_risk(market.dim)]
    labels: dict[str, Any] = {"asset": [market.names[i] for i in places]}
    if pairs is not None:
        pairs = _chosen_pairs(pairs, market, places)
        figures["pair_risk"] = [_pair_risk(market.dim, i, j) for i, j in pairs]
        labels["asset2"] = labels["asset"]
    if parameters is not None:
        bumps = parameter_figures(plan, parameters)
        figures["parameter_risk"] = [figure for _, figure in bumps.values()]
        labels["parameter"] = list(bumps)

    estimates = revalue(
        portfolio,
        [figure for group in figures.values() for figure in group],
        n_paths,
        seed,
        smoothing=TRIGGER_WIDTH,
        workers=workers,
        executor=executor,
        progress=progress,
    )
    variables: dict[str, tuple[tuple[str, ...], Array]] = {
        "price": ((), estimates[0][:, 0]),
        "stderr": ((), estimates[1][:, 0]),
    }
    start = 1
    for name, group in figures.items():
        for label, estimate in zip((name, f"{name}_stderr"), estimates, strict=True):
            values = estimate[:, start : start + len(group)]
            if name == "correlation_risk":
                variables[label] = (), values[:, 0]
            elif name == "pair_risk":
                variables[label] = ("asset", "asset2"), _as_matrices(values, pairs, places)
            else:
                variables[label] = ("parameter" if name == "parameter_risk" else "asset",), values
        start += len(group)
    result = portfolio.dataset(variables, **labels)
    if parameters is not None:
        result.coords["bump"] = "parameter", np.array([kind for kind, _ in bumps.values()], dtype=object)
    return result.assign_attrs(run_settings(generator._choice, plan, n_paths, seed))
