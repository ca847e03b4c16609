"""Each figure as a weighted sum of values in moved markets."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from corrmodels._checks import is_built_in
from corrmodels.engine.grid import step_numbers
from corrmodels.engine.plan import Plan
from corrmodels.engine.scenario import Move, Scenario
from corrmodels.greeks.bumps import TODAY, Case, Figure
from corrmodels.greeks.layout import Layout
from corrmodels.greeks.vol_moves import VolMoves, shortened
from corrmodels.market.times import SAME_TIME
from corrmodels.payoffs.exercise import INSTANT
from corrmodels.pricing.trade import Trade

LARGEST_SPOT_BUMP = 0.01
_SPOT_BUMP_IN_DEVIATIONS = 0.35
"""It takes at most 1% off a vanilla's gamma."""
_NO_VOL = 1e-3
"""Below it there is no deviation to go by."""
_VOL_BUMP, _BUCKET_BUMP, _DRIFT_BUMP = 0.01, 0.001, 0.002
_DECAY = 0.01
"""A share of the time to the next date."""
_CORRELATION_BUMP = 0.004
_LOADING = math.sqrt(_CORRELATION_BUMP)

Refit = Callable[[dict[int, float]], Plan | None]
"""The plan whose process is fitted again after relative moves of some spots, if it needs to be."""


def spot_bump(trade: Trade, largest: float) -> float:
    """A share of the deviation until its next date. Trades share a few sizes, each half the one before."""
    if trade.vol < _NO_VOL:
        return LARGEST_SPOT_BUMP
    ahead = trade.dates[trade.dates > INSTANT + SAME_TIME]
    wanted = _SPOT_BUMP_IN_DEVIATIONS * trade.vol * math.sqrt(ahead[0]) if ahead.size else 0.0
    return largest / 2 ** min(max(math.ceil(math.log2(largest / max(wanted, 1e-12))), 0), 6)


def decay_span(trade: Trade, plan: Plan) -> float:
    """The time that theta shortens: until the trade's next date, a cash dividend or a jump of the process."""
    assert plan.market is not None
    if trade.payoff.observes_every_step and not is_built_in(trade.payoff):
        return float(plan.times[min(1, plan.n_steps)])
    ends = [paid.time for asset in plan.market.assets for paid in asset.dividends if paid.cash]
    ends += [*plan.process.breakpoints(), *trade.dates, plan.times[-1]]
    return min((float(end) for end in ends if end > INSTANT + SAME_TIME), default=0.0)


class Sizes(NamedTuple):
    """Of a trade's bumps."""

    spot: float
    span: float

    @classmethod
    def of(cls, trades: Sequence[Trade], plan: Plan, largest: float, has_theta: bool) -> list["Sizes"]:
        """Many trades share a few spans, each about four times the one before."""
        spans = np.array([decay_span(trade, plan) if has_theta else 0.0 for trade in trades])
        numbers = np.array(step_numbers(plan.times, spans))
        if np.unique(numbers).size > 2:
            least = spans[numbers > 0].min()
            shared = least * 4 ** np.floor(np.log2(np.maximum(spans / least, 1)) / 2)
            numbers = plan.times.searchsorted(shared + 2 * SAME_TIME) - 1
        return [cls(spot_bump(trade, largest), float(plan.times[k])) for trade, k in zip(trades, numbers, strict=True)]


