"""A table of quotes, in whatever layout, as the cells of one option after another."""

import dataclasses
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from unicodedata import normalize

from corrmodels import CorrModelsError
from corrmodels.toolkit import listing
from corrmodels_desk._readers.chain_header import PRICES, find_headers, places_of
from corrmodels_desk._readers.quote_words import AXES, NO_KIND, NO_VALUE, ROOT_ENDING, Contract, contract
from corrmodels_desk._tables.dates import is_date, is_tenor
from corrmodels_desk._tables.header import Columns, Table, match_columns, plain, read_table
from corrmodels_desk._tables.numbers import is_missing, is_number
from corrmodels_desk._tables.sheet import Cell, Row, Sheet, Typed

_DATE = r"\d{4}-\d\d-\d\d|\d\d?[-/. ](?:\d\d?|[a-z]{3,9})[-/. ]\d\d(?:\d\d)?\b|[a-z]{3,9}\.? \d\d?,? \d{4}"
_EXPIRY_IN_TITLE = re.compile(
    rf"(?:\b(?:exp(?:ir[a-z]+)?|maturity|(?:calls|puts) for|option-chain-ed-.+?)(?: date| on)?[-_:., ]+({_DATE}))"
    rf"|({_DATE}) \(\d+ ?d?(?:ays)?\)"
)
_SPELT_WITH_CARE = (*AXES, "type", "vol", "volume")
"""The columns for which a heading with a slip in it is refused."""
_QUOTES = (*PRICES, "vol", "bid_vol", "ask_vol")
_OPTIONAL = ("forward", "root", "exercise", "delta", "bid_vol", "ask_vol")


@dataclass(frozen=True)
class Chain:
    """``cells`` has a list for each column, all of one length. ``header`` is the first of the file's."""

    sheet: Sheet
    header: Row
    headings: dict[str, Cell]
    cells: dict[str, list[Cell]]
    notes: list[str]

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def heading(self, column: str) -> str:
        return self.headings[column].text if column in self.headings else ""

    def lacks(self, column: str, remedy: str = "") -> CorrModelsError:
        held = listing(self.header.texts[k][:30] for k in self.header.filled)
        return CorrModelsError(
            f"{self.sheet.source} has no column {column!r}: row {self.header.number} holds {held}; {remedy}"
            f"name a column so, or {self.sheet.settings.remedy(f'columns.{column}', 'its heading')}"
        )


def find_chain(sheet: Sheet, columns: Columns, wanted: Collection[str], known: Sequence[str] | None) -> Chain | None:
    """The options under a header that names strikes and quotes: the ``wanted`` ones if any does."""
    if (found := find_headers(sheet, columns, wanted)) is None:
        return None
    position, headers = found
    original, notes = sheet.rows[position], list[str]()
    places = {kind: places_of(sheet, row, columns) for kind, row in headers.items()}
    rows = list(_quote_rows(sheet, position, list(places.values()), notes))
    if not rows:
        raise CorrModelsError(f"{sheet.source} has no rows under its header")
    tables = {kind: _table(sheet, headers[kind], [row for row, _ in rows], columns) for kind in headers}
    options = [
        option
        for row, section in rows
        for kind, table in tables.items()
        if (option := _option(table, row, kind, section))
    ]
    if futures := len(rows) - len(set(map(_row_of, options))):
        notes.append(f"{futures:,} rows with no strike, such as futures, were not read")
    first = next(iter(tables.values()))
    headings = {column: first.header.cell(place) for column, place in first.places.items()}
    options = _of_the_market(options, headings, known, notes)
    present = dict.fromkeys(column for option in options for column in option)
    cells = {column: [option.get(column) or Cell("", _row_of(option), 0) for option in options] for column in present}
    if not options:
        raise CorrModelsError(f"{sheet.source} has no options under its header")
    if "" not in headers:
        notes.append("each row was read as a call and a put")
    notes += _choices(first, columns)
    notes += [f"the {column} is from {source}" for column, source in _sources(first, present, "" in headers)]
    return Chain(sheet, original, headings, cells, notes)


def _row_of(option: dict[str, Cell]) -> int:
    """Its own, which is under those of its titles."""
    return max(cell.row for cell in option.values())


