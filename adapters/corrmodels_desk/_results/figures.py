"""Figures as people read them, for the terminal and the report alike."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from corrmodels.market.market import Market
from corrmodels_desk._results.dataset import error_name, model_settings

_LARGEST_PAIRS = 10


class TextTable(NamedTuple):
    """Rows of text under ``headings``. The first ``n_labels`` columns are labels, and the others figures."""

    title: str
    headings: list[str]
    rows: list[list[str]]
    n_labels: int = 1


def with_error(value: float, error: float) -> str:
    """Rounded to the error's first two digits."""
    if math.isnan(value):
        return ""
    if not error > 1e-9 * abs(value):
        return f"{value:,.0f}" if abs(value) >= 1e6 else f"{value + 0.0:,.6g}"
    places = max(0, 1 - math.floor(math.log10(error)))
    if places > 8:
        return f"{value:.2e} ± {error:.1e}"
    return f"{value:z,.{places}f} ± {error:,.{places}f}"


def describe_market(market: Market) -> str:
    index = f" of {market.index.name}" if market.index else ""
    date = f", on {market.date}" if market.date else ""
    return f"{market.dim} asset{'s' * (market.dim > 1)}{index}{date}"


def describe_models(results: xr.Dataset) -> list[str]:
    return [
        f"{name}: {own['process']}, {own['n_paths']:,} paths of {own['n_steps']:,} step{'s' * (own['n_steps'] != 1)}"
        for name, own in model_settings(results).items()
    ]


def footnote(results: xr.Dataset) -> str:
    per_unit = " Risks are per unit: multiply vega and correlation risk by 0.01 for one point."
    return "± is one standard error." + per_unit * ("vega" in results)


def _texts(results: xr.Dataset, measure: str) -> xr.DataArray:
    error = error_name(results, measure)
    return xr.apply_ufunc(np.vectorize(with_error, otypes=[object]), results[measure], results[error] if error else 0.0)


def _label(dim: Any, value: Any) -> str:
    return (f"{value:+g}" if value else "0") if str(dim).endswith("_shift") else str(value)


def _by_model(results: xr.Dataset, measure: str, title: str) -> TextTable:
    """A column for each model, and a row for each of the other labels."""
    texts = _texts(results, measure).transpose("payoff", ..., "model")
    dims = texts.dims[:-1]
    rows = [
        [*(_label(dim, texts[dim].values[k]) for dim, k in zip(dims, place, strict=True)), *texts.values[place]]
        for place in np.ndindex(texts.shape[:-1])
        if any(texts.values[place])
    ]
    labels = ["trade", *(str(dim).replace("_", " ") for dim in dims[1:])]
    return TextTable(title, [*labels, *map(str, texts["model"].values)], rows, len(labels))


def _greeks(results: xr.Dataset) -> TextTable:
    names = ["delta", "gamma", "vega"]
    series = results[names].to_dataframe(["payoff", "asset"])[names]
    texts = {name: _texts(results, name).to_series() for name in names}
    rows = [[*place, *(texts[name][place] for name in names)] for place in series.index[series.any(axis=1)]]
    return TextTable(f"Risk by asset, under {results['model'].item()}", ["trade", "asset", *names], rows, 2)


def _largest_pairs(results: xr.Dataset) -> TextTable:
    rows = []
    for name in results["payoff"].values:
        own = results.sel(payoff=name)
        risk, errors = own["pair_risk"].to_series().dropna(), own["pair_risk_stderr"].to_series()
        distinct = {frozenset(pair): pair for pair in reversed(risk.index[risk != 0])}.values()
        for pair in sorted(distinct, key=lambda pair: -abs(risk[pair]))[:_LARGEST_PAIRS]:
            rows.append([str(name), *pair, with_error(risk[pair], errors[pair])])
    title = f"Risk by pair, under {results['model'].item()} (each trade's largest {_LARGEST_PAIRS})"
    return TextTable(title, ["trade", "asset", "asset", "risk"], rows, 3)


def tables(results: xr.Dataset) -> list[TextTable]:
    """Whatever the results of a book hold, with standard errors."""
    found = [_by_model(results, "price", "Prices")]
    each_model = [results.isel(model=k) for k in range(results.sizes["model"])]
    if "delta" in results:
        found += map(_greeks, each_model)
    titles = {
        "correlation_risk": "Risk to all correlations together",
        "parameter_risk": "Risk to parameters",
        "change": "Change in price",
    }
    found += [_by_model(results, measure, title) for measure, title in titles.items() if measure in results]
    if "pair_risk" in results:
        found += map(_largest_pairs, each_model)
    return [table for table in found if table.rows]
