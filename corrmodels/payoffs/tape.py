"""Reverse differentiation of NumPy code, so that no payoff is written twice.

A ``Traced`` array notes each operation on its ``Tape``. One that the tape does not know, or that would take the
values off it, raises ``UntraceableError``, and risk then turns to bumps.
"""

import copy
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from corrmodels._checks import Array

Pull = Callable[[Array], Array]
"""From the derivative in a result to its part of the derivative in one argument."""


class UntraceableError(Exception):
    """The derivative is not known."""


class Tape:
    """The operations on some inputs, in order.

    A comparison may hide a jump, whose derivative would be lost in silence. So only ``trusted`` code may compare.
    """

    def __init__(self, trusted: bool) -> None:
        self.trusted, self.has_failed = trusted, False
        self._parents: list[Sequence[tuple[int, Pull]]] = []

    def node(self, value: Any, parents: Sequence[tuple[int, Pull]] = ()) -> "Traced":
        self._parents.append(parents)
        return Traced(np.asarray(value), self, len(self._parents) - 1)

    def kept(self, operands: Any) -> Any:
        """As they are now, for the sweep back: untrusted code may go on to change its plain arrays in place."""
        return operands if self.trusted else copy.deepcopy(operands)

    def refuse(self, what: str) -> UntraceableError:
        self.has_failed = True  # in case the payoff catches the error
        return UntraceableError(what)

    def derivatives(self, seeds: Sequence[tuple["Traced", Array]]) -> dict[int, Array]:
        """Those of the sum of ``seeds``, each a result times its weights, by the number of each input that it reads."""
        found: dict[int, Array] = {}
        for result, weights in seeds:
            found[result.number] = found.get(result.number, 0.0) + weights
        for number in reversed(range(len(self._parents))):
            if self._parents[number] and (derivative := found.pop(number, None)) is not None:
                for parent, pull in self._parents[number]:
                    part = pull(derivative)
                    found[parent] = found[parent] + part if parent in found else part
        return found


def plain(value: Any) -> Any:
    """The values alone, for a choice that has no derivative or whose derivative is counted elsewhere."""
    return value.untraced if isinstance(value, Traced) else value


def held(value: Any) -> Any:
    """The values alone, for a choice that is optimal or whose jump is counted. Only trusted code can know that."""
    if isinstance(value, Traced) and not value.tape.trusted:
        raise value.tape.refuse("an optimal choice")
    return plain(value)


def refuse_jump(*values: Any) -> None:
    """The payoff jumps as these values move, with no ramp."""
    for value in values:
        if isinstance(value, Traced):
            raise value.tape.refuse("a jump")


def derived(value: Any, *parts: tuple[Any, Pull]) -> Any:
    """``value``, which was computed from the plain values of arguments that each come with their ``Pull``."""
    traced = [(argument, pull) for argument, pull in parts if isinstance(argument, Traced)]
    if not traced:
        return value
    return traced[0][0].tape.node(value, [(each.number, _summed_to(each.shape, pull)) for each, pull in traced])


def _summed_to(shape: tuple[int, ...], pull: Pull) -> Pull:
    """``pull``, with any broadcasting undone."""

    def summed(derivative: Array) -> Array:
        part = np.asarray(pull(derivative))
        if part.shape == shape:
            return part
        part = np.broadcast_to(part, np.broadcast_shapes(part.shape, shape))
        part = part.sum(axis=tuple(range(part.ndim - len(shape))))
        return part.sum(axis=tuple(k for k, size in enumerate(shape) if size == 1), keepdims=True)

    return summed


def _wins(first: Any, second: Any) -> Array:
    """A tie counts as half, as in a central difference."""
    return 0.5 + 0.5 * np.sign(first - second)


