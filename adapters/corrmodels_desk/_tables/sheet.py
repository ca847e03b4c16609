"""A table's cells as text, each knowing where it stands in its file."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from corrmodels import CorrModelsError
from corrmodels_desk._tables.settings import Settings

_INVISIBLE = re.compile("[\u200b-\u200f\u2060\ufeff]")
_COMMENT = re.compile(r"#(?!N/A|(?:NA|ERROR)$|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!|#+$)")
_FOOTNOTE = re.compile(r"\S: \S|^\*")


class Typed(str):
    """A number or date that a workbook held as such, so that its spelling is beyond doubt."""


class Cell(NamedTuple):
    text: str
    row: int
    column: int


class Row(NamedTuple):
    """A row's number in the file, and its texts up to the last that is not empty. ``width`` counts all its cells."""

    number: int
    texts: list[str]
    width: int = 0

    def cell(self, column: int) -> Cell:
        return Cell(self.texts[column] if column < len(self.texts) else "", self.number, column)

    def cells(self, columns: Iterable[int]) -> list[Cell]:
        return [self.cell(column) for column in columns]

    @property
    def filled(self) -> list[int]:
        return [column for column, text in enumerate(self.texts) if text]


@dataclass(frozen=True, eq=False)
class Sheet:
    """``source`` names the file, and the sheet if it is a workbook's. Only CSV has a ``separator``."""

    source: str
    rows: list[Row]
    settings: Settings
    separator: str = ""
    counts_from_1904: bool = False
    """Whether it is from a workbook in that date system."""

    @classmethod
    def of(
        cls, source: str, lines: Iterable[tuple[int, list[str]]], settings: Settings, separator: str = ""
    ) -> "Sheet":
        """Without stray spaces, empty rows, comments and footnotes."""
        rows = []
        for number, cells in lines:
            texts = [_tidy(text) for text in cells]
            while texts and not texts[-1]:
                texts.pop()
            if texts and not _is_comment(texts):
                rows.append(Row(number, texts, len(cells)))
        while rows and len(rows[-1].filled) == 1 and _FOOTNOTE.search(rows[-1].texts[-1]):
            rows.pop()
        if not rows:
            raise CorrModelsError(f"{source} is empty")
        return cls(source, rows, settings, separator)

    def where(self, cell: Cell) -> str:
        letters, column = "", cell.column + 1
        while column:
            column, letter = divmod(column - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return f"{self.source}, cell {letters}{cell.row}"

    def error(self, cell: Cell, problem: str) -> CorrModelsError:
        """``problem`` follows the cell's text, as in "is not a number"."""
        text = repr(cell.text[:60]) if cell.text else "an empty cell"
        return CorrModelsError(f"{self.where(cell)}: {text} {problem}")


def _tidy(text: str) -> str:
    if isinstance(text, Typed):
        return text
    if not text.isascii():
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    if text.startswith('="') and text.endswith('"'):  # how exports stop Excel from converting a cell
        text = text[2:-1]
    return " ".join(text.split())


def _is_comment(texts: list[str]) -> bool:
    """A lone ``#`` before other cells is the heading of a column of row numbers."""
    return bool(_COMMENT.match(texts[0])) and (texts[0] != "#" or len(texts) == 1)
