"""Writing files so that an interruption or an error leaves the old one, never half of a new one."""

import contextlib
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from corrmodels._errors import CorrModelsError


@contextlib.contextmanager
def atomic_path(target: str | os.PathLike[str]) -> Iterator[Path]:
    """A path to write to, with the name of ``target``, which replaces it when the block ends without error."""
    path = Path(target).resolve()
    if path.is_dir():
        raise CorrModelsError(f"cannot write {target}: it is a folder")
    folder = path.parent / f".writing-{secrets.token_hex(6)}"
    try:
        # On Windows, 0o700 (as in tempfile's folders) admits only the user and administrators. The file would
        # keep that access list when moved, and shut colleagues out of a shared folder's results.
        folder.mkdir(0o777 if sys.platform == "win32" else 0o700)
        try:
            draft = folder / path.name
            yield draft
            if path.exists():
                _copy_access(path, draft)
            draft.replace(path)
        finally:
            shutil.rmtree(folder, ignore_errors=True)
    except OSError as error:
        raise CorrModelsError(f"cannot write {target}: {error.strerror or error}") from error


def _copy_access(old: Path, new: Path) -> None:
    """The group and the mode. On Windows a mode is only the read-only flag, and access comes from the folder."""
    if sys.platform != "win32":
        with contextlib.suppress(OSError):  # the user is not in that group
            os.chown(new, -1, old.stat().st_gid)
        shutil.copymode(old, new)
