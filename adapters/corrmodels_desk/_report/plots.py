"""Plots of results. Each draws on ``ax``, or on a new figure, and returns the Matplotlib axes.

Error bars are two standard errors each way.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from corrmodels import CorrModelsError, Market
from corrmodels.calibration import Fit
from corrmodels.toolkit import has_vols, implied_vols, pair_positions
from corrmodels_desk._report.canvas import MARKET_COLOUR, axes, colours, label, legend, legend_on_top

Named = xr.Dataset | Mapping[str, xr.Dataset]

_STRIKE = "strike, % of forward"
_MOST_PATHS, _MOST_HISTORIES = 8, 3


def _holding(result: Any, variable: str, source: str) -> xr.Dataset:
    if not isinstance(result, xr.Dataset) or variable not in result:
        raise CorrModelsError(f"this plot needs a result with {variable!r}, as {source} gives")
    return result


def _named(results: Any) -> dict[str, Any]:
    if isinstance(results, Mapping) and not isinstance(results, xr.Dataset):
        return dict(results)
    return {getattr(results, "attrs", {}).get("process", "model"): results}


def _by_maturity(result: xr.Dataset) -> list[xr.Dataset]:
    if "maturity" not in result.dims:
        return [result]
    return [result.isel(maturity=k) for k in range(result.sizes["maturity"])]


def _curves(ax: Any, results: Named, variable: str, source: str, scale: float) -> list[tuple[Any, str]]:
    entries, palette = [], colours()
    for name, result in _named(results).items():
        slices = _by_maturity(_holding(result, variable, source))
        for one in slices:
            x, y, error = (np.atleast_1d(one[key]) for key in ("moneyness", variable, "stderr"))
            colour = MARKET_COLOUR if name == "market" and len(slices) == 1 else next(palette)
            curve = ax.errorbar(100 * x, scale * y, 2 * scale * error, color=colour, marker="o", ms=3, lw=1.4)
            entries.append((curve, f"{name}, {one['maturity'].item():.3g}y" if len(slices) > 1 else name))
    return entries


def plot_prices(results: xr.Dataset, *, ax: Any = None) -> Any:
    """How far each model's prices are from the first model's, in the results of a ``Book``."""
    _holding(results, "model", "Book.price")
    price, error = (results[key].transpose("model", "payoff").values for key in ("price", "stderr"))
    scale = np.nan_to_num(np.maximum(np.abs(price), 2 * error)).max(axis=0) / 100
    scale[scale == 0] = 1.0
    if "difference" in results and results.attrs.get("difference_from") == results["model"].values[0]:
        error = results["difference_stderr"].transpose("model", "payoff").values
    models, rows = results["model"].values, np.arange(price.shape[1])
    ax = axes(ax, f"difference from {label(models[0])}, % of price")
    entries = []
    for k, (name, colour) in enumerate(zip(models, colours(), strict=False)):
        places = rows + 0.5 * (k - (len(models) - 1) / 2) / len(models)
        points = ax.errorbar(
            (price[k] - price[0]) / scale, places, xerr=2 * error[k] / scale, fmt="o", ms=4, color=colour
        )
        entries.append((points, name))
    ax.set_yticks(rows, [label(name) for name in results["payoff"].values])
    ax.set_ylim(rows.size - 0.5, -0.5)
    legend(ax, entries)
    return ax


def plot_smile(smiles: Named, market: Market | None = None, *, ax: Any = None) -> Any:
    """A result of ``index_smile``, or several by name, against the index's vols if ``market`` has them."""
    ax = axes(ax, _STRIKE, "implied vol, %")
    entries = _curves(ax, smiles, "implied_vol", "index_smile", 100)
    if market is not None and has_vols(market.index):
        surface, lines = implied_vols(market.index), []
        for one in _by_maturity(next(iter(_named(smiles).values()))):
            strikes = np.linspace(one["moneyness"].min().item(), one["moneyness"].max().item(), 41)
            if (t := one["maturity"].item()) <= market.index.horizon + 1e-9:
                lines += ax.plot(100 * strikes, 100 * surface.implied_vol(t, strikes), "--", color=MARKET_COLOUR)
        entries += [(line, "market") for line in lines[:1]]
    legend(ax, entries)
    return ax


def plot_implied_correlation(implied: Named, *, ax: Any = None) -> Any:
    """A result of ``calibration.implied_correlation``, or several by name."""
    ax = axes(ax, _STRIKE, "implied correlation")
    legend(ax, _curves(ax, implied, "correlation", "calibration.implied_correlation", 1))
    return ax


