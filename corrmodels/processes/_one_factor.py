"""What the local and Jacobi models share: a base matrix that one number blends toward all ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from corrmodels._checks import Array
from corrmodels._errors import CorrModelsError
from corrmodels._labels import Names
from corrmodels.processes._inputs import Inputs
from corrmodels.processes.process import CorrelationProcess


class OneFactorProcess(CorrelationProcess):
    """The matrix is ``(1 - rho) base + rho * ones``. Without a ``base`` it is the equicorrelation matrix."""

    def _set_base(self, base: Any, names: Sequence[str] | None) -> None:
        if isinstance(base, CorrelationProcess):
            raise CorrModelsError("base must be a matrix; BlendedCorrelation takes a process as its base")
        self._inputs = Inputs(names, base=base)
        self.base: Array | None = None if base is None else self._inputs.matrix(base, "base")
        self.dim, self.names = self._inputs.dim, self._inputs.names

    def _base_or_identity(self, dim: int) -> Array:
        return np.eye(dim) if self.base is None else self.base

    def _aligned(self, names: Names) -> CorrelationProcess:
        order = self._inputs.order(names, "the base matrix")
        return self.replace(base=None if self.base is None else self.base[np.ix_(order, order)], names=names)
