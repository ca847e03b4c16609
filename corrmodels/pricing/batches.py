"""A price's error by batch of paths. Runs on one seed have the same batches, which lets their errors be paired."""

import numpy as np

from corrmodels._checks import Array

N_BATCHES = 256  # the error of a difference is then known to about 4%


def batch_sums(samples: Array, first: int) -> Array:
    """By row and batch. Samples are dealt to the batches in turn, by their number from ``first``."""
    rounds, left = divmod(samples.shape[1], N_BATCHES)
    sums = samples[:, : rounds * N_BATCHES].reshape(len(samples), rounds, N_BATCHES).sum(axis=1)
    sums[:, :left] += samples[:, rounds * N_BATCHES :]
    return np.roll(sums, first % N_BATCHES, axis=1)


def errors_of_batches(sums: Array, count: int, stderr: Array) -> Array:
    """From sums by figure and batch. Their squares add up to that of ``stderr``, which all the paths measure."""
    sizes = count // N_BATCHES + (np.arange(N_BATCHES) < count % N_BATCHES)
    residuals = sums - sizes * sums.sum(axis=1, keepdims=True) / count
    norms = np.linalg.norm(residuals, axis=1)
    return residuals * (stderr / np.where(norms > 0, norms, 1))[:, None]


def errors_of_replicates(sums: Array, count: int) -> Array:
    """From sums by figure and replicate."""
    n_replicates = sums.shape[1]
    return (sums - sums.mean(axis=1, keepdims=True)) * np.sqrt(n_replicates / (n_replicates - 1)) / count
