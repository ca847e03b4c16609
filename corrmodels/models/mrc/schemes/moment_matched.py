"""The default MRC scheme."""

import functools
import math

import numpy as np

from corrmodels._checks import Array
from corrmodels.models.decay import decay_integral
from corrmodels.models.mrc.coefficients import MRCCoefficients, pair_sums
from corrmodels.models.mrc.laws.sphere import isotropic_share, mean_shrink
from corrmodels.models.mrc.schemes.sphere import SphereScheme
from corrmodels.models.mrc.schemes.splitting import DEVIATION_ERROR, Drift, Splitting, remaining_drift

_BISECTIONS = 20
_BOUNDED_NOISE_ERROR = 1e-4
"""Bounded noise is not quite isotropic, by about ``d * spread^6``; past this it gives way to Gaussians."""


class MomentMatched(SphereScheme):
    """An MRC step with the exact conditional mean and a matched variance, at any ``kappa * dt``; O(d^3).

    The fast scheme's three stages, with the noise sized to give each entry its exact variance, and the first
    drift set to undo what the other two stages do to the mean.
    Needs ``kappa c + c kappa - (d - 1) a^2`` positive semidefinite.
    """

    weak_order = 1.0

    def mixes_at_midstep(self) -> bool:
        return True

    def _splitting(self, coefficients: MRCCoefficients, dt: float) -> Splitting:
        return _best_match(coefficients, dt)

    def _needs_gaussians(self, splitting: Splitting) -> bool:
        return bool(splitting.row_dim * splitting.noise.max() ** 3 > _BOUNDED_NOISE_ERROR)


class _Match:
    """The step that ends with ``tail`` years of drift. ``noise`` is the variance added to each row."""

    def __init__(self, coefficients: MRCCoefficients, dt: float, tail: float) -> None:
        self.coefficients, self.dt, self.dim = coefficients, dt, coefficients.dim
        self.after = remaining_drift(coefficients, tail, self.dim)
        self.off_diagonal = ~np.eye(self.dim, dtype=bool)
        self.noise = self._feasible(self._matched_noise())

    def _variance(self, noise: Array, x: Array) -> Array:
        """Each entry's variance after a step from ``x``."""
        shrink, kept = mean_shrink(noise, self.dim) ** 2, 1 - isotropic_share(noise, self.dim)
        mean = (self.coefficients.mean(x, self.dt) - self.after.offset) / self.after.slope
        both_kept = np.outer(kept, kept)
        variance = mean**2 * (both_kept / np.outer(shrink, shrink) - 1) + (1 - both_kept) / self.dim
        return variance * self.after.slope**2

    def _matched_noise(self) -> Array:
        kappa, c, a = self.coefficients.kappa, self.coefficients.c, self.coefficients.a
        target = (self.coefficients.variance(c, self.dt) * self.off_diagonal).sum(axis=1)
        noise = a**2 * decay_integral(4 * kappa + 2 * a**2, self.dt) / np.diag(self.after.slope) ** 2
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
        return bool(np.linalg.eigvalsh(np.where(self.off_diagonal, offset, 1 - slope))[0] >= -1e-14 * self.dim)

    def _feasible(self, noise: Array) -> Array:
        if self._is_valid(noise):
            return noise
        low, high = 0.0, 1.0
        for _ in range(_BISECTIONS):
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
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            too_little = mean_shrink(middle, self.dim) > wanted
            low, high = np.where(too_little, middle, low), np.where(too_little, high, middle)
        return low

    def splitting(self) -> Splitting:
        return Splitting(self._before(self.noise), self.noise, self._shock_noise(), self.dim, self.after)


@functools.lru_cache(maxsize=32)
def _best_match(coefficients: MRCCoefficients, dt: float) -> Splitting:
    """A closing drift of half a step centres the noise, but fast mean reversion allows only a short one."""
    fastest = 2 * coefficients.kappa.max()
    match = _Match(coefficients, dt, dt / 2 if fastest * dt <= 0.5 else 0.25 / fastest)
    if match.error(coefficients.c) > DEVIATION_ERROR / 2:
        match = min(match, _Match(coefficients, dt, 0.0), key=lambda each: each.error(coefficients.c))
    return match.splitting()
