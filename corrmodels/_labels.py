"""Inputs that may carry asset names: mappings, Series, DataFrames and DataArrays."""

import numbers
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from corrmodels._checks import Array, array, listing, one_of
from corrmodels._errors import CorrModelsError

Names = tuple[str, ...]


def unique_names(labels: Iterable[Any], what: str) -> Names:
    if isinstance(labels, str):
        raise CorrModelsError(f"{what} must be a list of names, not the single string {labels!r}")
    if not np.iterable(labels):
        raise CorrModelsError(f"{what} must be a list of names, not {labels!r}")
    names = tuple(str(label) for label in labels)
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise CorrModelsError(f"{what} names {listing(repeated)} more than once; each name must be unique")
    return names


def positions(wanted: Sequence[str], available: Sequence[str], what: str) -> list[int]:
    """Where each wanted name stands among the labels of ``what``."""
    place = {name: i for i, name in enumerate(available)}
    missing = [name for name in wanted if name not in place]
    if missing:
        raise CorrModelsError(f"{what} has no entry for {listing(missing)}; it names {listing(available)}")
    return [place[name] for name in wanted]


def position(asset: Any, names: Sequence[str] | None, dim: int, what: str) -> int:
    """The position of an asset given by name or by position."""
    if isinstance(asset, numbers.Integral) and not isinstance(asset, bool):
        if not 0 <= int(asset) < dim:
            raise CorrModelsError(f"{what} refers to asset {asset}, but positions run from 0 to {dim - 1}")
        return int(asset)
    if names is None:
        raise CorrModelsError(f"{what} refers to {asset!r}, but the assets have no names; use positions")
    return list(names).index(one_of(asset, f"an asset in {what}", names))


def asset_positions(assets: Any, names: Sequence[str], what: str) -> list[int]:
    """The positions of some different assets, or of all for None."""
    if assets is None:
        return list(range(len(names)))
    if not isinstance(assets, Iterable) or not unique_names(assets, what):
        raise CorrModelsError(f"{what} must be a list of at least one asset, not {assets!r}")
    places = [position(asset, names, len(names), what) for asset in assets]
    unique_names([names[place] for place in places], what)
    return places


def pair_positions(pair: Any, names: Sequence[str] | None, dim: int, what: str) -> tuple[int, int]:
    """The positions of two assets, each given by name or by position."""
    if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
        raise CorrModelsError(f"{what} must hold pairs of assets, such as [(0, 1)], but it holds {pair!r}")
    return position(pair[0], names, dim, what), position(pair[1], names, dim, what)


def _axis_names(axis: pd.Index, what: str) -> Names | None:
    return None if axis.equals(pd.RangeIndex(len(axis))) else unique_names(axis, what)


def split_vector(values: Any, what: str) -> tuple[Array, Names | None]:
    """A number or a vector, and its names if it has any."""
    if isinstance(values, xr.DataArray) and values.ndim == 1:
        values = values.to_series()
    if isinstance(values, Mapping):
        return array(list(values.values()), what, ndim=1), unique_names(values, what)
    if isinstance(values, pd.Series):
        return array(values, what), _axis_names(values.index, what)
    return array(values, what), None


def split_matrix(values: Any, what: str) -> tuple[Array, Names | None]:
    """A square matrix, not yet checked for NaN, with columns in the order of its rows, and its names."""
    if isinstance(values, xr.DataArray) and values.ndim == 2:
        values = values.to_pandas()
    elif callable(getattr(values, "rows", None)):  # QuantLib's Matrix
        values = [[values[i][j] for j in range(values.columns())] for i in range(values.rows())]
    matrix = array(values, what, ndim=2, finite=False)
    if matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise CorrModelsError(f"{what} must be a square matrix, but its shape is {matrix.shape}")
    if not isinstance(values, pd.DataFrame):
        return matrix, None
    rows, columns = _axis_names(values.index, what), _axis_names(values.columns, what)
    if rows and columns:
        matrix = array(matrix[:, positions(rows, columns, f"the header of {what}")], what, finite=False)
    return matrix, rows or columns


def per_asset(values: Any, names: Sequence[str], what: str, *, fill: float | None = None) -> Array:
    """One number for each of ``names``, from a number, a sequence in that order, or a labelled vector.

    ``fill`` is the value of the names that a labelled vector leaves out; without it they are an error.
    """
    vector, labels = split_vector(values, what)
    if labels is not None:
        given = dict(zip(labels, vector, strict=True))
        for label in sorted(given.keys() - set(names)):
            one_of(label, f"a name in {what}", names)
        if fill is None:
            positions(names, labels, what)
        return array([given.get(name, fill) for name in names], what)
    if vector.ndim == 0:
        return array(np.full(len(names), vector), what)
    if vector.shape != (len(names),):
        raise CorrModelsError(f"{what} needs one value for each of {len(names)} assets, not {vector.size}")
    return vector


def labelled_matrix(matrix: Array, names: Sequence[str] | None) -> Any:
    """``matrix`` as a DataArray over ``asset`` and ``asset2``, or as it is when there are no names."""
    if names is None:
        return matrix
    return xr.DataArray(matrix, coords={"asset": list(names), "asset2": list(names)})
