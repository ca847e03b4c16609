"""How much correlation moves, and how fast, from the spectrum of daily correlation surprises.

A pair's surprise on a day is ``z_i z_j - c (z_i^2 + z_j^2) / 2``, whose mean is that day's correlation less
``c``. Sampling noise makes surprises large but leaves them independent from day to day. Under MRC they have
the autocovariance ``share (1 - c^2) exp(-2 kappa lag)``, with ``share = a^2 / (2 kappa + a^2)``. Only that
part is fitted, by Whittle's likelihood on the periodogram pooled over pairs.
"""

import numpy as np

from corrmodels._checks import Array
from corrmodels.market.times import TRADING_DAYS_PER_YEAR

KAPPAS = np.geomspace(0.1, 100, 151)
SHARES = np.append(0.0, np.geomspace(3e-4, 0.9, 200))


def daily_decay(kappa: Array | float) -> Array:
    return np.exp(-2 * np.asarray(kappa) / TRADING_DAYS_PER_YEAR)


def surprises(scores: Array, c: Array, i: int, common: Array | None = None) -> Array:
    """Asset ``i``'s surprises with every asset, by day, less any ``common`` ones; NaN where either has no return."""
    own = scores[:, [i]]
    whole = own * scores - c[i] * (own**2 + scores**2) / 2
    return whole if common is None else whole - np.outer(common, 1 - c[i])


def common_surprises(scores: Array, c: Array) -> Array:
    """Each day's surprise in all pairs together, in units of ``1 - c``, which is how a common factor moves them."""
    present, filled = np.isfinite(scores).astype(float), np.nan_to_num(scores)
    total = filled.sum(axis=1) ** 2 - ((filled**2 @ c) * present).sum(axis=1)
    return total / np.maximum(((present @ (1 - c)) * present).sum(axis=1), 1e-6)


def deviance(scores: Array, c: Array, common: Array | None = None) -> Array:
    """Twice the log-likelihood lost against the best fit, by ``KAPPAS`` and ``SHARES``."""
    n = len(scores)
    spread = np.maximum(1 - c**2, 1e-6)
    power, presence, sizes = np.zeros(n // 2 + 1), np.zeros(n + 1), np.zeros(n)
    for i in range(len(c) - 1):
        pairs = surprises(scores, c, i, common)[:, i + 1 :] / spread[i, i + 1 :]
        power += (np.abs(np.fft.rfft(np.nan_to_num(pairs), axis=0)) ** 2).sum(axis=1)
        sizes += np.nansum(pairs**2, axis=1)
        presence += np.abs(np.fft.rfft(np.isfinite(pairs), 2 * n, axis=0)) ** 2 @ (1 / spread[i, i + 1 :])
    power = power[1 : (n + 1) // 2]
    level = power.mean()
    if level < 1e-9:  # every pair moves as one
        return np.tile(np.where(SHARES > 0, np.inf, 0.0), (KAPPAS.size, 1))

    # The periodogram's exact mean, gaps included, above its average over frequencies.
    lagged = np.fft.irfft(presence)[:n] * daily_decay(KAPPAS)[:, None] ** np.arange(n)
    signal = 2 * np.fft.rfft(lagged).real[:, 1 : (n + 1) // 2]
    signal = (signal - signal.mean(axis=1, keepdims=True)) / level

    starts = np.unique(np.geomspace(1, power.size, 60).astype(int))[:-1] - 1
    counts = np.diff(starts, append=power.size)
    observed = np.add.reduceat(power / level, starts) / counts
    banded = np.add.reduceat(signal, starts, axis=1) / counts
    excess = np.maximum(SHARES[:, None] * banded[:, None, :], -0.9)
    misfit = 2 * (observed / (1 + excess) + np.log1p(excess))

    fast = power[power.size // 4 :]
    noise_noise = fast.var() / fast.mean() ** 2
    noise_signal, signal_signal = _overlaps(c, np.isfinite(scores))
    best = np.zeros(counts.size)
    for _ in range(3):
        variance = (noise_noise + 2 * best * noise_signal + best**2 * signal_signal) / (1 + best) ** 2
        total = misfit @ (counts / variance)
        best = np.maximum(excess[np.unravel_index(total.argmin(), total.shape)], 0)
    return (total - total.min()) / (1.0 if common is None else _clustering(sizes))


def _clustering(sizes: Array) -> float:
    """How much noisier autocovariances are for large surprises coming together, as after a jump in vol."""
    together = np.mean([np.mean(sizes[lag:] * sizes[:-lag]) for lag in range(1, 6)])
    return max(float(together / sizes.mean() ** 2), 1.0)


def _overlaps(c: Array, present: np.ndarray) -> tuple[float, float]:
    """One over the number of independent pairs: in noise against signal, and in signal against itself."""
    first, second = np.triu_indices(len(c), 1)
    days = (present.T.astype(float) @ present)[first, second]
    spread = np.maximum(1 - c[first, second] ** 2, 1e-6)
    sampled = np.unique(np.linspace(0, first.size - 1, 200).astype(int))
    k, m, km = first, second, c[first, second]
    noise_signal = signal_signal = 0.0
    for p in sampled:
        i, j = first[p], second[p]
        ij, ik, im, jk, jm = c[i, j], c[i, k], c[i, m], c[j, k], c[j, m]
        noise = (
            ik * jm
            + im * jk
            - ij * (ik * im + jk * jm)
            - km * (ik * jk + im * jm)
            + ij * km * (ik**2 + im**2 + jk**2 + jm**2) / 2
        )
        signal = (
            (k == i) * (jm - ij * im)
            + (m == i) * (jk - ij * ik)
            + (k == j) * (im - ij * jm)
            + (m == j) * (ik - ij * jk)
        ) / 2
        weights = days[p] * days / (spread[p] * spread) ** 2
        noise_signal += weights @ (noise * signal)
        signal_signal += weights @ signal**2
    scale, total_signal = first.size / sampled.size, (days / spread).sum()
    return scale * noise_signal / (days.sum() * total_signal), scale * signal_signal / total_signal**2
