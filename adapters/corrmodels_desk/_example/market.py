"""An illustrative market on the DAX's members.

The weights are those of 4 October 2010, from Ahdida and Alfonsi, *A Mean-Reverting SDE on Correlation
Matrices*. Everything else is made up here by formula, and is not market data.
"""

import functools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from corrmodels import Market
from corrmodels.toolkit import Array
from corrmodels_desk._readers.market import read_market

_WEIGHTS_BY_SECTOR = {
    "industry": {"SIEMENS": 9.91, "DPOST": 2.05, "MAN": 1.47, "LUFTHANSA": 1.16},
    "materials": {"BASF": 8.03, "LINDE": 3.06, "THYSSENKRUPP": 1.52, "KPLUSS": 1.17, "HEIDELBERGCEMENT": 0.94},
    "health": {"BAYER": 7.97, "FRESENIUSMC": 1.63, "FRESENIUS": 0.9, "MERCK": 0.74},
    "utilities": {"EON": 7.67, "DTELEKOM": 5.6, "RWE": 3.86},
    "cars": {"DAIMLER": 7.35, "BMW": 2.92, "VW": 2.26},
    "finance": {"ALLIANZ": 6.97, "DBANK": 5.06, "MUNICHRE": 3.23, "DBOERSE": 1.65, "COMMERZBANK": 0.84},
    "technology": {"SAP": 6.01, "INFINEON": 1.02},
    "consumer": {"ADIDAS": 1.76, "HENKEL": 1.29, "METRO": 1.12, "BEIERSDORF": 0.86},
}
_SECTOR_VOLS = (0.29, 0.28, 0.23, 0.22, 0.33, 0.31, 0.26, 0.24)
_INDEX, _INDEX_LEVEL, _RATE, _YIELD = "DAX", 6000.0, 0.02, 0.01
_DAYS = (30, 91, 365, 730, 1825)
_LEVELS = np.array([0.3, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 1, 1.05, 1.1, 1.15, 1.2, 1.3, 1.5, 2])

_NOTE = "illustrative market: the DAX's weights of 2010; all else is generated"
_TERMS = f"""\
# An {_NOTE}.
# The weights come from Ahdida and Alfonsi, "A Mean-Reverting SDE on Correlation Matrices".
format_version = 1
date = 2010-10-04
rate = {_RATE}
index = "{_INDEX}"
"""


@functools.cache
def example_market() -> Market:
    """An illustrative market: the DAX's 30 weights of 2010, with generated vols and correlations."""
    with tempfile.TemporaryDirectory() as folder:
        for name, text in example_files().items():
            (Path(folder) / name).write_text(text, encoding="utf-8")
        return read_market(folder).replace(notes=[_NOTE])


def example_files() -> dict[str, str]:
    """The text of each file in the example's folder."""
    members = [(k, *entry) for k, group in enumerate(_WEIGHTS_BY_SECTOR.values()) for entry in group.items()]
    sectors, names, weights = (np.array(column) for column in zip(*members, strict=True))
    rank = np.arange(names.size)
    spots = 20.0 + 37 * rank % 90
    vols = np.array(_SECTOR_VOLS)[sectors] + 0.01 * (rank % 5 - 2)

    loadings = 0.62 + 0.8 * (vols - 0.2)
    correlation = np.outer(loadings, loadings) + 0.12 * np.equal.outer(sectors, sectors)
    np.fill_diagonal(correlation, 1.0)

    # The index's local vol is that of a basket whose correlation rises from 0.33 to 0.77 as it falls.
    shares = weights / weights.sum() * vols
    rho = 0.55 + 0.22 * _downside(width=0.25)
    index_vol = np.sqrt(rho * shares.sum() ** 2 + (1 - rho) * (shares**2).sum())
    skew = 1 + 0.3 * _downside(width=0.45)
    surfaces = [
        *zip(names, spots, np.multiply.outer(vols, skew), strict=True),
        (_INDEX, _INDEX_LEVEL, index_vol * skew),
    ]
    local_vols = [
        (name, days, round(spot * level, 4), round(vol, 4))
        for name, spot, table in surfaces
        for days, row in zip(_DAYS, table, strict=True)
        for level, vol in zip(_LEVELS, row, strict=True)
    ]
    assets = {"spot": [*spots, _INDEX_LEVEL], "weight": [*weights, np.nan], "dividend_yield": _YIELD}
    tables = {
        "assets.csv": pd.DataFrame(assets, index=[*names, _INDEX]),
        "local_vols.csv": pd.DataFrame(local_vols, columns=["name", "days", "level", "local_vol"]).set_index("name"),
        "correlation.csv": pd.DataFrame(correlation.round(3), index=names, columns=names),
    }
    texts = {name: table.to_csv(index_label="name", lineterminator="\n") for name, table in tables.items()}
    return {"market.toml": _TERMS} | texts


def _downside(width: float) -> Array:
    """By time and level: from 1 far below the spot to -1 far above it, more gently at later times."""
    widths = width * (np.array(_DAYS)[:, None] / 365) ** 0.3
    return -np.tanh(np.log(_LEVELS) / widths)
