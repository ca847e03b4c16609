"""Refusing what cannot fit in memory, before any work is done."""

from pathlib import Path

import psutil

from corrmodels._errors import CorrModelsError

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def _available_bytes() -> int:
    available = psutil.virtual_memory().available
    try:
        return min(available, int(_CONTAINER_LIMIT.read_text()))
    except (OSError, ValueError):  # not in a container, or it has no limit
        return available


def check_fits(n_floats: int, what: str, alternative: str) -> None:
    needed = 8 * n_floats
    if needed > 1e8 and needed > 0.8 * (available := _available_bytes()):
        raise CorrModelsError(
            f"{what} would take {needed / 1e9:,.1f} GB, and {available / 1e9:,.1f} GB of memory is free; {alternative}"
        )
