"""The default MRC scheme."""

import math

import numpy as np
from scipy.special import gammaln, hyp1f1

from corrmodels._checks import Array
from corrmodels.analytics.mrc_coefficients import MRCCoefficients, decay_integral, pair_sums
from corrmodels.schemes._sphere import Drift, SphereScheme, SphereStep, remaining_drift

_DEVIATION_ERROR = 0.03
"""The relative error in an entry's conditional standard deviation beyond which a step is too coarse."""
_BOUNDED_NOISE_ERROR = 1e-4
"""Bounded noise is not quite isotropic, by about ``d * spread^6``; past this it gives way to Gaussians."""
_SMALL_NOISE = 1e-7


class MomentMatched(SphereScheme):
    """An MRC step with the exact conditional mean and a matched variance, at any ``kappa * dt``; O(d^3).

    The fast scheme's three stages, with the noise sized to give each entry its exact variance, and the first
    drift set to undo what the other two stages do to the mean.
    Needs ``kappa c + c kappa - (d - 1) a^2`` positive semidefinite.
    """

    weak_order = 1.0

    def _is_accurate(self, coefficients: MRCCoefficients, x0: Array, dt: float) -> bool:
        match = _best_match(coefficients, dt)
        return max(match.error(coefficients.c), match.error(x0)) <= _DEVIATION_ERROR

    def _design(self, coefficients: MRCCoefficients, dt: float) -> SphereStep:
        return _best_match(coefficients, dt).sphere_step()


def mean_shrink(variance: Array, dim: int) -> Array:
    """``E[u'] / u``, where ``u'`` is the unit vector ``u`` plus Gaussian noise of this variance, normalised."""
    half_ratio = 0.5 / np.maximum(variance, _SMALL_NOISE / dim)
    constant = math.exp(gammaln((dim + 1) / 2) - gammaln(dim / 2 + 1))
    exact = constant * np.sqrt(half_ratio) * hyp1f1(0.5, dim / 2 + 1, -half_ratio)
    return np.where(variance > _SMALL_NOISE / dim, exact, 1 - (dim - 1) * variance / 2)


def _isotropic_share(variance: Array, dim: int) -> Array:
    """The ``g`` in ``E[u' u'^T] = (1 - g) u u^T + g I / d``."""
    exact = hyp1f1(1, dim / 2 + 1, -0.5 / np.maximum(variance, _SMALL_NOISE / dim))
    return np.where(variance > _SMALL_NOISE / dim, exact, dim * variance)


class _Match:
    """The step that ends with ``tail`` years of drift. ``noise`` is the variance added to each row."""

    def __init__(self, coefficients: MRCCoefficients, dt: float, tail: float) -> None:
        self.coefficients, self.dt, self.dim = coefficients, dt, coefficients.dim
        self.after = remaining_drift(coefficients, tail)
        self.off_diagonal = ~np.eye(self.dim, dtype=bool)
        self.noise = self._feasible(self._matched_noise())

    def _variance(self, noise: Array, x: Array) -> Array:
        """Each entry's variance after a step from ``x``."""
        shrink, kept = mean_shrink(noise, self.dim) ** 2, 1 - _isotropic_share(noise, self.dim)
        mean = (self.coefficients.mean(x, self.dt) - self.after.offset) / self.after.slope
        both_kept = np.outer(kept, kept)
        variance = mean**2 * (both_kept / np.outer(shrink, shrink) - 1) + (1 - both_kept) / self.dim
        return variance * self.after.slope**2

    def _matched_noise(self) -> Array:
        kappa, c, a = self.coefficients.kappa, self.coefficients.c, self.coefficients.a
        target = (self.coefficients.variance(c, self.dt) * self.off_diagonal).sum(axis=1)
        noise = (
            a**2
            * decay_integral(4 * kappa + 2 * a**2, self.dt)
            / np.diag(self.after.slope) ** 2
            * (self.dim > 1)
        )
        for _ in range(12):
            model = (self._variance(noise, c) * self.off_diagonal).sum(axis=1)
            measurable = model > 1e-9  # below this, rounding swamps the ratio, and the first guess is good
            ratio = np.divide(target, model, out=np.ones(self.dim), where=measurable)
            noise = np.minimum(noise * np.clip(ratio, 0.5, 2), 1e6)
            if np.abs(ratio - 1).max() < 1e-6:
                break
        return noise

    def _before(self, noise: Array) -> Drift:
        shrink = mean_shrink(noise, self.dim)
        scale = self.after.slope * np.outer(shrink, shrink)
        decay = np.exp(-pair_sums(self.coefficients.kappa) * self.dt)
        return Drift(decay / scale, (self.coefficients.c * (1 - decay) - self.after.offset) / scale)

    def _is_valid(self, noise: Array) -> bool:
        """Whether the first drift maps every correlation matrix to one."""
        slope, offset = self._before(noise)
        return bool(
            np.linalg.eigvalsh(np.where(self.off_diagonal, offset, 1 - slope))[0] >= -1e-14 * self.dim
        )

    def _feasible(self, noise: Array) -> Array:
        if self._is_valid(noise):
            return noise
        low, high = 0.0, 1.0
        for _ in range(30):
            middle = (low + high) / 2
            low, high = (middle, high) if self._is_valid(middle * noise) else (low, middle)
        return low * noise

    def error(self, x: Array) -> float:
        """The largest error in an entry's standard deviation from ``x``, relative to its size from ``c``."""
        if not self._is_valid(self.noise):
            return math.inf
        exact, typical = (self.coefficients.variance(start, self.dt) for start in (x, self.coefficients.c))
        gap = np.sqrt(np.abs(self._variance(self.noise, x))) - np.sqrt(np.abs(exact))
        size = np.sqrt(np.maximum(np.maximum(exact, typical), 1e-9))
        return float(np.abs(gap / size)[self.off_diagonal].max(initial=0))

    def _shock_noise(self) -> Array:
        """The share of the noise that leaves the assets' correlation with mean ``c``, from ``c``."""
        undone = np.sqrt(np.diag((1 - self.after.offset) / self.after.slope))
        wanted = mean_shrink(self.noise, self.dim) / undone
        low, high = np.zeros(self.dim), self.noise
        for _ in range(30):
            middle = (low + high) / 2
            too_little = mean_shrink(middle, self.dim) > wanted
            low, high = np.where(too_little, middle, low), np.where(too_little, high, middle)
        return low

    def sphere_step(self) -> SphereStep:
        gaussian = bool(self.dim * self.noise.max() ** 3 > _BOUNDED_NOISE_ERROR)
        spreads = np.sqrt(self.noise), np.sqrt(self._shock_noise())
        return SphereStep.of(self._before(self.noise), *spreads, self.after, gaussian)


def _best_match(coefficients: MRCCoefficients, dt: float) -> _Match:
    """A closing drift of half a step centres the noise, but fast mean reversion allows only a short one."""
    fastest = 2 * coefficients.kappa.max()
    centred = _Match(coefficients, dt, dt / 2 if fastest * dt <= 0.5 else 0.25 / fastest)
    if centred.error(coefficients.c) <= _DEVIATION_ERROR / 2:
        return centred
    return min(centred, _Match(coefficients, dt, 0.0), key=lambda match: match.error(coefficients.c))
