"""How a mean matrix ``c`` is shared between a common factor, whose mean is ``target``, and MRC."""

from typing import Any

import numpy as np

from corrmodels._checks import Array
from corrmodels.calibration.pair_moves import PairMoves

MOST_SHARE = 0.9
"""Of the largest variance that a factor between 0 and 1 can have."""
_AMPLE_SHARE = 0.5
"""With more, the factor nearly jumps between its bounds, and needs short steps."""
_LEAST_ROOM = 0.8
"""MRC keeps this much of the variance that it would have under the split that suits it best."""


class Split:
    """MRC's part, as a function of ``target``. A *share* is an entry's variance over ``1 - mean^2``."""

    def __init__(self, c: Array, pairs: PairMoves) -> None:
        self._c, self._pairs, self._dim = c, pairs, len(c)
        entries = c[np.triu_indices(len(c), 1)]
        self.gap, self._gap_square = float((1 - entries).mean()), float(((1 - entries) ** 2).mean())
        self.speed = 2 * pairs.kappa
        self.limit = float(1 / np.linalg.solve(c + 1e-9 * np.eye(len(c)), np.ones(len(c))).sum())
        """Beyond this target, what is left of ``c`` is no correlation matrix."""
        self._targets = np.linspace(0, 0.99 * self.limit, 67)
        smallest = np.array([max(np.linalg.eigvalsh(self.base(target))[0], 0) for target in self._targets])
        self._most_shares = smallest / (self._dim - 2 + smallest)

    def base(self, target: float) -> Array:
        return np.clip((self._c - target) / (1 - target), -1, 1)

    def _variances(self, target: Any) -> tuple[Array, Array]:
        """For a share of 1: the variance of a typical entry of the whole matrix, and that of their average."""
        kept = np.maximum(1 - target, self.gap / 2 + 1e-3)
        entry = np.maximum(2 * self.gap * kept - self._gap_square, 1e-6)
        neighbours = (self._dim - 2) * self.gap * (kept - self.gap)
        return entry, np.clip((entry + neighbours) * 2 / (self._dim * (self._dim - 1)), 0, entry / 2)

    def share(self, target: Any, seen: Array | float) -> Array:
        """The share at which pairs move around their average as ``PairMoves`` sees them at a share of ``seen``."""
        entry, average = self._variances(target)
        return np.minimum(seen * self._pairs.typical_spread / (entry - average), 0.99)

    def _allowed_share(self, target: Any) -> Array:
        return np.minimum(self.share(target, self._pairs.share), np.interp(target, self._targets, self._most_shares))

    def average_variance(self, target: Any) -> Array:
        """The variance that MRC gives the average correlation, over ``gap^2``."""
        return self._allowed_share(target) * self._variances(target)[1] / self.gap**2

    def choose(self, likeliest: float, swing: float) -> float:
        """The target nearest the ``likeliest`` that leaves room for MRC and, above all, for the factor's ``swing``."""
        room = self._allowed_share(self._targets) * self._variances(self._targets)[0]
        roomy = self._targets[room >= _LEAST_ROOM * room.max()].max()
        ample, least = swing**2 / (np.array([_AMPLE_SHARE, MOST_SHARE]) + swing**2)
        return float(min(max(min(max(likeliest, ample), roomy), least), self._targets[-1]))
