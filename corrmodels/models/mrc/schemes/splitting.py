"""How far a step of drift, noise and drift is from MRC's exact first two moments, in closed form."""

from typing import NamedTuple, Self

import numpy as np

from corrmodels._checks import Array
from corrmodels.models.decay import decay_integral
from corrmodels.models.mrc.coefficients import MRCCoefficients, pair_sums
from corrmodels.models.mrc.laws.sphere import isotropic_share, mean_shrink, second_order_variance

DEVIATION_ERROR = 0.03
"""The relative bias in an entry's standard deviation beyond which steps are too coarse."""
_HORIZON = 10.0
"""Errors are followed until they settle, or for this many years."""
_SMALLEST_VARIANCE = 1e-5
_SHORTEST_PERIOD = 0.1
"""Realised correlation must be right over periods from this many years up."""


class Drift(NamedTuple):
    """``X -> slope * X + offset``, entry by entry, off the diagonal."""

    slope: Array
    offset: Array

    def apply(self, x: Array) -> Array:
        return np.where(np.eye(x.shape[-1], dtype=bool), 1.0, self.slope * x + self.offset)


def remaining_drift(coefficients: MRCCoefficients, t: float, row_dim: int) -> Drift:
    """The flow over ``t`` of the drift that is left once the rows' noise has supplied its own.

    That noise is Brownian motion on the unit sphere in ``row_dim`` dimensions.
    """
    rate = pair_sums(coefficients.kappa - max(row_dim - 1, 0) * coefficients.a**2 / 2)
    return Drift(np.exp(-rate * t), coefficients.pull() * decay_integral(rate, t))


class Splitting(NamedTuple):
    """``before``, then ``noise`` (a variance by row) on unit rows in ``row_dim`` dimensions, then ``after``.

    The assets' shocks are mixed by the matrix as it stands after ``before`` and ``shock_noise``.
    """

    before: Drift
    noise: Array
    shock_noise: Array
    row_dim: int
    after: Drift

    @classmethod
    def second_order(cls, coefficients: MRCCoefficients, dt: float, row_dim: int) -> Self:
        half, clock = remaining_drift(coefficients, dt / 2, row_dim), coefficients.a**2 * dt
        return cls(
            half,
            second_order_variance(clock, row_dim),
            second_order_variance(clock / 2, row_dim),
            row_dim,
            half,
        )

    def _transition(self) -> tuple[Array, ...]:
        """A step takes the mean ``m`` to ``A m + B``, and the second moment ``s`` to ``P s + Q m + R``."""
        shrink, kept = mean_shrink(self.noise, self.row_dim), 1 - isotropic_share(self.noise, self.row_dim)
        shrunk, both_kept = np.outer(shrink, shrink), np.outer(kept, kept)
        (slope, offset), (last_slope, last_offset) = self.before, self.after
        square, cross = last_slope**2 * both_kept, 2 * last_slope * last_offset * shrunk
        spread = last_slope**2 * (1 - both_kept) / self.row_dim
        return (
            last_slope * shrunk * slope,
            last_slope * shrunk * offset + last_offset,
            square * slope**2,
            (2 * square * offset + cross) * slope,
            (square * offset + cross) * offset + spread + last_offset**2,
        )

    def errors(self, coefficients: MRCCoefficients, x0: Array, dt: float) -> tuple[float, float]:
        """The worst biases of a mean and a deviation after 1, 2, 4, ... steps from ``x0`` or ``c``."""
        pairs = np.tril_indices(coefficients.dim, -1)
        slowest = pair_sums(coefficients.kappa)[pairs].min()
        horizon = _HORIZON / max(slowest * _HORIZON / 8, 1)
        starts = np.array([x0, coefficients.c])
        a, b, p, q, r = self._transition()
        mean_error = deviation_error = 0.0
        for t in dt * 2.0 ** np.arange(max(np.log2(horizon / dt), 0) + 1):
            mean = a * starts + b
            variance = p * starts**2 + q * starts + r - mean**2
            exact = coefficients.variance(starts, t)
            scale = np.sqrt(np.maximum(exact.max(axis=0), _SMALLEST_VARIANCE))
            gap = (np.sqrt(np.abs(variance)) - np.sqrt(np.abs(exact))) / scale
            mean_error = np.maximum(mean_error, np.abs(mean - coefficients.mean(starts, t))[:, *pairs].max())
            deviation_error = np.maximum(deviation_error, np.abs(gap)[:, *pairs].max())
            a, b, p, q, r = a * a, a * b + b, p * p, p * q + q * a, p * r + q * b + r
        return float(mean_error), float(deviation_error)

    def realised_error(self, coefficients: MRCCoefficients, x0: Array, dt: float) -> float:
        """The worst bias in the shocks' mean correlation, or in the trapezoid rule on the steps."""
        shrink, speed = mean_shrink(self.shock_noise, self.row_dim), pair_sums(coefficients.kappa)
        period = dt * np.ceil(_SHORTEST_PERIOD / dt)
        # The mean's gap from c, averaged over the period: as it is, and as the steps' starts sample it.
        exact = decay_integral(speed, period) / period
        sampled = exact * dt / decay_integral(speed, dt)
        gaps = np.array([x0 - coefficients.c, 0 * x0])
        realised = np.outer(shrink, shrink) * self.before.apply(coefficients.c + gaps * sampled)
        shock_error = realised - coefficients.c - gaps * exact
        trapezoid_error = gaps * (sampled * (1 + np.exp(-speed * dt)) / 2 - exact)
        return float(np.abs(np.tril([shock_error, trapezoid_error], -1)).max())
