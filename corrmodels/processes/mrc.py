"""Mean-reverting correlation."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from corrmodels._checks import Array, number
from corrmodels._errors import CorrModelsError
from corrmodels._labels import Names, pair_positions
from corrmodels.analytics import mrc_moments
from corrmodels.analytics.mrc_coefficients import Condition, MRCCoefficients, decay_integral, pair_sums
from corrmodels.processes._inputs import Inputs
from corrmodels.processes.process import CorrelationProcess
from corrmodels.schemes.moment_matched import MomentMatched
from corrmodels.schemes.scheme import Scheme
from corrmodels.simulation.grid import Resolution


class MRC(CorrelationProcess):
    """The mean-reverting correlation process of Ahdida and Alfonsi.

    ``dX = (kappa (c - X) + (c - X) kappa) dt + sum_n a_n (sqrt(X - X e_n X) dW e_n + transpose)``, where ``e_n``
    projects on asset ``n``. ``kappa`` and ``a`` are a number, or one for each asset. Entry ``(i, j)`` reverts to
    ``c[i, j]`` at speed ``kappa_i + kappa_j``, with variance rate ``(a_i^2 + a_j^2) (1 - X_ij^2)``.
    ``names`` labels plain arrays.
    """

    family = "MRC"
    dim: int

    def __init__(self, x0: Any, kappa: Any, c: Any, a: Any, *, names: Sequence[str] | None = None) -> None:
        inputs = self._inputs = Inputs(names, x0=x0, c=c, kappa=kappa, a=a)
        self.x0, self.c = inputs.matrix(x0, "x0"), inputs.matrix(c, "c")
        self.kappa, self.a = inputs.vector(kappa, "kappa", low=0), inputs.vector(a, "a", low=0)
        self.dim, self.names = len(self.x0), inputs.names
        self._coefficients = MRCCoefficients(self.kappa, self.c, self.a)
        if not self.satisfies("weak"):
            raise CorrModelsError(self._why_not())

    def _why_not(self) -> str:
        scale = self._coefficients.largest_scale("weak")
        if math.isnan(scale):
            remedy = "no a satisfies it, not even 0; make the kappas more nearly equal"
        elif np.ptp(self.a):
            remedy = f"a may be at most {scale:.6g} times its value, which makes its largest {scale * self.a.max():.6g}"
        else:
            remedy = f"a is {self.a[0]:.6g}, and may be at most {scale * self.a[0]:.6g}"
        return f"MRC exists only if kappa c + c kappa - (d - 2) a^2 is positive semidefinite: {remedy}"

    def satisfies(self, condition: Condition) -> bool:
        """Whether ``kappa c + c kappa - n a^2`` is positive semidefinite.

        ``"weak"`` (n = d - 2, or two assets): the process exists. ``"fast"`` (n = d - 1): the fast schemes apply.
        ``"strong"`` (n = d): from a nonsingular start it never becomes singular.
        """
        return self._coefficients.satisfies(condition)

    @staticmethod
    def largest_a(kappa: Any, c: Any, condition: Condition = "weak") -> float:
        """The largest ``a``, common to all assets, that satisfies the condition."""
        inputs = Inputs(None, c=c, kappa=kappa)
        target = inputs.matrix(c, "c")
        unit = MRCCoefficients(inputs.vector(kappa, "kappa", low=0), target, np.ones(len(target)))
        largest = unit.largest_scale(condition)
        if math.isnan(largest):
            raise CorrModelsError(
                "kappa c + c kappa is not positive semidefinite; make the kappas more nearly equal"
            )
        return largest

    def moment(self, pairs: Iterable[tuple[Any, Any]], t: float) -> float:
        """The exact mean at ``t`` of the product of these entries; ``t=inf`` for the ergodic law."""
        factors = mrc_moments.monomial(pair_positions(pair, self.names, self.dim, "pairs") for pair in pairs)
        time = math.inf if t == math.inf else number(t, "t", low=0)
        return mrc_moments.moment(factors, self._coefficients, self.x0, time)

    def mean_time_average(self, t: float, start: float = 0.0) -> Array:
        """The exact mean of the matrix averaged from ``start`` to ``t``."""
        start = number(start, "start", low=0)
        length = number(number(t, "t") - start, "t - start", positive=True)
        gap = self._coefficients.mean(self.x0, start) - self.c
        return self.c + gap * decay_integral(pair_sums(self.kappa), length) / length

    def default_scheme(self) -> Scheme:
        return MomentMatched()

    def resolution(self) -> Resolution:
        # The assets should see correlation move within its own memory, down to a thousandth of a year.
        memory = 0.25 / self.kappa.max() if self.kappa.any() else math.inf
        return Resolution(min(1 / 52, max(memory, 1e-3)), 16)

    def _aligned(self, names: Names) -> "MRC":
        order = self._inputs.order(names, "the MRC process")
        square = np.ix_(order, order)
        return self.replace(
            x0=self.x0[square], kappa=self.kappa[order], c=self.c[square], a=self.a[order], names=names
        )
