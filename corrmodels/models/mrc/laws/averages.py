"""The exact mean and variance of MRC's average over time."""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import exprel

from corrmodels._checks import Array
from corrmodels.models.decay import decay_integral
from corrmodels.models.mrc.coefficients import MRCCoefficients, pair_sums
from corrmodels.models.mrc.schedule import Schedule

# For entries X = X_ij and Y = X_ik, with integrals I and J, these form a closed linear system: 1, the means
# of X, Y and X_jk, E[X] E[Y], and the covariances of X and Y, of I and Y, of X and J, and of I and J.
_ONE, _X, _Y, _JOINED, _PRODUCT, _XY, _IY, _XJ, _IJ = range(9)


class Multiplier(NamedTuple):
    """An independent process ``q`` that multiplies the entries: today's means of ``1, q, q^2``, and their generator."""

    today: Array
    generator: Array


def mean_average(schedule: Schedule, x0: Array, start: float, end: float, fading: float = 0.0) -> Array:
    """With ``fading``, the matrix at ``t`` counts ``exp(-fading (t - start))`` times."""
    mean, total, kept = x0, np.zeros_like(x0), 1.0
    for piece, length in schedule.spans(0.0, start):
        mean = piece.mean(mean, length)
    for piece, length in schedule.spans(start, end):
        settled = piece.c * length * exprel(-fading * length)
        total += kept * (settled + (mean - piece.c) * decay_integral(pair_sums(piece.kappa) + fading, length))
        mean, kept = piece.mean(mean, length), kept * math.exp(-fading * length)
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
    schedule: Schedule, x0: Array, start: float, end: float, i: int, j: np.ndarray, k: np.ndarray, q: Multiplier | None
) -> Array:
    """The covariances of the averages of the entries ``(i, j)`` with those of the entries ``(i, k)``.

    With ``q``, their means given its path: each term is carried times ``1, q, q^2``, and an integral takes a power.
    """
    state: Array = np.zeros((len(j), 9))
    state[:, :_XY] = np.transpose([np.ones(len(j)), x0[i, j], x0[i, k], x0[j, k], x0[i, j] * x0[i, k]])
    if q is not None:
        state = (state[:, :, None] * q.today).reshape(len(j), -1)
    for averaging, period in ((False, (0.0, start)), (True, (start, end))):
        for piece, length in schedule.spans(*period):
            system = _system(piece, i, j, k, averaging)
            if q is not None:
                own = _system(piece, i, j, k, False)
                system = np.kron(own, np.eye(3)) + np.kron(system - own, np.eye(3, k=1))
                system += np.kron(np.eye(9), q.generator)
            state = np.einsum("nrc,nc->nr", scipy.linalg.expm(length * system), state)
    return state.reshape(len(j), 9, -1)[:, _IJ, 0] / (end - start) ** 2


def variance_average(schedule: Schedule, x0: Array, start: float, end: float, q: Multiplier | None = None) -> Array:
    """Each entry's own variance."""
    variance = np.zeros_like(x0)
    for i in range(1, len(x0)):
        variance[i, :i] = _covariances(schedule, x0, start, end, i, np.arange(i), np.arange(i), q)
    return np.maximum(variance + variance.T, 0.0)


def variance_weighted_average(
    schedule: Schedule, x0: Array, start: float, end: float, weights: Array, q: Multiplier | None = None
) -> float:
    """The variance of the average of ``sum(weights * X)``. Entries that share no asset are uncorrelated."""
    by_pair = (weights + weights.T) * (1 - np.eye(len(x0)))
    total = 0.0
    for i, row in enumerate(by_pair):
        j, k = np.nonzero(np.tril(np.outer(row, row)))
        if j.size:
            counts = np.where(j == k, 0.5, 2.0)  # an entry meets itself in both of its rows
            total += (counts * row[j] * row[k]) @ _covariances(schedule, x0, start, end, i, j, k, q)
    return max(float(total), 0.0)