class Differences:
    """Each method gives the figures of its name, in the order of ``layout``."""

    def __init__(self, moves: VolMoves, layout: Layout, sizes: Sizes, refit: Refit = lambda _: None) -> None:
        self._moves, self._layout, self._bump, self._refit = moves, layout, sizes.spot, refit
        self._sizes = sizes
        self._market, self._dim = moves.tables.market, moves.plan.dim
        self._cases: dict[tuple[tuple[int, float], ...], Case] = {}

    def _case(self, move: Move, places: list[int]) -> Case:
        return Case(Scenario(self._dim, (move, places)))

    def _central(self, field: str, size: float, places: list[int], unit: float = 1.0, **others: int) -> Figure:
        return {self._case(Move(**{field: h}, **others), places): unit / (2 * h) for h in (size, -size)}  # type: ignore[arg-type]

    def _moved(self, side: int, *places: int, refit: bool = True) -> Case:
        spots = dict.fromkeys(places, side * self._bump)
        key = tuple(spots.items())
        if key not in self._cases:
            self._cases[key] = self._case(Move(spot=side * self._bump), list(places))
        return self._cases[key]._replace(plan=self._refit(spots) if refit else None)

    def delta(self) -> Iterator[Figure]:
        for i in self._layout.places:
            step = self._bump * self._market.spots[i]
            yield {self._moved(side, i, refit=False): side / (2 * step) for side in (1, -1)}

    def gamma(self) -> Iterator[Figure]:
        for i in self._layout.places:
            weight = (self._bump * self._market.spots[i]) ** -2
            yield {self._moved(1, i): weight, self._moved(-1, i): weight, TODAY: -2 * weight}

    def cross_gamma(self) -> Iterator[Figure]:
        for i, j in self._layout.crosses.tolist():
            weight = 0.5 / (self._bump**2 * self._market.spots[i] * self._market.spots[j])
            together = {self._moved(side, i, j): weight for side in (1, -1)}
            yield {**together, **{self._moved(side, k): -weight for side in (1, -1) for k in (i, j)}, TODAY: 2 * weight}

    def vega(self) -> Iterator[Figure]:
        names = [self._market.names[i] for i in self._layout.places]
        down = min(_VOL_BUMP, self._moves.tables.lowest_vol(names))
        for i in self._layout.places:
            higher, lower = (self._case(Move(vol=size), [i]) for size in (_VOL_BUMP, -down))
            yield {higher: 1 / (_VOL_BUMP + down), lower: -1 / (_VOL_BUMP + down)}

    def vega_buckets(self) -> Iterator[Figure]:
        assert self._moves.buckets is not None
        for i, bucket in itertools.product(self._layout.places, range(self._moves.buckets.size)):
            yield self._central("vol", _BUCKET_BUMP, [i], bucket=bucket + 1)

    def dividend_risk(self) -> Iterator[Figure]:
        return (self._central("drift", _DRIFT_BUMP, [i], -1.0) for i in self._layout.places)

    def rho(self) -> Iterator[Figure]:
        """But for discounting."""
        yield self._central("drift", _DRIFT_BUMP, [i for i, a in enumerate(self._market.assets) if a.quanto is None])

    def theta(self) -> Iterator[Figure]:
        """But for discounting."""
        plan, span, years = self._moves.plan, self._sizes.span, _DECAY * self._sizes.span
        if not span:
            yield {}
            return
        scenario = Scenario.of_all(self._dim, Move(decay=years, span=span))
        yield {Case(scenario, plan.with_times(shortened(plan.times, years, span))): 1 / years, TODAY: -1 / years}

    def correlation_risk(self) -> Iterator[Figure]:
        """A common noise against independent ones. Taking both signs of each cancels its first-order effect."""
        yield {
            Case(Scenario.of_all(self._dim, move)): weight / (2 * _CORRELATION_BUMP)
            for loading in (_LOADING, -_LOADING)
            for move, weight in ((Move(common=loading), 1), (Move(own=loading), -1))
            if self._dim > 1
        }

    def pair_risk(self) -> Iterator[Figure]:
        """Two assets share a noise, with like signs against unlike ones."""
        for i, j in self._layout.pairs.tolist():
            figure = {}
            for first, second in itertools.product((1, -1), repeat=2):
                parts = (Move(common=first * _LOADING), [i]), (Move(common=second * _LOADING), [j])
                figure[Case(Scenario(self._dim, *parts, joint=True))] = first * second / (4 * _CORRELATION_BUMP)
            yield figure
