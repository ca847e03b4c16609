"""Results back from the files that they were written to."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from corrmodels._checks import listing
from corrmodels._errors import CorrModelsError
from corrmodels_desk._context import prefixed
from corrmodels_desk._results.dataset import RESULTS_FORMAT, results_table
from corrmodels_desk._results.write import results_format
from corrmodels_desk._tables.text import FilePath, check_version

_NUMBERS = (
    "price",
    "value",
    "stderr",
    "spot_shift",
    "vol_shift",
    "correlation_shift",
    "maturity",
    "moneyness",
    "delta",
)
_NOT_OURS = "cannot be read as results of corrmodels, which must be as they were written"


def read_results(path: FilePath) -> pd.DataFrame:
    """The figures in a file that ``write_results`` wrote, a row for each, with the settings in ``attrs``."""
    readers = {".csv": _read_csv, ".xlsx": _read_excel, ".nc": _read_netcdf, ".json": _read_json}
    reader = readers[results_format(path)]
    try:
        table, settings = reader(Path(path))
        if "format_version" not in settings:
            raise ValueError("it has no single format_version")
    except Exception as error:  # each format's library has its own errors for a file that is not ours
        raise CorrModelsError(f"{path} {_NOT_OURS}: {error}") from error
    check_version(settings["format_version"], RESULTS_FORMAT, str(path))
    with prefixed(f"{path} {_NOT_OURS}"):
        table = _checked_figures(table)
    table.attrs = settings
    return table


def _checked_figures(table: pd.DataFrame) -> pd.DataFrame:
    """With numbers as floats and no empty rows. Titles, totals and gaps from a later edit are refused."""
    _require_header(table)
    table = table.dropna(how="all").reset_index(drop=True)
    try:
        table = table.astype({key: float for key in _NUMBERS if key in table}).infer_objects()
    except (TypeError, ValueError) as error:
        raise CorrModelsError(f"a figure is not a plain number ({error})") from error
    for key in table.columns.intersection(["model", "payoff", "measure", "price", "value"]):
        for k in np.flatnonzero(table[key].isna()):
            raise CorrModelsError(f"row {k + 1} of its figures has no {key}")
    return table


def _require_header(table: pd.DataFrame) -> None:
    if "stderr" not in table:
        raise CorrModelsError(f"its first row has no column 'stderr', but {listing(str(key)[:30] for key in table)}")


def _read_json(path: Path) -> tuple[pd.DataFrame, dict[str, Any]]:
    document = json.loads(path.read_bytes())
    return pd.DataFrame(document["results"]), {"format_version": document["format_version"], **document["settings"]}


def _read_netcdf(path: Path) -> tuple[pd.DataFrame, dict[str, Any]]:
    results = xr.load_dataset(path, engine="netcdf4")
    return results_table(results), dict(results.attrs)


def _read_csv(path: Path) -> tuple[pd.DataFrame, dict[str, Any]]:
    table = pd.read_csv(path, dtype=str, keep_default_na=False, na_values=[""])
    _require_header(table)
    table = table.dropna(how="all").map(lambda text: text.removeprefix("'"), na_action="ignore")
    end = list(table).index("stderr") + 1
    shared = {key: table[key].dropna().iloc[0] for key in table.columns[end:] if table[key].nunique() == 1}
    settings = {key: int(text) if text.isdigit() else text for key, text in shared.items()}
    return table.iloc[:, :end], settings


def _read_excel(path: Path) -> tuple[pd.DataFrame, dict[str, Any]]:
    sheets = pd.read_excel(path, sheet_name=None, dtype=object, keep_default_na=False, na_values=[""])
    table, settings = sheets["results"], {}
    for model, key, *cells in sheets["settings"].itertuples(index=False):
        pieces = [piece for piece in cells if not pd.isna(piece)]
        if pd.isna(model):
            settings[key] = pieces[0] if len(pieces) == 1 else "".join(pieces)
    return table, settings
