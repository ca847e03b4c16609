"""What a fit of local vols minimises: weighted errors in implied vol, and a penalty on roughness."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np
import scipy

from corrmodels._checks import Array
from corrmodels.market.local_vol import MAX_VOL

FLOOR = 0.01
"""The lowest fitted or repaired local vol, unless the implied vols are of that order."""

WIDEST = 14.0
"""In at-the-money standard deviations: a skewed smile's left tail is several times a flat one's."""


def spread(step: float) -> Array:
    """Standard deviations from the forward: ``step`` apart near it, and further apart in the wings."""
    count = int(2 * math.asinh(WIDEST / 2) / step)
    return 2 * np.sinh(np.arange(-count, count + 1) * step / 2)


class Slice(NamedTuple):
    """One expiry's vols, with their relative ``noise``, and the standard deviation of the log spot."""

    time: float
    moneyness: Array
    vols: Array
    noise: Array
    deviation: float


class Criterion(ABC):
    """For some slices, fitted together from the time ``begins``. ``earlier`` has the last nodes and coefficients.

    Of ``at_once`` slices the first ``kept`` are final; the last ``most_at_once`` are fitted in one go.
    """

    at_once: ClassVar[int] = 1
    kept: ClassVar[int] = 1
    most_at_once: ClassVar[int] = 1
    negligible: ClassVar[float] = 0.0
    """The price, in standard deviations, below which an option hardly counts."""

    nodes: list[Array]
    guesses: list[Array]
    weights: Array
    prior: Array
    pull: Array

    def __init__(self, slices: Sequence[Slice], begins: float, earlier: tuple[Array, Array] | None) -> None:
        self.slices = slices
        self.bounds = np.log([min(FLOOR, *(each.vols.min() / 10 for each in slices)), 0.9 * MAX_VOL])

    def cost(self, coefficients: Array, errors: Array) -> float:
        return float(self.weights @ errors**2 + coefficients @ (self.prior @ coefficients - 2 * self.pull))

    def shape(self, nodes: Array) -> Array:
        """The matrix from a period's coefficients to its log vols at ``nodes``."""
        return np.eye(nodes.size)

    def outliers(self, errors: Array) -> np.ndarray:
        return np.zeros(errors.size, dtype=bool)

    @abstractmethod
    def settled(self, errors: Array, moves: Array, jacobian: Array, normal: Array, stalled: bool) -> bool:
        """After each step: revise the weights, and say whether to stop."""


class Exact(Criterion):
    """For a surface, which has no noise: fine nodes and a light penalty. Each period makes up for earlier misses."""

    negligible = 1e-4
    _SLIGHT_MISS, _LARGEST_KINK_MISS = 1e-3, 0.02
    """As shares of the vol. A larger miss is arbitrage, which no weight would mend."""

    def __init__(self, slices: Sequence[Slice], begins: float, earlier: tuple[Array, Array] | None) -> None:
        super().__init__(slices, begins, earlier)
        (target,) = slices
        logs = target.deviation * spread(0.2)
        low, high = np.log(target.moneyness[[0, -1]]) + target.deviation * np.array([-1.5, 1.5])
        nodes = np.exp(logs[(logs >= low) & (logs <= high)])
        self.nodes, self.weights, self.pull = [nodes], target.noise**-2, np.zeros(nodes.size)
        self.guesses = [np.log(np.interp(nodes, target.moneyness, target.vols))]
        self.guesses += [np.interp(nodes, *earlier)] if earlier else []
        slopes = np.diff(np.eye(nodes.size), axis=0)
        penalty = max(1 - begins / target.time, 0.1) * np.vstack([0.1 * np.diff(slopes, axis=0), 0.01 * slopes])
        self.prior, self._evened = penalty.T @ penalty, False

    def settled(self, errors: Array, moves: Array, jacobian: Array, normal: Array, stalled: bool) -> bool:
        """No diffusion has a kink in its smile, so least squares passes far above each. Weigh those more, once."""
        misses = errors / self.slices[0].noise
        if not stalled or self._evened or not self._SLIGHT_MISS < misses.max() < self._LARGEST_KINK_MISS:
            return stalled
        self.weights, self._evened = self.weights * np.clip(misses / self._SLIGHT_MISS, 1, 3) ** 2, True
        return False


