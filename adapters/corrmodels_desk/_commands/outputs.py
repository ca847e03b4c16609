"""Checks that a run's files can be written, and that they replace no input, made before the run."""

import contextlib
import itertools
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from corrmodels import CorrModelsError
from corrmodels_desk._commands.plugins import plugins_in_use
from corrmodels_desk._inputs import declare_input, reserved, same_file
from corrmodels_desk._readers.market_files import is_market_table
from corrmodels_desk._results.read import read_results

_SIGNATURE = re.compile(rb"format_version|Matplotlib")
_SIGNATURE_WITHIN = 4096


@contextlib.contextmanager
def guarded_outputs(targets: Iterable[Path | None], arguments: Iterable[Path | None]) -> Iterator[None]:
    """Refuse a file that could not be written, that is among the ``arguments``, or that the block reads."""
    outputs = list(filter(None, targets))
    for target in outputs:
        _check_writable(target)
        for place in {target.absolute(), target.resolve()}:
            _check_beside_market(target, place)
    for first, second in itertools.combinations(outputs, 2):
        if same_file(first, second):
            raise CorrModelsError(f"{first} and {second} are one file; choose another name for one of them")
    with reserved(outputs):
        for path in filter(None, [*arguments, *plugins_in_use.get()]):
            declare_input(path)
        yield


def _check_writable(target: Path) -> None:
    folder = target.resolve().parent
    if os.path.isdir(target):  # noqa: PTH112 - unlike Path's, it takes a name that is too long
        raise CorrModelsError(f"cannot write {target}: it is a folder; give a file's name")
    if not folder.is_dir():
        raise CorrModelsError(f"cannot write {target}: there is no folder {target.parent}")
    if not os.access(folder, os.W_OK):
        raise CorrModelsError(f"cannot write {target}: the folder is read-only")


def _check_beside_market(target: Path, place: Path) -> None:
    """A market's folder takes new files, but none that it would read, and only earlier outputs are replaced."""
    if not (place.parent / "market.toml").exists():
        return
    if is_market_table(place):
        raise CorrModelsError(f"{target} would be read as a table of the market; choose another name")
    if os.path.isfile(place) and not _is_output(place):  # noqa: PTH113
        raise CorrModelsError(f"{target} is an input, as a file of a market's folder; choose another name")


def _is_output(file: Path) -> bool:
    with contextlib.suppress(CorrModelsError):
        read_results(file)
        return True
    with file.open("rb") as stream:
        size = -1 if file.suffix.lower() == ".pdf" else _SIGNATURE_WITHIN  # a PDF names its maker at its end
        return bool(_SIGNATURE.search(stream.read(size)))
