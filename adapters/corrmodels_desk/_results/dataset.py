"""Several models' results as one Dataset, and any results as one table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

RESULTS_FORMAT = 1
_OF_A_MODEL = ("process", "scheme", "scheme_chosen_by", "dt", "n_steps", "n_paths", "parameters", "warnings")
_WITH_PLAIN_STDERR = ("price", "implied_vol", "model_vol", "correlation")


def side_by_side(results: Mapping[str, xr.Dataset], notes: Sequence[str]) -> xr.Dataset:
    """Along ``model``. Settings that can differ between models become coordinates."""
    combined = xr.concat(
        [result.drop_vars("bump", errors="ignore") for result in results.values()],
        "model",
        data_vars="all",
        coords="minimal",
        compat="override",
        join="outer",
    )
    if "parameter" in combined.dims:
        bumps = [result["bump"].reindex_like(combined, fill_value="").values for result in results.values()]
        combined.coords["bump"] = ("model", "parameter"), np.array(bumps, dtype=str)
    settings = pd.DataFrame([result.attrs for result in results.values()], dtype=object)
    own = [key for key in settings if key in _OF_A_MODEL or settings[key].astype(str).nunique() > 1]
    coords = {key: ("model", np.array([result.attrs.get(key, "") for result in results.values()])) for key in own}
    shared = {key: settings[key][0] for key in settings if key not in own}
    combined.attrs = shared | {"format_version": RESULTS_FORMAT, "notes": "\n".join(notes)}
    return combined.assign_coords({"model": list(results), **coords})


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


def results_table(results: xr.Dataset) -> pd.DataFrame:
    """A row for each figure: its labels, then ``price``, or ``measure`` and ``value``, and ``stderr``."""
    frames = []
    for measure in measures(results):
        values, error = results[measure], error_name(results, measure)
        places = np.indices(values.shape).reshape(values.ndim, values.size)
        labels = {str(dim): results[dim].values[k] for dim, k in zip(values.dims, places, strict=True)}
        if "bump" in values.coords:
            labels["bump"] = values["bump"].broadcast_like(values).transpose(*values.dims).values.ravel()
        errors = results[error].transpose(*values.dims).values.ravel() if error else np.nan
        frames.append(pd.DataFrame(labels | {"measure": measure, "value": values.values.ravel(), "stderr": errors}))
    table = pd.concat(frames, ignore_index=True).dropna(subset="value").reset_index(drop=True)
    first, last = [key for key in ("model", "payoff", "measure") if key in table], ["value", "stderr"]
    table = table[[*first, *(key for key in table if key not in first + last), *last]]
    if measures(results) == ["price"]:
        return table.drop(columns="measure").rename(columns={"value": "price"})
    return table


def with_ladder(risk: xr.Dataset, ladder: xr.Dataset) -> xr.Dataset:
    """A book's risk with the changes of its ladder, whose paths and seed may be its own."""
    changes = ladder[["change", "change_stderr"]].reset_coords(drop=True)
    said = zip(risk["warnings"].values, ladder["warnings"].values, strict=True)
    warnings = ["\n".join(dict.fromkeys("\n".join(both).strip().splitlines())) for both in said]
    combined = risk.assign(changes).assign_attrs(ladder_seed=ladder.attrs["seed"])
    return combined.assign_coords(warnings=("model", warnings), ladder_n_paths=("model", ladder["n_paths"].values))
