"""The state of schemes that keep a correlation matrix for each path."""

from typing import NamedTuple

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.scheme import ProcessT, Scheme
from corrmodels.engine.step import Step
from corrmodels.kernels import packed
from corrmodels.kernels.linalg import Work, new_work


class PackedState(NamedTuple):
    """A block's matrices, work space for the kernels, and the paths' weights under a change of measure."""

    packed: Array
    work: Work
    log_weights: Array

    @classmethod
    def of(cls, matrix: Array, n_paths: int) -> "PackedState":
        return cls(packed.pack(matrix, n_paths), new_work(len(matrix)), np.zeros(n_paths))


class PackedScheme(Scheme[ProcessT, PackedState]):
    """A scheme whose state holds a correlation matrix for each path, packed for the kernels."""

    def state_size(self, process: ProcessT, dim: int) -> int:
        return packed.packed_size(dim)

    def correlation(self, process: ProcessT, state: PackedState, step: Step) -> Array:
        return packed.unpack(state.packed, step.dim)

    def packed(self, process: ProcessT, state: PackedState, step: Step) -> Array:
        return state.packed

    def pair_sum(self, process: ProcessT, state: PackedState, step: Step, weights: Array) -> Array:
        return packed.weighted_entries(state.packed, weights)

    def basket_variance(self, process: ProcessT, state: PackedState, step: Step, exposures: Array) -> Array:
        return packed.quadratic_form(state.packed, np.ascontiguousarray(exposures.T))
