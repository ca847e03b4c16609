"""The classes that a book can name: the library's public ones, and those that are registered."""

import dataclasses
import inspect
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import corrmodels as cm
from corrmodels import CorrModelsError
from corrmodels.toolkit import HOW_TO_REGISTER, one_of, registered


def _public(module: ModuleType, base: type) -> dict[str, type]:
    return {
        name: kind
        for name, kind in sorted(vars(module).items())
        if isinstance(kind, type) and issubclass(kind, base) and kind is not base
        if not inspect.isabstract(kind) and not name.startswith("_")
    }


def processes() -> dict[str, type]:
    return registered(cm.CorrelationProcess) | _public(cm, cm.CorrelationProcess)


def payoffs() -> dict[str, type]:
    return registered(cm.Payoff) | _public(cm, cm.Payoff)


def schemes() -> dict[str, type]:
    return registered(cm.Scheme) | _public(cm.schemes, cm.Scheme)


def parts() -> dict[str, type]:
    """What may stand inside a process: another, or a record such as a term structure."""
    records = {name: kind for name, kind in _public(cm, object).items() if dataclasses.is_dataclass(kind)}
    return processes() | {name: kind for name, kind in records.items() if not issubclass(kind, cm.Payoff)}


def class_named(name: Any, what: str, kinds: Mapping[str, type]) -> type:
    try:
        return kinds[one_of(name, what, kinds)]
    except CorrModelsError as error:
        raise CorrModelsError(f"{error} ({HOW_TO_REGISTER})") from None


def arguments_of(kind: type) -> dict[str, Any]:
    """The defaults of a constructor's arguments. Its ``**`` stands for those of its base class, as optional ones."""
    defaults: dict[str, Any] = {}
    for depth, base in enumerate(each for each in kind.__mro__[:-1] if "__init__" in vars(each)):
        declared = list(inspect.signature(vars(base)["__init__"]).parameters.values())[1:]
        for each in declared:
            if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
                defaults.setdefault(each.name, None if depth and each.default is each.empty else each.default)
        if all(each.kind != each.VAR_KEYWORD for each in declared):
            break
    return defaults


def is_own_argument(kind: type, key: str) -> bool:
    """Whether a user's class brought it in, so that its name, such as ``c``, says nothing of its meaning."""
    return not any(base.__module__.startswith("corrmodels.") and key in arguments_of(base) for base in kind.__mro__)
