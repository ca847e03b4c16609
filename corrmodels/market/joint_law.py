"""The law of an asset and its Heston variance, moved forward in time.

The asset's vanillas see the local variance ``leverage^2 E[v | S]`` (Gyongy, 1986), so either table gives the other.
The grids depend on neither the last time nor the vols: a longer solution repeats a shorter one, and bumps are smooth.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels.kernels.assets import average_vols
from corrmodels.kernels.fokker_planck import advance_law, given_level
from corrmodels.market.curve import Curve
from corrmodels.market.heston import Heston
from corrmodels.market.local_vol import MAX_VOL, LocalVol
from corrmodels.market.times import SAME_TIME

_X = np.exp(0.05 * np.sinh(0.05 * np.arange(-116, 111)))
"""The spot over its forward."""
_ROOT_TIME_STEP = 1 / 80
_ROOT_U_STEP = 0.09
_STABLE_PACE, _SHORTEST_STEP = 0.7, 1e-4
_LOWEST_MEAN = 1e-3
"""Of the variance given the spot, over its mean."""


class Forwards(Protocol):
    """What the law needs of an asset."""

    @property
    def growth(self) -> Curve: ...

    @property
    def dividends(self) -> Sequence[Any]: ...

    def forward(self, t: ArrayLike) -> Array: ...


class Conditional(NamedTuple):
    """By time and level: ``sqrt(E[v | S])`` and ``E[sqrt(v) | S]``.

    By time: the mean of the spot over its forward, and the ``pace`` for each year at which the variance moves by its
    own size, which is the mean of ``sigma^2 / E[v | S]``.
    """

    times: Array
    levels: Array
    root_mean: Array
    mean_root: Array
    drift: Array
    pace: Array

    def table(self, values: Array) -> LocalVol:
        return LocalVol(self.times, self.levels, np.minimum(values, MAX_VOL))


class Disturbance(NamedTuple):
    """A scenario: at ``times`` only the years of ``clock`` have passed, and local vols gain ``changes``, which are by
    step and by that step's ``levels``.
    """

    times: Array
    clock: Array
    levels: Array
    changes: Array

    def passed(self, times: Array) -> Array:
        return times + np.interp(times, self.times, self.clock - self.times)

    def mean_changes(self, times: Array, levels: Array) -> Array:
        """Far from 0, a root mean square is a mean."""
        rows = (np.repeat(each, 2, axis=0) for each in (self.levels, self.changes + 1e3))
        return average_vols(times, levels, np.repeat(self.times, 2)[1:-1], *rows) - 1e3


def _variance_nodes(heston: Heston) -> Array:
    """Values of the variance over its mean, with 1 among them. The wilder it is, the more they crowd near 0."""
    deviation = float(np.clip(heston.relative_deviation(np.geomspace(0.01, 10, 31)).max(), 1e-3, 30))
    lowest, highest = max(1 - 3.5 * deviation, 0.0), math.sqrt(1 + 7 * deviation + 14 * deviation**2)
    width = max(0.4 / deviation**2, 0.04) if deviation > 0.5 else 1 - lowest
    reach = math.asinh((1 - lowest) / width)
    below = max(math.ceil(reach / _ROOT_U_STEP), 16)
    above = math.ceil(math.asinh((highest - lowest) / width) * below / reach) - below
    roots = lowest + width * np.sinh(reach / below * np.arange(below + above + 1))
    roots[below] = 1.0
    return roots**2


def _variance_rates(heston: Heston, u: Array, mean: float) -> Array:
    """Rates of moves up and down that give ``u`` its drift, and its variance where that leaves them positive.

    The moves carry its covariance with the spot in proportion to their variances; even shares would be unstable.
    """
    gaps = np.diff(u)
    left, right = np.append(gaps[0], gaps), np.append(gaps, gaps[-1])
    drift = heston.kappa * heston.theta / mean * (1 - u)
    variance = np.maximum(heston.sigma**2 / mean * u, np.maximum(drift * right, -drift * left))
    variance[[0, -1]] = drift[0] * right[0], -drift[-1] * left[-1]
    up, down = (variance + drift * left) / (left + right), (variance - drift * right) / (left + right)
    shares = u / np.maximum(variance, 1e-300)
    return np.array([up / right, down / left, up * shares, down * shares])


def _times(asset: Forwards, until: float) -> Array:
    """Nearly even in the root of time, after a gentle start, and with every ex-date."""
    counts = np.arange(math.ceil(math.sqrt(until) / _ROOT_TIME_STEP) + 12)
    times = (_ROOT_TIME_STEP * counts**2 / (counts + 10)) ** 2
    times = np.union1d(times, [paid.time for paid in asset.dividends if paid.time < times[-1]])
    return times[: np.searchsorted(times, until + SAME_TIME) + 1]


def evenness(asset: Forwards, table: LocalVol, times: Array) -> Array:
    """By step, the mean of ``table`` at the forward over its root mean square.

    The variance moves on days when the spot does not, so a step's moves have only this share of their correlation.
    """
    edges = np.union1d(times, table.times[table.times < times[-1]])
    lengths, starts = np.diff(edges), np.searchsorted(edges, times[:-1])
    forwards = asset.forward(edges[:-1] + lengths / 2)[:, None]
    vols = average_vols(edges, forwards, table.times, table.levels, table.vols)[:, 0] + 1e-9
    means, squares = (np.add.reduceat(lengths * vols**power, starts) / np.diff(times) for power in (1, 2))
    return np.minimum(means / np.sqrt(squares), 1.0)


def _after_dividend(law: Array, moved: Array) -> Array:
    """The law once each level has gone to ``moved``, shared between the nodes either side."""
    places = np.interp(moved, _X, np.arange(_X.size))
    lower = np.minimum(places.astype(int), _X.size - 2)
    shares, after = (places - lower)[:, None], np.zeros(law.shape)
    np.add.at(after, lower, (1 - shares) * law)
    np.add.at(after, lower + 1, shares * law)
    return after


class _Law:
    """Probabilities by the spot over its forward and the variance over its mean, from ``time`` on."""

    def __init__(self, heston: Heston, is_leverage: bool, pull: float) -> None:
        self._heston, self._is_leverage, self._pull, self._u = heston, is_leverage, pull, _variance_nodes(heston)
        self.time = 0.0
        self.take(np.outer(_X == 1, self._u == 1).astype(float))

    def take(self, values: Array) -> None:
        self.values, self.given, self.marginal = values, self._given(values), values.sum(axis=1)
        self.pace = float(self._heston.sigma**2 / self._heston.mean(self.time) * (self.marginal / self.given[0]).sum())

    def _given(self, values: Array) -> Array:
        return np.maximum(given_level(values, self._u), _LOWEST_MEAN)

    def advance_to(self, end: float, vols: Array, share_of_rho: float) -> None:
        """A leverage that follows the law is unstable over long steps, so its pace shortens them."""
        while self.time < end:
            longest = math.inf if self._is_leverage else max(_STABLE_PACE / max(self.pace, 1e-9), _SHORTEST_STEP)
            reached = min(self.time + longest, end)
            dt, mean = reached - self.time, float(self._heston.mean((reached + self.time) / 2))
            rates, given = _variance_rates(self._heston, self._u, mean), self.given
            rates[2:] *= share_of_rho
            if not self._is_leverage:
                rough = advance_law(self.values, _X, self._u, self._terms(vols, given, mean), rates, dt, 1)
                given = self._given((self.values + rough) / 2)
            self.time = reached
            self.take(advance_law(self.values, _X, self._u, self._terms(vols, given, mean), rates, dt, 2))
            if not self._is_leverage and not self.pace * _SHORTEST_STEP < 1:
                raise CorrModelsError(
                    f"by {self.time:.3g} years the variance is all but 0 at levels that the vanillas reach, and no "
                    "leverage can make up for it; lower sigma, mixing or the size of rho"
                )

    def _terms(self, vols: Array, given: Array, mean: float) -> Array:
        if self._is_leverage:
            scaled = dragged = vols * math.sqrt(mean)
        else:
            scaled, dragged = vols / np.sqrt(given[0]), vols / given[1]
        coupling = self._heston.rho * self._heston.sigma / math.sqrt(mean)
        return np.array([scaled**2, -self._pull * dragged, coupling * scaled])

    def row(self, forward: float) -> tuple[Any, ...]:
        """The fields of ``Conditional`` that follow the time."""
        scale = np.sqrt(self._heston.mean(self.time))
        roots = scale * np.sqrt(self.given[0]), scale * self.given[1]
        return forward * _X, *roots, (self.marginal * _X).sum(), self.pace


def solve(
    asset: Forwards,
    heston: Heston,
    table: LocalVol,
    until: float,
    *,
    is_leverage: bool,
    pull: float,
    moved: Disturbance | None = None,
) -> Conditional:
    """``table`` is the leverage, or else the local vols that the vanillas are to see.

    ``pull`` is a quanto's. It multiplies the asset's vol, which is rescaled in the second case to average ``table``.
    """
    times = _times(asset, until)
    forwards, growth = asset.forward(times), asset.growth(times)
    grown = forwards[:-1] * growth[1:] / growth[:-1]
    levels, clock = np.outer(np.sqrt(forwards[:-1] * grown), _X), moved.passed(times) if moved else times
    vols = average_vols(times, levels, table.times, table.levels, table.vols)
    vols = np.maximum(vols + moved.mean_changes(times, levels), 0) if moved else vols
    law = _Law(heston, is_leverage, pull)
    rows = [(0.0, *law.row(forwards[0]))]
    for k, (end, share) in enumerate(zip(times[1:].tolist(), evenness(asset, table, times), strict=True)):
        law.advance_to(clock[k + 1], vols[k], share)
        if due := [paid for paid in asset.dividends if paid.time == end]:
            rows.append((end, *law.row(grown[k])))
            spots = grown[k] * _X
            for paid in due:
                spots = spots * (1 - paid.proportional) - paid.cash
            if any(paid.cash for paid in due):
                law.take(_after_dividend(law.values, spots / forwards[k + 1]))
        rows.append((end, *law.row(forwards[k + 1])))
    return Conditional(*map(np.array, zip(*rows, strict=True)))