def _table(sheet: Sheet, header: Row, body: list[Row], columns: Columns) -> Table:
    """With the checks of any table, which the columns that are read only if they are clear need not pass."""
    found, given = match_columns(sheet, header, columns), sheet.settings.columns
    careful = set(_SPELT_WITH_CARE) - set(Contract._fields if "contract" in found else ())
    kept = {
        column: headings
        for column, headings in columns.items()
        if column in given
        or (len(found[column]) == 1 or column not in _OPTIONAL if column in found else column in careful)
    }
    table = read_table(dataclasses.replace(sheet, rows=[header, *body]), kept, [])
    return dataclasses.replace(table, sheet=sheet)


def _section(row: Row, is_title: bool) -> dict[str, Cell]:
    """The expiry and the type that a title gives to the rows under it."""
    text, cell = " ".join(row.texts[k] for k in row.filled).lower(), row.cell(row.filled[0])
    found = _EXPIRY_IN_TITLE.search(text) or (None if is_title else re.match(rf"({_DATE})", text))
    day = found[found.lastindex or 0] if found else ""
    section = {"expiry": cell._replace(text=day)} if is_date(day) else {}
    if len(kinds := set(re.findall(r"\b(call|put)s?\b", text))) == 1:
        section["type"] = cell._replace(text=kinds.pop())
    return section


def _quote_rows(
    sheet: Sheet, position: int, places: list[dict[str, int]], notes: list[str]
) -> Iterator[tuple[Row, dict[str, Cell]]]:
    """Each with what the titles above it say. Totals and footers are left out."""
    numeric = [own[column] for own in places for column in (*_QUOTES, "strike") if column in own]
    codes = [own["contract"] for own in places if "contract" in own]
    header, rows = sheet.rows[position], sheet.rows[position + 1 :]
    quoted = [
        any(is_number(row.cell(k).text) for k in numeric) or any(contract(row.cell(k).text) for k in codes)
        for row in rows
    ]
    last = max((k for k, is_quote in enumerate(quoted) if is_quote), default=len(rows))
    section, titles = dict[str, Cell](), {tuple(row.texts) for row in sheet.rows[:position]}
    for title in (Row(header.number, [Path(sheet.source).name]), *sheet.rows[:position]):
        section |= _section(title, is_title=True)
    for k, row in enumerate(rows):
        if row.texts == header.texts:
            continue
        said = {} if quoted[k] or len(row.filled) > 3 else _section(row, is_title=False)
        is_name = quoted[k] and row.filled[0] == places[0].get("name")
        is_total = not is_name and re.fullmatch(r"tot(al)?s?\b.*|sum", row.texts[row.filled[0]].lower())
        if is_total or (k > last and len(row.filled) == 1):
            notes.append(f"row {row.number} holds no quote, and was not read")
        elif said or (not quoted[k] and tuple(row.texts) in titles):
            section = section | said
        else:
            yield row, section


def _respelt(option: dict[str, Cell]) -> Iterator[tuple[str, Cell]]:
    """Words for no value, volumes such as 1.2K, strikes such as 95.00C beside their type, and remarks on expiries."""
    for column, cell in option.items():
        if cell.text.startswith(NO_VALUE) or cell.text == ".":
            yield column, cell._replace(text="")
        elif column == "volume" and (parts := re.fullmatch(r"(\d+\.?\d*)([kKM])", cell.text)):
            yield column, cell._replace(text=Typed(f"{parts[1]}e{6 if parts[2] == 'M' else 3}"))
        elif column == "expiry" and (parts := re.fullmatch(r"(.{6,}) \(.*\)", cell.text)) and is_date(parts[1]):
            yield column, cell._replace(text=parts[1])
        elif column == "strike" and "type" in option and re.fullmatch(r"[\d.,]+[CP]", cell.text):
            yield column, cell._replace(text=cell.text[:-1])


