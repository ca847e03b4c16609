"""Checks that a run's files can be written, made before the run."""

import os
from collections.abc import Iterable
from pathlib import Path

from corrmodels._errors import CorrModelsError
from corrmodels_desk._readers.market_files import is_market_table


def check_targets(targets: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse a file that could not be written, or that would replace an input or a table of a market."""
    read = [path.resolve() for path in inputs if path]
    for target in filter(None, targets):
        folder = target.resolve().parent
        if os.path.isdir(target):  # noqa: PTH112 - unlike Path's, it takes a name that is too long
            raise CorrModelsError(f"cannot write {target}: it is a folder; give a file's name")
        if not folder.is_dir():
            raise CorrModelsError(f"cannot write {target}: there is no folder {target.parent}")
        if not os.access(folder, os.W_OK):
            raise CorrModelsError(f"cannot write {target}: the folder is read-only")
        if target.resolve() in read:
            raise CorrModelsError(f"{target} is an input of this run; choose another name to write to")
        if (folder / "market.toml").exists() and is_market_table(target):
            raise CorrModelsError(f"{target} would be read as a table of the market; choose another name")
