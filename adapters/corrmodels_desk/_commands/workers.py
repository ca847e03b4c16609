"""Where a command's paths run: on threads, or on a Dask cluster."""

import contextlib
from collections.abc import Iterator
from typing import Any

from corrmodels import CorrModelsError
from corrmodels.toolkit import import_extra
from corrmodels_desk._commands.messages import tell

_CONNECT_SECONDS = 10


@contextlib.contextmanager
def workers_for(threads: int | None, scheduler: str | None) -> Iterator[dict[str, Any]]:
    """The keywords that ``price`` and ``risk`` take for it."""
    if scheduler is None:
        yield {"workers": threads}
        return
    if threads is not None:
        raise CorrModelsError("give --workers or --scheduler, not both: a cluster has its own workers")
    distributed = import_extra("distributed", "dask", "--scheduler")
    if not scheduler.strip():  # Dask would start a cluster of its own
        raise CorrModelsError("--scheduler is empty; give an address such as tcp://HOST:8786")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise CorrModelsError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from error
    with client:
        if not client.nthreads():
            tell("note", f"the scheduler at {scheduler} has no workers yet; waiting for one")
        yield {"executor": client}
