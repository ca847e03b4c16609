"""The exact mean and variance of MRC's average over time."""

import numpy as np
import scipy.linalg

from corrmodels._checks import Array
from corrmodels.analytics.mrc_coefficients import MRCCoefficients, decay_integral, pair_sums
from corrmodels.analytics.mrc_schedule import Schedule

# For entries X = X_ij and Y = X_ik, with integrals I and J, these form a closed linear system: 1, the means
# of X, Y and X_jk, E[X] E[Y], and the covariances of X and Y, of I and Y, of X and J, and of I and J.
_ONE, _X, _Y, _JOINED, _PRODUCT, _XY, _IY, _XJ, _IJ = range(9)


def mean_average(schedule: Schedule, x0: Array, start: float, end: float) -> Array:
    mean, total = x0, np.zeros_like(x0)
    for piece, length in schedule.spans(0.0, start):
        mean = piece.mean(mean, length)
    for piece, length in schedule.spans(start, end):
        total += piece.c * length + (mean - piece.c) * decay_integral(pair_sums(piece.kappa), length)
        mean = piece.mean(mean, length)
    return total / (end - start)


def _system(piece: MRCCoefficients, i: int, j: np.ndarray, k: np.ndarray, averaging: bool) -> Array:
    speed, pull = pair_sums(piece.kappa), piece.pull()
    noise = piece.a[i] ** 2 + (j == k) * piece.a[j] ** 2
    both = speed[i, j] + speed[i, k]
    rates = {
        _X: {_ONE: pull[i, j], _X: -speed[i, j]},
        _Y: {_ONE: pull[i, k], _Y: -speed[i, k]},
        _JOINED: {_ONE: pull[j, k], _JOINED: -speed[j, k]},
        _PRODUCT: {_X: pull[i, k], _Y: pull[i, j], _PRODUCT: -both},
        _XY: {_JOINED: noise, _PRODUCT: -noise, _XY: -both - noise},
        _IY: {_XY: averaging, _IY: -speed[i, k]},
        _XJ: {_XY: averaging, _XJ: -speed[i, j]},
        _IJ: {_IY: averaging, _XJ: averaging},
    }
    system = np.zeros((len(j), 9, 9))
    for row, terms in rates.items():
        for column, rate in terms.items():
            system[:, row, column] = rate
    return system


def _covariances(
    schedule: Schedule, x0: Array, start: float, end: float, i: int, j: np.ndarray, k: np.ndarray
) -> Array:
    """The covariances of the averages of the entries ``(i, j)`` with those of the entries ``(i, k)``."""
    state = np.zeros((len(j), 9))
    state[:, :_XY] = np.transpose([np.ones(len(j)), x0[i, j], x0[i, k], x0[j, k], x0[i, j] * x0[i, k]])
    for averaging, period in ((False, (0.0, start)), (True, (start, end))):
        for piece, length in schedule.spans(*period):
            flow = scipy.linalg.expm(length * _system(piece, i, j, k, averaging))
            state = np.einsum("nrc,nc->nr", flow, state)
    return state[:, _IJ] / (end - start) ** 2


def variance_average(schedule: Schedule, x0: Array, start: float, end: float) -> Array:
    """Each entry's own variance."""
    variance = np.zeros_like(x0)
    for i in range(1, len(x0)):
        variance[i, :i] = _covariances(schedule, x0, start, end, i, np.arange(i), np.arange(i))
    return np.maximum(variance + variance.T, 0.0)


def variance_weighted_average(schedule: Schedule, x0: Array, start: float, end: float, weights: Array) -> float:
    """The variance of the average of ``sum(weights * X)``. Entries that share no asset are uncorrelated."""
    by_pair = (weights + weights.T) * (1 - np.eye(len(x0)))
    total = 0.0
    for i, row in enumerate(by_pair):
        j, k = np.nonzero(np.tril(np.outer(row, row)))
        if j.size:
            counts = np.where(j == k, 0.5, 2.0)  # an entry meets itself in both of its rows
            total += (counts * row[j] * row[k]) @ _covariances(schedule, x0, start, end, i, j, k)
    return max(float(total), 0.0)
