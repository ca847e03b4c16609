"""Users' classes, by the names that books and saved models give them. Such a name is never imported."""

import contextlib
import functools
import inspect
import os
import re
import sys
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, overload

from corrmodels._errors import CorrModelsError, warn
from corrmodels._plugin_files import module_of, on_worker
from corrmodels.engine.scheme import Scheme
from corrmodels.models.process import CorrelationProcess
from corrmodels.payoffs.payoff import Payoff

Class = TypeVar("Class", bound=type)

_ENTRY_POINTS = "corrmodels.plugins"
_BASES = (CorrelationProcess, Payoff, Scheme)
HOW_TO_REGISTER = (
    "a class of your own must be registered first: by --plugin FILE.py, by corrmodels.register, "
    f"or by an entry point in the group {_ENTRY_POINTS}"
)

_classes: dict[str, type] = {}


@overload
def register(kind: Class, name: str | None = None) -> Class: ...
@overload
def register(kind: str | None = None, name: str | None = None) -> Callable[[Class], Class]: ...
def register(kind: Any = None, name: str | None = None) -> Any:
    """Let books name a process, payoff or scheme of your own, and ``save_model`` and ``load_model`` take the process.

    Call it on the class, or write ``@register`` or ``@register(name="Other")`` above it. ``name`` is by default the
    class's own, and cannot be one of the library's or another class's. A class that is defined again, as in a
    notebook, takes its own place.

    An installed package registers a class, or all those of a module, by an entry point in the group
    ``corrmodels.plugins``. All of these are loaded together, whatever a book or a model file names.
    """
    if kind is None or (isinstance(kind, str) and name is None):
        return functools.partial(register, name=kind or name)
    if not (isinstance(kind, type) and issubclass(kind, _BASES)):
        raise CorrModelsError(f"register takes a subclass of CorrelationProcess, Payoff or Scheme, not {kind!r}")
    if on_worker.get():  # it reads no books, and may serve users whose names clash
        return kind
    name = kind.__name__ if name is None else name
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.-]*", name):
        raise CorrModelsError(f"name must be made of letters, digits, '_', '-' and '.', not {name!r}")
    if _is_built_in(kind):
        raise CorrModelsError(f"{kind.__name__} is one of corrmodels' own classes, which need no registering")
    if inspect.isabstract(kind):
        lacking = ", ".join(sorted(vars(kind)["__abstractmethods__"]))
        raise CorrModelsError(f"{kind.__name__} cannot be registered until it overrides {lacking}")
    if any(name in sys.modules[module].__all__ for module in ("corrmodels", "corrmodels.schemes")):
        raise CorrModelsError(
            f"{name!r} is a built-in name; rename your class, or register it as @corrmodels.register(name=...)"
        )
    if name in _classes and _origin(_classes[name]) != _origin(kind):
        raise CorrModelsError(
            f"{name!r} already names {_origin(_classes[name])}, so it cannot name {_origin(kind)}; "
            "register one of them under another name"
        )
    _classes[name] = kind
    return kind


def registered(base: type) -> dict[str, type]:
    """The registered subclasses of ``base``, by name."""
    _load_entry_points()
    return {name: kind for name, kind in _classes.items() if issubclass(kind, base)}


@contextlib.contextmanager
def plugin_file(path: str | os.PathLike[str]) -> Iterator[None]:
    """Run a Python file. Within the block its public classes are registered, and it is sent to any workers."""
    _load_entry_points()
    before = dict(_classes)
    try:
        with module_of(Path(path)) as module:
            try:
                _register_all(module)
            except CorrModelsError as error:
                raise CorrModelsError(f"the plugin {path}: {error}") from error
            yield
    finally:
        _classes.clear()
        _classes.update(before)


def _is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("corrmodels.")


def _origin(kind: type) -> str:
    return f"{kind.__qualname__} of {getattr(sys.modules.get(kind.__module__), '__file__', None) or kind.__module__}"


def _register_all(module: ModuleType) -> None:
    """Its public classes, imported ones too, but not those that have a name already."""
    for name, kind in list(vars(module).items()):
        is_usable = isinstance(kind, type) and issubclass(kind, _BASES) and not inspect.isabstract(kind)
        if is_usable and not (name.startswith("_") or _is_built_in(kind) or kind in _classes.values()):
            register(kind, name)


@functools.cache
def _load_entry_points() -> None:
    """One that is broken must not stop the books that do without it."""
    for entry in metadata.entry_points(group=_ENTRY_POINTS):
        try:
            loaded = entry.load()
            if isinstance(loaded, ModuleType):
                _register_all(loaded)
            else:
                register(loaded, entry.name)
        except Exception as error:
            warn(f"the plugin {entry.name} = {entry.value} is left out: {type(error).__name__}: {error}")
