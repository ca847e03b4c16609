"""Correlation matrices: whole or as a triangle, labelled or not."""

from typing import Any

import numpy as np
import pandas as pd

from corrmodels import CorrModelsError
from corrmodels.toolkit import MAX_ASSETS, checked_correlation, listing
from corrmodels_desk._tables.header import MAX_TITLE_ROWS, distinct_names
from corrmodels_desk._tables.load import load_sheet
from corrmodels_desk._tables.numbers import hundredths, in_percent, is_missing, is_number, numbers
from corrmodels_desk._tables.settings import Settings
from corrmodels_desk._tables.sheet import Cell, Row, Sheet
from corrmodels_desk._tables.text import FilePath

CORRELATION_TITLES = ("correlation", "correlations", "correlationmatrix", "corr", "correl")


def read_correlation(path: FilePath, *, check: bool = True, **settings: Any) -> pd.DataFrame:
    """A correlation matrix from a CSV, TSV or Excel file: whole or a triangle, labelled or not.

    A matrix that is not valid is refused with the cause. ``check=False`` returns it as it stands, for
    ``corrmodels.nearest_correlation`` to mend. ``settings`` are those of ``read_vols``.
    """
    sheet = load_sheet(path, Settings.checked(settings, "read_correlation"), CORRELATION_TITLES)
    matrix = correlation_matrix(sheet)
    if check:
        require_valid(matrix, sheet, "read it with check=False to pass it there")
    return matrix


def require_valid(matrix: pd.DataFrame, sheet: Sheet, remedy: str) -> None:
    try:
        checked_correlation(matrix, "the matrix")
    except CorrModelsError as error:
        raise CorrModelsError(f"{sheet.source}: {error}: {remedy}") from error


def among(matrix: pd.DataFrame, names: list[str], notes: list[str]) -> pd.DataFrame:
    """The rows and columns of ``names``, whatever their letter case. Without labels, the order is theirs."""
    if isinstance(matrix.index, pd.RangeIndex):
        if len(matrix) != len(names):
            raise CorrModelsError(f"the matrix has {len(matrix)} rows and no labels, but there are {len(names)} assets")
        notes.append("the correlation matrix has no labels, so its rows were taken in the order of the assets")
        return pd.DataFrame(matrix.to_numpy(), index=names, columns=names)
    place = {label.casefold(): k for k, label in enumerate(matrix.index)}
    if lacking := [name for name in names if name.casefold() not in place]:
        raise CorrModelsError(f"the matrix has no row for {listing(lacking)}; it names {listing(matrix.index)}")
    order = [place[name.casefold()] for name in names]
    return pd.DataFrame(matrix.to_numpy()[np.ix_(order, order)], index=names, columns=names)


def correlation_matrix(sheet: Sheet) -> pd.DataFrame:
    """The whole matrix as decimals, with its columns in the order of its rows."""
    top, side, body, first = _layout(sheet)
    size = len(body)
    if size > MAX_ASSETS:
        raise CorrModelsError(f"{sheet.source} has {size:,} rows, above the limit of {MAX_ASSETS:,} assets")
    for row in body:
        if len(row.texts) > first + size:
            raise sheet.error(row.cell(len(row.texts) - 1), f"lies outside a square matrix of {size} rows")
    labels = distinct_names(sheet, side or top) if side or top else None
    columns = list(range(first, first + size))
    if top and side:
        place = {cell.text.casefold(): column for cell, column in zip(top, columns, strict=True)}
        for cell in side:
            if cell.text.casefold() not in place:
                raise sheet.error(cell, f"heads a row but no column; the columns are {listing(c.text for c in top)}")
        columns = [place[cell.text.casefold()] for cell in side]
    cells = [cell for row in body for cell in row.cells(columns)]
    values = numbers(sheet, cells, "a correlation", required=False)
    bare, diagonal = ~in_percent(cells), values[:: size + 1]
    if sheet.settings.units is None and np.isnan(diagonal).all():
        for k in np.flatnonzero(bare & (np.abs(values) > 2)):
            raise sheet.error(cells[k], f"could be in percent; {sheet.settings.remedy('units')}")
    if (sheet.settings.units or ("percent" if (diagonal == 100).all() else "decimal")) == "percent":
        values[bare] = hundredths(values[bare])

    matrix = values.reshape(size, size)
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    if labels and np.isnan(diagonal).all():
        np.fill_diagonal(matrix, 1.0)
    for k in np.flatnonzero(np.isnan(matrix)):
        raise sheet.error(cells[k], f"stands where a correlation must be, in a matrix of {size} rows")
    if labels == [str(k) for k in range(size)]:  # pandas numbers the rows of a matrix that has no labels
        labels = None
    return pd.DataFrame(matrix, index=labels, columns=labels)


def _layout(sheet: Sheet) -> tuple[list[Cell], list[Cell], list[Row], int]:
    """The labels on top and at the side, the rows of the matrix, and its first column."""
    rows = sheet.rows
    left = min(row.filled[0] for row in rows[len(rows) // 2 :]) if len(rows) > 1 else rows[0].filled[0]
    for k, row in enumerate(rows[:MAX_TITLE_ROWS]):
        body = rows[k + 1 :]
        side, top = [below.cell(left) for below in body], row.cells(row.filled[-len(body) :])
        same = {cell.text.casefold() for cell in top} == {cell.text.casefold() for cell in side}
        if body and same and len(top) == len(body) and _could_be_labels([cell.text for cell in top]):
            return top, side, body, left + 1

    start = next((k for k, row in enumerate(rows[:MAX_TITLE_ROWS]) if _holds_entries(row)), None)
    if start is None:
        raise CorrModelsError(f"{sheet.source} holds no matrix of numbers")
    body, left = rows[start:], rows[start].filled[0]
    labelled = not is_number(body[0].texts[left])
    side = [row.cell(left) for row in body] if labelled else []
    above = rows[start - 1] if start else Row(0, [])
    if len(above.filled) > 2 and len(above.filled) - len(body) not in (0, labelled):
        raise CorrModelsError(
            f"{sheet.source} has {len(above.filled) - bool(labelled and above.cell(left).text)} names in row "
            f"{above.number}, but {len(body)} rows under them; a correlation matrix is square"
        )
    top = above.cells(above.filled[-len(body) :]) if len(above.filled) >= len(body) > 1 else []
    return top, side, body, left + labelled


def _could_be_labels(texts: list[str]) -> bool:
    """Names, numeric tickers or row numbers; the first row of a matrix also equals its first column."""
    counted = len(texts) > 1 and any(texts == [str(k + first) for k in range(len(texts))] for first in (0, 1))
    tickers = all(text.isdigit() and len(text) > 2 and text != "100" for text in filter(is_number, texts))
    return counted or tickers


def _is_one(text: str) -> bool:
    return is_number(text) and text.rstrip("% ").replace(",", ".").rstrip("0").rstrip(".") in ("1", "100")


def _holds_entries(row: Row) -> bool:
    """Numbers after any label, and not a header of numeric tickers: those are whole, and none is 1 or 100."""
    texts = [row.texts[k] for k in row.filled if not is_missing(row.texts[k])]
    entries = texts if texts and is_number(texts[0]) else texts[1:]
    if not any(map(is_number, entries)) or entries[:2] == ["0", "1"]:
        return False
    return any(_is_one(text) or not text.isdigit() for text in entries if is_number(text))
