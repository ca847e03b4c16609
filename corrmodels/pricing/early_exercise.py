"""Bermudan baskets, by Longstaff and Schwartz's (2001) regression."""

import copy
import itertools
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from corrmodels._checks import Array, one_of, whole_number
from corrmodels._errors import CorrModelsError
from corrmodels._labels import per_asset, positions
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME, Time
from corrmodels.payoffs._realised import average_weights
from corrmodels.payoffs._schedules import place_of, start_and_schedule, times_after
from corrmodels.payoffs._terms import assets_of, check_option, vanilla, weighted_sum
from corrmodels.payoffs._underlyings import basket_exposures, check_units
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.payoff import Payoff
from corrmodels.pricing.portfolio import Portfolio
from corrmodels.pricing.revaluation import moved_paths
from corrmodels.simulation.blocks import Blocks
from corrmodels.simulation.generator import PathGenerator
from corrmodels.simulation.grid import increasing_times
from corrmodels.simulation.memory import check_fits
from corrmodels.simulation.sampling import Sampling
from corrmodels.simulation.scenario import Scenario

# The rows of a path's description: its underlying, two more levels, its correlation, its vol where that is
# stochastic, and the leading asset.
_UNDERLYING, _CORRELATION, _VOL, _LEADER, _ROWS = 0, 3, 4, 5, 6
_CUBIC = [term for k in (2, 3) for term in itertools.combinations_with_replacement(range(_CORRELATION), k)]
_PRODUCTS = _CUBIC + [(row, state) for state in (_CORRELATION, _VOL) for row in range(state + 1)]
_PATHS_PER_REGRESSOR = 20
_AT_ONCE = 1e-7
"""When today's exercise takes place. Today itself has prices that risk holds fixed, and its cash is gone."""


def _worthless(described: Array) -> Array:
    return np.zeros(described.shape[1])


