"""Constant correlation."""

import copy
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from corrmodels._checks import Array
from corrmodels._labels import Names
from corrmodels.engine.grid import EXACT, Resolution
from corrmodels.engine.scheme import Scheme
from corrmodels.engine.step import Step
from corrmodels.kernels.mixing import lower_factor, mix_lower, shared_quadratic_form
from corrmodels.models.inputs import Inputs
from corrmodels.models.process import CorrelationProcess


class ConstantCorrelation(CorrelationProcess[None]):
    """One matrix for all time, as in QuantLib. It may be singular. ``names`` labels a plain array."""

    family = "constant"

    def __init__(self, matrix: Any, *, names: Sequence[str] | None = None) -> None:
        self._inputs = Inputs(names, matrix=matrix)
        self.matrix = self._inputs.matrix(matrix, "matrix")
        self.dim, self.names = self._inputs.dim, self._inputs.names

    def mean_time_average(self, t: float, start: float = 0.0) -> Array:
        """The mean of the matrix averaged from ``start`` to ``t``."""
        return self.matrix

    def default_scheme(self) -> Scheme[Self, Any]:
        return ConstantMixing()

    def resolution(self) -> Resolution:
        return EXACT

    def for_assets(self, places: list[int]) -> Self | None:
        return self.replace(matrix=self.matrix[np.ix_(places, places)], names=None)

    def _aligned(self, names: Names) -> Self:
        order = self._inputs.order(names, "the correlation matrix")
        aligned = copy.copy(self)  # a subclass may have another constructor
        ConstantCorrelation.__init__(aligned, self.matrix[np.ix_(order, order)], names=names)
        return aligned


class ConstantMixing(Scheme[ConstantCorrelation, None]):
    """Mixes every step's normals by one Cholesky factor."""

    weak_order = math.inf
    family = "constant"

    def plan(self, process: ConstantCorrelation, times: Array, dim: int) -> Sequence[Array]:
        return [lower_factor(process.matrix)] * (len(times) - 1)

    def state_size(self, process: ConstantCorrelation, dim: int) -> int:
        return 0

    def start(self, process: ConstantCorrelation, step: Step) -> None:
        return None

    def advance(self, process: ConstantCorrelation, state: None, step: Step) -> None:
        mix_lower(step.coefficients, step.normals.T, step.shocks.T)
        if step.trace:
            step.trace.mixed_by(step.coefficients, step.normals.T)

    def is_traceable(self, process: ConstantCorrelation) -> bool:
        return True

    def correlation(self, process: ConstantCorrelation, state: None, step: Step) -> Array:
        return process.matrix

    def basket_variance(self, process: ConstantCorrelation, state: None, step: Step, exposures: Array) -> Array:
        return shared_quadratic_form(process.matrix, np.ascontiguousarray(exposures.T))