def plot_correlation_paths(paths: Named, pair: Any = None, *, ax: Any = None) -> Any:
    """The first few paths of one pair's correlation, or without a ``pair`` of the mean over all pairs.

    ``paths`` is a result of ``generate`` or ``simulate``, or several by name.
    """
    title = "mean correlation" if pair is None else "correlation of " + " and ".join(map(label, pair))
    ax, entries = axes(ax, "years", title), []
    for (name, result), colour in zip(_named(paths).items(), colours(), strict=False):
        values = _correlation_paths(result, pair).transpose("time", "path")
        entries.append((ax.plot(values["time"], values, color=colour, lw=1, alpha=0.75)[0], name))
    legend_on_top(ax, entries)
    return ax


def _correlation_paths(result: Any, pair: Any) -> xr.DataArray:
    if pair is None and "average_correlation" in getattr(result, "data_vars", ()):
        return result["average_correlation"].isel(path=slice(_MOST_PATHS))
    matrices = _holding(result, "correlation", "generate")["correlation"].isel(path=slice(_MOST_PATHS))
    dim = matrices.sizes["asset"]
    if pair is None:
        return (matrices.sum(["asset", "asset2"]) - dim) / max(dim * (dim - 1), 1)
    i, j = pair_positions(pair, [str(name) for name in matrices["asset"].values], dim, "pair")
    return matrices.isel(asset=i, asset2=j)


def plot_pair_risk(risk: xr.Dataset, *, ax: Any = None) -> Any:
    """A heat map of ``pair_risk`` for one point of correlation, summed over the trades."""
    values = _holding(risk, "pair_risk", 'risk(..., pairs="all")')["pair_risk"]
    if values.sizes.get("model", 1) > 1:
        raise CorrModelsError('risk holds several models; choose one, as in risk.sel(model="MRC")')
    others = [dim for dim in values.dims if dim not in ("asset", "asset2")]
    matrix = 0.01 * values.sum(others, skipna=False).values
    reach = np.abs(np.nan_to_num(matrix)).max() or 1.0
    ax = axes(ax)
    ax.grid(False)
    cells = ax.pcolormesh(matrix, cmap="RdBu", vmin=-reach, vmax=reach, edgecolors="white", linewidth=0.3)
    names = [label(name) for name in values["asset"].values]
    centres, size = np.arange(len(names)) + 0.5, min(9, max(3, 190 / len(names)))
    ax.set_xticks(centres, names, rotation=90, fontsize=size)
    ax.set_yticks(centres, names, fontsize=size)
    ax.set(ylim=(len(names), 0), aspect="equal")
    ax.figure.colorbar(cells, ax=ax, label="value of one point of correlation", shrink=0.8)
    return ax


def _plot_history(report: xr.Dataset, ax: Any) -> Any:
    ax = axes(ax, "trading days into the history", "average correlation over a quarter")
    simulated = report["model_quarterly_correlation"].isel(path=slice(_MOST_HISTORIES)).transpose("day", "path")
    lines = ax.plot(report["day"], simulated, color=next(colours()), lw=1, alpha=0.45)
    real = ax.plot(report["day"], report["quarterly_correlation"], color=MARKET_COLOUR, lw=1.8)
    legend_on_top(ax, [(real[0], "real"), (lines[0], "simulated from the fit")])
    return ax


def plot_fit(fit: Fit[Any], *, ax: Any = None) -> Any:
    """A fit to the index's smile: the market as lines, the model as points, crosses where out of reach.

    For ``from_history`` with a common factor: the real rolling correlation, beside simulated ones.
    """
    report = getattr(fit, "report", None)
    if isinstance(report, xr.Dataset) and "quarterly_correlation" in report:
        return _plot_history(report, ax)
    report = _holding(report, "model_vol", "a fit to the index's vols")
    ax, entries, crosses = axes(ax, _STRIKE, "implied vol, %"), [], []
    for one, colour in zip(_by_maturity(report), colours(), strict=False):
        x, market, model, error = (100 * one[key].values for key in ("moneyness", "market_vol", "model_vol", "stderr"))
        line = ax.plot(x, market, color=colour, lw=1.4, marker="_" if x.size == 1 else "", ms=20)[0]
        points = ax.errorbar(x, model, 2 * error, fmt="o", ms=3.5, color=colour)
        entries.append((line, f"market, {one['maturity'].item():.3g}y"))
        if (beyond := one["out_of_reach"].values).any():
            crosses += ax.plot(x[beyond], market[beyond], "x", color=MARKET_COLOUR)
    legend(ax, [*entries, (points, "model"), *((cross, "out of reach") for cross in crosses[:1])])
    return ax
