"""A Numba type for one SIMD register, whose lanes are paths.

Kernels ``load`` a register from an array whose last axis runs over paths, use ordinary operators on it, and
``store`` it. LLVM maps the type to AVX-512, AVX2 or NEON. Paths never mix, so results do not depend on the
number of lanes.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from corrmodels.kernels.jit import CPU_FEATURES

LANES = 8 if "+avx512f" in CPU_FEATURES else 4
PATH_MULTIPLE = 16
"""Blocks hold a multiple of this many paths on every machine."""

Lanes = Any
"""Annotation for a register inside a kernel."""

I32 = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self, scalar: Any, element: Any) -> None:
        self.scalar, self.llvm = scalar, ir.VectorType(element, LANES)
        super().__init__(name=f"lanes({scalar})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: _LanesType) -> None:
        super().__init__(manager, lanes_type, lanes_type.llvm)


FLOATS = _LanesType(types.float64, ir.DoubleType())
_BITS = _LanesType(types.uint64, ir.IntType(64))
_MASK = _LanesType(types.boolean, ir.IntType(1))
_OF_DTYPE = {types.float64: FLOATS, types.uint64: _BITS}


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
    """Zeros of an 8-byte type that start on a cache line, so that no register straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + 8, dtype)
    start = -spare.__array_interface__["data"][0] % 64 // 8
    return spare[start : start + size].reshape(shape)


def _widen(context: Any, builder: Any, value: Any, given: Any, wanted: _LanesType) -> Any:
    """A register as it is, or a scalar copied into every lane."""
    if isinstance(given, _LanesType):
        return value
    scalar = context.cast(builder, value, given, wanted.scalar)
    first = builder.insert_element(wanted.llvm(ir.Undefined), scalar, I32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(I32, LANES)([0] * LANES))


def address_of(context: Any, builder: Any, signature: Any, args: Any, pointee: Any, row: bool = False) -> Any:
    """The address of ``args[0][args[1]]``. Bounds are not checked.

    The last index may be left out, for the start of a ``row``, or where the last axis is exactly one register.
    The compiler then knows the stride, which inner loops need.
    """
    array_type, index_type = signature.args[:2]
    if isinstance(index_type, types.BaseTuple):
        given = list(zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True))
    else:
        given = [(args[1], index_type)]
    index = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    array = context.make_array(array_type)(context, builder, args[0])
    shape = cgutils.unpack_tuple(builder, array.shape)
    if len(index) < len(shape):
        index.append(context.get_constant(types.intp, 0))
        shape[-1] = shape[-1] if row else context.get_constant(types.intp, LANES)
    address = array.data
    for axis, position in enumerate(index):
        stride = functools.reduce(builder.mul, shape[axis + 1 :], context.get_constant(types.intp, 1))
        # A sum's terms are scaled apart, so that neighbouring entries differ by a constant in the instruction.
        for term in position.operands if getattr(position, "opname", None) == "add" else [position]:
            address = builder.gep(address, [builder.mul(term, stride)])
    return builder.bitcast(address, pointee.as_pointer())


def lanes_of(array: Any) -> _LanesType:
    if array.layout != "C":
        raise TypeError("registers are loaded from and stored to C-contiguous arrays only")
    return _OF_DTYPE[array.dtype]


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The register that starts at ``array[index]``."""
    result = lanes_of(array)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(address_of(context, builder, signature, args, result.llvm), align=8)

    return result(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a register, or a scalar in every lane, from ``array[index]`` on."""
    kind = lanes_of(array)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        register = _widen(context, builder, args[2], value, kind)
        builder.store(register, address_of(context, builder, signature, args, kind.llvm), align=8)
        return context.get_dummy_value()

    return types.none(array, index, value), emit


