"""Files as bytes, as text in whatever encoding they were saved, and as TOML."""

import codecs
import os
import re
import tomllib
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from corrmodels import CorrModelsError
from corrmodels.toolkit import listing
from corrmodels_desk._inputs import declare_input

FilePath = str | os.PathLike[str]

MEGABYTE = 1_000_000
MAX_TABLE_BYTES = 50 * MEGABYTE
MAX_TOML_BYTES = 5 * MEGABYTE

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN_SIGNS = "\xa0€£¥§°©®·\u2013\u2014\u2018\u2019“”…"


def ending(path: FilePath, allowed: Sequence[str]) -> str:
    """The suffix of a file to write, in lower case."""
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise CorrModelsError(f"{path} must end in {' or '.join(allowed)}")
    return suffix


def read_bytes(path: Path, limit: int) -> bytes:
    declare_input(path)
    try:
        if path.is_dir():
            raise CorrModelsError(f"{path} is a folder, where a file is needed")
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise CorrModelsError(f"cannot read {path}: {error.strerror or error}") from error
    if len(data) > limit:
        raise CorrModelsError(f"{path} is larger than the limit of {limit // MEGABYTE} MB")
    return data


def decode(data: bytes, path: Path, encoding: str | None, remedy: str) -> str:
    """The text of a file. ``remedy`` says what to do when its encoding cannot be told."""
    encoding = _unicode_encoding(data) or encoding
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError as error:
        raise CorrModelsError(f"{encoding!r} is not the name of an encoding; try 'cp1252'") from error
    except UnicodeDecodeError as error:
        text = data.decode("cp1252", errors="replace")
        partly_utf8 = not data.decode(errors="ignore").isascii()
        if encoding or partly_utf8 or not _looks_western(text):
            line = data.count(b"\n", 0, error.start) + 1
            raise CorrModelsError(
                f"{path}, line {line} is not {encoding or 'UTF-8 or Western European'} text; {remedy}"
            ) from error
    if "\0" in text:
        raise CorrModelsError(f"{path} is not a text file")
    return re.sub(r"\r+\n?", "\n", text.replace("\ufeff", "")).rstrip("\x1a")


def _unicode_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 4:
            return encoding
    return None


def _looks_western(text: str) -> bool:
    """Other code pages, read as Windows-1252, give runs of accents or odd signs."""
    runs = re.findall(r"[^\x00-\x7f]+", text)
    return all(sum(map(str.isalpha, run)) <= 2 and all(c.isalpha() or c in _WESTERN_SIGNS for c in run) for run in runs)


def read_toml_text(path: Path) -> str:
    return decode(read_bytes(path, MAX_TOML_BYTES), path, None, "save it as UTF-8")


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError as error:
        raise CorrModelsError(f"{path} nests its brackets too deeply") from error
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip()[:80] if found else ""
        raise CorrModelsError(f"{path} is not valid TOML: {error}" + (f", in {line!r}" if line else "")) from error


def reject_unknown(keys: Iterable[str], known: Collection[str], where: str) -> None:
    """Refuse a key that would otherwise be ignored, and suggest the nearest."""
    for key in keys:
        if key not in known:
            nearest = get_close_matches(key.lower().strip(), known, n=1)
            hint = f"did you mean {nearest[0]!r}?" if nearest else f"it takes {listing(known, most=30)}"
            raise CorrModelsError(f"{where} has the unknown key {key!r}; {hint}")


def check_version(version: Any, latest: int, where: str) -> None:
    if isinstance(version, bool | str):
        raise CorrModelsError(f"{where}: format_version must be a number, as in format_version = {latest}")
    if version not in range(1, latest + 1):
        raise CorrModelsError(
            f"{where} has format_version {version!r}, but this release of corrmodels reads up to {latest}"
        )
