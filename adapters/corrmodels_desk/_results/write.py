"""Results in JSON, CSV, Excel and netCDF files, each with its format version and the run's settings."""

import csv
import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from corrmodels import CorrModelsError
from corrmodels.toolkit import atomic_path, import_extra
from corrmodels_desk._results.dataset import format_of, model_settings, results_table, totals_table, with_format
from corrmodels_desk._results.totals import WHOLE_BOOK
from corrmodels_desk._tables.text import FilePath, ending

_SUFFIXES = (".csv", ".xlsx", ".nc", ".json")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
_LONG_SETTINGS = ("parameters", "notes", "warnings")
_EXCEL_CELL, _EXCEL_ROWS = 32_000, 1_048_575


def results_format(path: FilePath) -> str:
    """The file's suffix, if it is one that can be written here."""
    suffix = ending(path, _SUFFIXES)
    if suffix == ".nc":
        import_extra("netCDF4", "netcdf", "netCDF")
    return suffix


def write_results(results: xr.Dataset, path: FilePath) -> None:
    """Write prices or risk, with the run's settings, as ``.csv``, ``.xlsx``, ``.nc`` or ``.json``.

    The file appears whole or not at all, and no name in it becomes a spreadsheet formula.
    """
    suffix = results_format(path)
    if not isinstance(results, xr.Dataset) or not results.data_vars:
        raise CorrModelsError(f"results must be a Dataset, as price and risk give, not a {type(results).__name__}")
    results = with_format(results)
    with atomic_path(path) as draft:
        if suffix == ".nc":
            results.to_netcdf(draft, engine="netcdf4")
        elif suffix == ".json":
            draft.write_text(results_json(results), encoding="utf-8")
        elif suffix == ".csv":
            _write_csv(results, draft)
        else:
            _write_excel(results, draft)


def results_json(results: xr.Dataset) -> str:
    def unpacked(settings: dict[str, Any]) -> dict[str, Any]:
        lines = {key: settings[key].splitlines() for key in ("notes", "warnings") if key in settings}
        parameters = {"parameters": _finite_json(settings["parameters"])} if "parameters" in settings else {}
        return settings | lines | parameters

    def rows(table: pd.DataFrame) -> list[dict[Any, Any]]:
        return [{key: value for key, value in row.items() if not pd.isna(value)} for row in table.to_dict("records")]

    document = {
        "format_version": format_of(results),
        "results": rows(results_table(results)),
        **({"totals": rows(totals_table(results))} if "total" in results else {}),
        "settings": unpacked({key: value for key, value in results.attrs.items() if key != "format_version"}),
        "models": {name: unpacked(settings) for name, settings in model_settings(results).items()},
    }
    return json.dumps(document, allow_nan=False, default=lambda value: np.asarray(value).tolist()) + "\n"


def _finite_json(text: str) -> Any:
    return json.loads(text, parse_constant=str)


def _write_csv(results: xr.Dataset, path: Path) -> None:
    """The short settings follow the figures on every row, so that any CSV reader takes the file as it is."""
    table = results_table(results)
    if "total" in results:
        table = _with_totals(table, totals_table(results))
    if models := model_settings(results):
        table = table.join(pd.DataFrame.from_dict(models, orient="index"), on="model")
    table = table.assign(**{key: value for key, value in results.attrs.items() if np.ndim(value) == 0})
    write_table(table.drop(columns=list(_LONG_SETTINGS), errors="ignore"), path, format_of(results))


def _with_totals(table: pd.DataFrame, totals: pd.DataFrame) -> pd.DataFrame:
    """The book's total is beside every row, and each tag has a row with no price, so that prices still add up.

    In risk every total has its own row, with no value.
    """
    is_whole = totals["tag"] == WHOLE_BOOK
    if "model" not in table:
        table = table.assign(model=totals["model"][0])[["model", *table]]
    if "measure" in totals:
        return pd.concat([table, totals], ignore_index=True)
    table = table.merge(totals[is_whole].assign(tag=None), "left", on="model")
    return table if is_whole.all() else pd.concat([table, totals[~is_whole]], ignore_index=True)


def write_table(table: pd.DataFrame, path: Path, version: int = 1) -> None:
    """As CSV, with an apostrophe before any text that a spreadsheet would take for a formula."""
    guarded = table.map(lambda x: f"'{x}" if isinstance(x, str) and x.lstrip(" ").startswith(_FORMULA_STARTS) else x)
    with atomic_path(path) as draft:
        guarded.assign(format_version=version).to_csv(
            draft, index=False, quoting=csv.QUOTE_NONNUMERIC, encoding="utf-8-sig"
        )


def _write_excel(results: xr.Dataset, path: Path) -> None:
    import openpyxl
    from openpyxl.styles import Font

    table = results_table(results)
    if len(table) > _EXCEL_ROWS:
        raise CorrModelsError(f"{len(table):,} rows are more than Excel holds; write .nc or .csv")
    owners = {"": results.attrs} | model_settings(results)
    settings = [[model, key, *_pieces(value)] for model, entries in owners.items() for key, value in entries.items()]
    book = openpyxl.Workbook()
    book.remove(book.active)
    figures = {"results": table} | ({"totals": totals_table(results)} if "total" in results else {})
    sheets = {
        **{title: [list(each), *each.itertuples(index=False)] for title, each in figures.items()},
        "settings": [["model", "setting", "value"], *settings],
    }
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for number, row in enumerate(rows, start=1):
            for column, value in enumerate(row, start=1):
                if isinstance(value, str):
                    sheet.cell(number, column, re.sub(r"[\x00-\x08\x0b-\x1f]", "\ufffd", value)).data_type = "s"
                elif not pd.isna(value):
                    sheet.cell(number, column, value)
        for cell in sheet[1]:
            cell.font = Font(bold=True)
            sheet.column_dimensions[cell.column_letter].width = 24
    book.save(path)


def _pieces(value: Any) -> list[Any]:
    """A setting in as many cells as it needs. A seed too long for Excel's 15 digits stays text."""
    if isinstance(value, int | float | np.number) and abs(float(value)) < 1e15:
        return [value]
    text = str(value)
    return [text[k : k + _EXCEL_CELL] for k in range(0, len(text), _EXCEL_CELL)]