_SLOPES: dict[np.ufunc, tuple[Callable[..., Any], ...]] = {  # of the result y, in each argument, times d
    np.add: (lambda d, y, a, b: d, lambda d, y, a, b: d),
    np.subtract: (lambda d, y, a, b: d, lambda d, y, a, b: -d),
    np.multiply: (lambda d, y, a, b: d * b, lambda d, y, a, b: d * a),
    np.divide: (lambda d, y, a, b: d / b, lambda d, y, a, b: -d * y / b),
    np.power: (lambda d, y, a, b: d * b * a ** (b - 1), lambda d, y, a, b: d * y * np.log(a)),
    np.maximum: (lambda d, y, a, b: d * _wins(a, b), lambda d, y, a, b: d * _wins(b, a)),
    np.minimum: (lambda d, y, a, b: d * _wins(b, a), lambda d, y, a, b: d * _wins(a, b)),
    np.negative: (lambda d, y, a: -d,),
    np.positive: (lambda d, y, a: d,),
    np.absolute: (lambda d, y, a: d * np.sign(a),),
    np.square: (lambda d, y, a: 2 * d * a,),
    np.sqrt: (lambda d, y, a: d / np.where(y > 0, 2 * y, np.inf),),
    np.exp: (lambda d, y, a: d * y,),
    np.expm1: (lambda d, y, a: d * (y + 1),),
    np.log: (lambda d, y, a: d / a,),
    np.log1p: (lambda d, y, a: d / (1 + a),),
    np.arcsin: (lambda d, y, a: d / np.sqrt(1 - a * a),),
    np.tanh: (lambda d, y, a: d * (1 - y * y),),
}
_COMPARISONS = {np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal}


def _bound(slope: Callable[..., Any], *values: Any) -> Pull:
    return lambda derivative: slope(derivative, *values)


def _reduced(values: "Traced", function: Callable[..., Array], axis: Any, keepdims: bool) -> Any:
    """A sum, mean, product, minimum or maximum. Ties share the derivative."""
    given = values.untraced
    result = function(given, axis=axis, keepdims=True)

    def pull(derivative: Array) -> Array:
        derivative = derivative.reshape(result.shape)
        if function in (np.min, np.max):
            chosen = given == result
            return chosen * (derivative / chosen.sum(axis=axis, keepdims=True))
        if function is np.prod:
            is_zero = given == 0
            others_are_not = is_zero.sum(axis=axis, keepdims=True) == is_zero
            safe = given + is_zero
            return derivative * others_are_not * safe.prod(axis=axis, keepdims=True) / safe
        return derivative * (result.size / given.size if function is np.mean else 1.0)

    return derived(result if keepdims else result.squeeze(axis), (values, pull))


def _where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    if isinstance(condition, Traced):
        raise condition.tape.refuse("a condition")
    return derived(
        np.where(condition, plain(chosen), plain(otherwise)),
        (chosen, lambda d: np.where(condition, d, 0.0)),
        (otherwise, lambda d: np.where(condition, 0.0, d)),
    )


