"""Gains from hedging options along paths."""

from corrmodels._checks import Array
from corrmodels.kernels.elementary import exp
from corrmodels.kernels.jit import kernel
from corrmodels.kernels.lanes import LANES, load, store, where


@kernel
def add_hedge_gains(logs: Array, moves: Array, slopes: Array, offsets: Array, gains: Array) -> None:
    """Add to each option's ``gains`` its delta, logistic in ``slope * logs + offset``, times ``moves``."""
    for option in range(len(gains)):
        for path in range(0, logs.size, LANES):
            score = slopes[option] * load(logs, path) + offsets[option]
            odds = exp(where(score > 30.0, 30.0, where(score < -30.0, -30.0, score)))
            store(
                gains, (option, path), load(gains, (option, path)) + load(moves, path) * odds / (1.0 + odds)
            )
