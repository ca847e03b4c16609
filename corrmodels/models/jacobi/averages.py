"""The exact mean and variance of the average over time of ``1 - q (1 - X)``, where ``q = 1 - rho``.

``X`` is MRC, which may stand still. Leverage leaves it independent of ``rho``: whatever path ``X`` takes, the
index's standardised noise is a Brownian motion.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import exprel

from corrmodels._checks import Array
from corrmodels.models.mrc.laws import averages
from corrmodels.models.mrc.schedule import Schedule


@dataclass(frozen=True)
class FactorAverages:
    """The factor's parameters, and those of ``X``."""

    rho0: float
    kappa: float
    target: float
    a: float
    schedule: Schedule
    x0: Array

    def _faded_gap(self, seen_from: float, start: float, end: float) -> Array:
        """The integral of ``exp(-kappa (t - seen_from)) (1 - E[X])`` from ``start`` to ``end``."""
        faded = averages.mean_average(self.schedule, self.x0, start, end, self.kappa)
        gap = np.where(np.eye(len(faded), dtype=bool), 0.0, exprel(-self.kappa * (end - start)) - faded)
        return math.exp(-self.kappa * (start - seen_from)) * (end - start) * gap

    def mean(self, start: float, end: float) -> Array:
        base = averages.mean_average(self.schedule, self.x0, start, end)
        passing = (self.rho0 - self.target) * self._faded_gap(0.0, start, end) / (end - start)
        return base + self.target * (1 - base) + passing

    def variance(self, start: float, end: float, weights: Array | None) -> Array:
        """That of the mean given the factor's path, by Ito's isometry, plus the mean of the variance given it."""
        pull, noise = self.kappa * (1 - self.target), self.a**2
        generator = np.array([[0, 0, 0], [pull, -self.kappa, 0], [0, 2 * pull + noise, -2 * self.kappa - noise]])
        q = averages.Multiplier(np.array([1, 1 - self.rho0, (1 - self.rho0) ** 2]), generator)

        def rate(t: float) -> Array:
            _, mean, square = scipy.linalg.expm(t * generator) @ q.today
            reach = self._faded_gap(t, max(t, start), end) / (end - start)
            return noise * (mean - square) * (reach if weights is None else (weights * reach).sum()) ** 2

        # The rate can change quickly just after today, and on either side of the other knots.
        knots = np.array([0.0, start, end, *self.schedule.jumps])
        near = np.add.outer(knots, np.array([-30, -3, 0, 3, 30]) / max(2 * self.kappa + noise, 1e-9)).ravel()
        common = scipy.integrate.quad_vec(rate, 0, end, epsabs=1e-16, epsrel=1e-10, points=near)[0]
        if not any(piece.a.any() for piece in self.schedule.pieces):
            return common
        if weights is None:
            return common + averages.variance_average(self.schedule, self.x0, start, end, q)
        return common + averages.variance_weighted_average(self.schedule, self.x0, start, end, weights, q)
