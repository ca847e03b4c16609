"""Where a market's tables are, in a folder or a workbook, and the settings that come with them."""

import datetime
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from corrmodels import CorrModelsError
from corrmodels.toolkit import number, warn, year_fraction
from corrmodels_desk._readers.correlation import CORRELATION_TITLES
from corrmodels_desk._readers.vols import VOL_TITLES
from corrmodels_desk._tables.dates import dates, expiries
from corrmodels_desk._tables.header import plain
from corrmodels_desk._tables.load import Workbook, load_sheet
from corrmodels_desk._tables.numbers import numbers
from corrmodels_desk._tables.settings import SETTING_NAMES, Settings
from corrmodels_desk._tables.sheet import Cell, Row, Sheet, Typed
from corrmodels_desk._tables.text import check_version, parse_toml, read_toml_text, reject_unknown

MARKET_FORMAT = 1
LARGEST_PLAIN_RATE = 0.2
"""Above this, a rate or yield without a % sign might be one in percent."""

_TITLES = {
    "market": ("market",),
    "assets": ("assets", "asset"),
    "local_vols": ("localvols", "localvol", "localvolatility", "localvolatilities"),
    "implied_vols": VOL_TITLES,
    "option_prices": ("optionprices", "optionprice", "options"),
    "forwards": ("forwards", "forward", "futures"),
    "dividends": ("dividends", "dividend", "divs"),
    "rates": ("rates", "zerorates", "ratecurve", "discountfactors"),
    "yields": ("yields", "dividendyields"),
    "borrow": ("borrow", "borrowrates", "borrowcosts", "repo"),
    "heston": ("heston", "hestonparameters"),
    "correlation": CORRELATION_TITLES,
}
_EXACT_TITLES = ("rates", "yields", "borrow", "heston")
"""Their titles resemble those of a folder's other files, such as dates.csv, which must not be refused."""
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
_KEYS = (
    "format_version",
    "date",
    "rate",
    "index",
    "horizon",
    "repair_correlation",
    "vol_is_implied",
    "variance_correlation",
)
_QUOTE_TERMS = ("exercise", "forwards")
_SHARED_SETTINGS = ("encoding", "separator", "decimal", "date_order")
"""How files are spelt. The other settings say what one table's numbers mean, and would misread another's."""
_TABLES = tuple(table for table in _TITLES if table != "market")
_TABLE_OF_TITLE = {title: table for table, titles in _TITLES.items() for title in titles}


def is_market_table(file: Path) -> bool:
    """Whether a market's folder would take this file for one of its tables."""
    return file.suffix.lower() in _SUFFIXES and plain(file.name.split(".")[0]) in _TABLE_OF_TITLE


def _table_resembling(stem: str) -> str | None:
    titles = [title for title, table in _TABLE_OF_TITLE.items() if table not in _EXACT_TITLES]
    nearest = get_close_matches(stem, titles, n=1, cutoff=0.8)
    nearest += [title for title in titles if len(title) > 6 and stem.startswith(title)]
    return _TABLE_OF_TITLE[nearest[0]] if nearest else None


