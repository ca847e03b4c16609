"""Building blocks whose loops run at compile time, so that a small matrix can stay in registers.

Numba cannot assign to a tuple's items, and keeps arrays in memory. An ``unrolled`` function is instead run by
Python on stand-ins, which turn each operation into an instruction. It sees tuples as lists, and may loop over
them and assign to them. It may call intrinsics and other building blocks, but cannot branch on a run-time value.
"""

import functools
import inspect
import operator
from collections.abc import Callable
from dataclasses import dataclass
from types import FunctionType
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@dataclass(eq=False)
class _StandIn:
    """A run-time value: its Numba type, and its LLVM value unless only types are being found."""

    trace: "_Trace"
    kind: Any
    value: Any

    def __bool__(self) -> bool:
        raise TypeError("an unrolled function cannot branch on a run-time value")


def _forward(name: str) -> None:
    function = getattr(operator, f"__{name}__")
    setattr(_StandIn, f"__{name}__", lambda self, other: self.trace.call(function, self, other))
    setattr(_StandIn, f"__r{name}__", lambda self, other: self.trace.call(function, other, self))


for _name in ("add", "sub", "mul", "truediv", "and", "xor", "lshift", "rshift", "gt", "eq"):
    _forward(_name)


@functools.cache
def _resolve(typing: Any, function: Any, kinds: tuple[Any, ...]) -> tuple[Any, Any]:
    function_type = typing.resolve_value_type(function)
    return function_type, typing.resolve_function_type(function_type, kinds, {})


@dataclass
class _Trace:
    """One run of a function. Without a ``builder`` it only finds types."""

    typing: Any
    context: Any = None
    builder: Any = None

    def run(self, function: Any, *arguments: Any) -> Any:
        names = {name: self._traced(value) for name, value in function.__globals__.items()}
        return FunctionType(function.__code__, names)(*arguments)

    def _traced(self, value: Any) -> Any:
        source = getattr(value, "py_func", value)
        if isinstance(source, FunctionType):
            return functools.partial(self.run, source)
        return functools.partial(self.call, value) if isinstance(value, _Intrinsic) else value

    def call(self, function: Any, *arguments: Any) -> Any:
        given = [self.joined(argument) for argument in arguments]
        function_type, signature = _resolve(self.typing, function, tuple(each.kind for each in given))
        if self.builder is None:
            return _StandIn(self, signature.return_type, None)
        pairs = zip(given, signature.args, strict=True)
        values = [self.context.cast(self.builder, each.value, each.kind, kind) for each, kind in pairs]
        emit = self.context.get_function(function_type, signature)
        return _StandIn(self, signature.return_type, emit(self.builder, values))

    def split(self, kind: Any, value: Any) -> Any:
        """A stand-in; for a tuple, a list of them."""
        if not isinstance(kind, types.BaseTuple):
            return None if kind == types.none else _StandIn(self, kind, value)
        values = cgutils.unpack_tuple(self.builder, value) if self.builder else [None] * len(kind)
        return [self.split(*pair) for pair in zip(kind, values, strict=True)]

    def joined(self, item: Any) -> _StandIn:
        """One stand-in, from constants and nested lists too."""
        if isinstance(item, _StandIn):
            return item
        if not isinstance(item, list | tuple):
            kind = self.typing.resolve_value_type(item)
            return _StandIn(self, kind, self.builder and self.context.get_constant_generic(self.builder, kind, item))
        parts = [self.joined(part) for part in item]
        kind = types.Tuple([part.kind for part in parts])
        values = [part.value for part in parts]
        return _StandIn(self, kind, self.builder and self.context.make_tuple(self.builder, kind, values))


_Intrinsic = type(intrinsic(lambda _: None))


def unrolled(function: Callable[..., Any]) -> Any:
    """Compile a building block by running it. It may return registers and numbers, but not arrays."""

    def result(trace: _Trace, kinds: Any, values: Any) -> _StandIn:
        return trace.joined(trace.run(function, *map(trace.split, kinds, values)))

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return result(_Trace(context.typing_context, context, builder), signature.args, args).value

    def typer(typing: Any, *kinds: Any) -> Any:
        return result(_Trace(typing), kinds, [None] * len(kinds)).kind(*kinds), emit

    names = ["typing", *inspect.signature(function).parameters]
    parameters = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    typer.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    typer.__name__ = function.__name__
    block = intrinsic(typer)
    block.py_func = function
    return block
