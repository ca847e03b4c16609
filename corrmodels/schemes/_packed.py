"""The state of schemes that keep a correlation matrix for each path."""

from typing import Any, NamedTuple

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels import packed
from corrmodels.kernels.linalg import Work, new_work
from corrmodels.schemes.scheme import Scheme
from corrmodels.schemes.step import Step


class PackedState(NamedTuple):
    """A block's matrices, and work space for the kernels."""

    packed: Array
    work: Work

    @classmethod
    def of(cls, matrix: Array, n_paths: int) -> "PackedState":
        return cls(packed.pack(matrix, n_paths), new_work(len(matrix)))


class PackedScheme(Scheme):
    """A scheme whose state holds a correlation matrix for each path, packed for the kernels."""

    def start(self, process: Any, step: Step) -> PackedState:
        return PackedState.of(process.x0, step.n_paths)

    def state_size(self, process: Any, dim: int) -> int:
        return packed.packed_size(dim)

    def correlation(self, process: Any, state: PackedState, step: Step) -> Array:
        return packed.unpack(state.packed, step.dim)

    def pair_sum(self, process: Any, state: PackedState, step: Step, weights: Array) -> Array:
        return packed.weighted_entries(state.packed, weights)

    def basket_variance(self, process: Any, state: PackedState, step: Step, exposures: Array) -> Array:
        return packed.quadratic_form(state.packed, np.ascontiguousarray(exposures.T))
