"""Gains from hedging options along paths."""

from corrmodels._checks import Array
from corrmodels.kernels.elementary import exp
from corrmodels.kernels.jit import kernel
from corrmodels.kernels.lanes import LANES, load, store, where


@kernel
def add_hedge_gains(logs: Array, moves: Array, slopes: Array, offsets: Array, gains: Array, skew_gains: Array) -> None:
    """Add to each option's ``gains`` its delta, logistic in ``slope * logs + offset``, times ``moves``.

    ``skew_gains`` gets the same for a holding in proportion to the option's vega.
    """
    for option in range(len(gains)):
        deviation = 1 / slopes[option]
        for path in range(0, logs.size, LANES):
            score = slopes[option] * load(logs, path) + offsets[option]
            rest = 1.0 / (1.0 + exp(where(score > 30.0, 30.0, where(score < -30.0, -30.0, score))))
            gain = load(moves, path) * (1.0 - rest)
            store(gains, (option, path), load(gains, (option, path)) + gain)
            store(skew_gains, (option, path), load(skew_gains, (option, path)) + deviation * rest * gain)
