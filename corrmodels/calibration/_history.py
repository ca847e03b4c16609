"""MRC parameters from daily closes."""

from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from scipy.special import chdtri, ndtri

from corrmodels._checks import Array, number
from corrmodels._errors import CorrModelsError, warn
from corrmodels._labels import Names
from corrmodels.calibration._closes import log_returns
from corrmodels.calibration._spectrum import KAPPAS, SHARES, daily_decay, deviance, surprises
from corrmodels.calibration.fit import Fit, fit_attributes
from corrmodels.market.correlation import ROUNDING, nearest_correlation
from corrmodels.processes.mrc import MRC

_FEWEST_DAYS = 60
_VOL_MEMORY, _BURST_MEMORY = 0.97, 0.85
_CLEAR_PERSISTENCE = 0.4
"""Bursts are removed in full once this share of one is still there the next day."""
_LARGEST_SCORE = 4.0


def from_history(closes: Any, *, confidence: float = 0.95) -> Fit[MRC]:
    """Estimate MRC, with one ``kappa`` and one ``a``, from daily closes by date and name; NaN marks a gap.

    The report has ``c``, ``kappa``, ``a`` and ``correlation_std`` (a typical pair's long-run standard
    deviation), each with ``*_low`` and ``*_high`` at ``confidence``. Where the data cannot tell ``a`` from 0
    it is 0. ``a`` may exceed ``a_max``, the largest for which MRC exists: the process then takes ``a_max``,
    and ``constraint_binds`` is true. ``fit.notes`` says so in words.
    """
    confidence = number(confidence, "confidence", low=0.5, high=0.9999)
    returns, names, notes = log_returns(closes)
    scores, n_capped = _scores(returns, names)
    if notes:
        warn("; ".join(notes))
    if n_capped:
        notes.append(f"{n_capped} returns were capped at {_LARGEST_SCORE:g} standard deviations")
    pairwise, days = _pairwise_correlation(scores, names)
    c = _valid(pairwise)
    if c is not pairwise:
        notes.append(
            "gaps left the pairwise correlations inconsistent; "
            f"c is the nearest valid matrix, at most {np.abs(c - pairwise).max():.3f} away"
        )

    lost = deviance(scores, pairwise)
    kappas, shares = np.meshgrid(KAPPAS, SHARES, indexing="ij")
    plausible = scipy.ndimage.binary_dilation(lost <= chdtri(1, 1 - confidence))  # rounded outward
    plausible[:, 0] = False
    best: tuple[Any, ...] = np.unravel_index(lost.argmin(), lost.shape)
    # Under a = 0 chance may favour any kappa, so that test needs more than one degree of freedom.
    if lost[0, 0] <= chdtri(3, 1 - confidence):
        plausible[:, 0], best = True, (np.searchsorted(KAPPAS, 1 - 1e-9), 0)
        notes.append("a cannot be told from 0: correlation is constant, and the data say nothing of kappa")
    elif plausible[[0, -1]].any():
        notes.append(f"the interval of kappa stops at the edge of the search, {KAPPAS[0]:g} to {KAPPAS[-1]:g}")
    spread = np.maximum(1 - pairwise**2, 0)
    typical_spread = spread[np.triu_indices(len(c), 1)].mean()
    report = xr.Dataset(coords={"asset": list(names), "asset2": list(names)})
    for name, grid in (
        ("kappa", kappas),
        ("a", np.sqrt(2 * kappas * shares / (1 - shares))),
        ("correlation_std", np.sqrt(shares * typical_spread)),
    ):
        report[name] = grid[best]
        report[f"{name}_low"], report[f"{name}_high"] = grid[plausible].min(), grid[plausible].max()

    kappa, share, a = float(kappas[best]), float(shares[best]), float(report["a"])
    margin = ndtri(0.5 + confidence / 2) * _fisher_error(scores, pairwise, days, kappa, share)
    centre = np.arctanh(np.clip(c, -1 + 1e-15, 1 - 1e-15))
    x0 = _valid(_filtered(scores, c, kappa, share / max(typical_spread, 1e-6)))
    for name, matrix in (
        ("c", c),
        ("c_low", np.tanh(centre - margin)),
        ("c_high", np.tanh(centre + margin)),
        ("x0", x0),
    ):
        report[name] = ("asset", "asset2"), matrix

    a_max = MRC.largest_a(kappa, c)
    report["a_max"], report["constraint_binds"] = a_max, a > a_max
    if a > a_max:
        notes.append(
            f"the existence condition binds: the data give a = {a:.3g}, but MRC on these {len(c)} assets "
            f"allows {a_max:.3g}, which the process takes, so its correlations move less than the data's"
        )
    report.attrs.update(fit_attributes("from_history"), confidence=confidence, n_days=len(returns))
    return Fit(MRC(x0=report["x0"], kappa=kappa, c=report["c"], a=min(a, a_max)), report, tuple(notes))


