"""The stochastic variances on one block of paths."""

import math
from functools import cached_property

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.blocks import Block
from corrmodels.engine.sampling import Sampling
from corrmodels.engine.variance_tables import Shift, Terms, VarianceTables
from corrmodels.kernels.assets import look_up_vols
from corrmodels.kernels.heston import step_heston, variance_shapes
from corrmodels.kernels.lanes import aligned_zeros
from corrmodels.kernels.mixing import mix_lower


class VarianceNoise:
    """The variances' own Gaussians, independent of the assets' shocks. Every scenario on a block shares them."""

    def __init__(self, tables: VarianceTables, sampling: Sampling, block: Block) -> None:
        self._tables, self._draw = tables, sampling.pseudo_random("variance", block)
        self._normals = aligned_zeros((len(tables.rows) + bool(tables.common), block.width))
        self._mixed = self._normals[: len(tables.rows)] if tables.factor is None else aligned_zeros(self._normals.shape)

    def draw(self, number: int) -> Array:
        self._draw(number, self._normals)
        if self._tables.factor is not None:
            mix_lower(self._tables.factor, self._normals, self._mixed)
        elif common := self._tables.common:
            self._mixed *= math.sqrt(1 - common)
            self._mixed += math.sqrt(common) * self._normals[-1]
        return self._mixed


class VariancePaths:
    """``logs`` and ``widths`` are by asset of the market, of which it reads and moves its own rows."""

    def __init__(self, tables: VarianceTables, n_paths: int) -> None:
        self._tables, self.rows, self.other_rows = tables, tables.rows, tables.other_rows
        self._variances = aligned_zeros((len(self.rows), n_paths))
        self._variances[:] = tables.starts[:, None]
        self.shifts: dict[int, Shift] = {}
        """A scenario's, by asset of the market. Set them before the first step."""

    @cached_property
    def _moved(self) -> dict[int, Terms]:
        rows = enumerate(self.rows.tolist())
        return {k: self._tables.moved(k, self.shifts[row]) for k, row in rows if row in self.shifts}

    def _terms(self, number: int) -> Terms:
        terms = Terms(*(table[number].copy() if self._moved else table[number] for table in self._tables.terms))
        for k, own in self._moved.items():
            for table, moved in zip(terms, own, strict=True):
                table[k] = moved[number]
        return terms

    def advance(self, number: int, logs: Array, shocks: Array, noise: Array | None, widths: Array) -> None:
        step_heston(logs, shocks, self.rows, self._variances, noise, *self._terms(number), widths, variance_shapes())

    def vols(self, number: int, logs: Array, widths: Array, shift: float) -> Array:
        """At the start of step ``number``, with the leverage and the mean variance that the step has.

        ``logs`` include a ``shift``, along which the variance moves as its correlation says.
        """
        terms = self._terms(number)
        table = terms.nodes[:, ::4].astype(float)
        leverages, variances = look_up_vols(logs[self.rows], table, widths[self.rows]), self._variances
        if shift:
            variances = np.maximum(variances + shift * self._tables.slopes[:, None] / np.maximum(leverages, 1e-6), 0)
        return leverages * np.sqrt(terms.constants[:, -1:] * variances)
