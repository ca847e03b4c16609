"""Parameters that are constant between dates."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from corrmodels._checks import Array, array
from corrmodels._errors import CorrModelsError


@dataclass(frozen=True, eq=False, init=False)
class TermStructure:
    """``values[k]`` holds up to ``times[k]``, in years. The last value also holds beyond its time."""

    times: Array
    values: tuple[Any, ...]

    def __init__(self, times: ArrayLike, values: Iterable[Any]) -> None:
        ends = array(times, "a term structure's times, in years,", ndim=1)
        if ends.size == 0 or (np.diff(ends, prepend=0.0) <= 0).any():
            raise CorrModelsError(
                f"a term structure's times must be positive and increasing, not {ends.tolist()}; "
                "each is where its value ends"
            )
        is_list = isinstance(values, Iterable) and not isinstance(values, Mapping | str)
        pieces = tuple(values) if is_list and not hasattr(values, "columns") else ()
        if len(pieces) != ends.size:
            raise CorrModelsError(
                f"a term structure's values must be a list with one item for each of its {ends.size} times"
            )
        object.__setattr__(self, "times", ends)
        object.__setattr__(self, "values", pieces)

    def at(self, t: float) -> Any:
        """The value that holds just before ``t``."""
        return self.values[int(np.searchsorted(self.times[:-1], t))]

    def map(self, function: Callable[[Any], Any]) -> "TermStructure":
        """The same times, with ``function`` of each value."""
        return TermStructure(self.times, [function(value) for value in self.values])
