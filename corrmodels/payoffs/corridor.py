"""A range of performance, outside which returns do not count."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from corrmodels._checks import Array, one_of
from corrmodels._errors import CorrModelsError
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.underlyings import check_share


class Corridor:
    """``edges`` are inside it, and an edge of None is open. With no edges, every return counts."""

    def __init__(self, edges: Any, observed: str) -> None:
        self._observed = one_of(observed, "corridor_observed", ("both", "previous", "current"))
        self._inside: Array | float = 1.0
        if edges is None:
            if observed != "both":
                raise CorrModelsError("corridor_observed needs a corridor")
            edges = None, None
        if not isinstance(edges, Sequence | np.ndarray) or np.shape(edges) != (2,):
            raise CorrModelsError(f"corridor must be a lower and an upper level, such as [0.7, 1.1], not {edges!r}")
        self._low, self._high = 0.0 if edges[0] is None else edges[0], math.inf if edges[1] is None else edges[1]
        check_share(self._low, "the corridor's lower level")
        if self._high != math.inf:
            check_share(self._high, "the corridor's upper level")
        if self._high <= self._low:
            raise CorrModelsError(f"the corridor's upper level, {self._high:g}, must exceed its lower, {self._low:g}")

    def weight(self, now: Observation, level: Array) -> Array | float:
        """That of the return which ends at ``level``. Call it on every date."""
        before, inside = self._inside, now.above(level, self._low) if self._low else 1.0
        self._inside = inside if self._high == math.inf else inside * now.above(self._high, level, self._high)
        if self._observed == "both":
            return before * self._inside
        return before if self._observed == "previous" else self._inside
