"""The scheme of a constant matrix."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from corrmodels._checks import Array
from corrmodels.kernels.mixing import mix_lower, shared_quadratic_form
from corrmodels.schemes.scheme import Scheme
from corrmodels.schemes.step import Step


def lower_factor(matrix: Array) -> Array:
    """A lower-triangular root of a semidefinite matrix, with the rows of padding that ``mix_lower`` takes."""
    try:
        factor = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        eigenvalues, vectors = np.linalg.eigh(matrix)
        root = vectors * np.sqrt(np.where(eigenvalues > 1e-13, eigenvalues, 0))
        factor = np.linalg.qr(root.T[::-1]).R.T
    return np.ascontiguousarray(np.pad(factor, ((0, -len(matrix) % 3), (0, 0))))


class ConstantMixing(Scheme):
    """Mixes every step's normals by one Cholesky factor."""

    weak_order = math.inf
    family = "constant"

    def plan(self, process: Any, times: Array, dim: int) -> Sequence[Array]:
        return [lower_factor(process.matrix)] * (len(times) - 1)

    def state_size(self, process: Any, dim: int) -> int:
        return 0

    def start(self, process: Any, step: Step) -> None:
        return None

    def advance(self, process: Any, state: None, step: Step) -> None:
        mix_lower(step.coefficients, step.normals.T, step.shocks.T)

    def correlation(self, process: Any, state: None, step: Step) -> Array:
        return process.matrix

    def basket_variance(self, process: Any, state: None, step: Step, exposures: Array) -> Array:
        return shared_quadratic_form(process.matrix, np.ascontiguousarray(exposures.T))
