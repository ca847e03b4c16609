"""A Jacobi factor over MRC, from daily returns."""

import math

import numpy as np
import scipy
import xarray as xr
from scipy.special import chdtri, exprel

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels._labels import Names
from corrmodels.calibration.factor_posterior import SPEEDS, Posterior, posterior
from corrmodels.calibration.fit import Fit
from corrmodels.calibration.pair_moves import MeanMatrix, PairMoves, add_interval, noise_size
from corrmodels.calibration.replay import replay
from corrmodels.calibration.scores import pairwise_correlation, valid
from corrmodels.calibration.split import MOST_SHARE, Split
from corrmodels.calibration.windows import QUARTER, rolling_correlation, window_scores
from corrmodels.market.times import TRADING_DAYS_PER_YEAR
from corrmodels.models.jacobi.process import JacobiCorrelation
from corrmodels.models.mrc.process import MRC

_TOLERANCES = {QUARTER: 0.04, TRADING_DAYS_PER_YEAR: 0.2}
"""By length of window, how closely its standard deviation is matched, in relative terms."""


def fit_factor(
    returns: Array, scores: Array, names: Names, confidence: float, report: xr.Dataset
) -> Fit[JacobiCorrelation]:
    """``from_history`` with a common factor. It fills ``report``."""
    _check(returns)
    pairs, mean = PairMoves(scores, names, confidence, beside_factor=True), MeanMatrix(returns, QUARTER)
    if mean.c.min() > 0.999:
        raise CorrModelsError("all the names in closes move as one, so there is no correlation to fit")
    split, notes = Split(mean.c, pairs), mean.notes + pairs.notes
    plain = window_scores(returns - np.nanmean(returns, axis=0))
    seen = valid(pairwise_correlation(plain, names))
    draws = posterior(plain, seen, split)

    def median(values: Array) -> float:
        return float(draws.quantiles(values, [0.5])[0])

    # Without a factor, chance may favour any speed and leverage.
    moves = draws.gain > chdtri(3, 1 - confidence)
    kappa, wanted, target, leverage, rho0 = 1.0, 0.0, 0.0, 0.0, 0.0
    likeliest = median(draws.target)
    if moves:
        kappa, wanted = _as_paid(draws, returns, split, likeliest)
        target, leverage = split.choose(likeliest, wanted), median(draws.leverage)
        last_gap = median(draws.last_gap) * (1 - seen[np.triu_indices(len(seen), 1)].mean()) / split.gap
        rho0 = float(np.clip(1 - last_gap * (1 - target), 0, 1))
    else:
        notes.append("a cannot be told from 0: the pairs show no common move, so the process is its base alone")
    swing = min(wanted, math.sqrt(MOST_SHARE * target / (1 - target)))
    a = float(_factor_noise(kappa, target, swing)) if swing else 0.0

    tail = (1 - confidence) / 2
    for name, value, values, widest in (
        ("kappa", kappa, draws.kappa, SPEEDS),
        ("target", target, draws.target, (0, split.limit)),
        ("a", a, _factor_noise(draws.kappa, draws.target, draws.swing), ()),
        ("leverage", leverage, draws.leverage, (-1, 1)),
        ("rho0", rho0, np.clip(1 - draws.last_gap * (1 - draws.target) / draws.mean_gap, 0, 1), ()),
        ("factor_std", swing * split.gap, draws.swing * draws.mean_gap * split.gap, ()),
    ):
        bounds = [value, *draws.quantiles(values, [tail, 1 - tail]), *(() if moves else widest)]
        add_interval(report, name, np.array([value, min(bounds), max(bounds)]))
    report["target_max"] = split.limit
    is_starved = swing < 0.99 * wanted or split.limit < (1 - split.gap) / 4
    report["split_binds"] = bool(is_starved or (moves and target != likeliest))
    if report["split_binds"]:
        notes.append(_split_note(target, likeliest, split.limit, is_starved))
    if moves and report["kappa_high"] > 0.9 * SPEEDS[1]:
        notes.append(f"the interval of kappa stops at the edge of the search, {SPEEDS[0]:g} to {SPEEDS[1]:g}")

    base = _base(pairs, split, target, report, notes)
    add_interval(report, "c", mean.interval(confidence, pairs, (kappa, swing)))
    report["average_c"] = 1 - split.gap
    process = JacobiCorrelation(rho0, kappa, target, a, base, leverage)
    comparison, misses = replay(process, base, returns)
    return Fit(process, report.assign(comparison), (*notes, *misses))


