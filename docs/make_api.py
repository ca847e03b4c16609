"""Writes api.md from the public names' signatures and docstrings."""

import dataclasses
import functools
import importlib
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import corrmodels as cm

MODULES = (
    "corrmodels",
    "corrmodels.schemes",
    "corrmodels.calibration",
    "corrmodels.testing",
    "corrmodels.toolkit",
    "corrmodels_quantlib",
    "corrmodels_desk",
)
PAGE = Path(__file__).with_name("api.md")
_INTRODUCTION = """# API reference

Every public name, from its docstring. A method is listed under the first public class that has it. Every payoff
also takes the keywords of `Payoff`.
"""


def _call(name: str, function: Any, hidden: tuple[str, ...] = ("self",)) -> str:
    bare = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name not in hidden and not each.name.startswith("_")
    ]
    return f"{name}{inspect.Signature(bare)}"


def _text(thing: Any) -> str:
    text = inspect.cleandoc(thing.__doc__ or "")
    return re.sub(r"``(.+?)``", r"`\1`", text, flags=re.DOTALL)


def _members(kind: type, public: set[Any]) -> Iterator[str]:
    inherited = {name for base in kind.__mro__[1:] if base in public for name in dir(base)}
    for name in sorted(set(dir(kind)) - inherited - set(dir(Exception))):
        member = inspect.getattr_static(kind, name)
        if name.startswith("_") or name in dir(tuple) + dir(float):
            continue
        if isinstance(member, property | functools.cached_property):
            label = name
        elif inspect.isroutine(member) and member.__name__ == name:
            member = getattr(kind, name)
            label = _call(name, member)
        else:
            continue
        # The library's own parts call a member that any base marks so, and users do not.
        if not any(":meta private:" in _text(vars(base)[name]) for base in kind.__mro__ if name in vars(base)):
            yield f"- `{label}` {' '.join(_text(member).split())}".rstrip()


def _entry(name: str, thing: Any, public: set[Any]) -> str:
    is_class = inspect.isclass(thing)
    shared = [field.name for field in dataclasses.fields(cm.Payoff)]
    hidden = shared if is_class and issubclass(thing, cm.Payoff) and thing is not cm.Payoff else []
    takes_nothing = is_class and (issubclass(thing, Exception) or thing.__init__ is object.__init__)
    call = name if takes_nothing else _call(name, thing.__init__ if is_class else thing, ("self", *hidden))
    members = "\n".join(_members(thing, public)) if is_class else ""
    return "\n\n".join(filter(None, [f"### {name}", f"`{call}`" * (call != name), _text(thing), members])) + "\n"


def _is_documented(thing: Any) -> bool:
    return callable(thing) and getattr(thing, "__module__", "").startswith("corrmodels")


def page() -> str:
    modules = [importlib.import_module(name) for name in MODULES]
    things = [{name: getattr(module, name) for name in module.__all__} for module in modules]
    public = {thing for named in things for thing in named.values() if _is_documented(thing)}
    parts, seen = [_INTRODUCTION], set()
    for module, named in zip(modules, things, strict=True):
        parts.append(f"## {module.__name__}\n\n{_text(module)}\n")
        for name, thing in sorted(named.items()):
            if _is_documented(thing) and thing not in seen:
                seen.add(thing)
                parts.append(_entry(name, thing, public))
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
