"""One set of MRC coefficients, and the conditions under which the process exists."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import exprel

from corrmodels._checks import Array, one_of

Condition = Literal["weak", "fast", "strong"]

# A condition holds when kappa c + c kappa - (d - offset) a^2 is positive semidefinite.
_OFFSETS = {"weak": 2, "fast": 1, "strong": 0}
_ROUNDING = 1e-12


def decay_integral(rate: Array, t: float) -> Array:
    """The integral of ``exp(-rate * s)`` from 0 to ``t``."""
    return t * exprel(-rate * t)


def pair_sums(values: Array) -> Array:
    return values[:, None] + values


@dataclass(frozen=True, eq=False)
class MRCCoefficients:
    """``kappa`` and ``a`` by asset, and the target matrix ``c``."""

    kappa: Array
    c: Array
    a: Array

    @property
    def dim(self) -> int:
        return len(self.c)

    def _pull(self) -> Array:
        return pair_sums(self.kappa) * self.c

    def _weight(self, condition: Condition) -> int:
        return self.dim - _OFFSETS[one_of(condition, "condition", _OFFSETS)]

    def _always(self, condition: Condition) -> bool:
        """One asset has no correlation, and that of two is a Jacobi process, which always exists."""
        return self._weight(condition) <= 0 or self.dim == 1

    def satisfies(self, condition: Condition) -> bool:
        if self._always(condition):
            return True
        margin = np.linalg.eigvalsh(self._pull() - self._weight(condition) * np.diag(self.a**2))[0]
        return bool(margin >= -_ROUNDING * self.dim * self.kappa.max())

    def largest_scale(self, condition: Condition) -> float:
        """The largest factor on ``a`` that meets the condition; NaN if even 0 does not."""
        if self._always(condition):
            return math.inf
        eigenvalues, vectors = np.linalg.eigh(self._pull())
        noise = _ROUNDING * self.dim * self.kappa.max()
        if eigenvalues[0] < -noise:
            return math.nan
        if not self.a.any():
            return math.inf
        loadings, null = self.a[:, None] * vectors, eigenvalues <= noise
        if np.abs(loadings[:, null]).max(initial=0) > 1e-8 * self.a.max():
            return 0.0
        whitened = loadings[:, ~null] / np.sqrt(eigenvalues[~null])
        return float(1 / (np.linalg.norm(whitened, 2) * math.sqrt(self._weight(condition))))

    def mean(self, x: Array, t: float) -> Array:
        """The mean at ``t`` from the matrix ``x``."""
        return self.c + (x - self.c) * np.exp(-pair_sums(self.kappa) * t)

    def variance(self, x: Array, t: float) -> Array:
        """Each entry's variance at ``t`` from the matrix ``x``."""
        speed, noise, gap = pair_sums(self.kappa), pair_sums(self.a**2), x - self.c
        terms = (1 - self.c**2, -2 * self.c * gap, -(gap**2))  # 1 - mean^2, in powers of exp(-speed * s)
        return noise * sum(
            term * np.exp(-power * speed * t) * decay_integral((2 - power) * speed + noise, t)
            for power, term in enumerate(terms)
        )