class MarketFiles:
    """A market's terms, read on construction, and its tables, read on request."""

    def __init__(self, path: Path, overrides: Mapping[str, Any]) -> None:
        if not path.exists():
            raise CorrModelsError(f"there is no folder or workbook {path}")
        self.path = path.parent if path.name.lower() == "market.toml" else path
        if self.path.is_file() and path.suffix.lower() in (".toml", ".csv", ".tsv"):
            raise CorrModelsError(f"{path} is not a market; give its folder, with market.toml in it, or a workbook")
        self.notes: list[str] = []
        self._book = None if self.path.is_dir() else Workbook(self.path)
        self._entries = self._find_entries()
        if "market" not in self:
            lack = "a sheet named market" if self._book else "market.toml"
            raise CorrModelsError(f"{self.path} is not a market: it lacks {lack}, with the date and the rate")

        self._cells: dict[str, Cell] = {}
        if self._entries["market"].lower().endswith(".toml"):
            self.source = str(self.path / self._entries["market"])
            self._terms = parse_toml(read_toml_text(Path(self.source)), Path(self.source))
        else:
            self._terms = self._terms_from(self._load("market", Settings()))
        self._terms |= overrides
        self._cells = {key: cell for key, cell in self._cells.items() if key not in overrides}
        self.quote_terms = self._take_quote_terms()
        self._check_keys()
        self.date = dates(*self._term("date"))[0]
        self.rate = self._rate()
        self.index = " ".join(str(self._terms.get("index", "")).split()) or None
        self.horizon = self._horizon() if "horizon" in self._terms else None
        self.repair_correlation, self.vol_is_implied = self._flag("repair_correlation"), self._flag("vol_is_implied")
        self.variance_correlation = 0.0
        if "variance_correlation" in self._terms:
            self.variance_correlation = numbers(*self._term("variance_correlation"), "a correlation")[0]

    def __contains__(self, table: str) -> bool:
        return table in self._entries

    def sheet(self, table: str) -> Sheet:
        if table not in self:
            raise CorrModelsError(f"{self.path} lacks {f'a sheet named {table}' if self._book else f'{table}.csv'}")
        return self._load(table, self._settings(table))

    def _take_quote_terms(self) -> dict[str, Any]:
        """``exercise``, and ``forwards`` where it is no table of settings: at the top, or under option_prices."""
        terms = {}
        if isinstance(own := self._terms.get("option_prices"), Mapping):
            self._terms["option_prices"] = {key: value for key, value in own.items() if key not in _QUOTE_TERMS}
            terms = {key: own[key] for key in _QUOTE_TERMS if key in own}
        for key in _QUOTE_TERMS:
            if key in self._terms and not (key in _TABLES and isinstance(self._terms[key], Mapping)):
                terms[key] = self._terms.pop(key)
        return terms

    def _check_keys(self) -> None:
        check_version(self._terms.get("format_version", 1), MARKET_FORMAT, self.source)
        for key in self._terms:
            if key in SETTING_NAMES and key not in _SHARED_SETTINGS:
                raise CorrModelsError(f"{key} in {self.source} is a setting of one table, as in implied_vols.{key}")
            if key in _TABLES and key not in self:
                raise CorrModelsError(f"{self.source} has settings for {key}, but the market has no such table")
        reject_unknown(self._terms, _KEYS + _SHARED_SETTINGS + _TABLES + _QUOTE_TERMS[:1], self.source)

    def _load(self, table: str, settings: Settings) -> Sheet:
        if self._book:
            if settings.sheet is not None:
                raise CorrModelsError(f"{self.source} cannot set {table}.sheet: it is the sheet named {table}")
            return self._book.sheet(self._entries[table], settings)
        return load_sheet(self.path / self._entries[table], settings, _TITLES[table])

    def _settings(self, table: str) -> Settings:
        own = self._terms.get(table, {})
        if not isinstance(own, Mapping):
            raise CorrModelsError(f"{table} in {self.source} must be a table of settings for reading it")
        shared = {key: self._terms[key] for key in _SHARED_SETTINGS if key in self._terms}
        if table == "market":
            place = f"in {self.source}"
        elif self._book:
            place = f"in the sheet market, with '{table}.' before the key"
        else:
            place = f"under [{table}] in {self._entries['market']}"
        return Settings.checked(shared | dict(own), self.source, place)

    def _find_entries(self) -> dict[str, str]:
        """The file or sheet of each table."""
        if self._book:
            stems = {title: title for title in self._book.titles if self._book.has_cells(title)}
        else:
            files = sorted(file for file in self.path.iterdir() if not file.name.startswith((".", "~$")))
            stems = {
                file.name: file.name.split(".")[0]
                for file in files
                if file.suffix.lower() in _SUFFIXES or file.name.lower() == "market.toml"
            }
        entries: dict[str, str] = {}
        for entry, stem in stems.items():
            table = _TABLE_OF_TITLE.get(plain(stem))
            if table and entries.setdefault(table, entry) != entry:
                raise CorrModelsError(f"{self.path} has both {entries[table]} and {entry}; keep one of them")
        for entry in sorted(stems.keys() - entries.values()):
            table = _table_resembling(plain(stems[entry]))
            if table and table not in entries:
                raise CorrModelsError(
                    f"{self.path} has {entry}, which would not be read; name it {table}, or remove it"
                )
            self.notes.append(f"{entry} is not one of a market's tables, and was not read")
        return entries

    def _terms_from(self, sheet: Sheet) -> dict[str, Any]:
        """Keys with their values beside them, or in the row beneath. A dot in a key nests it, as in TOML."""
        self.source = sheet.source

        def key_of(cell: Cell) -> str:
            return cell.text.lower().rstrip(": ").replace(" ", "_")

        rows = [row for row in sheet.rows if len(row.filled) > 1 or key_of(row.cell(row.filled[0])) in _KEYS]
        across = {key_of(cell) for cell in rows[0].cells(rows[0].filled)} if len(rows) == 2 else set()
        if "date" in across and len(across & set(_KEYS)) > 1:
            pairs = [(rows[0].cell(k), rows[1].cell(k)) for k in rows[0].filled]
        else:
            pairs = [(row.cell(row.filled[0]), row.cell(row.filled[0] + 1)) for row in rows]
            for row in rows:
                if sheet.separator and len(row.filled) > 2:
                    raise sheet.error(row.cell(row.filled[2]), "follows a key and its value")
        terms: dict[str, Any] = {}
        for label, cell in pairs:
            if key_of(cell) == "value" or not cell.text:
                continue
            if self._cells.setdefault(key_of(label), cell) is not cell:
                raise sheet.error(label, "is given twice")
            *parents, key = key_of(label).split(".")
            level = terms
            for parent in parents:
                level = level.setdefault(parent, {})
                if not isinstance(level, dict):
                    raise sheet.error(label, f"is a setting of {parent}, which already has a value")
            level[key] = {"true": True, "false": False, "1": 1}.get(cell.text.lower(), str(cell.text))
        return terms

    def _term(self, key: str) -> tuple[Sheet, list[Cell]]:
        """A term as a cell, so that it may be spelt as in any table."""
        if key not in self._terms:
            raise CorrModelsError(f"{self.source} must give the {key}")
        if key in self._cells:
            cell = self._cells[key]
            return Sheet(self.source, [Row(cell.row, [cell.text])], self._settings("market")), [cell]
        value = self._terms[key]
        text = value.strip() if isinstance(value, str) else Typed(value)
        return _Term(f"{self.source}, {key}", [Row(0, [text])], self._settings("market")), [Cell(text, 0, 0)]

    def _flag(self, key: str) -> bool:
        if not isinstance(value := self._terms.get(key, False), bool):
            raise CorrModelsError(f"{key} in {self.source} must be true or false")
        return value

    def _rate(self) -> float | None:
        """None where a table of rates stands for it."""
        if "rates" in self:
            if "rate" not in self._terms:
                return None
            warn(f"{self._entries['rates']} was not read, as the market is given a flat rate; remove one of the two")
        sheet, cells = self._term("rate")
        rate = numbers(sheet, cells, "the rate")[0]
        if abs(rate) > LARGEST_PLAIN_RATE and not cells[0].text.endswith("%"):
            raise sheet.error(cells[0], 'could be in percent; write a rate of 3% as 0.03 or as "3%"')
        return number(rate, f"the rate in {self.source}", low=-1, high=1)

    def _horizon(self) -> float:
        end: datetime.date | float = expiries(*self._term("horizon"), "years", self.date)[0]
        return number(year_fraction(end, self.date, "horizon"), f"the horizon in {self.source}", positive=True)


class _Term(Sheet):
    """One value from a TOML file, which has a key in place of a cell's address."""

    def where(self, cell: Cell) -> str:
        return self.source
