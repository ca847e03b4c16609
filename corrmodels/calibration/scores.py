"""Daily returns over their recent vol, and their correlation."""

import numpy as np
import pandas as pd
from scipy.special import chdtri

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels._labels import Names
from corrmodels.calibration.windows import FEWEST_DAYS
from corrmodels.market.correlation import ROUNDING, nearest_correlation

_VOL_MEMORY, _BURST_MEMORY = 0.97, 0.85
_CLEAR_PERSISTENCE = 0.4
"""Bursts are removed in full once this share of one is still there the next day."""
LARGEST_SCORE = 4.0


def recent_scores(returns: Array, names: Names) -> tuple[Array, int]:
    """Returns over their recent vol, so that moves in vol do not pass for moves in correlation."""
    scores, n_capped = np.full(returns.shape, np.nan), 0
    for i, name in enumerate(names):
        days = np.flatnonzero(np.isfinite(returns[:, i]))
        moves = returns[days, i]
        if np.count_nonzero(moves) < FEWEST_DAYS:
            raise CorrModelsError(
                f"{name} moves on {np.count_nonzero(moves)} days; it needs {FEWEST_DAYS} daily returns"
            )
        typical = np.median(moves[moves != 0] ** 2) / chdtri(1, 0.5)
        moves = moves - np.clip(moves, *np.quantile(moves, [0.01, 0.99])).mean()
        scores[days, i] = moves / np.sqrt(_recent_variances(moves**2, float(typical)))
        n_capped += int((np.abs(scores[days, i]) > LARGEST_SCORE).sum())
    scores = np.clip(scores, -LARGEST_SCORE, LARGEST_SCORE)
    scores /= np.sqrt(_shared_bursts(scores))[:, None]
    return scores / np.sqrt(np.nanmean(scores**2, axis=0)), n_capped


def _shared_bursts(scores: Array) -> Array:
    """Each day's variance in bursts that all names share, which are too quick for one name's own estimate.

    Scaling by them also absorbs some true moves in correlation, so it is done only as far as they persist.
    """
    shared = pd.DataFrame(scores**2).mean(axis=1).fillna(1.0).to_numpy()
    recent = pd.Series([1.0, *shared[:-1]]).ewm(alpha=1 - _BURST_MEMORY, adjust=False).mean()
    excess = np.maximum(recent.to_numpy() - 1, 0.0)
    (variance, covariance), _ = np.cov(excess, shared)
    return 1 + excess * np.clip(covariance / max(variance, 1e-12) / _CLEAR_PERSISTENCE, 0, 1)


def _recent_variances(squares: Array, typical: float) -> list[float]:
    """Each day's variance from the days before it. One wild return does not dominate, nor one still spell."""
    most, least = LARGEST_SCORE**2, typical / 25
    variance, variances = float(np.minimum(squares[:FEWEST_DAYS], most * typical).mean()), []
    for square in squares.tolist():
        variance = max(variance, least)
        variances.append(variance)
        variance = _VOL_MEMORY * variance + (1 - _VOL_MEMORY) * min(square, most * variance)
    return variances


def pairwise_correlation(scores: Array, names: Names) -> Array:
    """Each pair's correlation over the days that both have."""
    present, filled = np.isfinite(scores).astype(float), np.nan_to_num(scores)
    days, squares = present.T @ present, (filled**2).T @ present
    for i, j in np.argwhere(days < FEWEST_DAYS):
        raise CorrModelsError(
            f"{names[i]} and {names[j]} share {days[i, j]:.0f} daily returns; each pair needs {FEWEST_DAYS}"
        )
    return np.clip(2 * (filled.T @ filled) / (squares + squares.T), -1, 1)


def valid(matrix: Array) -> Array:
    return matrix if np.linalg.eigvalsh(matrix)[0] > -ROUNDING / 10 else nearest_correlation(matrix)
