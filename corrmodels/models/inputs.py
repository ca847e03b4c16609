"""A process's matrices and vectors, brought into one order of assets."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from corrmodels._checks import Array, array, listing, number
from corrmodels._errors import CorrModelsError
from corrmodels._labels import Names, per_asset, positions, split_matrix, split_vector, unique_names
from corrmodels.market.correlation import checked_correlation


def _labels(value: Any, what: str) -> Names | None:
    is_matrix = getattr(value, "ndim", 1) == 2
    if not (hasattr(value, "keys") or hasattr(value, "dims")):
        return None
    return (split_matrix if is_matrix else split_vector)(value, what)[1]


def _is_symmetric_in_assets(values: Array) -> bool:
    """Whether every order of the assets gives the same values."""
    if values.ndim < 2:
        return not np.ptp(values)
    others = values[~np.eye(len(values), dtype=bool)]
    return not np.ptp(np.diag(values)) and (others.size == 0 or not np.ptp(others))


class Inputs:
    """Takes the order of ``names``, or else of the first of ``candidates`` that has labels."""

    def __init__(self, names: Sequence[str] | None, **candidates: Any) -> None:
        self._order_is_stated = names is not None
        labelled = (_labels(value, what) for what, value in candidates.items())
        self.names = unique_names(names, "names") if names is not None else next(filter(None, labelled), None)
        self.dim = len(self.names) if self.names else None
        self._positional: list[str] = []

    def _note(self, values: Array, labels: Names | None, what: str) -> None:
        if labels is None and not self._order_is_stated and not _is_symmetric_in_assets(values):
            self._positional.append(what)

    def matrix(self, values: Any, what: str, *, correlation: bool = True) -> Array:
        matrix, labels = (checked_correlation if correlation else split_matrix)(values, what)
        self.dim = self.dim or len(matrix)
        if len(matrix) != self.dim:
            raise CorrModelsError(f"{what} has {len(matrix)} rows, but the other inputs are for {self.dim} assets")
        self._note(matrix, labels, what)
        order = positions(self.names, labels, what) if labels and self.names else list(range(self.dim))
        return array(matrix[np.ix_(order, order)], what)

    def vector(self, values: Any, what: str, *, low: float = -np.inf) -> Array:
        """From a number or a value for each asset. Call it after a matrix has set the size."""
        assert self.dim is not None
        vector = per_asset(values, self.names or [str(i) for i in range(self.dim)], what)
        if vector.min() < low:
            raise CorrModelsError(f"{what} must be at least {low:g}, not {vector.min():g}")
        self._note(vector, _labels(values, what), what)
        return vector

    def order(self, wanted: Names, what: str) -> list[int]:
        """Where the market's assets stand among these."""
        order = positions(wanted, self.names or (), what)
        if self._positional:
            raise CorrModelsError(
                f"{what} lists its assets differently from the market, so the order of {listing(self._positional)} "
                "is ambiguous; give it labels too"
            )
        return order


def in_order(matrix: Any, what: str, names: Names | None, dim: int | None) -> Array:
    """Any square matrix, in the order of a process's assets."""
    inputs = Inputs(names)
    inputs.dim = dim
    return inputs.matrix(matrix, what, correlation=False)


def checked_period(t: float, start: float) -> tuple[float, float]:
    """The start and the end of an average over time."""
    start, end = number(start, "start", low=0), number(t, "t")
    number(end - start, "t - start", positive=True)
    return start, end
