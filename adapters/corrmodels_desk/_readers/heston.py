"""A market's Heston variances."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from corrmodels import CorrModelsError, Heston
from corrmodels.toolkit import number, warn
from corrmodels_desk._context import prefixed
from corrmodels_desk._readers.market_files import MarketFiles
from corrmodels_desk._tables.header import NAME, distinct_names, find_table, missing_header, names
from corrmodels_desk._tables.numbers import numbers

_PARAMETERS = {
    "v0": "v0 initialvariance",
    "kappa": "kappa meanreversion",
    "theta": "theta longrunvariance",
    "sigma": "sigma xi volofvol volofvariance",
    "rho": "rho",
}
_COLUMNS = {"name": NAME, **_PARAMETERS, "mixing": "mixing mixingfactor mixingweight", "leverage": "leverage"}


def read_variances(files: MarketFiles, known: list[str], sources: dict[str, str]) -> dict[str, dict[str, Any]]:
    """By name, the fields of its asset. A name with a ``leverage`` joins the ``sources`` of vols."""
    sheet, required = files.sheet("heston"), ["name", *_PARAMETERS]
    if (table := find_table(sheet, _COLUMNS, required)) is None:  # a folder may hold another table of this name
        warn(f"{missing_header(sheet, _COLUMNS, required)}; it was not read")
        return {}
    files.notes += table.unread_notes
    distinct_names(sheet, table["name"])
    columns = {
        column: numbers(sheet, table[column], f"a value of {column}", required=column in _PARAMETERS)
        for column in _COLUMNS
        if column != "name" and column in table
    }
    changed = {}
    for k, (name, row) in enumerate(zip(names(sheet, table["name"], known), table.body, strict=True)):
        given = {column: float(values[k]) for column, values in columns.items() if not np.isnan(values[k])}
        with prefixed(f"{sheet.source}, row {row.number}"):
            if "leverage" in given and sources.setdefault(name, "heston") != "heston":
                raise CorrModelsError(
                    f"a leverage sets the vols of {name}, which has some in {sources[name]}; keep one"
                )
            changed[name] = _fields(given)
    return changed


def _fields(given: Mapping[str, float]) -> dict[str, Any]:
    heston = Heston(*(given[column] for column in _PARAMETERS))
    mixing = number(given.get("mixing", 1.0), "mixing", low=0, high=1)
    if not mixing and "leverage" not in given:
        return {}
    return {"heston": dataclasses.replace(heston, sigma=mixing * heston.sigma), "leverage": given.get("leverage")}
