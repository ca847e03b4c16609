"""Means and standard errors, gathered block by block."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.blocks import Block
from corrmodels.kernels.lanes import aligned_zeros
from corrmodels.kernels.sums import row_products
from corrmodels.pricing.batches import batch_sums, errors_of_batches, errors_of_replicates

_FOLDS = 4


def _added(first: dict[int, Array], second: dict[int, Array]) -> dict[int, Array]:
    return first | {key: first.get(key, 0.0) + total for key, total in second.items()}


def _coefficients(comoment: Array) -> Array:
    """By figure and control, those of its regression."""
    n_controls = comoment.shape[1] - 1
    if not n_controls:
        return comoment[:, :0]
    inverse = np.linalg.pinv(comoment[:n_controls, :-1], rcond=1e-11, hermitian=True)
    return np.einsum("ij,fj->fi", inverse, comoment[n_controls:, :-1])


def _controlled(rows: Array, coefficients: Array) -> Array:
    """The figures' rows, less what those of the controls explain."""
    n_controls = coefficients.shape[1]
    return rows[n_controls:] - np.einsum("fc,c...->f...", coefficients, rows[:n_controls])


@dataclass(frozen=True)
class Tally:
    """Moments of samples by row. The first rows may be controls with mean 0, which all the figures share.

    ``comoment`` holds each row's with each control, and then with itself.
    """

    count: int
    mean: Array
    comoment: Array
    sums_by_replicate: dict[int, Array]
    comoments_by_fold: dict[int, Array]
    sums_by_batch: Array | None = None

    @classmethod
    def of(
        cls, samples: Array, block: Block, antithetic: bool = False, batched: bool = False, n_controls: int = 0
    ) -> "Tally":
        """From samples whose last axis is the path. An antithetic pair is one sample."""
        samples = samples.reshape(-1, samples.shape[-1])[:, : block.n_paths]
        if antithetic:
            samples = (samples[:, ::2] + samples[:, 1::2]) / 2
        count, mean = samples.shape[1], samples.mean(axis=1)
        centred = aligned_zeros((len(mean), Block(0, count).width))
        np.subtract(samples, mean[:, None], out=centred[:, :count])
        comoment = row_products(centred, n_controls) if n_controls else np.square(centred).sum(axis=1)[:, None]
        batches = batch_sums(samples, block.first // (1 + antithetic)) if batched else None
        return cls(
            count, mean, comoment, {block.replicate: count * mean}, {block.replicate % _FOLDS: comoment}, batches
        )

    @property
    def _n_controls(self) -> int:
        return self.comoment.shape[1] - 1

    def merge(self, other: "Tally") -> "Tally":
        """The pairwise update of Chan, Golub and LeVeque, which loses no digits to cancellation."""
        count, gap = self.count + other.count, other.mean - self.mean
        between = np.column_stack([gap[:, None] * gap[: self._n_controls], gap * gap])
        batches = None
        if self.sums_by_batch is not None and other.sums_by_batch is not None:
            batches = self.sums_by_batch + other.sums_by_batch
        return Tally(
            count,
            self.mean + gap * (other.count / count),
            self.comoment + other.comoment + between * (self.count * other.count / count),
            _added(self.sums_by_replicate, other.sums_by_replicate),
            _added(self.comoments_by_fold, other.comoments_by_fold),
            batches,
        )

    def estimate(self) -> tuple[Array, Array]:
        """Each figure's mean and standard error, which comes from the replicates if there are several."""
        if len(self.sums_by_replicate) > 1:
            sums = self._controlled_replicates
            return sums.sum(axis=0) / self.count, sums.std(axis=0, ddof=1) * np.sqrt(len(sums)) / self.count
        n_controls, coefficients = self._n_controls, self._fitted
        explained = np.einsum("fc,fc->f", coefficients, self.comoment[n_controls:, :-1])
        fitted = np.einsum("fi,ij,fj->f", coefficients, self.comoment[:n_controls, :-1], coefficients)
        residual = np.maximum(self.comoment[n_controls:, -1] - 2 * explained + fitted, 0)
        # Each fitted coefficient costs a degree of freedom, and adds noise of its own.
        freedom = (self.count - 1 - n_controls) * (1 - n_controls / max(self.count - 2, 1))
        return _controlled(self.mean, coefficients), np.sqrt(residual / freedom / self.count)

    def batch_errors(self) -> Array:
        """By figure and batch, what each adds to the error. Replicates are their own batches."""
        if self.sums_by_batch is None:
            return errors_of_replicates(self._controlled_replicates.T, self.count)
        return errors_of_batches(_controlled(self.sums_by_batch, self._fitted), self.count, self.estimate()[1])

    @cached_property
    def _fitted(self) -> Array:
        return _coefficients(self.comoment)

    @cached_property
    def _controlled_replicates(self) -> Array:
        """Sums by replicate and figure. Controls fitted on a replicate would bias it by as much as its small error."""
        folds = self.comoments_by_fold
        fitted = {fold: _coefficients(np.sum([folds[k] for k in folds if k != fold], axis=0)) for fold in folds}
        replicates = sorted(self.sums_by_replicate.items())
        return np.array([_controlled(sums, fitted[number % _FOLDS]) for number, sums in replicates])


@dataclass(frozen=True)
class Tallies:
    """Those of groups of figures, each with its own controls. ``places`` are the figures' own, group by group."""

    groups: list[Tally]
    places: list[int]

    def merge(self, other: "Tallies") -> "Tallies":
        return Tallies([own.merge(more) for own, more in zip(self.groups, other.groups, strict=True)], self.places)

    def _in_order(self, parts: Iterable[Array]) -> Array:
        return np.concatenate(list(parts))[np.argsort(self.places)]

    def estimate(self) -> tuple[Array, Array]:
        means, errors = zip(*(group.estimate() for group in self.groups), strict=True)
        return self._in_order(means), self._in_order(errors)

    def batch_errors(self) -> Array:
        return self._in_order(group.batch_errors() for group in self.groups)
