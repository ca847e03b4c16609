"""The library's error and warning."""

import importlib
import inspect
import warnings
from types import ModuleType


class CorrModelsError(ValueError):
    """Bad input. The message names the cause and what would satisfy it."""


class CorrModelsWarning(UserWarning):
    """A result was produced, but something limits how far it can be trusted."""


def warn(message: str) -> None:
    """Warn at the user's own line, so that Python's default filter shows it once for each such line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith("corrmodels"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, CorrModelsWarning, stacklevel=level)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise CorrModelsError(
            f"{purpose} needs {module}, which comes with the '{extra}' extra: "
            f'run pip install ".[{extra}]" in the corrmodels source folder'
        ) from error
