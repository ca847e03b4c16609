"""Greeks, correlation risk and parameter risk, with standard errors."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from corrmodels._checks import Array, flag, one_of
from corrmodels._errors import CorrModelsError
from corrmodels._labels import asset_positions, pair_positions
from corrmodels.engine.blocks import checked_paths
from corrmodels.engine.execution import Progress
from corrmodels.engine.generator import PathGenerator
from corrmodels.engine.seeds import resolve_seed
from corrmodels.engine.settings import run_settings
from corrmodels.greeks.figures import Figures
from corrmodels.greeks.index_hedge import warn_of_unheld
from corrmodels.greeks.layout import BY_ASSET
from corrmodels.greeks.moved_quotes import HOLDS, can_refit, has_quotes, own_fit, warn_of_no_quotes
from corrmodels.greeks.request import Estimates, Request
from corrmodels.market.market import Market
from corrmodels.pricing.portfolio import Payoffs, Portfolio, checked_generator

_FIGURES = ("delta", "gamma", "vega", "correlation_risk", "theta", "rho", "dividend_risk", "cross_gamma")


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


def _chosen_figures(figures: Any) -> list[str]:
    if figures is None:
        return list(_FIGURES[:4])
    if not isinstance(figures, Iterable):
        raise CorrModelsError(f'figures must be "all", a name, or a list of names, not {figures!r}')
    given = (_FIGURES if figures == "all" else [figures]) if isinstance(figures, str) else figures
    chosen = {one_of(name, "a name in figures", _FIGURES) for name in given}
    return [name for name in _FIGURES if name in chosen]


def _positions(net: Any, portfolio: Portfolio) -> tuple[Sequence[Any] | None, list[list[int]]]:
    """Their names, unless there is just one, and the places of each one's trades."""
    every = list(range(len(portfolio.trades)))
    if not isinstance(net, Mapping):
        return (None, [every]) if flag(net, "net") else (portfolio.names, [[place] for place in every])
    places = {name: place for place, name in enumerate(portfolio.names or ())}
    if not net:
        raise CorrModelsError("net holds no position; give True, or the names of each position's payoffs")
    for label, names in net.items():
        if not isinstance(names, list | tuple) or not names or sum(name in names for name in places) < len(names):
            raise CorrModelsError(f"net[{label!r}] must list different names of payoffs, not {names!r}")
    return list(net), [[places[name] for name in names] for names in net.values()]


def _holds_index(generator: PathGenerator, hold: str) -> bool:
    """Whether the index's quotes are held. It warns of those that are lacking."""
    market, process = generator.market, generator.process
    if hold == "model":
        return False
    if getattr(process, "gives_variances", False):
        raise CorrModelsError(
            f'{type(process).__name__} ignores the market\'s vols, so it has no quotes to hold; use hold="model"'
        )
    if not can_refit(process, market):
        return False
    if own_fit(process) is None:
        raise CorrModelsError(
            f"this {type(process).__name__} is built on a process that was fitted to the index, and risk cannot hold "
            'its quotes; fit the whole process with calibration.particle, use ladder, or give hold="model"'
        )
    return True


def _spread_out(name: str, values: Array, found: Estimates, request: Request) -> tuple[tuple[str, ...], Array]:
    """A figure's dimensions and its values, by position first. Assets that were not simulated have no risk."""
    layout, count = found.layout, len(request.places)
    rows = {row: request.places.index(place) for row, place in enumerate(found.simulated) if place in request.places}
    own = values[:, layout.numbers[name]] if name in layout.numbers else np.zeros((len(values), 1))
    grid = ("expiry", "moneyness") if name.endswith("buckets") else ()
    shape = found.buckets.shape if grid and found.buckets else ()
    if name in BY_ASSET:
        whole = np.zeros((len(values), count, *shape))
        whole[:, [rows[row] for row in layout.places]] = own.reshape(len(values), -1, *shape) if own.size else 0
        return ("asset", *grid), whole
    if name not in ("pair_risk", "cross_gamma"):
        by_parameter = name == "parameter_risk"
        return (
            (("parameter",), own)
            if by_parameter
            else (grid, np.broadcast_to(own, (len(own), int(np.prod(shape)))).reshape(-1, *shape))
        )
    whole = np.zeros((len(values), count, count))
    if name == "pair_risk":
        whole[:] = np.nan
        for i, j in ((request.places.index(place) for place in pair) for pair in request.pairs):
            whole[:, i, j] = whole[:, j, i] = 0
    else:
        whole[:, range(count), range(count)] = _spread_out("gamma", values, found, request)[1]
    for (i, j), column in zip(layout.pairs if name == "pair_risk" else layout.crosses, own.T, strict=True):
        whole[:, rows[i], rows[j]] = whole[:, rows[j], rows[i]] = column
    return ("asset", "asset2"), whole


