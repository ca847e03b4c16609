"""Writing files so that an interruption or an error leaves the old one, never half of a new one."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from corrmodels._errors import CorrModelsError


@contextlib.contextmanager
def atomic_path(target: str | os.PathLike[str]) -> Iterator[Path]:
    """A path to write to, with the name of ``target``, which replaces it when the block ends without error."""
    path = Path(target).resolve()
    if path.is_dir():
        raise CorrModelsError(f"cannot write {target}: it is a folder")
    try:
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=path.parent) as folder:
            draft = Path(folder) / path.name
            yield draft
            if path.exists():
                shutil.copymode(path, draft)
            draft.replace(path)
    except OSError as error:
        raise CorrModelsError(f"cannot write {target}: {error.strerror or error}") from error
