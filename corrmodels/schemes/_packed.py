"""The state of schemes that keep a correlation matrix for each path."""

from typing import Any, NamedTuple

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels import linalg
from corrmodels.kernels.lanes import LANES, aligned_zeros
from corrmodels.schemes.scheme import Scheme
from corrmodels.schemes.step import Step


class PackedState(NamedTuple):
    """A block's matrices, and work space for the kernels."""

    packed: Array
    tile: Array
    rows: Array


class PackedScheme(Scheme):
    """A scheme whose state holds a correlation matrix for each path, packed for the kernels."""

    def start(self, process: Any, step: Step) -> PackedState:
        rows = aligned_zeros((3, linalg.padded(step.dim), LANES))
        return PackedState(linalg.pack(process.x0, step.n_paths), linalg.new_tile(step.dim), rows)

    def state_size(self, process: Any, dim: int) -> int:
        return linalg.packed_size(dim)

    def correlation(self, process: Any, state: PackedState, step: Step) -> Array:
        return linalg.unpack(state.packed, step.dim)

    def pair_sum(self, process: Any, state: PackedState, step: Step, weights: Array) -> Array:
        return linalg.weighted_entries(state.packed, weights)

    def basket_variance(self, process: Any, state: PackedState, step: Step, exposures: Array) -> Array:
        return linalg.quadratic_form(state.packed, np.ascontiguousarray(exposures.T))