def _clip(values: Any, low: Any = None, high: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = min if low is None else low, max if high is None else high
    values = values if low is None else np.maximum(values, low)
    return values if high is None else np.minimum(values, high)


def _einsum(subscripts: str, first: Any, second: Any) -> Any:
    given, result = subscripts.split("->")
    left, right = given.split(",")
    a, b = plain(first), plain(second)
    return derived(
        np.einsum(subscripts, a, b),
        (first, lambda d: np.einsum(f"{result},{right}->{left}", d, b)),
        (second, lambda d: np.einsum(f"{result},{left}->{right}", d, a)),
    )


def _stack(arrays: Sequence[Any], axis: int = 0) -> Any:
    pulls = [_bound(lambda d, k: d.take(k, axis), k) for k in range(len(arrays))]
    return derived(np.stack([plain(each) for each in arrays], axis), *zip(arrays, pulls, strict=True))


def _concatenate(arrays: Sequence[Any], axis: int = 0) -> Any:
    ends = np.cumsum([0, *(np.shape(each)[axis] for each in arrays)])
    pulls = [_bound(lambda d, a, b: d.take(np.arange(a, b), axis), *span) for span in itertools.pairwise(ends)]
    return derived(np.concatenate([plain(each) for each in arrays], axis), *zip(arrays, pulls, strict=True))


def _vstack(arrays: Sequence[Any]) -> Any:
    return _concatenate([each[None] if np.ndim(each) == 1 else each for each in arrays])


def _sort(values: "Traced", axis: int = -1) -> Any:
    order = np.argsort(values.untraced, axis)
    back = np.argsort(order, axis)
    return derived(
        np.take_along_axis(values.untraced, order, axis), (values, lambda d: np.take_along_axis(d, back, axis))
    )


def _of_values(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda values, *arguments, **options: function(values.untraced, *arguments, **options)


def _reduction(function: Callable[..., Array]) -> Callable[..., Any]:
    return lambda values, axis=None, *, keepdims=False: _reduced(values, function, axis, keepdims)


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.clip: _clip,
    np.einsum: _einsum,
    np.stack: _stack,
    np.concatenate: _concatenate,
    np.vstack: _vstack,
    np.sort: _sort,
    **{function: _reduction(function) for function in (np.sum, np.mean, np.prod, np.min, np.max)},
    **{function: _of_values(function) for function in (np.shape, np.ndim, np.size, np.zeros_like, np.ones_like)},
}


class Traced(NDArrayOperatorsMixin):
    """An array that may be read but not written to."""

    __slots__ = ("number", "tape", "untraced")

    def __init__(self, values: Array, tape: Tape, number: int) -> None:
        self.untraced, self.tape, self.number = values, tape, number

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *arguments: Any, **options: Any) -> Any:
        arguments = self.tape.kept(arguments)
        values = [plain(each) for each in arguments]
        if method == "__call__" and not options:
            if ufunc in _SLOPES:
                result = ufunc(*values)
                pulls = (_bound(slope, result, *values) for slope in _SLOPES[ufunc])
                return derived(result, *zip(arguments, pulls, strict=True))
            if ufunc is np.matmul and [np.ndim(each) for each in values] == [2, 1]:
                return _einsum("pi,i->p", *arguments)
            if ufunc is np.isfinite or (ufunc in _COMPARISONS and self.tape.trusted):
                return ufunc(*values)
        raise self.tape.refuse(ufunc.__name__)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        try:
            return _FUNCTIONS[function](*self.tape.kept(arguments), **options)
        except (KeyError, TypeError, ValueError) as error:
            raise self.tape.refuse(function.__name__) from error

    def _leave_the_tape(self, *arguments: Any, **options: Any) -> NoReturn:
        raise self.tape.refuse("a plain value")

    __array__ = __bool__ = __float__ = __int__ = __round__ = __setitem__ = __reduce_ex__ = _leave_the_tape

    def __getattr__(self, name: str) -> Any:
        if name in ("shape", "ndim", "size", "dtype"):
            return getattr(self.untraced, name)
        if name in ("sum", "mean", "prod", "min", "max", "clip"):
            return lambda *arguments, **options: getattr(np, name)(self, *arguments, **options)
        if name.startswith("_"):
            raise AttributeError(name)
        raise self.tape.refuse(name)

    def __getitem__(self, index: Any) -> Any:
        index = self.tape.kept(index)

        def pull(derivative: Array) -> Array:
            whole = np.zeros(self.untraced.shape)
            if any(np.ndim(part) for part in (index if isinstance(index, tuple) else (index,))):
                np.add.at(whole, index, derivative)
            else:
                whole[index] = derivative
            return whole

        return derived(self.untraced[index], (self, pull))

    def __len__(self) -> int:
        return len(self.untraced)

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self)))

    def copy(self, *ignored: Any) -> "Traced":
        return self

    __copy__ = __deepcopy__ = copy

    @property
    def T(self) -> Any:
        return derived(self.untraced.T, (self, np.transpose))
