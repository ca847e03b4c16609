"""MRC coefficients through time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from corrmodels._checks import Array
from corrmodels.analytics.mrc_coefficients import MRCCoefficients


@dataclass(frozen=True, eq=False)
class Schedule:
    """Sets of coefficients, one after another, which change at ``jumps``."""

    jumps: Sequence[float]
    pieces: Sequence[MRCCoefficients]

    is_piecewise = True
    """Whether ``pieces`` is the whole story, so that closed forms apply."""
    reads_matrix = False

    def at(self, t: float, x: Array | None = None) -> MRCCoefficients:
        """The coefficients just before ``t``; by path, if they depend on the matrices ``x``."""
        return self.pieces[sum(jump < t for jump in self.jumps)]

    def spans(self, start: float, end: float) -> Iterator[tuple[MRCCoefficients, float]]:
        """Each set that holds between the two times, and for how long."""
        for piece, begins, ends in zip(self.pieces, [0.0, *self.jumps], [*self.jumps, math.inf], strict=True):
            if min(ends, end) > max(begins, start):
                yield piece, min(ends, end) - max(begins, start)
