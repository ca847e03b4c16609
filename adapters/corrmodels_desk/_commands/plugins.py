"""The files given with ``--plugin``, which hold for one command."""

import contextlib
import sys
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path

from corrmodels import CorrModelsError
from corrmodels.toolkit import plugin_file

plugins_in_use: ContextVar[Sequence[Path]] = ContextVar("plugins_in_use", default=())


@contextlib.contextmanager
def plugged_in(paths: Sequence[Path]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for path in paths:
            if path.suffix.lower() != ".py":
                raise CorrModelsError(f"--plugin takes a Python file, FILE.py, not {path}")
            with contextlib.redirect_stdout(sys.stderr):  # standard output is for results
                stack.enter_context(plugin_file(path))
        stack.callback(plugins_in_use.reset, plugins_in_use.set([*plugins_in_use.get(), *paths]))
        yield
