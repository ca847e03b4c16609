"""Processes as versioned JSON. Loading builds the library's own classes and registered ones, and imports nothing."""

import datetime
import inspect
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from corrmodels import processes
from corrmodels._errors import CorrModelsError
from corrmodels._files import atomic_path
from corrmodels._registry import HOW_TO_REGISTER, registered
from corrmodels._saved_values import KEPT_TYPES, taken_apart
from corrmodels._version import __version__
from corrmodels.market.summary import MarketSummary, summary_of
from corrmodels.market.term_structure import TermStructure
from corrmodels.models.process import CorrelationProcess

_FORMAT = "corrmodels model"
_FORMAT_VERSION = 2
"""Version 2 adds ``fitted_to`` beside the parameters of a fitted process."""
_MAX_BYTES = 200_000_000
_TYPES: dict[str, Any] = {
    kind.__name__: kind for kind in (*(getattr(processes, name) for name in processes.__all__), TermStructure)
}


def save_model(process: CorrelationProcess, path: str | os.PathLike[str]) -> None:
    """Write a built-in or registered process as JSON, with a summary of any market that it was fitted to.

    The file is replaced whole or not at all.
    """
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
    types = _TYPES | registered(CorrelationProcess) | KEPT_TYPES
    try:
        if Path(path).stat().st_size > _MAX_BYTES:
            raise CorrModelsError(f"it is over the limit of {_MAX_BYTES // 10**6} MB")
        process = _decode(_model_of(json.loads(Path(path).read_bytes())), types)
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
    if document["format_version"] not in range(1, _FORMAT_VERSION + 1):
        raise CorrModelsError(
            f"it has format version {document['format_version']!r}, and this release reads up to version "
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
        return {"type": name, "parameters": _encode_each(arguments, what), **_fit_of(value, what)}
    if isinstance(value, CorrelationProcess):
        return _encode_registered(value, what)
    if callable(value):
        raise CorrModelsError(f"cannot save {what}: it is a Python function; give a number or a table instead")
    raise CorrModelsError(f"cannot save {what}: {name} is not one of corrmodels' own classes")


def _encode_each(arguments: dict[str, Any], what: str) -> dict[str, Any]:
    return {key: _encode(item, f"{what}.{key}") for key, item in arguments.items()}


def _fit_of(value: Any, what: str) -> dict[str, Any]:
    summary = summary_of(value)
    if not summary:
        return {}
    fields = dict(vars(summary))
    options = _encode_each(fields.pop("options"), what)
    return {"fitted_to": {**_encode_each(fields, what), "options": options}}


def _encode_registered(process: CorrelationProcess, what: str) -> dict[str, Any]:
    """Only if its ``parameters`` would build the same process again."""
    kind = type(process)
    name = next((name for name, known in registered(CorrelationProcess).items() if known is kind), None)
    if name is None:
        raise CorrModelsError(
            f"cannot save {what}: {kind.__name__} is not one of corrmodels' own classes; {HOW_TO_REGISTER}"
        )
    declared = inspect.signature(kind.__init__).parameters.values()
    is_open = kind.__init__ is not object.__init__ and any(
        p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in declared
    )
    if is_open and kind.parameters is CorrelationProcess.parameters:
        raise CorrModelsError(
            f"cannot save {what}: what {kind.__name__} takes as * or ** would be lost; "
            "name each argument of its constructor, or override parameters"
        )
    arguments, again = (
        {key: _encode_exactly(item, f"{what}.{key}") for key, item in each.parameters().items()}
        for each in (process, process.replace())
    )
    for key in arguments:
        if _rounded(arguments[key]) != _rounded(again.get(key)):
            raise CorrModelsError(
                f"cannot save {what}: {kind.__name__} changes its argument {key!r}, so it would load as another "
                f"process; keep self.{key} as it was given"
            )
    return {"type": name, "parameters": arguments, **_fit_of(process, what)}


def _rounded(encoded: Any) -> Any:
    return json.loads(json.dumps(encoded), parse_float=lambda text: f"{float(text):.10g}")


def _encode_exactly(value: Any, what: str) -> Any:
    """A user's constructor may not convert what it is given, so arrays, tuples and tables keep their types."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, list):
        return [_encode_exactly(item, what) for item in value]
    if isinstance(value, TermStructure):
        name, parts = "TermStructure", vars(value)
    elif kept := taken_apart(value):
        name, parts = kept
    elif isinstance(value, tuple):
        raise CorrModelsError(f"cannot save {what}: a {type(value).__name__} would load as a plain tuple; give one")
    elif isinstance(value, datetime.date):
        raise CorrModelsError(f"cannot save {what}: a {type(value).__name__} would load as text; give a datetime.date")
    else:
        return _encode(value, what)
    return {"type": name, "parameters": {key: _encode_exactly(item, what) for key, item in parts.items()}}


def _decode(value: Any, types: dict[str, Any]) -> Any:
    if isinstance(value, list):
        return [_decode(item, types) if isinstance(item, list | dict) else item for item in value]
    if not isinstance(value, dict):
        return value
    if value["type"] not in types:
        raise CorrModelsError(f"it holds a {value['type']!r}, which this release does not have; {HOW_TO_REGISTER}")
    arguments = {key: _decode(item, types) for key, item in value["parameters"].items()}
    for key in sorted(value.keys() - {"type", "parameters", "fitted_to"}):
        raise CorrModelsError(f"its {value['type']} has {key!r} outside its parameters, where it would not be read")
    decoded = types[value["type"]](**arguments)
    if "fitted_to" in value:
        decoded.fitted_to = MarketSummary(**value["fitted_to"])
    return decoded
