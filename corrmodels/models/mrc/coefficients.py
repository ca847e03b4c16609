"""One set of MRC coefficients, and the conditions under which the process exists."""

import math
from dataclasses import dataclass
from decimal import ROUND_DOWN, Context
from typing import Literal

import numpy as np

from corrmodels._checks import Array, one_of
from corrmodels._errors import CorrModelsError
from corrmodels.models.decay import decay_integral

Condition = Literal["weak", "fast", "strong"]

# A condition holds when kappa c + c kappa - (d - offset) a^2 is positive semidefinite.
_OFFSETS = {"weak": 2, "fast": 1, "strong": 0}
_ROUNDING = 1e-12


def pair_sums(values: Array) -> Array:
    return values[..., :, None] + values[..., None, :]


def is_semidefinite(matrices: Array, rounding: float) -> bool:
    """Whether no eigenvalue of any of the matrices is below ``-rounding``."""
    try:
        np.linalg.cholesky(matrices + max(rounding, 1e-100) * np.eye(matrices.shape[-1]))
    except np.linalg.LinAlgError:
        return False
    return True


def _rounded_down(limit: float) -> str:
    """Six digits that can be typed back in without passing the limit."""
    return f"{float(Context(prec=6, rounding=ROUND_DOWN).create_decimal(limit * (1 + 1e-13))):.6g}"


@dataclass(frozen=True, eq=False)
class MRCCoefficients:
    """``kappa`` and ``a`` by asset, and the target matrix ``c``. In a simulation, each may be by path too."""

    kappa: Array
    c: Array
    a: Array

    @property
    def dim(self) -> int:
        return self.c.shape[-1]

    def on_path(self, path: int) -> "MRCCoefficients":
        kappa, a = (values[path] if values.ndim == 2 else values for values in (self.kappa, self.a))
        return MRCCoefficients(kappa, self.c[path] if self.c.ndim == 3 else self.c, a)

    def pull(self) -> Array:
        """``kappa c + c kappa``."""
        return pair_sums(self.kappa) * self.c

    def fastest_rate(self) -> float:
        """The larger of the rates at which the drift and the noise move the matrix."""
        return float(max(2 * self.kappa.max(), self.dim * self.a.max() ** 2))

    def _weight(self, condition: Condition) -> int:
        return self.dim - _OFFSETS[one_of(condition, "condition", _OFFSETS)]

    def _always(self, condition: Condition) -> bool:
        """One asset has no correlation, and that of two is a Jacobi process, which always exists."""
        return self._weight(condition) <= 0 or self.dim == 1

    def satisfies(self, condition: Condition) -> bool:
        if self._always(condition):
            return True
        margin = self.pull() - self._weight(condition) * self.a[..., None] ** 2 * np.eye(self.dim)
        return is_semidefinite(margin, _ROUNDING * self.dim * self.kappa.max())

    def check_existence(self, when: str = "") -> None:
        if self.satisfies("weak"):
            return
        n_paths = np.broadcast_shapes(self.pull().shape[:-2], self.a.shape[:-1], (1,))[0]
        failing = next(each for each in map(self.on_path, range(n_paths)) if not each.satisfies("weak"))
        a, scale = failing.a, failing.largest_scale("weak")
        if math.isnan(scale):
            remedy = "no a satisfies it, not even 0; make the kappas more nearly equal"
        elif np.ptp(a):
            remedy = (
                f"a may be at most {_rounded_down(scale)} times its value, "
                f"which makes its largest {_rounded_down(scale * a.max())}"
            )
        else:
            remedy = f"a is {a[0]:.9g}, and may be at most {_rounded_down(scale * a[0])}"
        raise CorrModelsError(
            f"MRC exists only if kappa c + c kappa - (d - 2) a^2 is positive semidefinite: {when}{remedy}"
        )

    def largest_scale(self, condition: Condition) -> float:
        """The largest factor on ``a`` that meets the condition; NaN if even 0 does not."""
        if self._always(condition):
            return math.inf
        eigenvalues, vectors = np.linalg.eigh(self.pull())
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
