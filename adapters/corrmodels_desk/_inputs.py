"""Keeping a command's outputs off its inputs. Readers declare each file, and one that is to be written is refused."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path

from corrmodels import CorrModelsError

_outputs: ContextVar[Sequence[Path]] = ContextVar("outputs", default=())


@contextlib.contextmanager
def reserved(outputs: Sequence[Path]) -> Iterator[None]:
    """Within the block, none of these files may be an input."""
    token = _outputs.set(outputs)
    try:
        yield
    finally:
        _outputs.reset(token)


def declare_input(path: Path) -> None:
    for output in _outputs.get():
        if same_file(path, output):
            raise CorrModelsError(f"{output} is an input of this run; choose another name to write to")


def same_file(first: Path, second: Path) -> bool:
    """Through links, and in either case of letters where the file system ignores it."""
    try:
        return first.samefile(second)
    except OSError:  # one of them is not there yet
        return os.path.realpath(first) == os.path.realpath(second)
    except ValueError:  # not a name that a file can have
        return False
