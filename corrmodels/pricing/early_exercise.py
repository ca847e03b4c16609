"""When to end a product early, by Longstaff and Schwartz's (2001) regression."""

import functools
import itertools
from collections.abc import Sequence
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels.engine.blocks import Blocks
from corrmodels.engine.generator import PathGenerator
from corrmodels.engine.grid import increasing_times
from corrmodels.engine.memory import check_fits
from corrmodels.engine.sampling import Sampling
from corrmodels.engine.scenario import Scenario
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME, Time
from corrmodels.payoffs.carry import Carry
from corrmodels.payoffs.exercise import INSTANT, Exercisable, Offer, Rule
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.payoff import Payoff
from corrmodels.payoffs.terms import weighted_sum
from corrmodels.pricing.portfolio import Portfolio, moved_paths

_PATHS_PER_REGRESSOR = 20
_PATHS_PER_KINK = 200
_KINK_QUANTILES = np.array([0.5, 0.75, 0.25, 0.9, 0.1, 0.97, 0.03])
_FLOATS_PER_OFFER = 12  # by date and training path, at most


class Continuation:
    """The value of waiting, regressed as its excess over the gain in units of size, so that no path dominates.

    ``hedged`` holds what each hedge earns while a path waits. That averages 0, so it is fitted and then left out,
    and takes most of the noise with it.
    """

    def __init__(self, offer: Offer, values: Array, hedged: Array) -> None:
        features, n_paths = np.vstack([offer.levels, offer.states]), values.size
        self._range = features.min(axis=1, keepdims=True), features.max(axis=1, keepdims=True)
        self._centre, spread = features.mean(axis=1, keepdims=True), features.std(axis=1, keepdims=True)
        varies = spread > 1e-9 * np.abs(self._centre)
        self._scale, self._rows = np.where(varies, spread, np.inf), np.flatnonzero(varies).tolist()
        levels = [row for row in self._rows if row < len(offer.levels)]
        self._products = [term for k in (2, 3) for term in itertools.combinations_with_replacement(levels, k)]
        self._products += [(row, state) for state in self._rows[len(levels) :] for row in self._rows if row <= state]
        first = self._standardised(offer)[0]
        self._kinks = np.quantile(first, _KINK_QUANTILES[: n_paths // _PATHS_PER_KINK])[:, None]
        leaders, counts = np.unique(offer.leader, return_counts=True)
        self._leaders = leaders[counts >= 10 * _PATHS_PER_REGRESSOR][1:, None]

        most, bounded = max(n_paths // _PATHS_PER_REGRESSOR, 1), np.clip(first, -2, 2)
        basis, hedged = self._basis(offer)[:most], hedged / offer.size
        controls = np.vstack([hedged, hedged * bounded, hedged * bounded**2])[:most]
        sizes = controls.std(axis=1)
        moving = sizes > 1e-9  # with no vol, what a hedge earns is rounding
        regressors = np.vstack([basis, controls[moving] / sizes[moving, None]])
        excess = (values - offer.gain) / offer.size
        solution = np.linalg.lstsq(regressors @ regressors.T, regressors @ excess, rcond=1e-10)[0]
        self._coefficients: Array = solution[: len(basis)].astype(float)

    def _standardised(self, offer: Offer) -> Array:
        return (np.clip(np.vstack([offer.levels, offer.states]), *self._range) - self._centre) / self._scale

    def _basis(self, offer: Offer) -> Array:
        """Linear terms first, as few paths support few terms. All level off far from the data."""
        linear = self._standardised(offer)
        bounded, leads = np.clip(linear, -4, 4), offer.leader == self._leaders
        products = [bounded[list(term)].prod(axis=0) for term in self._products]
        kinked = np.maximum(linear[0] - self._kinks, 0)
        return np.vstack([np.ones(linear.shape[1]), linear[self._rows], *products, kinked, leads, leads * linear[0]])

    def __call__(self, offer: Offer) -> Array:
        excess = weighted_sum(self._basis(offer)[: self._coefficients.size].T, self._coefficients)
        return offer.gain + offer.size * excess


def _constant(value: float, offer: Offer) -> Array:
    return np.full(offer.paths.size, value)


def fit_rules(product: Exercisable, generator: PathGenerator, seed: int, scenario: Scenario) -> dict[int, Rule]:
    """A rule for each date on which enough training paths have a choice, by the number of the observation."""
    market = generator.market
    times = increasing_times(product.dates(market), market.date, "its dates")
    coming = np.flatnonzero(times > SAME_TIME).tolist()
    if len(coming) < 2:
        return {}
    check_fits(
        _FLOATS_PER_OFFER * product.count_offers(len(coming)) * product.training_paths,
        "training",
        "lower training_paths, or give fewer exercise dates",
    )
    recorder = _Recorder(product, market, times)
    try:
        recorder.run(generator, seed, scenario)
    except CorrModelsError as error:
        raise CorrModelsError(str(error).removeprefix("the payoff _Recorder: ")) from error
    discounts, sign = market.discount(product.payment_times(market, times)), -1 if product.ended_by_issuer else 1
    # By path: today's value of the cash to come, and what the hedges have earned by the time that it ends.
    earned = np.hstack([block.earned for block in recorder.blocks])
    values = np.zeros(earned.shape[1])
    rules: dict[int, Rule] = {}
    for number in reversed(coming):
        cash, offer, earned_so_far = recorder.pop()
        discount = discounts[number]
        if offer is not None and offer.paths.size >= _PATHS_PER_REGRESSOR:
            rule = Continuation(offer, values[offer.paths] / discount, earned[:, offer.paths] - earned_so_far)
            advantage = sign * (offer.gain - rule(offer))
            if times[number] > INSTANT:
                rules[number], ends = rule, advantage >= 0
                values[offer.paths[ends]] = discount * offer.gain[ends]
                earned[:, offer.paths[ends]] = earned_so_far[:, ends]
            elif advantage.mean() > 0:  # today's is one decision, which risk then holds as the spots move
                rules[number] = functools.partial(_constant, -sign * np.inf)
        values += discount * cash
    return rules


class _Record(NamedTuple):
    """One date: its cash, its offer, and what the hedges have earned by then on the offer's paths."""

    cash: Array
    offer: Offer | None
    earned: Array


class _Recorder(Payoff):
    """Follows a product that is never ended, and keeps a record of each coming date for each block of paths."""

    def __init__(self, product: Exercisable, market: Market, times: Array) -> None:
        super().__init__(assets=product.assets, fixings=product.fixings)
        self._product, self._times = product, times
        self._carry = Carry([market.asset(name) for name in product.names(market)], times, product.trained_vol_shifts)
        self.blocks: list[SimpleNamespace] = []

    def run(self, generator: PathGenerator, seed: int, scenario: Scenario) -> None:
        def record(portfolio: Portfolio) -> None:
            self.blocks.clear()
            moves = scenario.among(portfolio.simulated)
            for block in Blocks.of(self._product.training_paths, portfolio.plan.floats_per_path):
                paths, view = moved_paths(portfolio.plan, Sampling(seed), block, moves)
                portfolio.values(paths, [view])

        Portfolio(self, generator, seed).run(record)

    def pop(self) -> _Record:
        """The latest date that is left, over all blocks."""
        cash, offers, earned = zip(*(block.records.pop() for block in self.blocks), strict=True)
        offer = None if offers[0] is None else Offer(*map(np.hstack, zip(*offers, strict=True)))
        return _Record(np.hstack(cash), offer, np.hstack(earned))

    def dates(self, market: Market) -> Sequence[Time]:
        return self._times.tolist()

    def start(self, market: Market, n_paths: int) -> tuple[SimpleNamespace, SimpleNamespace]:
        first = sum(block.n_paths for block in self.blocks)
        self.blocks.append(SimpleNamespace(first=first, n_paths=n_paths, records=[], holdings=None))
        return self._product.start(market, n_paths), self.blocks[-1]

    def observe(self, state: tuple[SimpleNamespace, SimpleNamespace], now: Observation) -> None:
        (own, block), product = state, self._product
        cash = product.exercise_cash(own, now)
        if now.time <= SAME_TIME:
            return
        self._hedge(own, block, now)
        offer = None if now.is_last else product.exercise_offer(own, now)
        earned = block.earned[:, [] if offer is None else offer.paths]
        if offer is not None:
            offer = offer._replace(paths=offer.paths + block.first)
        block.records.append(_Record(np.broadcast_to(0.0 if cash is None else cash, now.n_paths), offer, earned))

    def _hedge(self, own: SimpleNamespace, block: SimpleNamespace, now: Observation) -> None:
        """Settle the hedges that were bought forward on the date before, and buy the next."""
        holdings = self._product.exercise_hedges(own, now)
        if block.holdings is None:
            block.earned = np.zeros((len(holdings), now.n_paths))
        else:
            surprises = np.nan_to_num(now.spots - block.forwards) * now.market.discount(now.time)
            block.earned += [np.einsum("pi,pi->p", shares, surprises) for shares in block.holdings]
        if now.is_last:
            block.holdings = block.forwards = None
        else:
            block.holdings = holdings
            block.forwards = self._carry.next_forwards(now.spots, now.number, now.process_variances)
