"""Values that JSON has no type for, as a name and plainer parts, and back again."""

import datetime
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

KEPT_TYPES: dict[str, Callable[..., Any]] = {
    "<array>": lambda values, dtype, shape: np.array(values, dtype).reshape(shape),
    "<DataArray>": lambda values, dims, labels: xr.DataArray(values, labels, dims),
    "<DataFrame>": lambda values, index, columns: pd.DataFrame(values, _axis(index), _axis(columns)),
    "<Series>": lambda values, index: pd.Series(values, _axis(index)),
    "<date>": lambda text: datetime.date.fromisoformat(text),
    "<dict>": lambda items: dict(items),
    "<float>": lambda text: float(text),
    "<tuple>": lambda items: tuple(items),
}
"""What builds each from its parts. No class can be registered under such a name."""


def _axis(labels: list[Any]) -> pd.Index:
    return pd.RangeIndex(len(labels)) if labels == list(range(len(labels))) else pd.Index(labels)


def taken_apart(value: Any) -> tuple[str, dict[str, Any]] | None:
    """None for a value that is not of these types."""
    if isinstance(value, np.ndarray):
        return "<array>", {"values": value.tolist(), "dtype": value.dtype.str, "shape": list(value.shape)}
    if isinstance(value, xr.DataArray):
        labels = {dim: index.tolist() for dim, index in value.indexes.items()}
        return "<DataArray>", {"values": value.values, "dims": list(value.dims), "labels": labels}
    if isinstance(value, pd.DataFrame):
        return "<DataFrame>", {"values": value.values, "index": list(value.index), "columns": list(value.columns)}
    if isinstance(value, pd.Series):
        return "<Series>", {"values": value.values, "index": list(value.index)}
    if type(value) is datetime.date:
        return "<date>", {"text": value.isoformat()}
    if isinstance(value, dict):
        return "<dict>", {"items": [list(item) for item in value.items()]}
    if isinstance(value, float) and not math.isfinite(value):
        return "<float>", {"text": str(value)}
    return ("<tuple>", {"items": list(value)}) if type(value) is tuple else None
