"""Refusing what cannot fit in memory, before any work is done."""

from corrmodels._errors import CorrModelsError
from corrmodels.engine.resources import free_bytes


def check_fits(n_floats: int, what: str, alternative: str) -> None:
    needed = 8 * n_floats
    if needed > 1e7 and needed > 0.8 * (free := free_bytes()):
        raise CorrModelsError(f"{what} would take {_size(needed)}, and {_size(free)} of memory is free; {alternative}")


def _size(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:.0f} MB"