def _check(returns: Array) -> None:
    if returns.shape[1] < 3:
        raise CorrModelsError(
            "common_factor needs at least three names: one pair's own moves cannot be told from common ones"
        )
    if len(returns) < TRADING_DAYS_PER_YEAR - 12:
        raise CorrModelsError(f"common_factor needs a year of closes, not {len(returns)} daily returns")


def _factor_noise(kappa: Array | float, target: Array | float, swing: Array | float) -> Array:
    return noise_size(kappa, swing**2 * (1 - target) / target)


def _as_paid(draws: Posterior, returns: Array, split: Split, target: float) -> tuple[float, float]:
    """The likeliest speed and swing that also move the average correlation of quarters and years as it did move.

    Real correlation has slow moves beside quick ones, and a few wild days dominate a window. A likelihood of
    weeks sees little of either, but an option on correlation pays on both.
    """
    logs = np.log([draws.kappa, draws.swing])
    centre, root = logs @ draws.weights, np.linalg.cholesky(np.cov(logs, aweights=draws.weights) + 1e-4 * np.eye(2))
    dim, base = returns.shape[1], float(split.average_variance(target))
    daily_noise = 2 * (dim - (dim - 1) * split.gap) ** 2 / (dim * (dim - 1))
    lengths = [length for length in _TOLERANCES if 3 * length <= len(returns)]
    paid = [max(rolling_correlation(returns, length).average.std() / split.gap, 1e-6) for length in lengths]

    def variance(days: int, kappa: float, swing: float) -> float:
        spans = np.array([kappa, split.speed]) * days / TRADING_DAYS_PER_YEAR
        return float(np.array([swing**2, base]) @ (2 * (1 - exprel(-spans)) / spans)) + daily_noise / days

    def misfits(steps: Array) -> list[float]:
        kappa, swing = np.exp(centre + root @ steps)
        whole = variance(len(returns), kappa, swing)  # a history is measured from its own mean
        return [
            *steps,
            *(
                math.log((variance(length, kappa, swing) - whole) / real**2) / (2 * _TOLERANCES[length])
                for length, real in zip(lengths, paid, strict=True)
            ),
        ]

    kappa, swing = np.exp(centre + root @ scipy.optimize.least_squares(misfits, np.zeros(2), bounds=(-8, 8)).x)
    return float(kappa), float(swing)


def _split_note(target: float, likeliest: float, limit: float, is_starved: bool) -> str:
    if is_starved:
        return (
            f"the common factor's share of c cannot exceed {limit:.3g}, which limits how far it can move the "
            "average correlation; leave out the names that move least with the others"
        )
    return (
        f"the split binds: the common factor's target is {target:.3g}, and not the likeliest {likeliest:.3g}, to "
        f"leave {'MRC' if target < likeliest else 'the factor'} room to move; it cannot exceed {limit:.3g}"
    )


def _base(pairs: PairMoves, split: Split, target: float, report: xr.Dataset, notes: list[str]) -> MRC:
    """MRC for what the factor leaves. It adds to ``report`` and ``notes``."""
    a, low, high = pairs.interval(noise_size(pairs.kappas, split.share(target, pairs.shares)))
    least, most = noise_size(pairs.kappa, split.share(np.array([report.target_low, report.target_high]), pairs.share))
    add_interval(report, "base_kappa", pairs.interval(pairs.kappas))
    bounds = max(a - math.hypot(a - low, a - least), 0), a + math.hypot(high - a, most - a)
    add_interval(report, "base_a", np.array([a, *bounds]))
    c = valid(split.base(target))
    report["base_c"] = ("asset", "asset2"), c
    report["base_x0"] = ("asset", "asset2"), valid(c + pairs.last_deviation() / (1 - target))
    a_max = MRC.largest_a(pairs.kappa, c)
    report["base_a_max"], report["constraint_binds"] = a_max, a > a_max
    if a > a_max:
        notes.append(
            f"the existence condition binds: the data give base_a = {a:.3g}, but MRC on these {len(c)} assets "
            f"allows {a_max:.3g}, which the base takes, so single pairs move less than the data's"
        )
    return MRC(x0=report["base_x0"], kappa=pairs.kappa, c=report["base_c"], a=min(a, a_max))
