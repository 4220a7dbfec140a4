"""64 single-precision numbers as one value in compiled code, which LLVM keeps in the processor's vector registers.

Numba's own loops go through memory, and cannot turn a comparison into a bit mask. Arrays here are C-contiguous
[row, 64], and a mask is an unsigned integer with a bit for each lane.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 64
_FLOATS, _INTEGERS, _BITS = (
    ir.VectorType(kind, LANES) for kind in (ir.FloatType(), ir.IntType(32), ir.IntType(1))
)


class _LanesType(types.Type):
    pass


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, own: Any) -> None:
        super().__init__(manager, own, _FLOATS)


_LANES = _LanesType("Lanes")


def _row(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    start = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(
        builder.gep(start, [builder.mul(row, row.type(LANES))]), _FLOATS.as_pointer()
    )


def _everywhere(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_FLOATS(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTEGERS([0] * LANES))


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, array, *values), align=4, typ=_FLOATS)

    return _LANES(array, types.int64), code


@intrinsic
def store(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _row(context, builder, array, *values[:2]), align=4)
        return context.get_dummy_value()

    return types.none(array, types.int64, _LANES), code


@intrinsic
def filled(_: Any, number: Any) -> Any:
    return _LANES(types.float32), lambda context, builder, signature, values: _everywhere(
        builder, values[0]
    )


@intrinsic
def added(_: Any, total: Any, factor: Any, lanes: Any) -> Any:
    """total + factor × lanes."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        product = builder.fmul(_everywhere(builder, values[1]), values[2], flags=["contract"])
        return builder.fadd(values[0], product, flags=["contract"])

    return _LANES(_LANES, types.float32, _LANES), code


@intrinsic
def above(_: Any, lanes: Any, level: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(
            builder.fcmp_ordered(">", values[0], _everywhere(builder, values[1])), ir.IntType(LANES)
        )

    return types.uint64(_LANES, types.float32), code


@intrinsic
def only(_: Any, lanes: Any, mask: Any) -> Any:
    """Zero in the other lanes."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.bitcast(values[1], _BITS), values[0], _FLOATS(None))

    return _LANES(_LANES, types.uint64), code


@intrinsic
def differ(_: Any, one: Any, other: Any, shift: Any) -> Any:
    """Whether any lane's leading bits do, as `looked_up` takes them."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        changed = builder.xor(*(builder.bitcast(lanes, _INTEGERS) for lanes in values[:2]))
        least = _everywhere(
            builder, builder.bitcast(builder.shl(values[2].type(1), values[2]), ir.FloatType())
        )
        mask = builder.bitcast(
            builder.icmp_unsigned(">=", changed, builder.bitcast(least, _INTEGERS)),
            ir.IntType(LANES),
        )
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(_LANES, _LANES, types.int32), code


@intrinsic
def looked_up(_: Any, table: Any, lanes: Any, shift: Any) -> Any:
    """The table at each number's leading bits: its exponent, and what `shift` leaves of the rest. None is negative."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, found = (
            context.make_array(table)(context, builder, values[0]).data,
            _FLOATS(ir.Undefined),
        )
        bits = builder.bitcast(values[1], _INTEGERS)
        for lane in map(ir.IntType(32), range(LANES)):
            place = builder.zext(
                builder.lshr(builder.extract_element(bits, lane), values[2]), ir.IntType(64)
            )
            found = builder.insert_element(found, builder.load(builder.gep(start, [place])), lane)
        return found

    return _LANES(table, _LANES, types.int32), code
