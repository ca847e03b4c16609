"""Correlation matrices: building, checking and explicit repair."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from corrmodels._checks import Array, array, number, whole_number
from corrmodels._errors import CorrModelsError
from corrmodels._labels import Names, split_matrix

ROUNDING = 1e-10
"""Departures from a valid matrix up to this size are floating-point noise, and are accepted."""

_REPAIR = "corrmodels.nearest_correlation gives the closest valid matrix"


def equicorrelation(dim: int, rho: float) -> Array:
    """The ``dim`` by ``dim`` correlation matrix whose off-diagonal entries all equal ``rho``."""
    dim = whole_number(dim, "dim", low=1)
    rho = number(rho, f"the common correlation of {dim} assets", low=-1 / max(dim - 1, 1), high=1)
    matrix = np.full((dim, dim), rho)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def _cell(what: str, names: Names | None, i: int, j: int) -> str:
    return f"{what}[{names[i]}, {names[j]}]" if names else f"{what}[{i}, {j}]"


def _finite_matrix(values: Any, what: str) -> tuple[Array, Names | None]:
    matrix, names = split_matrix(values, what)
    for i, j in np.argwhere(~np.isfinite(matrix)):
        raise CorrModelsError(f"{_cell(what, names, i, j)} is {matrix[i, j]}; every entry must be a number")
    return matrix, names


def checked_correlation(values: Any, what: str) -> tuple[Array, Names | None]:
    """A valid correlation matrix, singular ones included, and its names if it has any."""
    matrix, names = _finite_matrix(values, what)

    def entry(i: int, j: int) -> str:
        return f"{_cell(what, names, i, j)} is {matrix[i, j]:.12g}"

    for i in np.flatnonzero(np.abs(np.diag(matrix) - 1) > ROUNDING):
        raise CorrModelsError(f"{entry(int(i), int(i))}, but the diagonal must be 1; {_REPAIR}")
    for i, j in np.argwhere(np.abs(matrix) > 1 + ROUNDING):
        raise CorrModelsError(f"{entry(i, j)}, but a correlation lies between -1 and 1; {_REPAIR}")
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > ROUNDING):
        raise CorrModelsError(f"{what} is not symmetric: {entry(i, j)} and {entry(j, i)}; {_REPAIR}")
    matrix = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(matrix, 1.0)
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < -ROUNDING:
        raise CorrModelsError(
            f"{what} is not positive semidefinite: its smallest eigenvalue is {smallest:.3g}; {_REPAIR}"
        )
    return array(matrix, what), names


def nearest_correlation(matrix: Any) -> Any:
    """The valid correlation matrix closest to ``matrix`` in the Frobenius norm, with the same labels.

    Higham's (2002) alternating projections, with Dykstra's correction.
    """
    values, names = _finite_matrix(matrix, "matrix")
    unit = (values + values.T) / 2
    correction = np.zeros_like(unit)
    for _ in range(100_000):
        shifted = unit - correction
        eigenvalues, vectors = np.linalg.eigh(shifted)
        positive = (vectors * np.maximum(eigenvalues, 0)) @ vectors.T
        correction = positive - shifted
        previous, unit = unit, positive.copy()
        np.fill_diagonal(unit, 1.0)
        if max(np.abs(unit - previous).max(), np.abs(unit - positive).max()) < 1e-11:
            break
    else:
        raise CorrModelsError("nearest_correlation did not converge; is the matrix in percent?")
    scale = np.sqrt(np.diag(positive))
    result = np.clip((positive + positive.T) / (2 * np.outer(scale, scale)), -1, 1)
    np.fill_diagonal(result, 1.0)
    if isinstance(matrix, xr.DataArray):
        coords = {dim: list(names) for dim in matrix.dims} if names else None
        return xr.DataArray(result, dims=matrix.dims, coords=coords)
    if isinstance(matrix, pd.DataFrame):
        return pd.DataFrame(result, index=names, columns=names)
    return result
