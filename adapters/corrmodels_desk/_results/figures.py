"""Figures as people read them, for the terminal and the report alike."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from corrmodels import Market
from corrmodels_desk._results.dataset import NET, by_trade, error_name, model_settings
from corrmodels_desk._results.structuring import flow_tables
from corrmodels_desk._results.totals import WHOLE_BOOK, totals_apart

_LARGEST = 10
_LONGEST_LIST = 40
_BY_ASSET = ("delta", "gamma", "vega", "dividend_risk")
_BY_MODEL = {
    "index_vega": "Vega to the index's implied vols",
    "correlation_risk": "Risk to all correlations together",
    "theta": "Theta",
    "rho": "Rho",
    "parameter_risk": "Risk to parameters",
}
_IN_PART = {
    "pair_risk": ("Risk by pair", "risk"),
    "cross_gamma": ("Cross gamma", "gamma"),
    "vega_buckets": ("Vega by expiry and strike", "vega"),
    "index_vega_buckets": ("Index vega by expiry and strike", "vega"),
}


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
    lines = []
    for name, settings in model_settings(results).items():
        own = results.attrs | settings
        steps = f"{own['n_steps']:,} step{'s' * (own['n_steps'] != 1)}"
        risk = f"; method: {own['method']}; held: {own['held']}" if "methods" in own else ""
        lines.append(f"{name}: {own['process']}, {own['n_paths']:,} paths of {steps}{risk}")
    return lines


def footnote(results: xr.Dataset) -> str:
    per_unit = " Risks are per unit: multiply vega and correlation risk by 0.01 for one point."
    per_unit += " Theta is for a year." * ("theta" in results)
    paired = " Those of differences are paired, on one seed."
    return (
        "± is one standard error."
        + paired * ("difference" in results)
        + per_unit * ("vega" in results or "methods" in {*results.attrs, *results.coords})
    )


def _texts(results: xr.Dataset, measure: str) -> xr.DataArray:
    error = error_name(results, measure)
    return xr.apply_ufunc(np.vectorize(with_error, otypes=[object]), results[measure], results[error] if error else 0.0)


def axis_label(dim: Any, value: Any) -> str:
    if dim == "expiry":
        return f"{12 * value:g}m" if value < 1 and (12 * value).is_integer() else f"{value:.3g}y"
    if dim == "moneyness":
        return f"{100 * value:g}%"
    return (f"{value:+g}" if value else "0") if str(dim).endswith("_shift") else str(value)


def _by_model(results: xr.Dataset, measure: str, title: str) -> TextTable:
    """A column for each model, and a row for each of the other labels."""
    texts = _texts(results, measure).transpose("payoff", ..., "model")
    dims = texts.dims[:-1]
    if measure == "price" and "failure" in results.coords:
        texts = texts.where((texts != "") | (results["failure"] == ""), "failed")
    rows = [
        [*(axis_label(dim, texts[dim].values[k]) for dim, k in zip(dims, place, strict=True)), *texts.values[place]]
        for place in np.ndindex(texts.shape[:-1])
        if any(texts.values[place])
    ]
    labels = ["trade", *(str(dim).replace("_", " ") for dim in dims[1:])]
    return TextTable(title, [*labels, *map(str, texts["model"].values)], rows, len(labels))


def _differences(results: xr.Dataset) -> TextTable:
    """Each model has a column in money, and one in percent of a base price that is clearly not 0."""
    name = results.attrs["difference_from"]
    base, others = results.sel(model=name), results.drop_sel(model=name).transpose("payoff", "model", ...)
    rows = []
    for k, (price, error) in enumerate(zip(base["price"].values, base["stderr"].values, strict=True)):
        rows.append([str(results["payoff"].values[k])])
        for gap, gap_error in zip(others["difference"].values[k], others["difference_stderr"].values[k], strict=True):
            share = f"{100 * gap / abs(price):+z.1f}" if abs(price) > 4 * error and not math.isnan(gap) else ""
            rows[-1] += ["+" * bool(gap > 0) + with_error(gap, gap_error), share]
    headings = [heading for model in others["model"].values for heading in (str(model), "%")]
    return TextTable(f"Difference from {name}", ["trade", *headings], [row for row in rows if any(row[1:])])


def _shortened(names: str) -> str:
    return names if len(names) <= _LONGEST_LIST else f"{names[: _LONGEST_LIST - 3]}..."


def _totals(results: xr.Dataset) -> TextTable:
    """One that lacks a failed trade says so beneath its figure."""
    texts, lacks = (
        each.transpose("tag", "model").values for each in (_texts(results, "total"), results["total_lacks"])
    )
    rows = []
    for tag, figures, lacking in zip(results["tag"].values, texts, lacks, strict=True):
        rows.append([str(tag), *figures])
        if any(lacking):
            rows.append([f"{tag} lacks", *(_shortened(names) for names in lacking)])
    return TextTable("Totals", ["tag", *map(str, results["model"].values)], rows)


def _with_total_rows(results: xr.Dataset) -> xr.Dataset:
    """Its risk, with each total as one more trade."""
    own, totals = totals_apart(results)
    own = own[[name for name in own.data_vars if name in totals]]
    if NET in own["payoff"].values:
        totals = totals.drop_sel(tag=WHOLE_BOOK)
    labels = ["(total)" if tag == WHOLE_BOOK else f"({tag})" for tag in totals["tag"].values]
    totals = totals.reset_coords(drop=True).rename(tag="payoff").assign_coords(payoff=np.array(labels, dtype=object))
    return xr.concat([own.reset_coords(drop=True), totals], "payoff", data_vars="all", join="exact")


def _greeks(results: xr.Dataset) -> TextTable:
    names = [name for name in _BY_ASSET if name in results]
    results = results.transpose("payoff", "asset", ...)
    texts = np.stack([_texts(results, name).values for name in names], axis=-1)
    places = np.argwhere(((texts != "") & (texts != "0")).any(axis=-1))
    rows = [[str(results["payoff"].values[k]), str(results["asset"].values[j]), *texts[k, j]] for k, j in places]
    headings = ["trade", "asset", *(name.replace("_", " ") for name in names)]
    return TextTable(f"Risk by asset, under {results['model'].item()}", headings, rows, 2)


def _largest(results: xr.Dataset, measure: str) -> TextTable:
    """Each pair of different assets is given once."""
    values, errors = (results[name].transpose("payoff", ...) for name in (measure, f"{measure}_stderr"))
    dims, sizes = values.dims[1:], np.abs(np.nan_to_num(values.values))
    sizes = np.triu(sizes, 1) if "asset2" in dims else sizes
    labels, rows = [[axis_label(dim, each) for each in values[dim].values] for dim in dims], []
    for name, size, value, error in zip(values["payoff"].values, sizes, values.values, errors.values, strict=True):
        order = np.argsort(-size, axis=None, kind="stable")[: min(_LARGEST, np.count_nonzero(size))]
        for place in zip(*np.unravel_index(order, size.shape), strict=True):
            own = [each[k] for each, k in zip(labels, place, strict=True)]
            rows.append([str(name), *own, with_error(value[place], error[place])])
    title, heading = _IN_PART[measure]
    headings = ["trade", *(str(dim).removesuffix("2") for dim in dims), heading]
    title = f"{title}, under {results['model'].item()} (each trade's largest {_LARGEST})"
    return TextTable(title, headings, rows, len(headings) - 1)


def _each_model(results: xr.Dataset) -> list[xr.Dataset]:
    return [results.isel(model=k) for k in range(results.sizes["model"])]


def tables(results: xr.Dataset) -> list[TextTable]:
    """Whatever the results of a book hold, with standard errors."""
    results = by_trade(results)
    found = [_by_model(results, "price", "Prices")]
    if "total" in results:
        found.append(_totals(results))
    if "difference" in results and results.attrs["difference_from"] in results["model"].values:
        found += [_differences(results)] if results.sizes["model"] > 1 else []
    if "value" in results:
        found.insert(0, _by_model(results, "value", f"The {results.attrs['term']} that gives the target price"))
    if "present_value" in results:
        found += [TextTable(*table) for flows in _each_model(results) for table in flow_tables(flows, _texts)]
    risk = _with_total_rows(results) if "total" in results else results
    if any(name in risk for name in _BY_ASSET):
        found += map(_greeks, _each_model(risk))
    found += [_by_model(risk, measure, title) for measure, title in _BY_MODEL.items() if measure in risk]
    if "change" in results:
        hold = results.attrs.get("ladder_hold", results.attrs.get("hold", "model"))
        title = "Change in price" + f", with implied vols held by {hold}" * (hold != "model")
        found.append(_by_model(results, "change", title))
    found += [_largest(own, measure) for measure in _IN_PART if measure in risk for own in _each_model(risk)]
    return [table for table in found if table.rows]
