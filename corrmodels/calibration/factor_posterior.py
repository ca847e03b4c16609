"""What daily returns say of a factor that moves all correlations together.

In each week, the mean return's square over the dispersion around it has about a scaled F law, whose scale gives the
average correlation whatever the week's vol. Its hidden state is the *gap*: one less correlation, over the mean of
that in the sample. Leverage is read from the signs of the index's returns, which no vol affects.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import betaincinv, ndtr, ndtri

from corrmodels._checks import Array
from corrmodels.calibration.factor_filter import filter_factor
from corrmodels.calibration.split import MOST_SHARE, Split
from corrmodels.market.times import TRADING_DAYS_PER_YEAR

SPEEDS = 0.25, 50.0
_WEEK = 5
_SWINGS = 0.01, 0.8
_LOG_GAPS = np.linspace(-5, 1.5, 326)
_PUSHES = np.arange(-_WEEK, _WEEK + 1, 2) / np.sqrt(_WEEK)
_DRAWS, _ROUNDS, _LAST_DRAWS = 128, 6, 1024


@dataclass(frozen=True)
class Posterior:
    """Weighted draws. ``swing`` is the factor's standard deviation over ``1 - target``, which no split changes.

    ``last_gap`` is today's gap, and ``mean_gap`` its long-run mean. ``gain`` is twice the best log-likelihood,
    over that of no factor.
    """

    weights: Array
    kappa: Array
    target: Array
    swing: Array
    leverage: Array
    mean_gap: Array
    last_gap: Array
    gain: float

    def quantiles(self, values: Array, levels: list[float]) -> Array:
        return np.quantile(values, levels, weights=self.weights, method="inverted_cdf")


class _Weeks:
    """The evidence of each week, counted back from the last day."""

    def __init__(self, scores: Array, c: Array) -> None:
        scores = scores[len(scores) % _WEEK :]
        present = np.isfinite(scores)
        counts = present.sum(axis=1)
        weights = present * (counts > 1)[:, None] / np.maximum(counts, 1)[:, None]
        filled = np.nan_to_num(scores)
        mean = (weights * filled).sum(axis=1)
        dispersion = (weights * (filled - mean[:, None]) ** 2).sum(axis=1)
        used = dispersion > 1e-14

        def weekly(daily: Array) -> Array:
            return (daily * used).reshape(-1, _WEEK).sum(axis=1, keepdims=True)

        centred = c - c.mean(axis=0) - c.mean(axis=1)[:, None] + c.mean()
        freedom = np.trace(centred) ** 2 / (centred**2).sum() * (counts - 1) / (len(c) - 1)
        days, within = weekly(np.ones(len(scores))), weekly(freedom)
        usual = weekly(1 - ((weights @ c) * weights).sum(axis=1)) / np.maximum(days, 1)
        expected = np.clip(usual * np.exp(_LOG_GAPS), 1e-9, 1 - 1e-4)
        scale = expected / (1 - expected)
        ratio = weekly(mean**2) / np.maximum(weekly(dispersion), 1e-14)
        log_density = days / 2 * np.log(scale) - (days + within) / 2 * np.log1p(
            days / np.maximum(within, 1e-9) * ratio * scale
        )
        self.evidence = np.exp(np.maximum(log_density - log_density.max(axis=1, keepdims=True), -30))

        # From the middle of each week to that of the next. A day without a sign takes them by turns.
        signs = np.append(np.sign(mean - np.median(mean[used])) * used, np.zeros(_WEEK // 2))[_WEEK // 2 :]
        rises = np.where(signs == 0, np.arange(signs.size) % 2, signs > 0)
        self.pushed_by = rises.reshape(-1, _WEEK).sum(axis=1).astype(np.int64)

    def likelihood(self, draws: tuple[Array, Array, Array, Array, Array], split: Split, quantiles: Array) -> Array:
        """The factor and the base's average are taken as one Jacobi process, with their first three moments."""
        kappa, target, swing, leverage, mean_gap = draws
        variance = swing**2 + split.average_variance(target)
        own = swing**2 / variance
        speed = kappa**own * split.speed ** (1 - own)
        odds = target / (1 - target)
        skew = 2 * own**2 * (1 - odds) / (odds + swing**2)  # over the standard deviation
        odds = np.clip((2 - skew * variance) / np.maximum(skew + 2, 1e-3), variance / MOST_SHARE, 50)
        level, share = odds / (1 + odds), variance / odds
        tie = np.clip(leverage * np.sqrt(own * kappa / speed), -1, 1) * np.sqrt(2 / np.pi)
        size = (1 / share - 1)[:, None]
        ends = np.arcsin(2 * betaincinv(size * level[:, None], size * (1 - level[:, None]), [2e-4, 1 - 2e-4]) - 1)
        decay = np.exp(-speed * _WEEK / TRADING_DAYS_PER_YEAR)
        terms = np.column_stack([level, share, decay, tie, mean_gap / (1 - level)])
        return filter_factor(terms, ends, self.evidence, _LOG_GAPS, _PUSHES, self.pushed_by, quantiles)


