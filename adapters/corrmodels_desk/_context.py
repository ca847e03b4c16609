"""Saying where in the user's files an error or a warning arose."""

import contextlib
import warnings
from collections.abc import Iterator

from corrmodels import CorrModelsError, CorrModelsWarning
from corrmodels.toolkit import warn


@contextlib.contextmanager
def prefixed(where: str) -> Iterator[None]:
    """Put ``where`` before the message of any ``CorrModelsError``."""
    try:
        yield
    except CorrModelsError as error:
        raise CorrModelsError(f"{where}: {error}") from error


@contextlib.contextmanager
def recorded_warnings(where: str = "") -> Iterator[list[str]]:
    """A list that holds the library's warnings once the block ends. They are also raised, after ``where``."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True, action="always", category=CorrModelsWarning) as caught:
        yield messages
    for entry in caught:
        if not issubclass(entry.category, CorrModelsWarning):
            warnings.warn_explicit(entry.message, entry.category, entry.filename, entry.lineno)
        elif str(entry.message) not in messages:
            messages.append(str(entry.message))
            warn(f"{where}: {entry.message}" if where else str(entry.message))