@intrinsic
def load_number(_: Any, vector: Any, index: Any) -> Any:
    """``vector[index]`` in every lane, without the cost of allowing for a negative index."""
    lanes_of(vector)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        number = builder.load(address_of(context, builder, signature, args, ir.DoubleType()))
        return _widen(context, builder, number, types.float64, FLOATS)

    return FLOATS(vector, index), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring the register at ``array[index]`` into the core's second cache."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = address_of(context, builder, signature, args, ir.IntType(8))
        function_type = ir.FunctionType(ir.VoidType(), [address.type, I32, I32, I32])
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        builder.call(function, [address, I32(0), I32(2), I32(1)])
        return context.get_dummy_value()

    return types.none(array, index), emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """A register with ``value`` in every lane."""
    return FLOATS(value), lambda context, builder, _, args: _widen(context, builder, args[0], value, FLOATS)


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Floats chosen lane by lane; either may be a scalar."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first, second = (_widen(context, builder, args[k], signature.args[k], FLOATS) for k in (1, 2))
        return builder.select(args[0], first, second)

    return FLOATS(mask, chosen, otherwise), emit


@intrinsic
def reinterpret(_: Any, value: Any) -> Any:
    """The bits of floats, or the floats with these bits."""
    result = _BITS if value == FLOATS else FLOATS
    return result(value), lambda _, builder, __, args: builder.bitcast(args[0], result.llvm)


@intrinsic
def choose(_: Any, options: Any, places: Any) -> Any:
    """``options[places]`` in each lane. For a tuple of ``LANES`` floats this is one shuffle."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        table = result = FLOATS.llvm(ir.Undefined)
        for lane, option in enumerate(cgutils.unpack_tuple(builder, args[0])):
            table = builder.insert_element(table, option, I32(lane))
        for lane in map(I32, range(LANES)):
            chosen = builder.extract_element(table, builder.extract_element(args[1], lane))
            result = builder.insert_element(result, chosen, lane)
        return result

    return FLOATS(options, _BITS), emit


def _call_llvm(builder: Any, name: str, value: Any) -> Any:
    function_type = ir.FunctionType(FLOATS.llvm, [FLOATS.llvm])
    function = cgutils.get_or_insert_function(builder.module, function_type, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, [value])


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    return FLOATS(FLOATS), lambda _, builder, __, args: _call_llvm(builder, "sqrt", args[0])


@intrinsic
def absolute(_: Any, value: Any) -> Any:
    return FLOATS(FLOATS), lambda _, builder, __, args: _call_llvm(builder, "fabs", args[0])


FUSE = ("contract",)  # lets a product and a sum become one fused instruction; nothing is reordered


def _define(operators: list[Any], instructions: dict[_LanesType, Callable[..., Any]], mask: bool = False) -> None:
    """Give binary operators a meaning between registers, and between a register and a scalar."""

    def lanes_among(left: Any, right: Any) -> Any:
        kinds = {kind for kind in (left, right) if not isinstance(kind, types.Number)}
        return kinds.pop() if len(kinds) == 1 and kinds <= set(instructions) else None

    def result(left: Any, right: Any) -> Any:
        kind = lanes_among(left, right)
        return _MASK if kind and mask else kind

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = lanes_among(*signature.args)
        pair = (_widen(context, builder, args[k], signature.args[k], kind) for k in (0, 1))
        return instructions[kind](builder, *pair)

    for each in operators:
        type_callable(each)(lambda _: result)
        for operands in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(each, *operands)(emit)


def _instruction(name: str, *leading: str, **options: Any) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, name)(*leading, left, right, **options)


_define([operator.add, operator.iadd], {FLOATS: _instruction("fadd", flags=FUSE), _BITS: _instruction("add")})
_define([operator.sub, operator.isub], {FLOATS: _instruction("fsub", flags=FUSE)})
_define([operator.mul, operator.imul], {FLOATS: _instruction("fmul", flags=FUSE)})
_define([operator.truediv, operator.itruediv], {FLOATS: _instruction("fdiv")})
_define([operator.and_], {_BITS: _instruction("and_"), _MASK: _instruction("and_")})
_define([operator.or_], {_BITS: _instruction("or_"), _MASK: _instruction("or_")})
_define([operator.xor], {_BITS: _instruction("xor")})
_define([operator.lshift], {_BITS: _instruction("shl")})
_define([operator.rshift], {_BITS: _instruction("lshr")})
_define([operator.lt], {FLOATS: _instruction("fcmp_ordered", "<")}, mask=True)
_define([operator.gt], {FLOATS: _instruction("fcmp_ordered", ">")}, mask=True)
_define([operator.eq], {_BITS: _instruction("icmp_unsigned", "==")}, mask=True)