def _parameters(normals: Array, limit: float) -> tuple[Array, Array, Array, Array, Array]:
    """The prior, as a map from standard Gaussians: flat in log speed, log swing, leverage and the possible targets."""
    speed, part, size, tie = ndtr(normals[:, :4].T)
    mean_gap = np.exp(0.25 * normals[:, 4])
    highest = np.clip(1 - mean_gap * (1 - limit), 1e-3, 0.999)
    most = np.clip(np.sqrt(MOST_SHARE * highest / (1 - highest)), 2 * _SWINGS[0], _SWINGS[1])
    swing = _SWINGS[0] * (most / _SWINGS[0]) ** size
    lowest = swing**2 / (MOST_SHARE + swing**2)
    kappa = SPEEDS[0] * (SPEEDS[1] / SPEEDS[0]) ** speed
    return kappa, lowest + part * (highest - lowest), swing, 2 * tie - 1, mean_gap


def posterior(scores: Array, c: Array, split: Split) -> Posterior:
    """By importance sampling on fixed Sobol points, from a Student's law that each round moves nearer.

    ``c`` is the mean correlation of ``scores``.
    """
    weeks, freedom = _Weeks(scores, c), 6
    # One odd name can leave a factor no room in the matrix. What the data want of it is found all the same.
    limit = max(split.limit, (1 - split.gap) / 2, 0.05)
    points = scipy.stats.qmc.Sobol(7, seed=0)
    centre, covariance = np.zeros(5), np.eye(5)
    for count in [_LAST_DRAWS // 4] + [_DRAWS] * _ROUNDS + [_LAST_DRAWS]:
        uniforms = points.random(count)
        steps = ndtri(uniforms[:, :5]) / np.sqrt(scipy.special.chdtri(freedom, uniforms[:, [5]]) / freedom)
        normals = np.clip(centre + steps @ np.linalg.cholesky(covariance).T, -7, 7)
        draws = _parameters(normals, limit)
        likelihood, last_gap = weeks.likelihood(draws, split, np.ascontiguousarray(uniforms[:, 6]))
        logs = likelihood - (normals**2).sum(axis=1) / 2 + (freedom + 5) / 2 * np.log1p((steps**2).sum(1) / freedom)
        weights = scipy.special.softmax(logs)
        tempered = weights
        while (tempered**2).sum() > 5 / count:  # too few draws count to give a covariance
            logs = 0.8 * logs
            tempered = scipy.special.softmax(logs)
        centre, covariance = tempered @ normals, np.cov(normals.T, aweights=tempered)

    targets, levels = (grid.ravel() for grid in np.meshgrid(np.linspace(1e-3, limit, 4), np.geomspace(0.7, 1.4, 48)))
    ones = np.ones(levels.size)
    without = weeks.likelihood((ones, targets, ones / 1000, 0 * ones, levels), split, ones / 2)[0]
    return Posterior(weights, *draws, last_gap, 2 * float(likelihood.max() - without.max()))
