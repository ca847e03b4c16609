"""Linear interpolation in a row of a table, at a position for each lane.

One load fetches the nodes either side of a position, which beats hardware gathers.
"""

from collections.abc import Iterable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from corrmodels.kernels.lanes import FLOATS, FUSE, I32, LANES, address_of, lanes_of

_NODES, _SHARES = ir.VectorType(I32, LANES), ir.VectorType(ir.FloatType(), LANES)


def _pick(builder: Any, pair: Sequence[Any], places: Iterable[int]) -> Any:
    chosen = list(places)
    return builder.shuffle_vector(pair[0], pair[-1], ir.VectorType(I32, len(chosen))(chosen))


def _joined(builder: Any, parts: list[Any], count: int) -> list[Any]:
    """``parts`` laid end to end, as ``count`` vectors."""
    while len(parts) > count:
        parts = [_pick(builder, parts[k : k + 2], range(2 * parts[0].type.count)) for k in range(0, len(parts), 2)]
    return parts


def _split(builder: Any, position: Any) -> tuple[Any, Any]:
    """Each lane's node below, and its share of the way to the next."""
    nodes = builder.fptosi(position, _NODES)
    return nodes, builder.fsub(position, builder.sitofp(nodes, FLOATS.llvm))


def _runs(builder: Any, start: Any, firsts: Iterable[Any], length: int) -> list[Any]:
    pointer = ir.VectorType(start.type.pointee, length).as_pointer()
    return [builder.load(builder.bitcast(builder.gep(start, [first]), pointer), align=4) for first in firsts]


def _between(builder: Any, sides: Iterable[Any], share: Any) -> Any:
    left, right = sides
    return builder.fadd(left, builder.fmul(share, builder.fsub(right, left), flags=FUSE), flags=FUSE)


@intrinsic
def interpolate(_: Any, table: Any, row: Any, position: Any) -> Any:
    """``table[row]`` at fractional positions, which must lie in ``[0, len - 1)``."""
    lanes_of(table)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = address_of(context, builder, signature, args, ir.DoubleType(), row=True)
        nodes, share = _split(builder, args[2])
        firsts = [builder.extract_element(nodes, I32(lane)) for lane in range(LANES)]
        halves = _joined(builder, _runs(builder, start, firsts, 2), 2)
        return _between(builder, (_pick(builder, halves, range(side, 2 * LANES, 2)) for side in (0, 1)), share)

    return FLOATS(table, row, position), emit


@intrinsic
def located(_: Any, position: Any) -> Any:
    """Positions as ``interpolate_four`` reads them from memory: each lane's offset, and then each one's share."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        nodes, share = _split(builder, args[0])
        halves = [builder.mul(nodes, _NODES([4] * LANES)), builder.bitcast(builder.fptrunc(share, _SHARES), _NODES)]
        return builder.bitcast(_joined(builder, halves, 1)[0], FLOATS.llvm)

    return FLOATS(FLOATS), emit


def _transposed(builder: Any, runs: list[Any]) -> list[Any]:
    """Four vectors of eight, transposed within each half by shuffles that processors have."""
    for places in ([0, 8, 1, 9, 4, 12, 5, 13], [0, 1, 8, 9, 4, 5, 12, 13]):
        runs = [_pick(builder, runs[k : k + 2], (place + up for place in places)) for up in (0, 2) for k in (0, 2)]
    return [runs[k] for k in (0, 2, 1, 3)]


@intrinsic
def interpolate_four(_: Any, table: Any, row: Any, places: Any, index: Any) -> Any:
    """As ``interpolate``, in single precision, for a row in which four columns take turns.

    The register at ``places[index]`` is ``located``. Its offsets are read as numbers, which is quicker than taking
    them out of a register.
    """
    if table.layout != "C" or table.dtype != types.float32:
        raise TypeError("the table must be a C-contiguous array of float32")
    lanes_of(places)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = address_of(context, builder, signature, args, ir.FloatType(), row=True)
        place = address_of(context, builder, FLOATS(*signature.args[2:]), args[2:], I32)
        runs = _runs(builder, start, [builder.load(builder.gep(place, [I32(lane)])) for lane in range(LANES)], 8)
        share = builder.load(builder.bitcast(builder.gep(place, [I32(LANES)]), _SHARES.as_pointer()), align=4)
        columns = []
        for parts in zip(*(_transposed(builder, runs[k : k + 4]) for k in range(0, LANES, 4)), strict=True):
            sides = (_pick(builder, parts, [side + k % 4 + 8 * (k // 4) for k in range(LANES)]) for side in (0, 4))
            columns.append(builder.fpext(_between(builder, sides, share), FLOATS.llvm))
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(FLOATS, 4)(table, row, places, index), emit
