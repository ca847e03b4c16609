"""What every layout yields, and the choice among a name's fields."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from corrmodels.toolkit import Array, listing
from corrmodels_desk._readers.closes.vocabulary import ADJUSTED, CLOSE, FOR_SPLITS, UNADJUSTED, among, is_gap, rank
from corrmodels_desk._tables.dates import is_date
from corrmodels_desk._tables.numbers import is_number, positive_numbers
from corrmodels_desk._tables.sheet import Cell, Sheet


class Found(NamedTuple):
    """Each close with its cell, its name and the cell of its date. ``headed`` are names that may have no cells."""

    cells: list[Cell]
    closes: Array
    names: list[str]
    dates: list[Cell]
    headed: Sequence[str] = ()


@dataclass(frozen=True)
class Reading:
    """A sheet, read for adjusted closes or for those that traded. ``notes`` gathers what was chosen on the way."""

    sheet: Sheet
    adjusted: bool
    notes: list[str] = field(default_factory=list)

    @property
    def wanted(self) -> str:
        return f"{ADJUSTED} > {CLOSE} > {UNADJUSTED}" if self.adjusted else f"{UNADJUSTED} > {CLOSE} > {FOR_SPLITS}"

    def note(self, text: str) -> None:
        self.notes.append(f"{self.sheet.source}: {text}")

    def is_set(self, column: str, heading: str) -> bool:
        """Whether the settings give this heading for ``column``."""
        return bool(heading) and heading.casefold() == self.sheet.settings.columns.get(column, "").strip().casefold()

    def is_close(self, heading: str) -> bool:
        return self.is_set("close", heading) or among(heading, f"{ADJUSTED} {CLOSE} {UNADJUSTED}")

    def best(self, name: str, fields: Sequence[Cell], has_prices: Callable[[Cell], bool]) -> Cell:
        """The field that holds a name's closes. An empty one gives way to the next best."""
        if "close" in self.sheet.settings.columns:
            ranks = {cell: 0 for cell in fields if self.is_set("close", cell.text)}
        else:
            ranks = {cell: place for cell in fields if (place := rank(cell.text, self.wanted)) is not None}
        if not ranks:
            adjusted = not self.adjusted and any(among(cell.text, ADJUSTED) for cell in fields)
            raise self.sheet.error(
                fields[0],
                f"is not the close of {name}, which has only {listing(cell.text for cell in fields)}"
                f"{'; a contract fixes on the close that traded' if adjusted else ''}; "
                + self.sheet.settings.remedy("columns.close", "the field to read"),
            )
        first, *others = sorted(list(filter(has_prices, ranks)) or ranks, key=ranks.__getitem__)
        if others and ranks[others[0]] == ranks[first]:
            raise self.sheet.error(others[0], f"and {first.text!r} could both be the close of {name}; remove one")
        return first

    def note_fields(self, used: Iterable[str], offered: Iterable[str]) -> None:
        used = dict.fromkeys(used)
        unread = [text for text in dict.fromkeys(offered) if text not in used]
        if unread or len(used) > 1:
            self.note(f"the closes are {listing(used)}" + (f", not {listing(unread)}" if unread else ""))

    def prices(self, cells: Sequence[Cell]) -> Array:
        """NaN in the gaps."""
        given = np.array([not is_gap(cell.text) for cell in cells], dtype=bool)
        closes = np.full(len(cells), np.nan)
        closes[given] = positive_numbers(self.sheet, [cells[k] for k in np.flatnonzero(given).tolist()], "a close")
        return closes


def is_spelt_date(text: str) -> bool:
    """One that could not be a price."""
    return is_date(text) and not is_number(text)


def are_row_numbers(texts: list[str]) -> bool:
    return len(texts) > 1 and any(texts == [str(first + k) for k in range(len(texts))] for first in (0, 1))
