"""Correlation realised over a period."""

import functools
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from corrmodels._checks import Array, number, one_of
from corrmodels._errors import CorrModelsError
from corrmodels._labels import Names, pair_positions
from corrmodels.engine.generator import PathGenerator
from corrmodels.kernels.lanes import LANES, aligned_zeros
from corrmodels.kernels.sums import add_products, add_returns
from corrmodels.market.market import Market
from corrmodels.market.times import Time
from corrmodels.payoffs.business_days import BusinessDays
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.payoff import Payoff
from corrmodels.payoffs.schedules import start_and_days
from corrmodels.payoffs.tape import Traced, derived, plain
from corrmodels.payoffs.terms import check_time, period


def average_weights(pairs: Any, names: Names, what: str = "pairs") -> Array:
    """The upper-triangular weights, summing to 1, of an average over ``pairs``.

    They are None for all, one pair, several, ``{pair: weight}``, or ``(asset, asset, weight)`` triples.
    """
    if len(names) < 2:
        raise CorrModelsError("correlation needs at least two assets")
    if pairs is None:
        return np.triu(np.ones((len(names), len(names))), 1) * (2 / (len(names) * (len(names) - 1)))
    if isinstance(pairs, Mapping):
        pairs = [(*pair, weight) if isinstance(pair, tuple) else pair for pair, weight in pairs.items()]
    elif not isinstance(pairs, list | tuple | np.ndarray):
        raise CorrModelsError(f"{what} must be a pair of assets, or a list of pairs, not {pairs!r}")
    elif len(pairs) and np.ndim(pairs[0]) == 0:
        pairs = [pairs]
    weights = np.zeros((len(names), len(names)))
    for entry in pairs:
        pair, weight = (entry[:2], entry[2]) if np.shape(entry) == (3,) else (entry, 1.0)
        i, j = sorted(pair_positions(pair, names, len(names), what))
        if i == j:
            raise CorrModelsError(f"{what} holds {names[i]!r} with itself; a pair is two different assets")
        weights[i, j] += number(weight, f"the weight of the pair {names[i]}, {names[j]}", low=0)
    if not weights.any():
        raise CorrModelsError(f"{what} must hold at least one pair with a positive weight")
    return weights / weights.sum()


class SampleCorrelation:
    """A weighted sum of sample correlations of log returns."""

    def __init__(self, weights: Array, n_paths: int) -> None:
        self._pairs, self._weights = np.argwhere(weights).copy(), weights[np.nonzero(weights)]
        self._moments = aligned_zeros((2, len(weights), n_paths))
        self._products = aligned_zeros((n_paths // LANES, len(self._pairs), LANES))
        self._traced: list[Any] = []

    def add(self, now: Observation) -> None:
        spots = now.spots.T
        if now.number:
            ends = (np.ascontiguousarray(plain(each)) for each in (spots, self._previous))
            add_returns(*ends, self._pairs, self._moments, self._products)
            if isinstance(spots, Traced):
                self._traced.append(np.log(spots / self._previous))
        self._previous: Array = spots
        self._count = now.number

    def value(self) -> Array:
        sums, (first, second) = self._moments[0], self._pairs.T
        squares = self._moments[1] - sums**2 / self._count
        if (squares[self._pairs.ravel()] <= 1e-20).any():
            raise CorrModelsError("an asset's returns do not vary, so their correlation is undefined")
        products = self._products.transpose(1, 0, 2).reshape(len(first), -1)
        centred = products - sums[first] * sums[second] / self._count
        correlations = centred / np.sqrt(squares[first] * squares[second])
        value = np.einsum("k,kp->p", self._weights, correlations)
        return self._derived(value, correlations, squares) if self._traced else value

    def _derived(self, value: Array, correlations: Array, squares: Array) -> Array:
        """``value`` on the tape, which cannot follow the kernel."""
        weights, own = np.zeros((len(squares),) * 2), np.zeros(squares.shape)
        for (i, j), weight, correlation in zip(self._pairs, self._weights, correlations, strict=True):
            weights[i, j] = weights[j, i] = weight
            own[[i, j]] += weight * correlation
        means, scales = self._moments[0] / self._count, 1 / np.sqrt(np.maximum(squares, 1e-20))

        def pull(returns: Array, derivative: Array) -> Array:
            standard = np.multiply(returns - means, scales, order="C")
            slopes = np.multiply(-own, standard, order="C")
            add_products(weights, standard, slopes)
            return slopes * (scales * derivative)

        return derived(value, *((each, functools.partial(pull, plain(each))) for each in self._traced))


class TimeAverage:
    """A weighted sum of instantaneous correlations, averaged over time by the trapezoid rule."""

    def __init__(self, weights: Array, n_paths: int) -> None:
        self._weights, self._integral = weights, np.zeros(n_paths)

    def add(self, now: Observation) -> None:
        value = now.pair_sum(self._weights)
        if now.number:
            self._integral = self._integral + (value + self._previous) * ((now.time - self._time) / 2)
        else:
            self._start = now.time
        self._previous: Array = value
        self._time: float = now.time

    def value(self) -> Array:
        return self._integral / (self._time - self._start)


class RealisedCorrelationPayoff(Payoff):
    """Pays a function of a weighted sum of realised correlations. Subclasses declare these fields."""

    maturity: Time
    realised: str
    start_date: Time | None
    schedule: Sequence[Time] | None

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of(self.realised, "realised", ("returns", "instantaneous"))
        check_time(self.maturity, "maturity")
        self.start_date, self.schedule = start_and_days(self.start_date, self.schedule)
        if self.observes_every_step and self.schedule is not None:
            raise CorrModelsError('a schedule applies to realised="returns" only')

    @abstractmethod
    def _pair_weights(self, market: Market) -> Array:
        """The weight of each entry, over the payoff's own assets."""

    @abstractmethod
    def _settle(self, correlation: Array) -> Array: ...

    @property
    def observes_every_step(self) -> bool:  # type: ignore[override]
        return self.realised == "instantaneous"

    def dates(self, market: Market) -> Sequence[Time]:
        if self.observes_every_step:
            return period(market, self.start_date, self.maturity)
        days = BusinessDays(self, market).times
        if len(days) < 3:
            raise CorrModelsError("a sample correlation needs at least two returns; lengthen the period")
        return days.tolist()

    def prepare(self, generator: PathGenerator, seed: int) -> Payoff:
        if not self.observes_every_step:
            BusinessDays(self, generator.market).warn_of_holidays()
        return self

    def start(self, market: Market, n_paths: int) -> SampleCorrelation | TimeAverage:
        return (TimeAverage if self.observes_every_step else SampleCorrelation)(self._pair_weights(market), n_paths)

    def observe(self, state: SampleCorrelation | TimeAverage, now: Observation) -> Array | None:
        state.add(now)
        return self._settle(state.value()) if now.is_last else None
