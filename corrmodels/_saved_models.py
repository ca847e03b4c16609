"""Processes as versioned JSON. Loading builds the library's own classes, and runs nothing else."""

import dataclasses
import datetime
import importlib
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from corrmodels._errors import CorrModelsError
from corrmodels._files import atomic_path
from corrmodels._version import __version__
from corrmodels.processes.process import CorrelationProcess

_FORMAT = "corrmodels model"
_FORMAT_VERSION = 1
_MAX_BYTES = 500_000_000


def save_model(process: CorrelationProcess, path: str | os.PathLike[str]) -> None:
    """Write a built-in process as JSON. The file is replaced whole or not at all."""
    if not isinstance(process, CorrelationProcess):
        hint = "; pass fit.process" if hasattr(process, "process") else ""
        raise CorrModelsError(f"process must be a CorrelationProcess, not a {type(process).__name__}{hint}")
    header = {"format": _FORMAT, "format_version": _FORMAT_VERSION, "version": __version__}
    text = json.dumps({**header, "model": _encode(process, "process")}, allow_nan=False)
    with atomic_path(path) as draft:
        draft.write_text(text + "\n", encoding="utf-8")


def load_model(path: str | os.PathLike[str]) -> CorrelationProcess:
    """Read a process that ``save_model`` wrote, checking its parameters as its constructor does."""
    try:
        if Path(path).stat().st_size > _MAX_BYTES:
            raise CorrModelsError(f"it is over the limit of {_MAX_BYTES // 10**6} MB")
        process = _decode(_model_of(json.loads(Path(path).read_bytes())))
        if not isinstance(process, CorrelationProcess):
            raise CorrModelsError("its model is not a correlation process")
    except OSError as error:
        raise CorrModelsError(f"cannot read {path}: {error.strerror or error}") from error
    except CorrModelsError as error:
        raise CorrModelsError(f"cannot load {path}: {error}") from error
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
        raise CorrModelsError(
            f"cannot load {path}: it is damaged, or is not a saved model ({error})"
        ) from error
    return process


def _model_of(document: Any) -> Any:
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise CorrModelsError("it is not a model written by save_model")
    if document["format_version"] != _FORMAT_VERSION:
        raise CorrModelsError(
            f"it has format version {document['format_version']!r}, and this release reads version "
            f"{_FORMAT_VERSION}; upgrade corrmodels"
        )
    return document["model"]


def _built_in(name: str) -> type | None:
    """The public process, or public record of parameters, of this name."""
    found = vars(importlib.import_module("corrmodels")).get(name)
    known = isinstance(found, type) and (
        issubclass(found, CorrelationProcess) or dataclasses.is_dataclass(found)
    )
    return found if known else None


def _encode(value: Any, what: str) -> Any:
    """Plain JSON where that keeps the meaning, and otherwise an object whose ``type`` says what it holds."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "value": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, datetime.date):
        return {"type": "date", "value": value.isoformat()[:10]}
    if isinstance(value, list | tuple):
        return [_encode(item, what) for item in value]
    if isinstance(value, np.ndarray):
        plain = value.dtype.kind == "f" and np.isfinite(value).all()
        return {"type": "array", "values": value.tolist() if plain else _encode(value.tolist(), what)}
    if isinstance(value, xr.DataArray):
        axes = {str(dim): _encode(value[dim].values.tolist(), what) for dim in value.dims}
        return {"type": "labelled", "axes": list(axes.items()), "values": _encode(value.values, what)}
    if isinstance(value, pd.DataFrame | pd.Series):
        labels = [_encode(axis.tolist(), what) for axis in value.axes]
        return {"type": "table", "axes": labels, "values": _encode(value.to_numpy(), what)}
    if isinstance(value, Mapping):
        return {"type": "mapping", "items": _encode(list(value.items()), what)}
    return _encode_object(value, what)


def _encode_object(value: Any, what: str) -> dict[str, Any]:
    record: Any = type(value)
    name = record.__name__
    if _built_in(name) is not record:
        if callable(value):
            raise CorrModelsError(
                f"cannot save {what}: it is a Python function; give a number or a table instead"
            )
        raise CorrModelsError(f"cannot save {what}: {name} is not one of corrmodels' own classes")
    if isinstance(value, CorrelationProcess):
        arguments = value.parameters()
    else:
        arguments = {
            field.name: getattr(value, field.name) for field in dataclasses.fields(record) if field.init
        }
    return {
        "type": name,
        "parameters": {key: _encode(item, f"{what}.{key}") for key, item in arguments.items()},
    }


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return [_decode(item) if isinstance(item, list | dict) else item for item in value]
    if not isinstance(value, dict):
        return value
    match value["type"]:
        case "float":
            return float(value["value"])
        case "date":
            return datetime.date.fromisoformat(value["value"])
        case "array":
            return np.array(_decode(value["values"]))
        case "labelled":
            return xr.DataArray(_decode(value["values"]), [tuple(axis) for axis in _decode(value["axes"])])
        case "table":
            axes = _decode(value["axes"])
            return (pd.Series if len(axes) == 1 else pd.DataFrame)(_decode(value["values"]), *axes)
        case "mapping":
            return {
                tuple(key) if isinstance(key, list) else key: item for key, item in _decode(value["items"])
            }
    built_in = _built_in(value["type"])
    if built_in is None:
        raise CorrModelsError(f"it holds a {value['type']!r}, which this release does not have")
    return built_in(**{key: _decode(item) for key, item in value["parameters"].items()})