def _scores(returns: Array, names: Names) -> tuple[Array, int]:
    """Returns over their recent vol, so that moves in vol do not pass for moves in correlation."""
    scores, n_capped = np.full(returns.shape, np.nan), 0
    for i, name in enumerate(names):
        days = np.flatnonzero(np.isfinite(returns[:, i]))
        moves = returns[days, i]
        if np.count_nonzero(moves) < _FEWEST_DAYS:
            raise CorrModelsError(
                f"{name} moves on {np.count_nonzero(moves)} days; it needs {_FEWEST_DAYS} daily returns"
            )
        typical = np.median(moves[moves != 0] ** 2) / chdtri(1, 0.5)
        moves = moves - np.clip(moves, *np.quantile(moves, [0.01, 0.99])).mean()
        scores[days, i] = moves / np.sqrt(_recent_variances(moves**2, float(typical)))
        n_capped += int((np.abs(scores[days, i]) > _LARGEST_SCORE).sum())
    scores = np.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE)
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
    most, least = _LARGEST_SCORE**2, typical / 25
    variance, variances = float(np.minimum(squares[:_FEWEST_DAYS], most * typical).mean()), []
    for square in squares.tolist():
        variance = max(variance, least)
        variances.append(variance)
        variance = _VOL_MEMORY * variance + (1 - _VOL_MEMORY) * min(square, most * variance)
    return variances


def _pairwise_correlation(scores: Array, names: Names) -> tuple[Array, Array]:
    """Each pair's correlation over the days that both have, and the number of those days."""
    present, filled = np.isfinite(scores).astype(float), np.nan_to_num(scores)
    days, squares = present.T @ present, (filled**2).T @ present
    for i, j in np.argwhere(days < _FEWEST_DAYS):
        raise CorrModelsError(
            f"{names[i]} and {names[j]} share {days[i, j]:.0f} daily returns; each pair needs {_FEWEST_DAYS}"
        )
    return np.clip(2 * (filled.T @ filled) / (squares + squares.T), -1, 1), days


def _valid(matrix: Array) -> Array:
    return matrix if np.linalg.eigvalsh(matrix)[0] > -ROUNDING / 10 else nearest_correlation(matrix)


def _fisher_error(scores: Array, c: Array, days: Array, kappa: float, share: float) -> Array:
    """The standard error of ``arctanh(c)``: sampling noise, and the wandering of correlation itself."""
    noise = np.array([np.nanmean(surprises(scores, c, i) ** 2, axis=0) for i in range(len(c))])
    spread, decay = np.maximum(1 - c**2, 1e-6), daily_decay(kappa)
    lagged_days = 2 * decay / (1 - decay) * (1 - (1 - decay**days) / (days * (1 - decay)))
    return np.sqrt((noise + share * spread * lagged_days) / days) / spread


def _filtered(scores: Array, c: Array, kappa: float, signal_to_noise: float) -> Array:
    """The last day's correlation, by a steady-state Kalman filter of each pair's surprises."""
    decay = float(daily_decay(kappa))
    half = (1 - decay**2) * (1 - signal_to_noise) / 2
    predicted = np.sqrt(half**2 + (1 - decay**2) * signal_to_noise) - half
    gain = predicted / (1 + predicted)
    weights = gain * (decay * (1 - gain)) ** np.arange(len(scores))[::-1]
    moves = np.array([weights @ np.nan_to_num(surprises(scores, c, i)) for i in range(len(c))])
    np.fill_diagonal(moves, 0.0)
    return c + moves
