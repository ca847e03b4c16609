"""The mean of the least of two or three positive amounts, by Fourier inversion.

For ``n`` amounts, ``min(X)`` is the integral of ``prod(X_j^z_j / z_j) / (2 pi)^(n - 1)`` over the plane
``z = 1 / n + i u`` with ``sum(u) = 0``. Those moments are finite in every model, so no damping is chosen.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError

Moments = Callable[[np.ndarray], np.ndarray]
"""``E[prod (X_j / E[X_j])^z_j]`` for each row ``z``."""

_MOST_POINTS = 300_000
_NO_VARIANCE = 1e-13
# By the number of amounts: the side of a cell of the lattice, the sum over a cell that ends the search there,
# and the accepted change from a lattice of twice the spacing, whose own error is far the larger.
_SETTINGS = {2: (64, 1e-13, 1e-7), 3: (6, 1e-10, 1e-5)}


class ExpectedMinimum:
    """``E[min(X_j for j in chosen)]``, for amounts with these positive ``means``."""

    def __init__(self, means: Array, moments: Moments) -> None:
        self._means, self._moments = means, moments
        self._known: dict[tuple[int, ...], float] = {(j,): float(mean) for j, mean in enumerate(means)}

    def __call__(self, *chosen: int) -> float:
        if chosen not in self._known:
            self._known[chosen] = self._invert(chosen)
        return self._known[chosen]

    def _moments_of(self, chosen: tuple[int, ...], powers: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(powers), self._means.size), complex)
        whole[:, chosen] = powers
        return self._moments(whole)

    def _invert(self, chosen: tuple[int, ...]) -> float:
        period = 0.0
        for pair in itertools.combinations(chosen, 2):
            variance = -8 * math.log(self._moments_of(pair, np.array([[0.5, 0.5]]))[0].real)  # of the log ratio
            if variance < _NO_VARIANCE:  # one of the pair is always the larger
                return self(*(j for j in chosen if j != max(pair, key=self._means.__getitem__)))
            period = max(period, 2 * np.ptp(np.log(self._means[list(pair)])) + 14 * math.sqrt(variance))
        while True:
            fine, coarse = self._trapezoids(chosen, 2 * math.pi / period)
            fine, coarse = fine - self._aliases(chosen, period), coarse - self._aliases(chosen, period / 2)
            if abs(fine - coarse) <= _SETTINGS[len(chosen)][2] * self._means[list(chosen)].min():
                return fine
            period *= 1.5

    def _aliases(self, chosen: tuple[int, ...], period: float) -> float:
        """What the trapezoid rule adds: copies in which some amounts are too large ever to be the least."""
        ratio = 1 / math.expm1(min(period / len(chosen), 700))
        subsets = (part for size in range(1, len(chosen)) for part in itertools.combinations(chosen, size))
        return sum(ratio ** (len(chosen) - len(part)) * self(*part) for part in subsets)

    def _trapezoids(self, chosen: tuple[int, ...], spacing: float) -> tuple[float, float]:
        """The rule at this spacing and at twice it, over the cells around 0 where the integrand matters."""
        n, logs = len(chosen), np.log(self._means[list(chosen)])
        side, negligible, _ = _SETTINGS[n]
        offsets = np.array(list(itertools.product(range(side), repeat=n - 1)))
        moves = list(itertools.product((-1, 0, 1), repeat=n - 1))
        cells, seen = [(0,) * (n - 1)], {(0,) * (n - 1)}
        fine = coarse = 0.0
        while cells:
            if len(seen) * len(offsets) > _MOST_POINTS:
                raise CorrModelsError("its Fourier integral converges too slowly for these parameters; use price")
            points = (side * np.array(cells)[:, None] + offsets).reshape(-1, n - 1)
            powers = 1 / n + 1j * spacing * np.column_stack([points, -points.sum(axis=1)])
            terms = np.exp(powers @ logs) * self._moments_of(chosen, powers) / powers.prod(axis=1)
            terms *= np.where(points[:, 0], 2, 1) * (spacing / (2 * math.pi)) ** (n - 1)  # half, by symmetry
            fine += terms.real.sum()
            coarse += terms.real[~(points & 1).any(axis=1)].sum() * 2 ** (n - 1)
            matters = np.abs(terms).reshape(len(cells), -1).sum(axis=1) > negligible * math.exp(logs.min())
            near = {tuple(np.add(cell, move).tolist()) for cell in itertools.compress(cells, matters) for move in moves}
            cells = sorted(cell for cell in near - seen if cell[0] >= 0)
            seen.update(cells)
        return fine, coarse
