"""Fixings that are on another scale than later ones, or than today's spots."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import warn
from corrmodels.market.jumps import Jump, described, in_short, jumps
from corrmodels.market.market import NominalLevel
from corrmodels.market.times import SAME_TIME, TRADING_DAYS_PER_YEAR
from corrmodels.pricing.trade import Trade

_LARGEST_UNREMARKED_CRASH = np.log(3.5)
"""Less than for a history: one wrong fixing can decide a trade."""
_THREE_FOR_TWO = np.log(1.5)
_SUDDEN, _NEAR = 5.0, 1.5
"""In standard deviations. A fall of a third may well be real, so it must be both to look like that split."""


class _Past(NamedTuple):
    """A name's fixings, and then its spot."""

    times: Array
    prices: Array
    n_fixings: int


def warn_of_splits(trades: Iterable[Trade]) -> None:
    """Once for all the trades, each from its own first date."""
    found = list(dict.fromkeys(jump for trade in trades for jump in _jumps(trade)))
    if found:
        warn(
            f"some fixings look like another unit, or like prices from before a split: {in_short(found)}; "
            "they are used as they are, so restate them in today's shares unless the moves are real"
        )


def _jumps(trade: Trade) -> Iterator[str]:
    if trade.dates[0] > SAME_TIME or trade.payoff.fixings is None:
        return
    market = trade.market
    assets = {name: _past(trade, name, market.asset(name).spot) for name in trade.names}
    index = {trade.fixings.index_name: _past(trade, trade.fixings.index_name, market.index_level)}
    for name, (times, prices, n_fixings) in (index | assets).items():
        if not (np.abs(np.diff(np.log(prices))) > _THREE_FOR_TWO * (1 - _NEAR / _SUDDEN)).any():
            continue
        own = [market.asset(each) for each in ([name] if name in assets else assets)]
        vol = np.mean([asset.vol(0.0, asset.spot) for asset in own])
        deviations = vol * np.sqrt(np.maximum(np.diff(times), 1 / TRADING_DAYS_PER_YEAR))
        others = [past for other, past in assets.items() if other != name and len(past.times)]
        found = jumps(prices, deviations, _LARGEST_UNREMARKED_CRASH)
        if len(prices) > n_fixings and _is_like_three_for_two(np.log(prices[-2] / prices[-1]), deviations[-1]):
            found.append(Jump(n_fixings - 1, n_fixings, False))
        for jump in found:
            ends = [jump.before, jump.after]
            if not _is_shared(times[ends], prices[ends], others):
                when = [f"on {market.describe_time(times[k])}" if k < n_fixings else "in today's market" for k in ends]
                yield described(name, jump, prices, when)


def _is_like_three_for_two(fall: float, deviation: float) -> bool:
    """Asked only of the move to today's spot, or a real crash would be questioned for the rest of the trade's life."""
    return bool(_SUDDEN * deviation < _THREE_FOR_TWO and abs(fall - _THREE_FOR_TWO) < _NEAR * deviation)


def _past(trade: Trade, name: str, spot: float) -> _Past:
    times, prices = trade.fixings.series(name, trade.dates[0], min(trade.dates[-1], 0.0))
    if trade.dates[-1] < -SAME_TIME or isinstance(spot, NominalLevel):
        return _Past(times, prices, len(times))
    return _Past(np.append(times, 0.0), np.append(prices, spot), len(times))


def _is_shared(times: Array, prices: Array, others: Sequence[_Past]) -> bool:
    """Whether a move of a crash's size took all the trade's other names most of the way with it."""
    move = np.log(prices[1] / prices[0])
    theirs = [np.diff(np.interp(times, past.times, np.log(past.prices)))[0] for past in others]
    return bool(others) and abs(move) < _LARGEST_UNREMARKED_CRASH and all(0.7 < each / move < 1.4 for each in theirs)
