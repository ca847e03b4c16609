"""Bars whose fields are single letters, as in ``t,o,h,l,c,v``."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from corrmodels_desk._readers.closes.vocabulary import LETTERS, among, is_gap
from corrmodels_desk._tables.dates import is_date
from corrmodels_desk._tables.header import MAX_TITLE_ROWS, NAME
from corrmodels_desk._tables.numbers import is_number, numbers
from corrmodels_desk._tables.sheet import Row, Sheet

_SAMPLE = 50
_WIDEST_USUAL_BAR = 1.15


def spelt_out(sheet: Sheet) -> Sheet:
    """With words for the letters of its header, unless they are tickers."""
    for position, row in enumerate(sheet.rows[:MAX_TITLE_ROWS]):
        if any(is_number(text) or is_date(text) for text in row.texts):
            continue
        below = sheet.rows[position + 1 : position + 1 + _SAMPLE]
        if below and {"c", "C"} & set(row.texts) and _heads_bars(sheet, row, below):
            texts = [_word(sheet, text, below[0].cell(k).text) for k, text in enumerate(row.texts)]
            rows = [each._replace(texts=texts) if each.texts == row.texts else each for each in sheet.rows]
            return replace(sheet, rows=rows)
    return sheet


def _word(sheet: Sheet, heading: str, first: str) -> str:
    """Polygon has ``t`` for the time and ``T`` for the ticker. A heading that the settings name stays."""
    if heading.lower() in map(str.lower, sheet.settings.columns.values()):
        return heading
    if heading.lower() == "t":
        return "timestamp" if is_date(first) else "ticker"
    return LETTERS.get(heading.lower(), heading)


def _heads_bars(sheet: Sheet, row: Row, below: Sequence[Row]) -> bool:
    """Beside a column of names, letters are fields. Otherwise the closes must lie between the lows and the highs."""
    for k in (k for k in row.filled if row.texts[k] == "T" or among(row.texts[k], NAME)):
        texts = [text for each in below if not is_gap(text := each.cell(k).text)]
        if texts and not any(is_number(text) or is_date(text) for text in texts):
            return True
    places = {text.lower(): k for k, text in enumerate(row.texts)}
    if not set("ohlc") <= places.keys():
        return False
    bars = [each.cells(places[letter] for letter in "lch") for each in below]
    cells = [cell for bar in bars if all(is_number(cell.text) for cell in bar) for cell in bar]
    low, close, high = numbers(sheet, cells, "a price").reshape(-1, 3).T
    if not cells or not ((low <= close) & (close <= high)).all():
        return False
    return "c" in row.texts or bool(np.median(high - _WIDEST_USUAL_BAR * low) < 0)
