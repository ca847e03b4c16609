"""Constant correlation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from corrmodels._checks import Array
from corrmodels._labels import Names
from corrmodels.processes._inputs import Inputs
from corrmodels.processes.process import CorrelationProcess
from corrmodels.schemes._constant import ConstantMixing
from corrmodels.schemes.scheme import Scheme
from corrmodels.simulation.grid import EXACT, Resolution


class ConstantCorrelation(CorrelationProcess):
    """One matrix for all time, as in QuantLib. It may be singular. ``names`` labels a plain array."""

    family = "constant"

    def __init__(self, matrix: Any, *, names: Sequence[str] | None = None) -> None:
        self._inputs = Inputs(names, matrix=matrix)
        self.matrix = self._inputs.matrix(matrix, "matrix")
        self.dim, self.names = self._inputs.dim, self._inputs.names

    def mean_time_average(self, t: float, start: float = 0.0) -> Array:
        """The mean of the matrix averaged from ``start`` to ``t``."""
        return self.matrix

    def default_scheme(self) -> Scheme:
        return ConstantMixing()

    def resolution(self) -> Resolution:
        return EXACT

    def _aligned(self, names: Names) -> "ConstantCorrelation":
        order = self._inputs.order(names, "the correlation matrix")
        return ConstantCorrelation(self.matrix[np.ix_(order, order)], names=names)
