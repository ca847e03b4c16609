"""Several models' results as one Dataset, and any results as one table."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from corrmodels_desk._results.differences import DIFFERENCES
from corrmodels_desk._results.totals import TOTALS, totals_apart

RESULTS_FORMAT = 2
NET = "(net)"
"""Stands for a trade's name where the book is one position."""
REMARKS = ["tags", "note", "failure"]
_OF_A_MODEL = ("process", "scheme", "scheme_chosen_by", "dt", "n_steps", "n_paths", "parameters", "warnings")
_WITH_PLAIN_STDERR = ("price", "value", "implied_vol", "model_vol", "correlation")


def side_by_side(results: Mapping[str, xr.Dataset], notes: Sequence[str]) -> xr.Dataset:
    """Along ``model``. Settings that can differ between models become coordinates."""
    combined = xr.concat(
        [result.drop_vars("bump", errors="ignore") for result in results.values()],
        "model",
        data_vars="all",
        coords="minimal",
        compat="no_conflicts" if any("date" in result.coords for result in results.values()) else "override",
        join="outer",
    )
    if "parameter" in combined.dims:
        bumps = [result["bump"].reindex_like(combined, fill_value="").values for result in results.values()]
        combined.coords["bump"] = ("model", "parameter"), np.array(bumps, dtype=str)
    settings = pd.DataFrame([result.attrs for result in results.values()], dtype=object)
    own = [key for key in settings if key in _OF_A_MODEL or settings[key].astype(str).nunique() > 1]
    coords = {key: ("model", np.array([result.attrs.get(key, "") for result in results.values()])) for key in own}
    shared = {key: settings[key][0] for key in settings if key not in own}
    combined.attrs = shared | {"format_version": 1, "notes": "\n".join(notes)}
    return combined.assign_coords({"model": list(results), **coords})


def format_of(results: xr.Dataset) -> int:
    """The earliest that holds them, so that results with no totals or remarks open in every release."""
    return RESULTS_FORMAT if any(key in results.variables for key in (*REMARKS, *TOTALS)) else 1


def with_every_trade(result: xr.Dataset, names: Sequence[str], worthless: Collection[str]) -> xr.Dataset:
    """A row for each of ``names``. Where ``result`` has none it is NaN, or 0 for those that are ``worthless``."""
    if result["payoff"].values.tolist() == list(names):
        return result
    whole = result.reindex(payoff=np.array(names, dtype=object))
    kept = ~whole["payoff"].isin(list(worthless))
    by_trade = {key: values for key, values in whole.data_vars.items() if "payoff" in values.dims}
    zeros = {key: abs(0 * result[key].isel(payoff=0, drop=True)) for key in by_trade}  # NaN where no figure is
    return whole.assign({key: values.where(kept, zeros[key]) for key, values in by_trade.items()})


def with_remarks(
    results: xr.Dataset, tags: Mapping[str, str], notes: Mapping[str, str], failures: Sequence[Mapping[str, str]]
) -> xr.Dataset:
    """With each of ``REMARKS`` that any trade has, as a coordinate. ``failures`` are by model."""
    names = results["payoff"].values.tolist()

    def texts(given: Mapping[str, str]) -> np.ndarray:
        return np.array([given.get(name, "") for name in names], dtype=object)

    remarks = {
        "tags": (("payoff",), texts(tags)),
        "note": (("payoff",), texts(notes)),
        "failure": (("model", "payoff"), np.stack(list(map(texts, failures)))),
    }
    return with_format(results.assign_coords({key: each for key, each in remarks.items() if any(each[1].flat)}))


def with_format(results: xr.Dataset) -> xr.Dataset:
    return results.assign_attrs(format_version=format_of(results))


def failures(results: xr.Dataset) -> list[str]:
    """A line for each cause, which names its models unless it holds under all."""
    if "failure" not in results.coords:
        return []
    lines = []
    for causes in results["failure"].transpose("payoff", "model").values:
        for cause in filter(None, dict.fromkeys(causes)):
            models = [repr(str(name)) for name in results["model"].values[causes == cause]]
            under = f"under the model{'s' * (len(models) > 1)} {', '.join(models)}: "
            lines.append(under * (len(models) < len(causes)) + cause)
    return lines


def model_settings(results: xr.Dataset) -> dict[str, dict[str, Any]]:
    """Each model's own settings."""
    if "model" not in results.dims:
        return {}
    keys = [str(key) for key, coord in results.coords.items() if coord.dims == ("model",) and key != "model"]
    columns = {key: results[key].values.tolist() for key in keys}
    return {str(name): {key: columns[key][k] for key in keys} for k, name in enumerate(results["model"].values)}


def error_name(results: xr.Dataset, measure: str) -> str | None:
    """The variable that holds a measure's standard error."""
    names = [f"{measure}_stderr", *(["stderr"] if measure in _WITH_PLAIN_STDERR else [])]
    return next((name for name in names if name in results), None)