# The splines' coordinate is asinh(deviations / _CORE), out to _EDGE (nine deviations) and flat beyond.
_CORE, _EDGE, _KNOT_GAP = 1.5, 2.5, 0.25
_KNOTS = np.arange(-_EDGE - 3 * _KNOT_GAP, _EDGE + 3.5 * _KNOT_GAP, _KNOT_GAP)
_SIZE = _KNOTS.size - 4
_COORDINATES = np.linspace(-_EDGE, _EDGE, 161)


def _roughness(*scales: float) -> Array:
    """From the prior scales of a spline's level, slope and curvature."""
    differences = [np.diff(np.eye(_SIZE), k, axis=0) / _KNOT_GAP**k / scale for k, scale in enumerate(scales)]
    return _KNOT_GAP * np.sum([each.T @ each for each in differences], axis=0)


class Noisy(Criterion):
    """For quotes: cubic splines, smooth and alike from one expiry to the next, under Student's t errors.

    The noise is estimated along the way, so clean quotes are matched closely and noisy ones are smoothed.
    """

    at_once, kept, most_at_once = 9, 6, 14
    _LEAST_NOISE = 2e-5
    _PRESUMED_CLEAN = 20
    """Noise is judged as if each expiry had this many more exact quotes, so that a sparse grid is matched."""
    _LEAST_OUTLIER, _OUTLIER_SIGMAS = 0.005, 5.0
    """An outlier is further from the surface than both: in vol, and in units of its noise."""

    def __init__(self, slices: Sequence[Slice], begins: float, earlier: tuple[Array, Array] | None) -> None:
        super().__init__(slices, begins, earlier)
        count = len(slices)
        self.nodes = [np.exp(_CORE * each.deviation * np.sinh(_COORDINATES)) for each in slices]
        levels = np.array([central_vol(each.moneyness, each.vols, each.noise) for each in slices])
        self.guesses = [np.repeat(np.log(levels), _SIZE)]
        changes, change = np.diff(np.eye(count), axis=0), _roughness(0.7, 0.3, 0.7)
        self.prior = np.kron(np.eye(count), _roughness(np.inf, 0.7, 1.0)) + np.kron(changes.T @ changes, change)
        self.prior += 1e-9 * np.eye(count * _SIZE)
        self.pull = np.zeros(count * _SIZE)
        if earlier:
            self.prior[:_SIZE, :_SIZE] += change
            self.pull[:_SIZE] = change @ earlier[1]
            self.guesses.append(np.tile(earlier[1], count))
        self._expiry = np.repeat(np.arange(count), [each.vols.size for each in slices])
        self._noise = np.concatenate([each.noise for each in slices])
        self._sigma, self._steps = np.full(count, 0.05 * np.median(levels)), 0
        self.weights = self._scale**-2

    @property
    def _scale(self) -> Array:
        return self._sigma[self._expiry] * self._noise

    @property
    def _tolerance(self) -> Array:
        return np.maximum(self._OUTLIER_SIGMAS * self._scale, self._LEAST_OUTLIER)

    def shape(self, nodes: Array) -> Array:
        return scipy.interpolate.BSpline(_KNOTS, np.eye(_SIZE), 3)(_COORDINATES)

    def outliers(self, errors: Array) -> np.ndarray:
        return np.abs(errors) > self._tolerance

    def settled(self, errors: Array, moves: Array, jacobian: Array, normal: Array, stalled: bool) -> bool:
        """Each expiry's noise is drawn toward that of all, where it has few quotes to spare."""
        scale, previous = self._scale, self._sigma
        trust = self.weights * scale**2
        leverage = self.weights * np.einsum("qp,pq->q", jacobian, np.linalg.solve(normal, jacobian.T))
        squares, freedom = trust * (errors / self._noise) ** 2, trust * (1 - leverage)
        pooled = squares.sum() / (freedom.sum() + self._PRESUMED_CLEAN * previous.size)
        own = (np.bincount(self._expiry, squares) + 4 * pooled) / (np.bincount(self._expiry, freedom) + 4)
        self._sigma = np.maximum(np.maximum(np.sqrt(own), self._LEAST_NOISE), previous / 3)
        self.weights = 1 / (1 + (2 * errors / self._tolerance) ** 2) / self._scale**2
        self._steps += 1
        return self._steps > 3 and np.abs(moves / scale).max() < 0.1 and np.allclose(self._sigma, previous, 0.05, 0)


def central_vol(moneyness: Array, vols: Array, noise: Array) -> float:
    """The median vol of the few quotes that say most about the money."""
    return float(np.median(vols[np.argsort(np.abs(np.log(moneyness)) * noise)[:5]]))