def _option(table: Table, row: Row, kind: str, section: dict[str, Cell]) -> dict[str, Cell] | None:
    """One option's cells, made whole from its code and its titles. None for a future, or an empty side."""
    option = {column: row.cell(place) for column, place in table.places.items()}
    option |= dict(_respelt(option))
    first, given, code = next(iter(option.values())), dict(section), None
    if cell := option.pop("contract", None):
        if code := contract(cell.text):
            said = code._asdict() | {"strike": Typed(code.strike)}
            given |= {column: cell._replace(text=text) for column, text in said.items()}
        elif "strike" not in option and cell.text:
            raise table.sheet.error(cell, "is not an option's code, as the others in its column are")
    if expiry := table.sheet.settings.expiry:
        given["expiry"] = first._replace(text=expiry)
    if "expiry" in option:
        text, headed_date = option["expiry"].text, table.places["expiry"] == table.places.get("as_of")
        unclear = not (is_number(text) or is_date(text) or is_tenor(text))
        is_stamp = plain(table.heading("expiry")) in ("t", "time") and is_date(text)
        if ((headed_date or is_stamp) and (code or expiry)) or (unclear and "expiry" in given):
            del option["expiry"]
        elif headed_date:
            del option["as_of"]
    option = given | option | ({"type": first._replace(text=kind)} if kind else {})
    strike = option["strike"].text if "strike" in option else ""
    if "type" not in option or not (is_missing(strike) or re.fullmatch(r"0[.,]?0*", strike)):
        return option
    is_future = "strike" in option and option["type"].text.lower() in NO_KIND
    is_empty = all(is_missing(option[column].text) for column in _QUOTES if column in option)
    return None if is_future or is_empty else option


def _underlying(root: str, names: Collection[str]) -> str:
    """The one of ``names`` whose options have this root."""
    folded = root.casefold()
    fitting = (n for n in names if folded.startswith(n.casefold()) and ROOT_ENDING.fullmatch(root, len(n)))
    return max(fitting, key=len, default=root)


def _of_the_market(
    options: list[dict[str, Cell]], headings: dict[str, Cell], known: Sequence[str] | None, notes: list[str]
) -> list[dict[str, Cell]]:
    """Name the options by their roots if need be, and leave out an exchange's other underlyings."""
    column = "name" if "name" in headings else "root"
    if plain(headings.get(column, Cell("", 0, 0)).text) in ("name", "amsettlement"):
        return options
    given = Counter(option[column].text for option in options if column in option)
    bases = [text for text in given if _underlying(text, given.keys() - {text}) == text] if column == "root" else []
    named = {text: _underlying(text, known or ()) for text in given}
    named |= {text: _underlying(text, bases) for text, name in named.items() if name not in (known or ())}
    if not given or (column == "root" and len(set(named.values())) == 1 and len(known or ()) < 2):
        return options
    if renamed := [text for text, name in named.items() if name.casefold() != text.casefold()]:
        notes.append(f"the roots {listing(renamed)} were read as {listing(dict.fromkeys(map(named.get, renamed)))}")
    for option in (option for option in options if column in option):
        cell = option[column]
        option["name"] = cell._replace(text=named[cell.text])
        if renamed:
            option.setdefault("root", cell)
    others = [name for name in dict.fromkeys(named.values()) if name and name not in (known or ())]
    others = [name for name in others if given[name] > 2 or not get_close_matches(normalize("NFKC", name), known or ())]
    if not others or not set(named.values()) & set(known or ()):
        return options
    notes.append(f"the quotes of {listing(others)} were not read, as the market has no such asset")
    left_out = set(others)
    return [option for option in options if "name" not in option or option["name"].text not in left_out]


def _choices(table: Table, columns: Columns) -> Iterator[str]:
    for column, place in table.places.items():
        rivals = [cell.text for cell in table.unused if plain(cell.text) in columns[column].split()]
        if rivals and column not in ("close", "delta"):
            yield f"the {column} is from the column {table.header.texts[place]!r}, and not {listing(rivals)}"
    if "volume" in table and (word := re.fullmatch(r"volume \((vol\.?)\)", table.heading("volume"), re.IGNORECASE)):
        yield f"the column {word[1]!r} holds whole numbers beside prices, so it is the volume"


def _sources(table: Table, present: Collection[str], one_a_row: bool) -> Iterator[tuple[str, str]]:
    for column in ("expiry", "strike", "type") if one_a_row else ("expiry", "strike"):
        if column in present and column not in table and not (column == "expiry" and table.sheet.settings.expiry):
            yield column, "each option's code" if "contract" in table else "a title or the file's name"