def measures(results: xr.Dataset) -> list[str]:
    return [str(name) for name in results.data_vars if not str(name).endswith("stderr")]


def by_trade(results: xr.Dataset) -> xr.Dataset:
    """A netted book's figures as those of a trade named ``NET``, beside any trades that failed or have a ladder."""
    if "payoff" not in results.dims or "price" not in results or "payoff" in results["price"].dims:
        return results
    netted = [name for name, each in results.data_vars.items() if not {"payoff", "tag"} & set(each.dims)]
    if "change" not in results:
        failed = (results["failure"] != "").any("model").values if "failure" in results.coords else False
        results = results.isel(payoff=np.flatnonzero(failed))
    labels = np.array([NET, *(name for name in results["payoff"].values if name != NET)], dtype=object)
    results = results.reindex(payoff=labels, fill_value=dict.fromkeys(REMARKS, ""))
    results = results.drop_vars([key for key in REMARKS if key in results.coords and not any(results[key].values.flat)])
    is_net = results["payoff"] == NET
    return results.assign({name: results[name].where(is_net).transpose("model", "payoff", ...) for name in netted})


def totals_table(results: xr.Dataset) -> pd.DataFrame:
    """A row for each model and tag, and in risk for each figure."""
    totals = totals_apart(results)[1]
    totals = totals if "model" in totals.dims else totals.expand_dims("model")
    lacks = totals["total_lacks"].to_series()
    table = results_table(totals.drop_vars("total_lacks").rename(tag="payoff"))
    table = table.rename(columns={"payoff": "tag", "price": "total", "value": "total", "stderr": "total_stderr"})
    return table.join(lacks.where(lacks != ""), on=["model", "tag"])


def results_table(results: xr.Dataset) -> pd.DataFrame:
    """A row for each figure: its labels, then ``price``, or ``measure`` and ``value``, and ``stderr``.

    A price's difference between models follows on its row, and then any remarks. A failed trade has no figure.
    """
    results = by_trade(totals_apart(results)[0])
    compares = set(results.data_vars) == {"price", "stderr", *DIFFERENCES}
    beside = [*(DIFFERENCES if compares else []), *(key for key in REMARKS if key in results.coords)]
    shown = [measure for measure in measures(results) if measure not in beside]
    frames = []
    for measure in shown:
        values, error = results[measure], error_name(results, measure)
        places = np.indices(values.shape).reshape(values.ndim, values.size)
        labels = {str(dim): results[dim].values[k] for dim, k in zip(values.dims, places, strict=True)}
        for key in ["bump"] * ("bump" in values.coords) + beside:
            if set(results[key].dims) <= set(values.dims):
                labels[key] = results[key].variable.set_dims(values.sizes).values.ravel()
        if "date" in values.coords:
            labels["date"] = np.datetime_as_string(values["date"].values, "D")[places[values.get_axis_num("time")]]
        errors = results[error].transpose(*values.dims).values.ravel() if error else np.nan
        frames.append(pd.DataFrame(labels | {"measure": measure, "value": values.values.ravel(), "stderr": errors}))
    table = pd.concat(frames, ignore_index=True)
    for key in table.columns.intersection(REMARKS):
        table[key] = table[key].where(table[key] != "")
    failed = table["failure"].notna() & (table["measure"] == shown[0]) if "failure" in table else False
    table = table[table["value"].notna() | failed].reset_index(drop=True)
    first = [key for key in ("model", "payoff", "measure") if key in table]
    last = ["value", "stderr", *(key for key in beside if key in table)]
    table = table[[*first, *(key for key in table if key not in first + last), *last]]
    if shown == ["price"]:
        return table.drop(columns="measure").rename(columns={"value": "price"})
    return table


def with_ladder(risk: xr.Dataset, ladder: xr.Dataset) -> xr.Dataset:
    """A book's risk with the changes of its ladder, whose paths and seed may be its own."""
    changes = ladder[["change", "change_stderr"]].reset_coords(drop=True)
    said = zip(risk["warnings"].values, ladder["warnings"].values, strict=True)
    warnings = ["\n".join(dict.fromkeys("\n".join(both).strip().splitlines())) for both in said]
    combined = risk.assign(changes).assign_attrs(ladder_seed=ladder.attrs["seed"], ladder_hold=ladder.attrs["hold"])
    if "failure" in ladder.coords:
        own = risk["failure"].values if "failure" in risk.coords else ""
        causes = np.where(own != "", own, ladder["failure"].values)
        combined = with_format(combined.assign_coords(failure=(ladder["failure"].dims, causes)))
    return combined.assign_coords(warnings=("model", warnings), ladder_n_paths=("model", ladder["n_paths"].values))