class Continuation:
    """The value of waiting, regressed on the descriptions of paths that are in the money."""

    def __init__(self, described: Array, values: Array) -> None:
        self._centre = described[:_LEADER].mean(axis=1, keepdims=True)
        spread = described[:_LEADER].std(axis=1, keepdims=True)
        self._scale = np.where(spread > 1e-9 * np.abs(self._centre), spread, np.inf)
        leaders, counts = np.unique(described[_LEADER], return_counts=True)
        self._leaders = leaders[counts >= 10 * _PATHS_PER_REGRESSOR][1:, None]
        basis = self._basis(described)[: max(values.size // _PATHS_PER_REGRESSOR, 1)]
        self._coefficients: Array = np.linalg.lstsq(basis @ basis.T, basis @ values, rcond=1e-10)[0].astype(float)

    def _basis(self, described: Array) -> Array:
        """Linear terms first, as few paths support few terms. The others level off far from the data."""
        linear = (described[:_LEADER] - self._centre) / self._scale
        bounded, leads = np.clip(linear, -4, 4), described[_LEADER] == self._leaders
        products = [bounded[list(term)].prod(axis=0) for term in _PRODUCTS]
        return np.vstack([np.ones(linear.shape[1]), linear, *products, leads, leads * linear[_UNDERLYING]])

    def __call__(self, described: Array) -> Array:
        return weighted_sum(self._basis(described)[: self._coefficients.size].T, self._coefficients)


@dataclass(eq=False)
class BermudanBasketOption(Payoff):
    """An option on the ``"sum"``, ``"min"`` or ``"max"`` of ``weights * spots``, exercisable on ``schedule``.

    The exercise rule is regressed on ``training_paths`` paths of its own, with the assets' average
    correlation, and any stochastic vol, among the regressors. The price is therefore a lower bound, with an
    honest standard error.
    Past dates are taken as not exercised. With ``relative=True`` the weights apply to
    ``S(t) / S(start_date)``, and the first date of a QuantLib ``Schedule`` is the start.
    """

    kind: str
    strike: float
    schedule: Sequence[Time]
    weights: Any = None
    basket: str = "sum"
    _: KW_ONLY
    relative: bool = False
    start_date: Time | None = None
    training_paths: int = 50_000

    def __post_init__(self) -> None:
        if self.weights is not None:
            self.assets = assets_of(self.weights, self.assets)
        super().__post_init__()
        self.start_date, self.schedule = start_and_schedule(self.start_date, self.schedule, self.relative)
        check_option(self.kind, self.strike, self.schedule[-1])
        self.training_paths = whole_number(self.training_paths, "training_paths", low=1000)
        if one_of(self.basket, "basket", ("sum", "min", "max")) == "sum" and self.weights is None:
            raise CorrModelsError('a basket="sum" needs its weights')
        self._rules: list[Callable[[Array], Array] | None] = []

    def _schedule_times(self, market: Market) -> Array:
        times = increasing_times(self.schedule, market.date, "schedule")
        times[:-1][np.abs(times[:-1]) <= SAME_TIME] = _AT_ONCE
        return times

    def _exercise_times(self, market: Market) -> Array:
        times = self._schedule_times(market)
        return times[min(place_of(times, 0.0), times.size - 1) :]

    def dates(self, market: Market) -> Sequence[Time]:
        start = times_after(market, self.start_date, self._schedule_times(market))[:1] if self.relative else ()
        return np.append(start, self._exercise_times(market)).tolist()

    def payment_times(self, market: Market, times: Array) -> Array:
        paid = super().payment_times(market, increasing_times(self.schedule, market.date, "schedule"))
        exercised = self._schedule_times(market)
        return np.maximum(paid, exercised)[place_of(exercised, times)]

    def exposures(self, market: Market) -> Array:
        if self.basket != "sum":
            return super().exposures(market)
        return basket_exposures(market, self.names(market), self.weights, self.relative)

    def start(self, market: Market, n_paths: int) -> SimpleNamespace:
        names, times = self.names(market), np.maximum(self._exercise_times(market), 0)
        forwards = np.array([market.asset(name).forward(times) for name in names]).T
        weights = per_asset(1.0 if self.weights is None else self.weights, names, "weights")
        if self.relative:
            check_units(weights, strike=self.strike)
        return SimpleNamespace(
            weights=weights,
            places=positions(names, market.names, "the market"),
            pairs=average_weights(None, names) if len(names) > 1 else None,
            growths=forwards[-1] / forwards,
            alive=np.ones(n_paths),
        )

    def _describe(self, state: SimpleNamespace, now: Observation) -> Array | None:
        """What the decision may depend on, by row and path; None on the start date."""
        if self.relative and now.number == 0:
            state.weights = state.weights / now.spots
            return None
        values, rows = now.spots * state.weights, np.zeros((_ROWS, now.n_paths))
        if self.basket == "sum":
            forward = weighted_sum(values, state.growths[now.number - self.relative])
            rows[:_CORRELATION] = values.sum(axis=1), forward, np.sqrt((values**2).sum(axis=1))
        else:
            sign = 1 if self.basket == "min" else -1
            leading = sign * np.sort(sign * values, axis=1)[:, :_CORRELATION].T
            rows[: len(leading)], rows[_LEADER] = leading, (sign * values).argmin(axis=1)
        if state.pairs is not None and not now.is_last:
            rows[_CORRELATION] = now.pair_sum(state.pairs)
        if now._step_variances is not None:
            variances = now._step_variances[:, state.places]
            shares = values**2 if self.basket == "sum" else rows[_LEADER, :, None] == np.arange(len(state.places))
            rows[_VOL] = np.sqrt((shares * variances).sum(axis=1) / np.maximum(shares.sum(axis=1), 1e-300))
        return rows

    def observe(self, state: SimpleNamespace, now: Observation) -> Array | None:
        described = self._describe(state, now)
        if described is None:
            return None
        gain = vanilla(self.kind, described[_UNDERLYING], self.strike)
        if now.is_last:
            return state.alive * gain
        rule, open_paths = self._rules[now.number - self.relative], np.flatnonzero(state.alive * gain)
        if rule is None:
            return None
        exercised = np.zeros(now.n_paths)
        exercised[open_paths] = now.above(gain[open_paths], rule(described[:, open_paths]))
        exercised *= state.alive
        state.alive = state.alive - exercised
        return exercised * gain

    def prepare(self, generator: PathGenerator, seed: int) -> "BermudanBasketOption":
        return self._retrained(generator, seed, Scenario(generator.market.dim))

    def _retrained(self, generator: PathGenerator, seed: int, scenario: Scenario) -> "BermudanBasketOption":
        market, trained = generator.market, copy.copy(self)
        times = self._exercise_times(market)
        if times.size == 1:
            return self
        check_fits(
            8 * _ROWS * times.size * self.training_paths,
            "training",
            "lower training_paths, or give fewer exercise dates",
        )
        recorder = _Recorder(self)
        try:
            recorder.run(generator, seed, scenario)
        except CorrModelsError as error:
            raise CorrModelsError(str(error).removeprefix("the payoff _Recorder: ")) from error
        discounts = market.discount(self.payment_times(market, times))
        trained._rules, values = [], np.zeros(0)
        for time, discount in zip(times[::-1], discounts[::-1], strict=True):
            described = np.hstack([block.pop() for block in recorder.blocks])
            gain = vanilla(self.kind, described[_UNDERLYING], self.strike)
            if not values.size:
                values = discount * gain
                continue
            paths = np.flatnonzero(gain)
            rule: Callable[[Array], Array] | None = None
            if time == _AT_ONCE:  # one decision, which risk then holds as the spots move
                rule = _worthless if discount * gain.mean() > values.mean() else None
            elif paths.size >= _PATHS_PER_REGRESSOR:
                rule = Continuation(described[:, paths], values[paths] / discount)
                paths = paths[gain[paths] >= rule(described[:, paths])]
                values[paths] = discount * gain[paths]
            trained._rules.insert(0, rule)
        return trained


class _Recorder(Payoff):
    """Keeps an option's descriptions of each block of paths, on each exercise date."""

    def __init__(self, option: BermudanBasketOption) -> None:
        super().__init__(assets=option.assets, fixings=option.fixings)
        self._option = option
        self.blocks: list[list[Array]] = []

    def run(self, generator: PathGenerator, seed: int, scenario: Scenario) -> None:
        portfolio, sampling = Portfolio(self, generator, seed), Sampling(seed)
        for block in Blocks.of(self._option.training_paths, portfolio.plan.floats_per_path):
            paths, view = moved_paths(portfolio.plan, sampling, block, scenario)
            portfolio.values(paths, [view])

    def dates(self, market: Market) -> Sequence[Time]:
        return self._option.dates(market)

    def start(self, market: Market, n_paths: int) -> tuple[SimpleNamespace, list[Array]]:
        self.blocks.append([])
        return self._option.start(market, n_paths), self.blocks[-1]

    def observe(self, state: tuple[SimpleNamespace, list[Array]], now: Observation) -> None:
        described = self._option._describe(state[0], now)
        if described is not None:
            state[1].append(described)
