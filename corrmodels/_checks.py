"""Validation of plain arguments, with messages that name them."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from corrmodels._errors import CorrModelsError

Array = NDArray[np.float64]


def number(value: Any, what: str, *, low: float = -math.inf, high: float = math.inf, positive: bool = False) -> float:
    """A finite number within ``[low, high]``."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise CorrModelsError(f"{what} must be a finite number, not {value!r}")
    result = float(value)
    if positive and result <= 0:
        raise CorrModelsError(f"{what} must be positive, not {result:g}")
    if result < low:
        raise CorrModelsError(f"{what} must be at least {low:g}, not {result:g}")
    if result > high:
        raise CorrModelsError(f"{what} must be at most {high:g}, not {result:g}")
    return result


def whole_number(value: Any, what: str, *, low: int = 0, high: float = math.inf) -> int:
    """An integer within ``[low, high]``; a float such as ``1e6`` counts."""
    if not number(value, what).is_integer():
        raise CorrModelsError(f"{what} must be a whole number, not {value!r}")
    if value < low:
        raise CorrModelsError(f"{what} must be at least {low:,}, not {int(value):,}")
    if value > high:
        raise CorrModelsError(f"{what} is {int(value):,}, above the limit of {int(high):,}")
    return int(value)


def flag(value: Any, what: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise CorrModelsError(f"{what} must be True or False, not {value!r}")
    return bool(value)


def array(values: Any, what: str, *, ndim: int | None = None, finite: bool = True) -> Array:
    """A read-only float copy of ``values``."""
    try:
        result = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise CorrModelsError(f"{what} must be a regular array of numbers: {error}") from error
    if ndim is not None and result.ndim != ndim:
        raise CorrModelsError(f"{what} must have {ndim} dimension(s), but its shape is {result.shape}")
    if finite and not np.isfinite(result).all():
        cell = tuple(int(i) for i in np.argwhere(~np.isfinite(result))[0])
        raise CorrModelsError(f"{what}{list(cell) or ''} is {result[cell]}; it must be a finite number")
    result.flags.writeable = False
    return result


def one_of(value: Any, what: str, choices: Iterable[str]) -> str:
    """``value``, if it is among ``choices``; the error suggests the nearest."""
    choices = list(choices)
    if isinstance(value, str) and value in choices:
        return value
    nearest = difflib.get_close_matches(str(value), choices, n=1)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
    raise CorrModelsError(f"{what} must be one of {listing(choices)}, not {value!r}{hint}")


def is_built_in(thing: object) -> bool:
    """Whether its class is the library's own, and not a user's subclass, which may behave otherwise."""
    return type(thing).__module__.startswith("corrmodels.")


def listing(items: Iterable[Any], most: int = 12) -> str:
    """Items for a message, cut short when there are many."""
    texts = [repr(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")
