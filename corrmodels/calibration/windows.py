"""The correlation that a history paid: that of plain returns, over rolling windows."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels.market.times import TRADING_DAYS_PER_YEAR

FEWEST_DAYS, QUARTER = 60, 63
_STRIDE = 21


def _windows(n_days: int, length: int) -> Iterator[slice]:
    spare = max(n_days - length, 0)
    for start in np.linspace(0, spare, math.ceil(spare / _STRIDE) + 1).round().astype(int):
        yield slice(start, min(start + length, n_days))


def window_correlation(returns: Array, length: int) -> tuple[Array, Array]:
    """Each pair's mean correlation over the windows, and the number of days that this mean is worth.

    A window counts by the days that the pair has in it. A pair that is too sparse for all takes the whole history.
    """
    total, weights = np.zeros((2, returns.shape[1], returns.shape[1]))
    uses = np.zeros((len(returns), 1))
    for window in _windows(len(returns), length):
        correlation, days = _sample_correlation(returns[window], _fewest(length))
        total += days * correlation
        weights += days
        uses[window] += 1
    whole, _ = _sample_correlation(returns, FEWEST_DAYS)
    mean = np.divide(total, weights, out=whole, where=weights > 0)
    np.fill_diagonal(mean, 1.0)
    present = np.isfinite(returns).astype(float)
    return (mean + mean.T) / 2, ((uses * present).T @ present) ** 2 / ((uses**2 * present).T @ present)


class Rolling(NamedTuple):
    """By window, its last day and the ``average`` over pairs; and a typical pair's standard deviation around that."""

    ends: Array
    average: Array
    pair_std: float


def rolling_correlation(returns: Array, length: int) -> Rolling:
    """A pair that is missing from a window counts at its own mean, plus the move of the others."""
    upper, windows = np.triu_indices(returns.shape[1], 1), list(_windows(len(returns), length))
    samples = (_sample_correlation(returns[window], _fewest(length)) for window in windows)
    pairs = np.ma.masked_invalid([np.where(days > 0, each, np.nan)[upper] for each, days in samples])
    moves = pairs - pairs.mean(axis=0)
    common = moves.mean(axis=1, keepdims=True)
    if common.count() == 0:
        raise CorrModelsError(f"closes has no pair with {_fewest(length)} daily returns within any {length} days")
    known = ~np.ma.getmaskarray(common)[:, 0]
    average = (common[:, 0] + pairs.mean(axis=0).mean()).data[known]
    ends = np.array([window.stop for window in windows], dtype=float)[known]
    return Rolling(ends, average, float(np.sqrt(((moves - common) ** 2).mean())))


def window_scores(returns: Array) -> Array:
    """Returns over their vol in the year around them, which is how the windows weigh them."""
    squares = pd.DataFrame(returns**2).rolling(TRADING_DAYS_PER_YEAR, min_periods=1, center=True).mean()
    return returns / np.sqrt(np.maximum(squares.to_numpy(), 1e-20))


def _fewest(length: int) -> int:
    return min(FEWEST_DAYS, 2 * length // 3)


def _sample_correlation(returns: Array, fewest: int) -> tuple[Array, Array]:
    """Over the days that both have, and the number of those. Both are 0 if the days are few, or a name is still."""
    present, filled = np.isfinite(returns).astype(float), np.nan_to_num(returns)
    days, sums = present.T @ present, filled.T @ present
    means = sums / np.maximum(days, 1)
    squares = np.maximum((filled**2).T @ present - sums * means, 0)
    scale = np.sqrt(squares * squares.T)
    known = (days >= fewest) & (np.minimum(squares, squares.T) > 1e-16)
    correlation = np.divide(filled.T @ filled - sums * means.T, scale, out=np.zeros(days.shape), where=known)
    return np.clip(correlation, -1, 1), days * known
