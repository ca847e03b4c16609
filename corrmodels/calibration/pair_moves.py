"""How single pairs moved in a history: MRC's speed and noise, today's matrix, and the error of the mean."""

from typing import Any

import numpy as np
import scipy
import xarray as xr
from scipy.special import chdtri, ndtri

from corrmodels._checks import Array
from corrmodels._labels import Names
from corrmodels.calibration.scores import pairwise_correlation, valid
from corrmodels.calibration.spectrum import KAPPAS, SHARES, common_surprises, daily_decay, deviance, surprises
from corrmodels.calibration.windows import window_correlation, window_scores


class PairMoves:
    """The best ``kappa`` and ``share`` on the grid ``kappas`` by ``shares``, and the points that are ``plausible``.

    With ``beside_factor``, each day's move of all pairs together is left out.
    """

    def __init__(self, scores: Array, names: Names, confidence: float, beside_factor: bool = False) -> None:
        self._scores, self.c = scores, pairwise_correlation(scores, names)
        self._common = common_surprises(scores, self.c) if beside_factor else None
        lost, self.notes = deviance(scores, self.c, self._common), []
        self.kappas, self.shares = np.meshgrid(KAPPAS, SHARES, indexing="ij")
        self.plausible = scipy.ndimage.binary_dilation(lost <= chdtri(1, 1 - confidence))  # rounded outward
        self.plausible[:, 0] = False
        self._best: tuple[Any, ...] = np.unravel_index(lost.argmin(), lost.shape)
        of, still = ("base_", "no pair moves alone") if beside_factor else ("", "correlation is constant")
        # Under a = 0 chance may favour any kappa, so that test needs more than one degree of freedom.
        if lost[0, 0] <= chdtri(3, 1 - confidence):
            self.plausible[:, 0], self._best = True, (np.searchsorted(KAPPAS, 1 - 1e-9), 0)
            self.notes.append(f"{of}a cannot be told from 0: {still}, and the data say nothing of {of}kappa")
        elif self.plausible[[0, -1]].any():
            self.notes.append(
                f"the interval of {of}kappa stops at the edge of the search, {KAPPAS[0]:g} to {KAPPAS[-1]:g}"
            )
        self.kappa, self.share = float(self.kappas[self._best]), float(self.shares[self._best])
        self.typical_spread = float(np.maximum(1 - self.c**2, 0)[np.triu_indices(len(self.c), 1)].mean())

    def interval(self, grid: Array) -> Array:
        """The best, lowest and highest of values on the grid."""
        return np.array([grid[self._best], grid[self.plausible].min(), grid[self.plausible].max()])

    def last_deviation(self) -> Array:
        """The last day's correlation less ``c``, by a steady-state Kalman filter of each pair's surprises."""
        decay, signal_to_noise = float(daily_decay(self.kappa)), self.share / max(self.typical_spread, 1e-6)
        half = (1 - decay**2) * (1 - signal_to_noise) / 2
        predicted = np.sqrt(half**2 + (1 - decay**2) * signal_to_noise) - half
        gain = predicted / (1 + predicted)
        weights = gain * (decay * (1 - gain)) ** np.arange(len(self._scores))[::-1]
        moves = np.array(
            [weights @ np.nan_to_num(surprises(self._scores, self.c, i, self._common)) for i in range(len(self.c))]
        )
        np.fill_diagonal(moves, 0.0)
        return moves


def noise_size(kappa: Array | float, share: Array | float) -> Array:
    """The ``a`` at which a process that reverts at ``2 kappa`` has this share of its largest variance."""
    return np.sqrt(2 * kappa * share / (1 - np.asarray(share)))


class MeanMatrix:
    """``c``: the mean correlation of plain returns over windows of ``length`` days."""

    def __init__(self, returns: Array, length: int) -> None:
        self._returns, self.notes = returns, []
        self._pairwise, self._days = window_correlation(returns, length)
        self.c = valid(self._pairwise)
        if self.c is not self._pairwise:
            self.notes.append(
                "gaps left the pairwise correlations inconsistent; "
                f"c is the nearest valid matrix, at most {np.abs(self.c - self._pairwise).max():.3f} away"
            )

    def interval(self, confidence: float, pairs: PairMoves, factor: tuple[float, float] = (1.0, 0.0)) -> Array:
        """``c`` and its bounds, from sampling noise and the wandering of correlation itself.

        ``factor`` is a common factor's speed, and its standard deviation in units of ``1 - c``.
        """
        c, days, scores = self._pairwise, self._days, window_scores(self._returns)
        spread = np.maximum(1 - c**2, 1e-6)
        variance = np.array([np.nanmean(surprises(scores, c, i) ** 2, axis=0) for i in range(len(c))])
        for kappa, wander in ((pairs.kappa, pairs.share * spread), (factor[0] / 2, (factor[1] * (1 - c)) ** 2)):
            decay = daily_decay(kappa)
            variance += wander * 2 * decay / (1 - decay) * (1 - (1 - decay**days) / (days * (1 - decay)))
        margin = ndtri(0.5 + confidence / 2) * np.sqrt(variance / days) / spread
        centre = np.arctanh(np.clip(self.c, -1 + 1e-15, 1 - 1e-15))
        return np.array([self.c, np.tanh(centre - margin), np.tanh(centre + margin)])


def add_interval(report: xr.Dataset, name: str, interval: Array) -> None:
    """An estimate and its bounds, which are numbers or matrices."""
    for ending, values in zip(("", "_low", "_high"), interval, strict=True):
        report[name + ending] = ("asset", "asset2")[: np.ndim(values)], values
