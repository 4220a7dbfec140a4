"""SIMD (single instruction, multiple data) operations for compiled code.

A *vector* is 64 single-precision numbers, its *lanes*, that compiled code treats as one value. In
`replay`, each lane belongs to one event. LLVM keeps a vector in as many of the processor's vector
registers as it needs. Numba's own loops would go through memory, and cannot turn a comparison into
a *mask*: an unsigned 64-bit integer whose bit i belongs to lane i.

With vectors x and y, a number a, and arrays that are C-contiguous float32 [row, 64], the
operations mean this in NumPy's terms:

    load(array, row)                  array[row]
    store(array, row, x)              array[row] = x
    broadcast(a)                      np.full(64, a)
    add_scaled(y, a, x)               y + a * x
    exceeds(x, a)                     x > a, as a mask
    masked(x, mask)                   np.where(mask, x, 0)
    look_up(table, x, n)              table[x.view(np.uint32) >> n]
    leading_bits_differ(x, y, n)      (x.view(np.uint32) >> n != y.view(np.uint32) >> n).any()

No index is checked.

Each operation is a Numba intrinsic, which runs while its caller is being compiled. The outer
function gets the *types* of the arguments, and returns the operation's signature and a function
`generate`. That one gets the arguments as LLVM values, and emits the instructions.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, models, register_model

LANES = 64

# LLVM's types.
_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)
_MASK = ir.IntType(LANES)
_FLOAT_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INT_VECTOR = ir.VectorType(_INT32, LANES)
_BOOL_VECTOR = ir.VectorType(ir.IntType(1), LANES)
_FLOAT_BYTES = 4  # the only alignment that an array is sure to have

_Values: TypeAlias = Sequence[ir.Value]
_Operation: TypeAlias = tuple[Signature, Callable[..., ir.Value]]


class Vector(types.Type):
    """Numba's type for a vector. It exists only in compiled code."""


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    """Tells Numba which of LLVM's types holds a vector."""

    def __init__(self, manager: DataModelManager, numba_type: Vector) -> None:
        super().__init__(manager, numba_type, _FLOAT_VECTOR)


_VECTOR = Vector("Vector")


def _first_element(
    context: BaseContext, builder: ir.IRBuilder, array_type: types.Array, array: ir.Value
) -> ir.Value:
    """Emit a pointer to the start of an array's data."""
    return context.make_array(array_type)(context, builder, array).data


def _row_pointer(builder: ir.IRBuilder, first_element: ir.Value, row: ir.Value) -> ir.Value:
    """Emit a pointer to one row of an array, as a vector."""
    offset = builder.mul(row, _INT64(LANES))
    element = builder.gep(first_element, [offset])  # "get element pointer": adds the offset
    return builder.bitcast(element, _FLOAT_VECTOR.as_pointer())


def _in_every_lane(builder: ir.IRBuilder, number: ir.Value) -> ir.Value:
    """Emit a vector of one number, by putting it in lane 0 and copying that lane to the others."""
    undefined = ir.VectorType(number.type, LANES)(ir.Undefined)
    in_lane_0 = builder.insert_element(undefined, number, _INT32(0))
    return builder.shuffle_vector(in_lane_0, in_lane_0, _INT_VECTOR([0] * LANES))


@intrinsic
def load(_: Context, array: types.Array, row: types.Integer) -> _Operation:
    """Return a row of an array as a vector."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: _Values
    ) -> ir.Value:
        array_value, row = values
        start = _first_element(context, builder, array, array_value)
        pointer = _row_pointer(builder, start, row)
        return builder.load(pointer, align=_FLOAT_BYTES, typ=_FLOAT_VECTOR)

    return _VECTOR(array, types.int64), generate


@intrinsic
def store(_: Context, array: types.Array, row: types.Integer, x: Vector) -> _Operation:
    """Write a vector to a row of an array."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: _Values
    ) -> ir.Value:
        array_value, row, x = values
        start = _first_element(context, builder, array, array_value)
        builder.store(x, _row_pointer(builder, start, row), align=_FLOAT_BYTES)
        return context.get_dummy_value()  # which stands for None

    return types.none(array, types.int64, _VECTOR), generate


@intrinsic
def broadcast(_: Context, number: types.Float) -> _Operation:
    """Return a vector with one number in every lane."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: _Values
    ) -> ir.Value:
        (number,) = values
        return _in_every_lane(builder, number)

    return _VECTOR(types.float32), generate


@intrinsic
def add_scaled(_: Context, y: Vector, factor: types.Float, x: Vector) -> _Operation:
    """Return y + factor × x."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: _Values
    ) -> ir.Value:
        y, factor, x = values
        # "contract" lets LLVM make one fused multiply-add of the two, where the processor has it.
        product = builder.fmul(_in_every_lane(builder, factor), x, flags=["contract"])
        return builder.fadd(y, product, flags=["contract"])

    return _VECTOR(_VECTOR, types.float32, _VECTOR), generate


@intrinsic
def exceeds(_: Context, x: Vector, level: types.Float) -> _Operation:
    """Return the mask of the lanes that are greater than a level."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: _Values
    ) -> ir.Value:
        x, level = values
        is_greater = builder.fcmp_ordered(">", x, _in_every_lane(builder, level))
        return builder.bitcast(is_greater, _MASK)

    return types.uint64(_VECTOR, types.float32), generate


@intrinsic
def masked(_: Context, x: Vector, mask: types.Integer) -> _Operation:
    """Return a vector with the lanes of a mask kept, and zero in the others."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: _Values
    ) -> ir.Value:
        x, mask = values
        zeros = _FLOAT_VECTOR(None)
        return builder.select(builder.bitcast(mask, _BOOL_VECTOR), x, zeros)

    return _VECTOR(_VECTOR, types.uint64), generate


@intrinsic
def look_up(_: Context, table: types.Array, x: Vector, dropped_bits: types.Integer) -> _Operation:
    """Return an entry of the flat float32 `table` for each lane of x. No lane may be negative.

    The index is the number's leading bits: its exponent, and what is left of its mantissa.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: _Values
    ) -> ir.Value:
        table_value, x, dropped_bits = values
        start = _first_element(context, builder, table, table_value)
        bits = builder.bitcast(x, _INT_VECTOR)

        result = _FLOAT_VECTOR(ir.Undefined)
        for lane in map(_INT32, range(LANES)):
            index = builder.lshr(builder.extract_element(bits, lane), dropped_bits)
            entry = builder.load(builder.gep(start, [builder.zext(index, _INT64)]))
            result = builder.insert_element(result, entry, lane)
        return result

    return _VECTOR(table, _VECTOR, types.int32), generate


@intrinsic
def leading_bits_differ(
    _: Context, x: Vector, y: Vector, dropped_bits: types.Integer
) -> _Operation:
    """Return whether `look_up` would read different entries for x and y, in any lane."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: _Values
    ) -> ir.Value:
        x, y, dropped_bits = values
        x_bits = builder.bitcast(x, _INT_VECTOR)
        y_bits = builder.bitcast(y, _INT_VECTOR)
        differing_bits = builder.xor(x_bits, y_bits)

        # As a number, those reach the lowest bit that is kept only if a kept bit is among them.
        lowest_kept_bit = _in_every_lane(builder, builder.shl(_INT32(1), dropped_bits))
        differs = builder.icmp_unsigned(">=", differing_bits, lowest_kept_bit)
        return builder.icmp_unsigned("!=", builder.bitcast(differs, _MASK), _MASK(0))

    return types.boolean(_VECTOR, _VECTOR, types.int32), generate
