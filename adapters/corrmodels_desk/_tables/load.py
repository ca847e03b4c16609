"""Sheets from CSV, TSV and Excel files, told apart by their content."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

from corrmodels import CorrModelsError
from corrmodels.toolkit import listing, one_of
from corrmodels_desk._tables.header import plain
from corrmodels_desk._tables.settings import Settings
from corrmodels_desk._tables.sheet import Sheet, Typed
from corrmodels_desk._tables.text import MAX_TABLE_BYTES, MEGABYTE, FilePath, decode, read_bytes

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MAX_UNPACKED_BYTES = 4 * MAX_TABLE_BYTES
_MAX_CELLS = 10_000_000


def load_sheet(file: FilePath, settings: Settings, titles: Collection[str] = ()) -> Sheet:
    """A file's table. Of a workbook's several sheets, that is the one set, or the one named in ``titles``."""
    path = Path(file)
    data = read_bytes(path, MAX_TABLE_BYTES)
    if not data.startswith((_ZIP, _OLD_EXCEL)):
        return _delimited(data, path, settings)
    book = Workbook(path)
    if settings.sheet is not None:
        return book.sheet(settings.sheet, settings)
    filled = [title for title in book.titles if book.has_cells(title)]
    found = filled if len(filled) == 1 else [title for title in filled if plain(title) in titles]
    if not filled:
        raise CorrModelsError(f"{path} is empty")
    if len(found) != 1:
        raise CorrModelsError(f"{path} has the sheets {listing(filled)}; {settings.remedy('sheet', filled[0])}")
    return book.sheet(found[0], settings)


def _delimited(data: bytes, path: Path, settings: Settings) -> Sheet:
    remedy = f"{settings.remedy('encoding', 'cp1250')} (or whichever code page it has), or save it as UTF-8"
    text = decode(data, path, settings.encoding, remedy)
    declared = re.match(r'"?sep=(.)"?[,;]*\n', text)
    if declared:
        text = text[declared.end() - 1 :]
    separator = settings.separator or (declared[1] if declared else _separator(text))
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    else:
        text = re.sub(rf'" +(?={re.escape(separator)}|\n|$)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    lines, line = [], 1
    try:
        for cells in reader:
            lines.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise CorrModelsError(f"{path}, line {line}: a quotation mark is out of place ({error})") from error
    return Sheet.of(str(path), lines, settings, separator)


def _separator(text: str) -> str:
    """The comma comes last, since files with another separator may have one in every number."""
    lines = re.sub(r'"[^"]*"', "x", text[:100_000]).split("\n")
    lines = [line.strip() for line in lines if not line.startswith("#")]
    counts = {mark: sum(mark in line for line in lines) for mark in "\t;|,"}
    barred = next((k for k, line in enumerate(lines) if "|" in line), 0)
    if barred and lines[barred - 1].count(",") == lines[barred].count(",") > 1:
        del counts["|"]  # bars within cells, under a header of commas
    return next((mark for mark, count in counts.items() if count > max(counts.values()) / 2), " ")


class Workbook:
    """An .xlsx file, read as the values that Excel last computed."""

    def __init__(self, path: Path) -> None:
        self._path, data = path, read_bytes(path, MAX_TABLE_BYTES)
        if not data.startswith(_ZIP):
            raise CorrModelsError(f"{path} is not an .xlsx workbook; save it as one, without a password, or as CSV")
        import openpyxl

        try:
            unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
            if unpacked > _MAX_UNPACKED_BYTES:
                raise ValueError(f"it unpacks to more than the limit of {_MAX_UNPACKED_BYTES // MEGABYTE} MB")
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions
                self._values, self._formulas = (
                    openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
                    for computed in (True, False)
                )
        except Exception as error:  # a damaged file can fail anywhere in the zip and XML readers
            raise CorrModelsError(f"{path} cannot be read as an .xlsx workbook: {error}") from error
        self.titles: list[str] = [sheet.title for sheet in self._values.worksheets]

    def has_cells(self, title: str) -> bool:
        return any(cell.value is not None for row in self._rows(self._formulas, title) for cell in row)

    def sheet(self, title: str, settings: Settings) -> Sheet:
        one_of(title, f"the sheet of {self._path}", self.titles)
        source, lines, blanks = f"{self._path}, sheet {title}", [], set()
        for number, row in enumerate(self._rows(self._values, title), start=1):
            lines.append((number, [_text(cell) for cell in row]))
            blanks |= {(number, k) for k, cell in enumerate(row) if cell.value is None and cell.data_type == "n"}
        for number, row in enumerate(self._rows(self._formulas, title) if blanks else (), start=1):
            for column, cell in enumerate(row):
                if cell.data_type == "f" and (number, column) in blanks:
                    raise CorrModelsError(
                        f"{source}, cell {cell.coordinate}: its formula has never been computed; "
                        "open the workbook in Excel and save it"
                    )
        return replace(Sheet.of(source, lines, settings), counts_from_1904=self._values.epoch.year == 1904)

    def _rows(self, book: Any, title: str) -> Iterator[Any]:
        book[title].reset_dimensions()  # some programs record them wrongly
        count = 0
        try:
            for row in book[title].iter_rows():
                count += len(row) + 1
                if count > _MAX_CELLS:
                    raise ValueError(f"it has more than the limit of {_MAX_CELLS:,} cells")
                yield row
        except Exception as error:
            raise CorrModelsError(f"{self._path}, sheet {title} cannot be read: {error}") from error


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.date):
        return Typed(value.isoformat().removesuffix("T00:00:00"))
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return Typed(f"{Decimal(repr(value)).scaleb(2):f}%")
    return Typed(repr(value).removesuffix(".0"))
