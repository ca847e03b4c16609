"""Results back from the files that they were written to."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from corrmodels import CorrModelsError
from corrmodels.toolkit import listing
from corrmodels_desk._context import prefixed
from corrmodels_desk._results.dataset import REMARKS, RESULTS_FORMAT, results_table, totals_table
from corrmodels_desk._results.differences import DIFFERENCES
from corrmodels_desk._results.totals import TOTALS, WHOLE_BOOK
from corrmodels_desk._results.write import results_format
from corrmodels_desk._tables.text import FilePath, check_version

_NUMBERS = (
    "price",
    "value",
    "stderr",
    "spot_shift",
    "vol_shift",
    "index_vol_shift",
    "correlation_shift",
    "maturity",
    "expiry",
    "time",
    "period",
    "moneyness",
    "delta",
    *DIFFERENCES,
    "total",
    "total_stderr",
)
_LABELS = ("measure", "asset", "asset2", "expiry", "moneyness", "parameter", "bump")
_Contents = tuple[pd.DataFrame, pd.DataFrame | None, dict[str, Any]]
"""The figures, any totals, and the settings."""
_NOT_OURS = "cannot be read as results of corrmodels, which must be as they were written"


def read_results(path: FilePath, *, differences: bool = False, totals: bool = False) -> pd.DataFrame:
    """The figures in a file that ``write_results`` wrote, a row for each, with the settings in ``attrs``.

    ``differences`` adds the columns ``difference`` and ``difference_stderr``, which prices under several models have.
    A trade that failed has no figure, and its cause in ``failure``. ``totals`` gives a row for each model and tag
    (and in risk each figure) in place of the trades'.
    """
    readers = {".csv": _read_csv, ".xlsx": _read_excel, ".nc": _read_netcdf, ".json": _read_json}
    reader = readers[results_format(path)]
    try:
        table, sums, settings = reader(Path(path))
        if "format_version" not in settings:
            raise ValueError("it has no single format_version")
    except Exception as error:  # each format's library has its own errors for a file that is not ours
        raise CorrModelsError(f"{path} {_NOT_OURS}: {error}") from error
    check_version(settings["format_version"], RESULTS_FORMAT, str(path))
    with prefixed(f"{path} {_NOT_OURS}"):
        table = _checked_figures(table)
        sums = None if sums is None else _as_floats(_in_order(sums))
    if totals:
        if sums is None:
            raise CorrModelsError(f"{path} holds no totals")
        table = sums
    elif not differences:
        table = table.drop(columns=DIFFERENCES, errors="ignore")
    elif "difference" not in table:
        raise CorrModelsError(f"{path} holds no differences between models' prices")
    table.attrs = settings
    return table


def _in_order(totals: pd.DataFrame) -> pd.DataFrame:
    labels = [key for key in _LABELS if key in totals and totals[key].notna().any()]
    return totals.reindex(columns=["model", "tag", *labels, *TOTALS])


def _checked_figures(table: pd.DataFrame) -> pd.DataFrame:
    """With numbers as floats and no empty rows. Titles, totals and gaps from a later edit are refused."""
    _require_header(table)
    table = _as_floats(table.dropna(how="all").reset_index(drop=True))
    failed = table["failure"].notna() if "failure" in table else False
    for key in table.columns.intersection(["model", "payoff", "measure", "price", "value"]):
        for k in np.flatnonzero(table[key].isna() & ~(failed & np.bool_(key in _NUMBERS))):
            raise CorrModelsError(f"row {k + 1} of its figures has no {key}")
    return table[[*(key for key in table if key not in REMARKS), *(key for key in REMARKS if key in table)]]


def _as_floats(table: pd.DataFrame) -> pd.DataFrame:
    try:
        return table.astype({key: float for key in _NUMBERS if key in table}).infer_objects()
    except (TypeError, ValueError) as error:
        raise CorrModelsError(f"a figure is not a plain number ({error})") from error


def _require_header(table: pd.DataFrame) -> None:
    if "stderr" not in table:
        raise CorrModelsError(f"its first row has no column 'stderr', but {listing(str(key)[:30] for key in table)}")


def _read_json(path: Path) -> _Contents:
    document = json.loads(path.read_bytes())
    settings = {"format_version": document["format_version"], **document["settings"]}
    totals = pd.DataFrame(document["totals"]) if "totals" in document else None
    columns = list(max(document["results"], key=lambda row: "stderr" in row, default=()))  # a failed trade lacks some
    table = pd.DataFrame(document["results"])
    return table[[*columns, *(key for key in table if key not in columns)]], totals, settings


def _read_netcdf(path: Path) -> _Contents:
    results = xr.load_dataset(path, engine="netcdf4")
    return results_table(results), totals_table(results) if "total" in results else None, dict(results.attrs)


def _read_csv(path: Path) -> _Contents:
    table = pd.read_csv(path, dtype=str, keep_default_na=False, na_values=[""])
    _require_header(table)
    table = table.dropna(how="all").map(lambda text: text.removeprefix("'"), na_action="ignore")
    totals = None
    if set(TOTALS) <= set(table):
        rows = _in_order(table[table["total"].notna()])
        rows = rows.astype({"tag": object}).fillna({"tag": WHOLE_BOOK}).drop_duplicates()
        runs = [rows] if "measure" in rows else [own for _, own in rows.groupby("model", sort=False)]
        totals = pd.concat(runs, ignore_index=True)
        table = table[table["tag"].isna()].drop(columns=["tag", *TOTALS])
    end = max(k for k, key in enumerate(table) if key in ("stderr", *DIFFERENCES, *REMARKS)) + 1
    shared = {key: table[key].dropna().iloc[0] for key in table.columns[end:] if table[key].nunique() == 1}
    settings = {key: int(text) if text.isdigit() else text for key, text in shared.items()}
    return table.iloc[:, :end], totals, settings


def _read_excel(path: Path) -> _Contents:
    sheets = pd.read_excel(path, sheet_name=None, dtype=object, keep_default_na=False, na_values=[""])
    table, settings = sheets["results"], {}
    for model, key, *cells in sheets["settings"].itertuples(index=False):
        pieces = [piece for piece in cells if not pd.isna(piece)]
        if pd.isna(model):
            settings[key] = pieces[0] if len(pieces) == 1 else "".join(pieces)
    return table, sheets.get("totals"), settings
