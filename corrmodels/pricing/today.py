"""What a trade makes of its past and of today, found by showing it written-out prices."""

from collections.abc import Iterable, Sequence

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError, warn
from corrmodels._labels import positions
from corrmodels.engine.grid import increasing_times
from corrmodels.kernels.lanes import LANES
from corrmodels.market.market import Market, NominalLevel
from corrmodels.market.times import SAME_TIME
from corrmodels.payoffs.observation import Observation
from corrmodels.payoffs.payoff import Payoff
from corrmodels.pricing.trade import Event, Ledger, Trade

_TRIAL_PATHS = 32 * LANES
_TRIAL_VOL = 0.25
_FURTHEST_FROM_NOMINAL = 3


class _Shown:
    """The market's spots times ``factors``, by asset and path, with no correlation."""

    def __init__(self, trade: Trade, factors: Array) -> None:
        spots, dim = trade.market.spots[:, None] * factors, len(trade.simulated)
        self.spots, self.index_level = spots[trade.simulated].T, np.einsum("ip,i->p", spots, trade.market.index_units)
        self.correlation = np.broadcast_to(np.eye(dim), (factors.shape[1], dim, dim))

    def pair_sum(self, weights: Array) -> Array:
        return np.full(len(self.spots), np.trace(weights))

    def variances(self, since: float, shift: float) -> Array:
        return np.zeros(self.spots.shape)


def _replay(trade: Trade, events: Iterable[Event], spot_moves: Array) -> Ledger:
    """The trade after those of ``events`` that are not in the future."""
    ledger, today = Ledger(trade, np.zeros(LANES), 0.0), _Shown(trade, 1 + spot_moves * np.ones(LANES))
    for event in events:
        if event.fixed is not None:
            ledger.observe(event, today, None)
    return ledger


def cash_today(trade: Trade, events: Sequence[Event], spot_moves: Array) -> float:
    """The cash that is fixed and paid today, after a column of relative ``spot_moves``."""
    counted = (event._replace(weight=trade.payoff.notional * event.pays_today) for event in events)
    return float(_replay(trade, counted, spot_moves).value[0])


def check_index_level(trade: Trade, events: Sequence[Event]) -> None:
    """A fixing of the index, set against a level that nobody gave, would read as a jump today."""
    market, last = trade.market, events[-1]
    is_settled = last.fixed is not None and (last.time < -SAME_TIME or last.fixed.index_level is not None)
    has_fixings = any(event.fixed and event.fixed.index_level for event in events)
    if is_settled or not has_fixings or not isinstance(market.index_level, NominalLevel):
        return
    read = _replay(trade, events, np.zeros((market.dim, 1))).index_fixing
    if read is None or read.index_level is None:
        return
    message = (
        f"{trade.label}: the index fixed at {read.index_level:g} on {read.when}, but the market has no index and "
        f"takes its level for {market.index_level:g}, a move of {market.index_level / read.index_level - 1:+.1%}; "
        "give today's, with market.replace(index_level=...), a LiveMarket's index_level or the index's spot in a folder"
    )
    if read.index_level > _FURTHEST_FROM_NOMINAL * market.index_level:
        raise CorrModelsError(message)
    warn(message)


def first_date_acts_as_start(trade: Trade, events: Sequence[Event]) -> bool:
    """Whether later prices are measured against the first: moving it with them then undoes most of their effect.

    If trial paths cannot tell, the answer is yes.
    """
    market, draw = trade.market, np.random.default_rng(0).standard_normal
    shift = np.exp(_TRIAL_VOL * draw(_TRIAL_PATHS))
    trials = [(1.0, 1.0), (1.0, shift), (shift, shift)]
    factors, time = np.ones((market.dim, _TRIAL_PATHS)), 0.0
    ledgers = [Ledger(trade, np.zeros(_TRIAL_PATHS), 0.0) for _ in trials]
    try:
        for event in events:
            factors = factors * np.exp(_TRIAL_VOL * max(event.time - time, 0) ** 0.5 * draw(factors.shape))
            time = event.time
            for ledger, (first, later) in zip(ledgers, trials, strict=True):
                shown = _Shown(trade, factors * (later if event.number else first))
                ledger.observe(event._replace(fixed=None, weight=1.0), shown, None)
    except CorrModelsError:  # the real paths will meet any fault that matters
        return True
    unmoved, later_moved, all_moved = (ledger.value for ledger in ledgers)
    return bool(np.abs(all_moved - unmoved).sum() <= np.abs(later_moved - unmoved).sum() / 2)


class _IndexReadError(Exception):
    pass


class _WithoutIndex:
    """Today's spots on every path."""

    def __init__(self, market: Market) -> None:
        self.spots, self.correlation = np.repeat(market.spots[:, None], LANES, axis=1).T, np.empty(0)

    @property
    def index_level(self) -> Array:
        raise _IndexReadError

    def pair_sum(self, weights: Array) -> Array:
        return np.zeros(LANES)

    def variances(self, since: float, shift: float) -> Array:
        return np.zeros_like(self.spots)


def reads_index(payoff: Payoff, market: Market) -> bool:
    """Whether the payoff looks at the index on its first two dates or its last. It is not trained for this."""
    times = increasing_times(payoff.dates(market), market.date, "its dates").tolist()
    columns, last = positions(payoff.names(market), market.names, "the market"), len(times) - 1
    try:
        state, shown = payoff.start(market, LANES), _WithoutIndex(market)
        for k in sorted({0, min(1, last), last}):
            payoff.observe(state, Observation(shown, market, columns, LANES, times[k], k, k == last))
    except Exception as error:  # a payoff may object to the dates that were skipped
        return isinstance(error, _IndexReadError)
    return False
