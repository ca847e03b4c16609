"""Means and standard errors, gathered block by block."""

from dataclasses import dataclass

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.lanes import aligned_zeros
from corrmodels.kernels.sums import row_products
from corrmodels.simulation.blocks import Block


@dataclass(frozen=True)
class Tally:
    """Moments of samples by figure and column. Column 0 is the figure; any others are controls with mean 0."""

    count: int
    mean: Array
    comoment: Array
    sums_by_replicate: dict[int, Array]

    @classmethod
    def of(cls, samples: Array, block: Block, antithetic: bool = False) -> "Tally":
        """From samples by figure, column and path. An antithetic pair is one sample."""
        samples = samples[..., : block.n_paths]
        if antithetic:
            samples = (samples[..., ::2] + samples[..., 1::2]) / 2
        count, mean = samples.shape[-1], samples.mean(axis=-1)
        centred = aligned_zeros((*mean.shape, Block(0, count).width))
        np.subtract(samples, mean[..., None], out=centred[..., :count])
        comoment = row_products(centred) if mean.shape[1] > 1 else np.square(centred).sum(axis=-1)[..., None]
        return cls(count, mean, comoment, {block.replicate: count * mean})

    def merge(self, other: "Tally") -> "Tally":
        """The pairwise update of Chan, Golub and LeVeque, which loses no digits to cancellation."""
        count, gap = self.count + other.count, other.mean - self.mean
        between = gap[:, :, None] * gap[:, None, :] * (self.count * other.count / count)
        sums = dict(self.sums_by_replicate)
        for replicate, total in other.sums_by_replicate.items():
            sums[replicate] = sums.get(replicate, 0.0) + total
        return Tally(count, self.mean + gap * (other.count / count), self.comoment + other.comoment + between, sums)

    def estimate(self) -> tuple[Array, Array]:
        """Each figure's mean and standard error, which comes from the replicates if there are several."""
        loadings, n_controls = self._loadings()
        means = np.einsum("fc,fc->f", self.mean, loadings)
        if (n_replicates := len(self.sums_by_replicate)) > 1:
            sums = np.einsum("rfc,fc->rf", list(self.sums_by_replicate.values()), loadings)
            return means, sums.std(axis=0, ddof=1) * np.sqrt(n_replicates) / self.count
        residual = np.maximum(np.einsum("fi,fij,fj->f", loadings, self.comoment, loadings), 0)
        # Each fitted coefficient costs a degree of freedom, and adds noise of its own.
        freedom = (self.count - 1 - n_controls) * (1 - n_controls / max(self.count - 2, 1))
        return means, np.sqrt(residual / freedom / self.count)

    def _loadings(self) -> tuple[Array, int]:
        """1 for the figure, and minus its regression coefficients for the controls."""
        loadings, n_controls = np.ones_like(self.mean), self.mean.shape[1] - 1
        if n_controls:
            inverse = np.linalg.pinv(self.comoment[:, 1:, 1:], rcond=1e-11, hermitian=True)
            loadings[:, 1:] = -np.einsum("fij,fj->fi", inverse, self.comoment[:, 1:, 0])
        return loadings, n_controls
