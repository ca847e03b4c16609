"""Processes as versioned JSON. Loading builds the library's own classes, and runs nothing else."""

import datetime
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from corrmodels import processes
from corrmodels._errors import CorrModelsError
from corrmodels._files import atomic_path
from corrmodels._version import __version__
from corrmodels.market.term_structure import TermStructure
from corrmodels.processes.blended import BlendedCorrelation
from corrmodels.processes.process import CorrelationProcess

_FORMAT = "corrmodels model"
_FORMAT_VERSION = 1
_MAX_BYTES = 200_000_000
_TYPES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (*(getattr(processes, name) for name in processes.__all__), BlendedCorrelation, TermStructure)
}


def save_model(process: CorrelationProcess, path: str | os.PathLike[str]) -> None:
    """Write a built-in process as JSON. The file is replaced whole or not at all."""
    if not isinstance(process, CorrelationProcess):
        hint = "; pass fit.process" if hasattr(process, "process") else ""
        raise CorrModelsError(f"process must be a CorrelationProcess, not a {type(process).__name__}{hint}")
    _check_path(path)
    header = {"format": _FORMAT, "format_version": _FORMAT_VERSION, "version": __version__}
    text = json.dumps({**header, "model": _encode(process, "process")}, allow_nan=False)
    if len(text) >= _MAX_BYTES:
        raise CorrModelsError(f"cannot save {path}: it would be over the limit of {_MAX_BYTES // 10**6} MB")
    with atomic_path(path) as draft:
        draft.write_text(text + "\n", encoding="utf-8")


def load_model(path: str | os.PathLike[str]) -> CorrelationProcess:
    """Read a process that ``save_model`` wrote, checking its parameters as its constructor does."""
    _check_path(path)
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
    except KeyError as error:
        raise CorrModelsError(f"cannot load {path}: it is damaged; the entry {error} is missing") from error
    except (ValueError, TypeError, IndexError, AttributeError, OverflowError, RecursionError) as error:
        raise CorrModelsError(f"cannot load {path}: it is damaged, or is not a saved model ({error})") from error
    return process


def _check_path(path: Any) -> None:
    if not isinstance(path, str | os.PathLike):
        raise CorrModelsError(f"path must be the name of a file, not a {type(path).__name__}")


def _model_of(document: Any) -> Any:
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise CorrModelsError("it is not a model written by save_model")
    if document["format_version"] != _FORMAT_VERSION:
        raise CorrModelsError(
            f"it has format version {document['format_version']!r}, and this release reads version "
            f"{_FORMAT_VERSION}; upgrade corrmodels"
        )
    return document["model"]


def _encode(value: Any, what: str) -> Any:
    """Arrays as lists, dates as ISO text, and the library's objects as their ``type`` and ``parameters``."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, list | tuple):
        return [_encode(item, what) for item in value]
    name = type(value).__name__
    if _TYPES.get(name) is type(value):
        arguments = vars(value) if isinstance(value, TermStructure) else value.parameters()
        parameters = {key: _encode(item, f"{what}.{key}") for key, item in arguments.items()}
        return {"type": name, "parameters": parameters}
    if callable(value):
        raise CorrModelsError(f"cannot save {what}: it is a Python function; give a number or a table instead")
    raise CorrModelsError(f"cannot save {what}: {name} is not one of corrmodels' own classes")


def _decode(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if value["type"] not in _TYPES:
        raise CorrModelsError(f"it holds a {value['type']!r}, which this release does not have")
    arguments = {key: _decode(item) for key, item in value["parameters"].items()}
    for key in sorted(value.keys() - {"type", "parameters"}):
        raise CorrModelsError(f"its {value['type']} has {key!r} outside its parameters, where it would not be read")
    return _TYPES[value["type"]](**arguments)
