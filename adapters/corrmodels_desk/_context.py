"""Saying where in the user's files an error arose."""

import contextlib
from collections.abc import Iterator

from corrmodels._errors import CorrModelsError


@contextlib.contextmanager
def prefixed(where: str) -> Iterator[None]:
    """Put ``where`` before the message of any ``CorrModelsError``."""
    try:
        yield
    except CorrModelsError as error:
        raise CorrModelsError(f"{where}: {error}") from error