def _dataset(labels: Any, market: Market, found: Estimates, request: Request, shown: list[str]) -> xr.Dataset:
    variables = {}
    for name in ("price", *shown):
        for label, values in zip((name, "stderr" if name == "price" else f"{name}_stderr"), found.values, strict=True):
            dims, spread = _spread_out(name, values, found, request)
            variables[label] = ("payoff", *dims), spread
    names = np.array([market.names[place] for place in request.places], dtype=object)
    coords: dict[str, Any] = {"asset": names, "asset2": names, "parameter": np.array(list(found.parameters), object)}
    if found.buckets:
        coords |= {"expiry": found.buckets.expiries, "moneyness": found.buckets.moneyness}
    result = xr.Dataset(variables)
    result = result.assign_coords({dim: values for dim, values in coords.items() if dim in result.dims})
    if found.parameters:
        result.coords["bump"] = "parameter", np.array(list(found.parameters.values()), dtype=object)
    return result.isel(payoff=0) if labels is None else result.assign_coords(payoff=np.array(labels, dtype=object))


def _attributes(found: Estimates, request: Request, shown: list[str]) -> dict[str, str]:
    ways = {name: " and ".join(sorted(found.methods[name])) for name in shown}
    is_swept = any("adjoint" in way for way in ways.values())
    quotes = "the names' and the index's" if request.holds_index else "the names'"
    return {
        "hold": request.hold,
        "held": "local vols and the correlation model"
        if request.hold == "model"
        else f"{quotes} implied vols by {request.hold}"
        + ("" if request.holds_index else ", and the correlation model, which has no index quotes to hold"),
        "method": "adjoint" if is_swept else "bumps",
        "methods": ", ".join(f"{name}: {way}" for name, way in ways.items()),
    }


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
    hold: str = "model",
    figures: str | Sequence[str] | None = None,
    buckets: bool = False,
    net: bool | Mapping[str, Sequence[str]] = False,
    method: str | None = None,
) -> xr.Dataset:
    """``price`` and its sensitivities, each with a standard error. Other arguments are as in ``price``.

    ``figures`` is ``"all"``, or names among ``delta``, ``gamma``, ``vega``, ``correlation_risk``, ``theta``, ``rho``,
    ``dividend_risk`` and ``cross_gamma``; by default the first four. They are per unit: multiply vega by 0.01 for one
    point, and theta by 1 / 365 for a day. ``rho`` is to a shift of the discount rate and of every forward's growth but
    a quanto's; ``dividend_risk`` is to each name's continuous yield.

    ``hold="model"`` keeps local vols and the correlation model the same functions of the level. ``"strike"`` and
    ``"moneyness"`` keep each name's implied vols, to which ``vega`` then is, and the index's if the model was fitted
    to them, which adds ``index_vega``. ``buckets`` adds ``vega_buckets`` and ``index_vega_buckets``.

    ``assets`` limits the names. ``pairs`` (``"all"``, one pair, or a list) adds ``pair_risk``, which is NaN for pairs
    left out. ``parameters`` (``"all"``, or names) adds ``parameter_risk``. ``net`` gives the payoffs as one position,
    or with lists of their names by label, as one position for each label.
    ``method`` is "bumps", or "adjoint" wherever that applies; by default a large book may take bumps, as the cheaper.
    The attribute ``method`` says if any adjoints were taken, and ``methods`` for which figures.

    The coordinate ``bump`` says what a parameter's figure is per: ``added``, 1.00 on every entry of a number or a
    vector; ``off-diagonal``, 1.00 on every correlation of a matrix; or ``scaled``, 100% of any other matrix or
    table. A term structure moves in all its periods. Where one side is not admissible, such as ``a`` at its limit,
    the difference is one-sided.
    """
    n_paths, seed = checked_paths(n_paths, least=2), resolve_seed(seed)
    market, shown = checked_generator(generator).market, _chosen_figures(figures)
    holds_index = _holds_index(generator, one_of(hold, "hold", HOLDS))
    if flag(buckets, "buckets"):
        shown += ["vega_buckets"] if "vega" in shown else ["vega", "vega_buckets"]
    shown += [f"index_{name}" for name in shown if holds_index and name.startswith("vega")]
    shown += [name for name, given in (("pair_risk", pairs), ("parameter_risk", parameters)) if given is not None]
    places = asset_positions(assets, market.names, "assets")
    needs = ("index", "matrices") if parameters is not None else ("index",) * holds_index
    portfolio = Portfolio(payoffs, generator, seed, needs)
    labels, positions = _positions(net, portfolio)
    request = Request(
        tuple(dict.fromkeys(shown + ["gamma"] * ("cross_gamma" in shown))),
        places,
        [] if pairs is None else _chosen_pairs(pairs, market, places),
        parameters,
        hold,
        holds_index,
        positions,
        None if method is None else one_of(method, "method", ("adjoint", "bumps")),
        n_paths,
        seed,
        workers,
        executor,
        progress,
    )
    portfolio.check_fixings()
    portfolio.infer_starts()
    found = portfolio.run(lambda laid_out: Figures(laid_out, generator, request).estimate())
    for place in found.simulated if hold != "model" else ():
        if not has_quotes(market.assets[place], found.plan.times[-1]):
            warn_of_no_quotes(market.names[place])
    warn_of_unheld(found.unheld, labels)
    settings = run_settings(generator.discretisation, found.plan, n_paths, seed)
    return _dataset(labels, market, found, request, shown).assign_attrs(settings, **_attributes(found, request, shown))
