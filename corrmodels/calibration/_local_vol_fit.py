"""Smooth local vols that reprice one name's quotes.

As in Andreasen and Huge (2011), the unknowns are the local vols themselves, constant in time between
expiries, so the surface has no arbitrage whatever the quotes. Between two expiries the log of the local vol
is a cubic spline in standard deviations from the forward. All expiries are fitted at once under a prior that
prefers smooth shapes, alike from one expiry to the next. The quotes' noise is estimated along the way, so
clean quotes are matched closely and noisy ones are smoothed.
"""

from collections.abc import Callable

import numpy as np
import scipy
from scipy.linalg import cho_factor, cho_solve

from corrmodels._checks import Array
from corrmodels.analytics import black
from corrmodels.analytics.dupire import StrikeGrid
from corrmodels.kernels.dupire import dupire_steps
from corrmodels.market.local_vol import MAX_VOL, LocalVol

# The splines' coordinate is asinh(deviations / _CORE), out to _EDGE (nine deviations) and flat beyond.
_CORE, _EDGE, _KNOT_GAP = 1.5, 2.5, 0.25
_KNOTS = np.arange(-_EDGE - 3 * _KNOT_GAP, _EDGE + 3.5 * _KNOT_GAP, _KNOT_GAP)
_SIZE = _KNOTS.size - 4
_TABLE_POINTS = 161
_HIGHEST = np.log(MAX_VOL * 0.9)

# Prior scales of a log local vol's level, slope and curvature, and of their changes between expiries.
_SHAPE_SCALES = (np.inf, 0.7, 1.0)
_CHANGE_SCALES = (0.7, 0.3, 0.7)

_LEAST_NOISE = 2e-5
_PRESUMED_CLEAN = 20
"""Noise is judged as if each expiry had this many more exact quotes, so that a sparse grid is matched."""
_LEAST_OUTLIER = 0.005
"""A quote this close to the surface, in vol, is never an outlier."""
_OUTLIER_SIGMAS = 5.0


def _basis(coordinate: Array) -> Array:
    return scipy.interpolate.BSpline(_KNOTS, np.eye(_SIZE), 3)(coordinate)


def _prior(n_expiries: int) -> Array:
    def roughness(scales: tuple[float, ...]) -> Array:
        differences = [np.diff(np.eye(_SIZE), k, axis=0) / _KNOT_GAP**k / s for k, s in enumerate(scales)]
        return _KNOT_GAP * np.sum([d.T @ d for d in differences], axis=0)

    change = np.diff(np.eye(n_expiries), axis=0)
    shapes = np.kron(np.eye(n_expiries), roughness(_SHAPE_SCALES))
    return shapes + np.kron(change.T @ change, roughness(_CHANGE_SCALES)) + 1e-9 * np.eye(len(shapes))


def _vols(log_vols: Array) -> Array:
    return np.exp(np.minimum(log_vols, _HIGHEST))


