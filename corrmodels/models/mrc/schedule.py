"""MRC coefficients through time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels.models.mrc.coefficients import MRCCoefficients


@dataclass(frozen=True, eq=False)
class Schedule:
    """Sets of coefficients, one after another, which change at ``jumps``."""

    jumps: Sequence[float]
    pieces: Sequence[MRCCoefficients]

    is_piecewise = True
    """Whether ``pieces`` is the whole story, so that closed forms apply."""
    reads_matrix = False

    def piecewise(self, purpose: str) -> "Schedule":
        """Itself, unless functions rule out what it is wanted for."""
        if not self.is_piecewise:
            raise CorrModelsError(
                f"{purpose} needs kappa, c and a to be constants or TermStructures, not functions; "
                "give a TermStructure, or simulate"
            )
        return self

    def at(self, t: float, x: Array | None = None) -> MRCCoefficients:
        """The coefficients just before ``t``; by path, if they depend on the matrices ``x``."""
        return self.pieces[sum(jump < t for jump in self.jumps)]

    def spans(self, start: float, end: float) -> Iterator[tuple[MRCCoefficients, float]]:
        """Each set that holds between the two times, and for how long."""
        for piece, begins, ends in zip(self.pieces, [0.0, *self.jumps], [*self.jumps, math.inf], strict=True):
            if min(ends, end) > max(begins, start):
                yield piece, min(ends, end) - max(begins, start)
