"""Finding a table's header under any titles, and its columns under their usual names."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from corrmodels import CorrModelsError
from corrmodels.toolkit import listing
from corrmodels_desk._tables.numbers import refuse_split_number
from corrmodels_desk._tables.sheet import Cell, Row, Sheet
from corrmodels_desk._tables.text import reject_unknown

MAX_TITLE_ROWS = 50

Columns = Mapping[str, str]
"""Each column's headings, without case or punctuation. Those before a ``>`` win over those after it."""

NAME = "name > ticker symbol underlying asset stock security > ric code instrument company"
EXPIRY = (
    "expiry > expiration maturity expirydate expirationdate maturitydate expdate exp expires > tenor term "
    "> days daystoexpiry daystoexpiration daystomaturity dte > t ttm years months time timetoexpiry "
    "timetomaturity expirydays expiryyears maturitydays maturityyears > date"
)


def plain(heading: str) -> str:
    """A heading without case, punctuation, or a unit in brackets."""
    bare = re.sub(r"(?<=\w) ?(\(.*\)|\[.*\]|in %|[_ ]pct|[_ ]percent)$", "", heading.casefold())
    return re.sub(r"[\W_]", "", bare)


@dataclass(frozen=True, eq=False)
class Table:
    """The rows under a header, and the place of each column that was found."""

    sheet: Sheet
    header: Row
    body: list[Row]
    places: dict[str, int]

    def __contains__(self, column: str) -> bool:
        return column in self.places

    def __getitem__(self, column: str) -> list[Cell]:
        return [row.cell(self.places[column]) for row in self.body]

    def heading(self, column: str) -> str:
        return self.header.texts[self.places[column]]

    @property
    def unused(self) -> list[Cell]:
        return self.header.cells(k for k in self.header.filled if k not in self.places.values())

    @property
    def unread_notes(self) -> list[str]:
        return [f"{self.sheet.where(cell)}: the column {cell.text!r} was not read" for cell in self.unused]


def match_columns(sheet: Sheet, row: Row, columns: Columns) -> dict[str, list[int]]:
    """For each column that ``row`` names, the places of its best headings."""
    reject_unknown(sheet.settings.columns, columns, f"the setting columns for {sheet.source}")
    chosen = {
        column: [k for k in row.filled if row.texts[k].casefold() == heading.strip().casefold()]
        for column, heading in sheet.settings.columns.items()
    }
    free = {k: plain(row.texts[k]) for k in row.filled if not any(k in ks for ks in chosen.values())}
    for column, spellings in columns.items():
        if column not in chosen:
            ranked = ([k for k, text in free.items() if text in tier.split()] for tier in spellings.split(">"))
            chosen[column] = next(filter(None, ranked), [])
    return {column: places for column, places in chosen.items() if places}


def find_table(sheet: Sheet, columns: Columns, required: Sequence[str]) -> Table | None:
    """The table under the first row that names all of ``required``; ``"a|b"`` requires either."""
    for k, row in enumerate(sheet.rows[:MAX_TITLE_ROWS]):
        found = match_columns(sheet, row, columns)
        if _lacking(found, required):
            continue
        for column, places in found.items():
            if len(places) > 1:
                raise sheet.error(
                    row.cell(places[1]),
                    f"and {row.texts[places[0]]!r} could both be the column {column}; remove one, "
                    f"or {sheet.settings.remedy(f'columns.{column}', row.texts[places[0]])}",
                )
        table = Table(sheet, row, body_under(sheet, k), {column: ks[0] for column, ks in found.items()})
        _reject_misspelt(table, columns)
        return table
    return None


def read_table(sheet: Sheet, columns: Columns, required: Sequence[str]) -> Table:
    table = find_table(sheet, columns, required)
    if table is None:
        raise missing_header(sheet, columns, required)
    return table


def missing_header(sheet: Sheet, columns: Columns, required: Sequence[str]) -> CorrModelsError:
    row = max(sheet.rows[:MAX_TITLE_ROWS], key=lambda row: len(match_columns(sheet, row, columns)))
    column = _lacking(match_columns(sheet, row, columns), required)[0].split("|")[0]
    return CorrModelsError(
        f"{sheet.source} has no column {column!r}: row {row.number} holds "
        f"{listing(row.texts[k][:30] for k in row.filled)}; "
        f"name a column so, or {sheet.settings.remedy(f'columns.{column}', 'its heading')}"
    )


def body_under(sheet: Sheet, position: int) -> list[Row]:
    """The rows after the header at ``position``, none of which may reach beyond it."""
    header = sheet.rows[position]
    body = [row for row in sheet.rows[position + 1 :] if row.texts != header.texts]
    for row in body:
        if len(row.texts) > len(header.texts):
            raise sheet.error(
                row.cell(len(row.texts) - 1),
                f"has no heading in row {header.number}; if a number or name on this row holds the "
                "separator, put it in quotation marks",
            )
    if any(row.width <= header.width for row in body):  # some programs end every row with a separator
        for row in (row for row in body if row.width > header.width):
            for column in row.filled:
                refuse_split_number(sheet, row, column, "remove the extra comma that ends this row")
    return body


def _lacking(found: Collection[str], required: Sequence[str]) -> list[str]:
    return [need for need in required if not any(column in found for column in need.split("|"))]


def _reject_misspelt(table: Table, columns: Columns) -> None:
    """An optional column must not go unread for a slip in its heading."""
    settings = table.sheet.settings
    for column in columns:
        if column in table or settings.columns.get(column) == "":
            continue
        if column in settings.columns:
            raise CorrModelsError(f"{table.sheet.source} has no column {settings.columns[column]!r}")
        for cell in table.unused:
            if get_close_matches(plain(cell.text), [plain(column)], cutoff=0.8):
                raise table.sheet.error(
                    cell,
                    f"looks like the column {column}; name it so, "
                    f"or {settings.remedy(f'columns.{column}', cell.text, '')} (empty to leave it out)",
                )


def names(sheet: Sheet, cells: Sequence[Cell], known: Sequence[str] | None = None) -> list[str]:
    """The cells as names, in one spelling whatever their letter case: that of ``known``, if it is given."""
    spelling = {name.casefold(): name for name in known or ()}
    for cell in cells:
        if not cell.text:
            raise sheet.error(cell, "stands where a name must be")
        if known is not None and cell.text.casefold() not in spelling:
            nearest = get_close_matches(cell.text.casefold(), spelling, n=1)
            hint = f"did you mean {spelling[nearest[0]]!r}?" if nearest else f"they are {listing(known)}"
            raise sheet.error(cell, f"is not among the market's assets; {hint}")
        spelling.setdefault(cell.text.casefold(), str(cell.text))
    return [spelling[cell.text.casefold()] for cell in cells]


def distinct_names(sheet: Sheet, cells: Sequence[Cell]) -> list[str]:
    first: dict[str, Cell] = {}
    for name, cell in zip(names(sheet, cells), cells, strict=True):
        if first.setdefault(name, cell) is not cell:
            raise sheet.error(cell, f"is named twice, first at {sheet.where(first[name]).split()[-1]}")
    return list(first)