class LocalVolFit:
    """Fits on construction. ``noise`` is each quote's error relative to the others'."""

    def __init__(self, time: Array, moneyness: Array, vol: Array, noise: Array) -> None:
        self._expiries, self._slice = np.unique(time, return_inverse=True)
        self._rows = [np.flatnonzero(self._slice == j) for j in range(self._expiries.size)]
        level = np.array([_central_vol(moneyness[rows], vol[rows], noise[rows]) for rows in self._rows])
        self._deviations = np.maximum.accumulate(level * np.sqrt(self._expiries))
        reach = max(15 * self._deviations[-1], 2 * np.abs(np.log(moneyness)).max())
        self._grid = StrikeGrid(self._deviations[0], reach, spacing=0.03)
        self._loadings = [
            _basis(np.clip(np.arcsinh(self._grid.logs / (_CORE * deviation)), -_EDGE, _EDGE))
            for deviation in self._deviations
        ]
        self._stencils = [self._grid.stencil(moneyness[rows]) for rows in self._rows]
        self._steps = [
            np.diff(np.linspace(start, end, 8 + int(32 * (1 - start / end))) ** 2)
            for start, end in zip(np.sqrt([0, *self._expiries[:-1]]), np.sqrt(self._expiries), strict=True)
        ]
        price = black.time_value(moneyness, vol, time)
        self._log_price, self._vol_per_log_price = np.log(price), price / black.vega(moneyness, vol, time)
        self._coefficients = np.repeat(np.log(level), _SIZE)
        self.outliers = self._solve(noise / noise.min(), float(np.median(level)))

    def _errors(self, coefficients: Array) -> tuple[Array, Array]:
        """Model less market vols, to first order in the log of the price, and their Jacobian."""
        strikes = self._grid.strikes
        values, tangents = np.zeros(strikes.size), np.zeros((strikes.size, 0))
        log_price, jacobian = np.empty(self._slice.size), np.zeros((self._slice.size, coefficients.size))
        for j, spline in enumerate(coefficients.reshape(-1, _SIZE)):
            steps, loadings, rows = self._steps[j], self._loadings[j], self._rows[j]
            variances = np.tile(_vols(loadings @ spline) ** 2, (steps.size, 1))
            tangents = np.hstack([tangents, np.zeros_like(loadings)])
            dupire_steps(strikes, values, variances, steps, loadings, tangents)
            nodes, weights, intrinsic = self._stencils[j]
            prices = np.maximum(values[nodes], 1e-200) + intrinsic
            log_price[rows] = (weights * np.log(prices)).sum(axis=1)
            slopes = np.where(prices > 1e-200, weights / prices, 0)
            jacobian[rows, : tangents.shape[1]] = np.einsum("qn,qnp->qp", slopes, tangents[nodes])
        scale = self._vol_per_log_price
        return scale * (log_price - self._log_price), scale[:, None] * jacobian

    def _solve(self, noise: Array, typical_vol: float) -> np.ndarray:
        """Reweighted Gauss-Newton under Student's t errors. Returns which quotes are outliers."""
        prior = _prior(self._expiries.size)
        sigma = np.full(self._expiries.size, 0.05 * typical_vol)
        errors, jacobian = self._errors(self._coefficients)
        for iteration in range(60):
            scale = sigma[self._slice] * noise
            tolerance = np.maximum(_OUTLIER_SIGMAS * scale, _LEAST_OUTLIER)
            trust = 1 / (1 + (2 * errors / tolerance) ** 2)
            weights = trust / scale**2
            factor = cho_factor(jacobian.T @ (weights[:, None] * jacobian) + prior)
            leverage = weights * np.einsum("qp,pq->q", jacobian, cho_solve(factor, jacobian.T))
            step = -cho_solve(factor, jacobian.T @ (weights * errors) + prior @ self._coefficients)
            step /= max(1.0, np.abs(step).max())
            before = errors
            cost = weights @ errors**2 + self._coefficients @ prior @ self._coefficients
            for _ in range(8):
                trial = self._coefficients + step
                trial_errors, trial_jacobian = self._errors(trial)
                if weights @ trial_errors**2 + trial @ prior @ trial <= cost:
                    self._coefficients, errors, jacobian = trial, trial_errors, trial_jacobian
                    break
                step /= 3
            previous = sigma
            sigma = np.maximum(self._noise(trust * (errors / noise) ** 2, trust * (1 - leverage)), sigma / 3)
            settled = np.abs((errors - before) / scale).max() < 0.1 and np.allclose(sigma, previous, 0.05, 0)
            if settled and iteration > 2:
                break
        return np.abs(errors) > tolerance

    def _noise(self, squares: Array, freedom: Array) -> Array:
        """Each expiry's noise, drawn toward the name's where it has few quotes to spare."""
        pooled = squares.sum() / (freedom.sum() + _PRESUMED_CLEAN * self._expiries.size)
        own = (np.bincount(self._slice, squares) + 4 * pooled) / (np.bincount(self._slice, freedom) + 4)
        return np.maximum(np.sqrt(own), _LEAST_NOISE)

    def table(self, forward: Callable[[Array], Array], horizon: float) -> LocalVol:
        """The local vols by spot level. The last expiry's hold on to ``horizon``."""
        coordinate = np.linspace(-_EDGE, _EDGE, _TABLE_POINTS)
        basis, ends = _basis(coordinate), np.append(self._expiries[:-1], max(horizon, self._expiries[-1]))
        times, levels, vols = [], [], []
        for j, spline in enumerate(self._coefficients.reshape(-1, _SIZE)):
            span, deviation = np.array([ends[j - 1] if j else 0.0, ends[j]]), self._deviations[j]
            # Rows follow the forward closely enough that blending two of them does not blur the smile.
            drift = np.abs(np.diff(np.log(forward(np.linspace(span[0], span[1], 9))))).sum()
            rows = np.linspace(span[0], span[1], 2 + min(int(drift / (0.04 * deviation)), 50))
            times += list(rows)
            levels += list(np.outer(forward(rows), np.exp(_CORE * deviation * np.sinh(coordinate))))
            vols += [_vols(basis @ spline)] * rows.size
        return LocalVol(times, levels, vols)


def _central_vol(moneyness: Array, vol: Array, noise: Array) -> float:
    """The median vol of the few quotes that say most about the money."""
    return float(np.median(vol[np.argsort(np.abs(np.log(moneyness)) * noise)[:5]]))
