"""A market's list of assets: spots, weights, yields and quanto terms."""

import re
from dataclasses import dataclass

import numpy as np

from corrmodels import CorrModelsError, Curve, Quanto
from corrmodels.toolkit import MAX_ASSETS, Array, whole_number
from corrmodels_desk._context import prefixed
from corrmodels_desk._readers.market_files import LARGEST_PLAIN_RATE, MarketFiles
from corrmodels_desk._readers.quote_words import VOL_HEADINGS
from corrmodels_desk._readers.strikes import VOL
from corrmodels_desk._tables.header import NAME, Table, distinct_names, read_table
from corrmodels_desk._tables.numbers import Scale, fractions, in_percent, numbers, positive_numbers, says_percent

_COLUMNS = {
    "name": NAME,
    "spot": "spot > spotprice s0 > price > close last lastprice pxlast level",
    "weight": "weight > weights indexweight weighting weightage wgt wt w",
    "dividend_yield": "dividendyield > divyield divyld dvdyld yield q",
    "vol": VOL_HEADINGS,
    "foreign_rate": "foreignrate",
    "fx_vol": "fxvol > fxvolatility quantovol",
    "fx_correlation": "fxcorrelation > fxcorr quantocorrelation",
}
_SCALES = {
    "dividend_yield": Scale("a dividend yield", 1.0, LARGEST_PLAIN_RATE, 1.0),
    "foreign_rate": Scale("a rate", 1.0, LARGEST_PLAIN_RATE, 1.0),
    "vol": VOL,
    "fx_vol": VOL._replace(decimal_to=1.0, percent_above=2.0),
    "fx_correlation": Scale("a correlation", 1.0, 1.0, 5.0),
}
_QUANTO = ("foreign_rate", "fx_vol", "fx_correlation")


@dataclass(frozen=True)
class Listing:
    """One row of the assets table. ``discount`` is of its own currency, and ``payout`` discounts at its yield.

    A quanto asset that ``lacks_rate`` has yet to be given its ``discount``.
    """

    spot: float
    weight: float
    discount: Curve
    payout: Curve
    has_yield: bool
    vol: float | None
    quanto: Quanto | None
    lacks_rate: bool

    @property
    def carry(self) -> Curve:
        return self.payout / self.discount


def read_listings(files: MarketFiles) -> tuple[dict[str, Listing], str | None]:
    """Every row by name, and the name of the one that is the index."""
    sheet = files.sheet("assets")
    table = read_table(sheet, _COLUMNS, ["name", "spot", "weight"] if files.index else ["name", "spot"])
    count = max(len(table.body) - bool(files.index), 0)
    whole_number(count, f"the number of assets in {sheet.source}", low=1, high=MAX_ASSETS)
    for cell in table.unused:
        if re.search("div|yield|quanto|fx|repo|borrow|weight", cell.text.lower()) and not sheet.settings.columns:
            raise sheet.error(
                cell,
                "would not be read; remove it, or "
                f"{sheet.settings.remedy('columns.dividend_yield', cell.text)}"
                " (or whichever of our columns it is)",
            )
    files.notes += table.unread_notes
    if "dividend_yield" in table:
        for cell in table["dividend_yield"]:
            if cell.text.startswith("#"):  # a failed look-up, where an empty cell is a yield of 0
                raise sheet.error(cell, "is not a dividend yield; write 0 if there is none")
    names = distinct_names(sheet, table["name"])
    index = next((name for name in names if name.casefold() == (files.index or "").casefold()), None)
    if files.index and index is None:
        raise CorrModelsError(f"{files.source} names the index {files.index!r}, but {sheet.source} has no such row")

    spots = positive_numbers(sheet, table["spot"], "a spot")
    weights = _weights(table, np.array([name == index for name in names]), files)
    terms = {column: np.full(len(names), np.nan) for column in _SCALES}
    for column, scale in _SCALES.items():
        if column in table:
            groups = names if column == "vol" else None
            terms[column] = fractions(sheet, table[column], scale, table.heading(column), groups)
    if sheet.settings.units == "percent":
        _require_all_in_percent(table, terms)
    listings = {}
    for k, (name, row) in enumerate(zip(names, table.body, strict=True)):
        given = {column: float(values[k]) for column, values in terms.items() if not np.isnan(values[k])}
        with prefixed(f"{sheet.source}, row {row.number}"):
            quanto = _quanto(given, has_curves=files.rate is None)
        rate, dividend_yield = given.get("foreign_rate", files.rate or 0.0), given.get("dividend_yield", 0.0)
        curves = Curve.exponential(-rate), Curve.exponential(-dividend_yield)
        vol, lacks_rate = given.get("vol"), quanto is not None and "foreign_rate" not in given
        listings[name] = Listing(spots[k], weights[k], *curves, bool(dividend_yield), vol, quanto, lacks_rate)
    return listings, index


def _require_all_in_percent(table: Table, terms: dict[str, Array]) -> None:
    """The setting ``units``, made for one column, must not shrink the decimals of another."""
    given = [column for column, values in terms.items() if (np.abs(values) > 0).any()]
    for column in given if len(given) > 1 else ():
        cells, sizes = table[column], 100 * np.abs(terms[column])
        bare = ~in_percent(cells) & (sizes > 0)
        if bare.any() and sizes[bare].max() <= _SCALES[column].decimal_to and not says_percent(table.heading(column)):
            raise table.sheet.error(
                cells[bare.argmax()],
                'looks like a decimal, but units = "percent" is for every column; '
                "remove it, and put % in the headings of those in percent",
            )


def _quanto(given: dict[str, float], has_curves: bool) -> Quanto | None:
    lacking = [column for column in _QUANTO if column not in given]
    if len(lacking) == len(_QUANTO):
        return None
    if lacking := [column for column in lacking if column != "foreign_rate" or not has_curves]:
        raise CorrModelsError(f"a quanto asset needs {', '.join(_QUANTO)}, but this one has no {lacking[0]}")
    return Quanto(given["fx_vol"], given["fx_correlation"])


def _weights(table: Table, is_index: np.ndarray, files: MarketFiles) -> Array:
    sheet = table.sheet
    if "weight" not in table:
        files.notes.append(f"{sheet.source} has no column of weights, so the index weighs its members equally")
        return np.full(is_index.size, 1 / (~is_index).sum())
    weights = numbers(sheet, table["weight"], "a weight", required=False)
    for k in np.flatnonzero(~is_index & ~(weights >= 0)):
        raise sheet.error(
            table["weight"][k],
            f"is not a weight of 0 or more; if this row is the index, name it as index in {files.source}",
        )
    for k in np.flatnonzero(is_index & ~np.isin(np.nan_to_num(weights), (0, 1, 100))):
        raise sheet.error(table["weight"][k], "is a weight for the index itself; leave it empty")
    return weights
